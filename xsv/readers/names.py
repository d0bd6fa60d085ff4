"""Recognising variables and coordinates, and converting their units."""

from dataclasses import dataclass

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import listed


@dataclass(frozen=True)
class Rule:
    """How a quantity is recognised: by a standard name first, and then by its own name."""

    meaning: str
    standard_names: tuple[str, ...]
    names: tuple[str, ...]


RULES = {
    "u": Rule("eastward wind", ("eastward_wind",), ("u", "ua", "uwnd", "u_component_of_wind")),
    "v": Rule("northward wind", ("northward_wind",), ("v", "va", "vwnd", "v_component_of_wind")),
    "level": Rule("pressure", ("air_pressure",), ("level", "lev", "plev", "pressure_level")),
    "lat": Rule("latitude", ("latitude",), ("lat", "latitude")),
    "lon": Rule("longitude", ("longitude",), ("lon", "longitude")),
}

# Spellings, in lower case, that pint reads otherwise or not at all: to it, "mb" is a millibarn.
_SPELLINGS = {
    **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), "hPa"),
    **dict.fromkeys(("m/s", "m s**-1", "m s^-1", "m.s-1", "ms-1"), "m s-1"),
    **dict.fromkeys(("kt", "kts", "knots"), "knot"),
    **dict.fromkeys(("k", "°c", "degc"), "K"),  # only differences are converted
    **dict.fromkeys(("h", "hr", "hrs", "hours"), "hour"),
    **{unit.lower(): unit for unit in ("Pa", "km", "m", "s", "min")},
    "gpm": "m",
}


def find(source: xr.Dataset | xr.DataArray, quantity: str) -> str:
    """The name of the one variable or coordinate that holds a quantity."""
    rule = RULES[quantity]
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    by_standard_name = [
        str(name)
        for name, variable in variables.items()
        if str(variable.attrs.get("standard_name")).lower() in rule.standard_names
    ]
    found = by_standard_name or [str(name) for name in variables if str(name).lower() in rule.names]
    if not found:
        raise InputError(
            f"found no {rule.meaning} among {listed(variables)}; name it {quantity!r} or give it "
            f"the standard_name {rule.standard_names[0]!r}"
        )
    if len(found) > 1:
        raise InputError(f"{listed(found)} could each be the {rule.meaning}; drop all but one")
    return found[0]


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
