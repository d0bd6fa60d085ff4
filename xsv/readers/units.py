"""Converting the units that files state."""

import xarray as xr

from xsv.errors import InputError

# Spellings, in lower case, that pint reads otherwise or not at all: to it, "mb" is a millibarn.
_SPELLINGS = {
    **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), "hPa"),
    **dict.fromkeys(
        ("m/s", "m s**-1", "m s^-1", "m.s-1", "ms-1", "m/sec", "meter/second"), "m s-1"
    ),
    **dict.fromkeys(("kt", "kts", "knots"), "knot"),
    **dict.fromkeys(("k", "°c", "degc"), "K"),  # only differences are converted
    **dict.fromkeys(("h", "hr", "hrs", "hours"), "hour"),
    **{unit.lower(): unit for unit in ("Pa", "km", "m", "s", "min")},
    "gpm": "m",
}


def conversion(variable: xr.DataArray, units: str) -> float | None:
    """The factor that takes a variable to `units`, or None if it states none of its own."""
    stated = str(variable.attrs.get("units", "")).strip()
    return unit_factor(stated, units, repr(variable.name)) if stated else None


def unit_factor(stated: str, units: str, what: str) -> float:
    """The factor from the stated units of something to `units`."""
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
