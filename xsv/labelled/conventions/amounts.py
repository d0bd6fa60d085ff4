"""Distances, speeds, levels and angles as a planner types them: "3000 nmi", "FL350", "10°15'W"."""

import re
import unicodedata
from math import exp
from typing import Any

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.roles import role_of
from xsv.labelled.conventions.units import unit_factor
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, LAPSE

HEMISPHERES = {"lat": "NS", "lon": "EW"}
"""The letters of each axis: first that of positive angles, then that of negative angles."""

# The ICAO standard atmosphere.
_SEA_LEVEL_PRESSURE = 1013.25  # hPa
_SEA_LEVEL_TEMPERATURE = 288.15  # K
_LAPSE_RATE = 0.0065  # K/m
_TROPOPAUSE_HEIGHT = 11000  # m
_STRATOSPHERE_TEMPERATURE = 216.65  # K

_METRES_PER_FLIGHT_LEVEL = 30.48  # a hundred feet
_FLIGHT_LEVEL = re.compile(r"(?i)\s*FL?\s*(\d{1,3})\s*")  # "FL350", "F 350"

_NUMBER_AND_UNITS = re.compile(
    r"""
    \s*
    (?P<number>
        (?: \d{1,3} (?:,\d{3})+ | \d* )   # 3,000 or 3000
        (?: \.\d* )?                      # .5
        (?: [eE][-+]?\d+ )?               # e3
    )
    \s* (?P<units> .*? ) \s*
    """,
    re.VERBOSE,
)

