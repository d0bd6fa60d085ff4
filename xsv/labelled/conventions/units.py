"""Converting the units that files state and people type."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

import xarray as xr

from xsv.errors import InputError

# Names, in lower case, that pint reads otherwise or not at all: to it, "mb" is a millibarn.
_NAMES = {
    **dict.fromkeys(("hpa", "mb", "mbar", "mbars", "millibar", "millibars", "hectopascals"), "hPa"),
    **dict.fromkeys(("kt", "kts", "kn", "knot", "knots"), "knot"),
    **dict.fromkeys(("h", "hr", "hrs"), "hour"),
    **dict.fromkeys(("s", "sec", "secs"), "s"),
    **dict.fromkeys(("nm", "nmi"), "nautical_mile"),
    **dict.fromkeys(("m", "gpm"), "m"),
    **{unit.lower(): unit for unit in ("Pa", "kPa", "km", "ft", "min", "kg", "dam")},
    "d": "day",
    "mins": "min",
    "gpdm": "dam",
    "kmh": "kph",
    "kph": "kph",
}
_DEGREES = re.compile(
    r"(?:°|deg(?:rees?)?)?[\s_]*(?:(k|kelvins?|c|celsius|centigrade)|f|fahrenheit)"
)
_SHIFT = re.compile(r"(.*?)\s*(?:@|\bfrom\b)\s*([-+]?[\d.]+)")
_TERM = re.compile(
    r"\s*(?:(?P<over>/|per\b)|(?P<bracket>[()])|(?P<number>(?:\d+\.?\d*|(?<!\w)\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[^\W\d]+|%)|\*(?!\*)|[.·])(?:\s*(?:\^|\*\*)\s*(?P<power>[-+]?\d{1,2})|"
    r"(?<=[^\W\d]|\))(?P<bare>[-+]?\d{1,2})(?!\d))?"
)


@cache
def _registry() -> Any:
    """One of our own, so that the user's stays as it is."""
    import pint

    return pint.UnitRegistry()


def conversion(variable: xr.DataArray, units: str) -> float | None:
    """The factor that takes a variable to `units`, or None if it states none of its own."""
    stated = str(variable.attrs.get("units", "")).strip()
    return unit_factor(stated, units, repr(variable.name)) if stated else None


def unit_factor(stated: str, units: str, what: str) -> float:
    """The factor from the stated units of something to `units`, both as UDUNITS writes them."""
    text = unicodedata.normalize("NFKC", stated).replace("\u2212", "-").strip()
    # This is the size of a degree; `kelvins_at_zero` has the rest.
    if units == "K" and (shifted := _SHIFT.fullmatch(text)):
        text = shifted[1]
    if units == "K" and (degrees := _DEGREES.fullmatch(text.lower())):
        return 1.0 if degrees[1] else 5 / 9
    if _NAMES.get(text.lower(), text) == units or (units == "m s-1" and text in ("m/s", "m s**-1")):
        return 1.0
    if not 0 < (factor := _ratio(text, units)) < float("inf"):
        raise InputError(f"{what} has the units {stated!r}, which do not convert to {units}")
    return factor


@lru_cache(maxsize=256)
def _ratio(stated: str, units: str) -> float:
    try:
        return float((_quantity(stated) / _quantity(units)).to("").magnitude)
    except Exception:  # pint raises many kinds
        return 0.0


def _quantity(text: str) -> Any:
    """A product of numbers and named units with their powers; pint knows the names."""
    text = re.sub(r"\{(.*?)\}|\^\((.*?)\)", lambda power: power[1] or f"^{power[2]}", text)
    text = re.sub(r"(?i)\bms(?=(\^|\*\*)?-1)", "m s", text)  # nobody means per millisecond
    text = re.sub(
        r"(?i)\b(nautical|geopotential)[ _](mile|met(?:er|re))s?",
        lambda m: "nmi" if m[2].lower() == "mile" else "m",
        text,
    )
    one = _registry().Quantity(1.0)
    total, sign, outer, position = one, 1, [], 0
    while position < len(text):
        if (term := _TERM.match(text, position)) is None:
            raise ValueError(text)
        position, value = term.end(), None
        if term["over"]:
            sign = -1
        elif term["bracket"] == "(":
            outer.append((total, sign))
            total, sign = one, 1
        elif term["bracket"]:
            value, (total, sign) = total, outer.pop()
        elif term["number"] or term["name"]:
            value = float(term["number"]) if term["number"] else _named(term["name"])
        if value is not None:
            total, sign = total * value ** (sign * int(term["power"] or term["bare"] or 1)), 1
    return total


def _named(name: str) -> Any:
    name = _NAMES.get(name.lower(), name)
    return _registry().Quantity(1.0, name if name in _registry() else name.lower())


def kelvins_at_zero(stated: str) -> float:
    """What to add to a temperature on some scale, once its degrees have the size of kelvins."""
    text = unicodedata.normalize("NFKC", stated).strip()
    if shifted := _SHIFT.fullmatch(text):
        return kelvins_at_zero(shifted[1]) + float(shifted[2]) * unit_factor(text, "K", "it")
    if not (degrees := _DEGREES.fullmatch(text.lower())):
        return 0.0
    return {"k": 0.0, "c": 273.15, "f": 459.67 * 5 / 9}[(degrees[1] or "f")[0]]


def without_pint(data: Any) -> Any:
    """A Dataset or a DataArray that pint-xarray has quantified, with its units as attributes."""
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    has_units = any(hasattr(each.variable._data, "magnitude") for each in arrays) or any(
        type(index).__name__ == "PintIndex" for index in data.xindexes.values()
    )
    if has_units and hasattr(data, "pint"):
        return data.pint.dequantify(format="D")
    if has_units and isinstance(data, xr.Dataset):
        return data.assign({name: without_pint(each) for name, each in data.items()})
    return (
        data.copy(data=data.data.magnitude).assign_attrs(units=f"{data.data.units:D}")
        if has_units
        else data
    )
