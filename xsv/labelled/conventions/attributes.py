"""The CF attributes and encoding that every result has."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xsv._version import VERSION


def described(long_name: str, units: str = "1", **more: Any) -> dict[str, Any]:
    """The attributes that every variable has."""
    return {"long_name": long_name, "units": units, **more}


def numbered(dim: str, count: int, long_name: str) -> xr.Variable:
    """A coordinate that counts from one."""
    return xr.Variable(dim, np.arange(1, count + 1, dtype="int32"), described(long_name))


def realizations(count: int) -> xr.Variable:
    """The coordinate of ensemble members."""
    variable = numbered("realization", count, "ensemble member")
    variable.attrs["standard_name"] = "realization"
    return variable


def squared(units: str) -> str:
    """The square of units such as "m s-1"."""

    def with_doubled_power(term: re.Match[str]) -> str:
        power = int(term["power"] or 1)
        return f"{term['unit']}{2 * power}"

    return re.sub(r"(?P<unit>[A-Za-z]+)(?P<power>-?\d*)", with_doubled_power, units)


def reciprocal(units: str) -> str:
    """One over units such as "m s-1"."""
    if units == "1":
        return units
    terms = [re.fullmatch(r"([A-Za-z]+)(-?\d+)?", term) for term in units.split()]
    if not all(terms):
        return f"1/({units})"
    powers = [(term[1], -int(term[2] or 1)) for term in terms if term]
    return " ".join(unit if power == 1 else f"{unit}{power}" for unit, power in powers)


def finish(ds: xr.Dataset, title: str, **attrs: Any) -> xr.Dataset:
    """Give a result its global attributes, and the encoding that makes `to_netcdf` write CF."""
    made_by = f"xsv {VERSION}"
    ds.attrs = {
        "Conventions": "CF-1.11",
        "title": title,
        "source": made_by,
        "history": f"Computed with {made_by}",
        **attrs,
    }
    return encoded(ds)


def encoded(ds: xr.Dataset) -> xr.Dataset:
    """The same Dataset, with the encoding that makes `to_netcdf` write CF."""
    for name in ds.coords:
        variable = ds.variables[name]
        variable.encoding["_FillValue"] = None  # CF allows a coordinate no missing values
        if name in ds.dims and variable.dtype.kind in "OU":
            # In CF a variable with just its own dimension must be numeric, so names are characters.
            variable.encoding |= {"dtype": "S1", "char_dim_name": f"{name}_characters"}
    ds.encoding["unlimited_dims"] = set()
    return ds
