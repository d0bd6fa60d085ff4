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
    if stated in ("", units):
        return 1.0 if stated else None
    from cf_xarray.units import units as registry

    try:
        # To pint, "mb" is a millibarn.
        return float(registry.Quantity(1.0, {"mb": "hPa"}.get(stated, stated)).to(units).magnitude)
    except Exception as error:  # pint's parser raises many kinds
        raise InputError(
            f"{variable.name!r} has the units {stated!r}, which do not convert to {units}"
        ) from error
