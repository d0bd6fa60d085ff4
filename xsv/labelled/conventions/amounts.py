"""Distances, speeds, levels and angles as a planner types them."""

import re
import unicodedata
from math import exp
from typing import Any

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.units import unit_factor
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, LAPSE

_AMOUNT = re.compile(r"\s*((?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_FLIGHT_LEVEL = re.compile(r"(?i)\s*FL?\s*(\d{1,3})\s*")
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([-+]?)\s*{_PART}\s*(?:[°ºd:\s-]|deg)?\s*"
    rf"(?:(?<![\d.]){_PART}\s*['’′m:\s-]?\s*(?:(?<![\d.]){_PART}\s*(?:[\"”″]|['’′]{{2}})?)?)?"
)
HEMISPHERES = {"lat": "NS", "lon": "EW"}


def quantity(given: Any, units: str, name: str) -> float:
    """A positive number of `units`, or a text with its own, such as "3000 nmi"."""
    if not isinstance(given, str):
        return positive(given, name)
    number, stated = _split(given, name)
    return positive(number, name) * (unit_factor(stated, units, name) if stated else 1.0)


def _split(text: str, name: str) -> tuple[float, str]:
    try:
        number, stated = _AMOUNT.fullmatch(text).groups()  # type: ignore[union-attr]
        if re.match(r"[\d,.]", stated):
            raise ValueError(text)
        return float(number.replace(",", "")), stated
    except (AttributeError, ValueError):
        raise InputError(f"{name} must be a positive number and its units, not {text!r}") from None


def standard_pressure(metres: Any) -> Any:
    """The pressure in hPa at a height in the ICAO standard atmosphere, which ends at 20 km."""
    low = min(metres, 11000)
    troposphere = 1013.25 * (1 - 0.0065 * low / 288.15) ** (1 / LAPSE)
    return troposphere * exp(-GRAVITY * (metres - low) / (GAS_CONSTANT * 216.65))


def pressure(given: Any, name: str) -> float:
    """A level in hPa: a number of them, a pressure or an altitude with its units, or "FL350"."""
    if isinstance(given, str) and (level := _FLIGHT_LEVEL.fullmatch(given)):
        return float(standard_pressure(int(level[1]) * 30.48))
    try:
        return quantity(given, "hPa", name)
    except InputError as error:
        try:
            return float(standard_pressure(quantity(given, "m", name)))
        except InputError:
            raise error from None


def angle(text: str, axis: str, hemisphere: str = "") -> float:
    """Degrees of "lat" or "lon" from decimals, or minutes and seconds, with a sign or a letter.

    `hemisphere` is the letter that holds if the text has none. A ValueError gives the cause.
    """
    letters = HEMISPHERES[axis]
    text = (
        unicodedata.normalize("NFKC", text.replace("º", "°"))
        .replace("\u2212", "-")
        .replace("\u2013", "-")
    )
    before, number, after = re.fullmatch(r"(?is)\s*([NSEW]?)\s*(.*?)\s*([NSEW]?)\s*", text).groups()  # type: ignore[union-attr]
    if after == "s" and re.search(r"\dm", number):  # as in 51d56m10s
        after = ""
    own = (before + after).upper()
    parts = _ANGLE.fullmatch(number.removesuffix("s"))
    if parts is None or number.endswith(("-", ":")) or not set(own) <= set(letters):
        raise ValueError("is not a number")
    if len(own) > 1 or (own and hemisphere and own != hemisphere):
        raise ValueError("names two hemispheres")
    sign, *amounts = (each for each in parts.groups() if each is not None)
    if sign == "-" and (own or hemisphere == letters[1]):
        raise ValueError("has both a sign and a hemisphere")
    if any("." in each for each in amounts[:-1]) or any(float(each) >= 60 for each in amounts[1:]):
        raise ValueError("is not in degrees, minutes and seconds")
    size = sum(float(each) / 60**place for place, each in enumerate(amounts))
    return -size if sign == "-" or (own or hemisphere) == letters[1] else size


def coordinate(text: str, axis: str) -> float:
    """A place along any axis: a number, an angle, a level, or a distance with its units."""
    try:
        return float(text)
    except ValueError:
        if axis in HEMISPHERES:
            return angle(text, axis)
        if axis not in ("level", "x", "z"):
            raise
    if axis == "level":
        return pressure(text, axis)
    number, stated = _split(text, axis)
    return number * unit_factor(stated, "km", axis)


def in_minutes(value: float, axis: str) -> str:
    """An angle as navigators write it, such as 008°54.0'W."""
    signed = value if axis == "lat" else (value + 180) % 360 - 180
    degrees, tenths = divmod(round(abs(signed) * 600), 600)
    width, letter = 2 if axis == "lat" else 3, HEMISPHERES[axis][int(signed < 0)]
    return f"{degrees:0{width}}°{tenths / 10:04.1f}'{letter}"
