"""Converting the units that files state."""

import re

import xarray as xr

from xsv.errors import InputError

# Spellings, in lower case, that pint reads otherwise or not at all: to it, "mb" is a millibarn.
_SPELLINGS = {
    **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), "hPa"),
    **dict.fromkeys(("m/s", "m s**-1", "m s^-1", "m.s-1", "ms-1", "ms**-1", "ms^-1"), "m s-1"),
    **dict.fromkeys(("m/sec", "meter/second", "meters/second", "metres/second"), "m s-1"),
    **dict.fromkeys(("kt", "kts", "knot", "knots"), "knot"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "hour"),
    **dict.fromkeys(("d", "day", "days"), "day"),
    "/s": "s-1",
    **{unit.lower(): unit for unit in ("Pa", "km", "m", "s", "min", "minutes", "seconds")},
    "gpm": "m",
}
_DEGREES = re.compile(r"(?:°|deg(?:rees?)?)?[\s_]*(?:(k|kelvins?|c|celsius)|f|fahrenheit)")


def conversion(variable: xr.DataArray, units: str) -> float | None:
    """The factor that takes a variable to `units`, or None if it states none of its own."""
    stated = str(variable.attrs.get("units", "")).strip()
    return unit_factor(stated, units, repr(variable.name)) if stated else None


def unit_factor(stated: str, units: str, what: str) -> float:
    """The factor from the stated units of something to `units`."""
    # This is the size of a degree; `kelvins_at_zero` has the rest.
    if units == "K" and (degrees := _DEGREES.fullmatch(stated.lower())):
        return 1.0 if degrees[1] else 5 / 9
    spelt = _SPELLINGS.get(stated.lower(), stated)
    if spelt == units:
        return 1.0
    from cf_xarray.units import units as registry

    try:
        return float(registry.Quantity(1.0, spelt).to(units).magnitude)
    except Exception as error:  # pint's parser raises many kinds
        raise InputError(
            f"{what} has the units {stated!r}, which do not convert to {units}"
        ) from error


def kelvins_at_zero(stated: str) -> float:
    """What to add to a temperature on some scale, once its degrees have the size of kelvins."""
    if not (degrees := _DEGREES.fullmatch(stated.strip().lower())):
        return 0.0
    return {"k": 0.0, "c": 273.15, "f": 459.67 * 5 / 9}[(degrees[1] or "f")[0]]