# An angle between two optional letters: "W 10 15", "10.25°W".
_LETTERS_ROUND_ANGLE = re.compile(
    r"\s* (?P<before> [NSEW]? ) \s* (?P<angle> .*? ) \s* (?P<after> [NSEW]? ) \s*",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
# The angle itself: "10.25", "-10:15:00", "10d15m00", "10° 15′ 0″".
_DEGREES_MINUTES_SECONDS = re.compile(
    r"""
    (?P<sign> [-+]? ) \s*
    (?P<degrees> \d+ (?:\.\d*)? | \.\d+ ) \s* (?: [°ºd:\s-] | deg )? \s*
    (?:
        (?<![\d.])   # the minutes cannot begin in the middle of a number
        (?P<minutes> \d+ (?:\.\d*)? | \.\d+ ) \s* ['’′m:\s-]? \s*
        (?:
            (?<![\d.])
            (?P<seconds> \d+ (?:\.\d*)? | \.\d+ ) \s* (?: ["”″] | ['’′]{2} )?
        )?
    )?
    """,
    re.VERBOSE,
)


def quantity(given: Any, units: str, name: str) -> float:
    """A positive amount in `units`, from a number or from a text such as "3000 nmi"."""
    if not isinstance(given, str):
        return positive(given, name)
    number, stated_units = _number_and_units(given, name)
    number = positive(number, name)
    if not stated_units:
        return number
    return number * unit_factor(stated_units, units, name)


def _number_and_units(text: str, name: str) -> tuple[float, str]:
    """The two parts of a text such as "3,000 nmi". The units may be empty."""
    refusal = InputError(f"{name} must be a positive number and its units, not {text!r}")
    parts = _NUMBER_AND_UNITS.fullmatch(text)
    # In "3,5 km" or "3 000 km" the rest of the number would pass for a factor of the units.
    if parts is None or re.match(r"[\d,.]", parts["units"]):
        raise refusal
    try:
        return float(parts["number"].replace(",", "")), parts["units"]
    except ValueError:
        raise refusal from None


def standard_pressure(metres: float) -> float:
    """The pressure in hPa at a height in the ICAO standard atmosphere, which ends at 20 km."""
    in_troposphere = min(metres, _TROPOPAUSE_HEIGHT)
    temperature_ratio = 1 - _LAPSE_RATE * in_troposphere / _SEA_LEVEL_TEMPERATURE
    tropospheric_pressure = _SEA_LEVEL_PRESSURE * temperature_ratio ** (1 / LAPSE)

    # Above the tropopause the air is isothermal, so the pressure falls exponentially.
    in_stratosphere = metres - in_troposphere
    decay = exp(-GRAVITY * in_stratosphere / (GAS_CONSTANT * _STRATOSPHERE_TEMPERATURE))
    return float(tropospheric_pressure * decay)


def pressure(given: Any, name: str) -> float:
    """A level in hPa, from a number, a pressure ("30 kPa"), an altitude ("5 km") or "FL350"."""
    if isinstance(given, str):
        flight_level = _FLIGHT_LEVEL.fullmatch(given)
        if flight_level:
            return standard_pressure(int(flight_level[1]) * _METRES_PER_FLIGHT_LEVEL)
    try:
        return quantity(given, "hPa", name)
    except InputError as not_a_pressure:
        try:
            return standard_pressure(quantity(given, "m", name))
        except InputError:
            raise not_a_pressure from None


def with_plain_minus(text: str) -> str:
    """A text with a hyphen for each minus sign or dash that a word processor put in."""
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def angle(text: str, axis: str, hemisphere: str = "") -> float:
    """Degrees of "lat" or "lon" from decimals, or minutes and seconds, with a sign or a letter.

    `hemisphere` is the letter that holds if the text has none. The message of a ValueError is the
    end of a sentence that begins with the text, such as "is not a number".
    """
    axis_letters = HEMISPHERES[axis]
    negative_letter = axis_letters[1]
    number, letter = _number_and_letters(text)

    parts = _DEGREES_MINUTES_SECONDS.fullmatch(number.removesuffix("s"))
    if parts is None or number.endswith(("-", ":")) or not set(letter) <= set(axis_letters):
        raise ValueError("is not a number")
    if len(letter) > 1 or (letter and hemisphere and letter != hemisphere):
        raise ValueError("names two hemispheres")
    has_minus = parts["sign"] == "-"
    if has_minus and (letter or hemisphere == negative_letter):
        raise ValueError("has both a sign and a hemisphere")

    size = _decimal_degrees(parts)
    if has_minus or negative_letter in (letter, hemisphere):
        return -size
    return size


def _number_and_letters(text: str) -> tuple[str, str]:
    """An angle without its letters of hemispheres, and those letters in upper case."""
    # People type the ordinal sign º for degrees, and normalising would turn it into an "o".
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    parts = _LETTERS_ROUND_ANGLE.fullmatch(with_plain_minus(text))
    assert parts is not None  # the pattern matches any text
    before, number, after = parts.groups()
    if after == "s" and re.search(r"\dm", number):  # in 51d56m10s it means seconds, not south
        after = ""
    return number, (before + after).upper()


def _decimal_degrees(parts: re.Match[str]) -> float:
    """The size of an angle, from a match of `_DEGREES_MINUTES_SECONDS`."""
    numbers = [text for text in parts.group("degrees", "minutes", "seconds") if text is not None]
    has_early_decimals = any("." in text for text in numbers[:-1])
    reaches_sixty = any(float(text) >= 60 for text in numbers[1:])
    if has_early_decimals or reaches_sixty:
        raise ValueError("is not in degrees, minutes and seconds")
    return sum(float(text) / 60**place for place, text in enumerate(numbers))


def coordinate(text: str, axis: str) -> float:
    """A place along any axis: a number, an angle, a level, or a distance with its units."""
    try:
        return float(text)
    except ValueError:
        role = role_of(axis, {})
        if role == "latitude":
            return angle(text, "lat")
        if role == "longitude":
            return angle(text, "lon")
        if axis not in ("level", "x", "z"):  # the units of other axes are not known
            raise
    if axis == "level":
        return pressure(text, axis)
    number, stated_units = _number_and_units(text, axis)
    return number * unit_factor(stated_units, "km", axis)


def in_minutes(value: float, axis: str) -> str:
    """An angle as navigators write it, such as 008°54.0'W."""
    if axis == "lat":
        digits = 2
    else:
        digits = 3
        value = (value + 180) % 360 - 180
    # Rounding comes first, so that 59.99' carries over into the degrees.
    degrees, tenths_of_minutes = divmod(round(abs(value) * 600), 600)
    positive_letter, negative_letter = tuple(HEMISPHERES[axis])
    letter = negative_letter if value < 0 else positive_letter
    return f"{degrees:0{digits}}°{tenths_of_minutes / 10:04.1f}'{letter}"
