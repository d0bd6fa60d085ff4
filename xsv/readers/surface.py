"""Fields at the ground: orography, land and surface pressure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import listed
from xsv.labelled.grid import finite_values
from xsv.labelled.units import conversion
from xsv.models.quantities import GRAVITY
from xsv.readers.globe import in_order, on_globe
from xsv.readers.joining import joined
from xsv.readers.labels import selected, with_labels
from xsv.readers.names import Overrides


def read_orography(orography: xr.DataArray) -> xr.DataArray:
    """Surface height in m by (lat, lon), from a height or a geopotential."""
    if not isinstance(orography, xr.DataArray):
        raise InputError("orography must be a DataArray of surface height on a global grid")
    field = in_order(on_globe(orography, {})).squeeze()
    if field.ndim != 2:
        raise InputError(f"orography must have only latitude and longitude, not {field.dims}")
    try:
        # Terrain in metres is often labelled "1", and its size leaves no doubt.
        is_bare = field.attrs.get("units") == "1" and 1000 < field.max() < 9000
        factor = 1.0 if is_bare else conversion(field, "m") or 1.0
    except InputError:
        factor = (conversion(field, "m2 s-2") or 1.0) / GRAVITY
    heights = finite_values(field, "orography") * factor
    if np.abs(heights).max() > 9000:
        raise InputError(f"the orography reaches {np.abs(heights).max():.0f} m; correct its units")
    return field.copy(data=heights)


def read_surface(
    parts: list[xr.DataArray], overrides: Overrides, selection: Mapping[str, Any]
) -> xr.DataArray:
    """A field by (..., lat, lon), in memory and with its units, at whatever labels it has."""
    name, attrs = parts[0].name, {"units": str(parts[0].attrs.get("units", "")).strip()}
    parts = [with_labels(on_globe(part, overrides)).expand_dims(level=[0.0]) for part in parts]
    if all(part.variable.equals(parts[0].variable) and "time" not in part.coords for part in parts):
        parts = parts[:1]
    field = (joined(parts, name) if len(parts) > 1 else parts[0]).isel(level=0, drop=True)
    known = {
        k: v for k, v in selection.items() if ("time" if k == "valid_time" else k) in field.dims
    }
    field = in_order(selected(field, known))
    return (
        field.copy(data=finite_values(field, repr(name))).drop_attrs(deep=False).assign_attrs(attrs)
    )


def constant_field(field: xr.DataArray) -> xr.DataArray:
    """A field by (lat, lon) that a file may repeat for every date."""
    first = field.isel(dict.fromkeys(field.dims[:-2], 0)).reset_coords(drop=True)
    if abs(field - first).max() > 0.01 * abs(first).max():
        raise InputError(f"{field.name!r} varies along {listed(field.dims[:-2])}; select one")
    return first


def land_fraction(field: xr.DataArray) -> xr.DataArray:
    """A mask or a percentage as a fraction."""
    fraction = field / 100 if field.attrs["units"] in ("%", "percent") else field
    if fraction.min() < -0.01 or fraction.max() > 1.01:
        raise InputError(
            f"the land fraction {field.name!r} must lie from 0 to 1; correct its units"
        )
    return fraction


def in_pascals(field: xr.DataArray) -> xr.DataArray:
    """A surface pressure, which without units is in hPa or Pa by its size."""
    pressure = field * (conversion(field, "Pa") or (100.0 if field.max() < 1200 else 1.0))
    if not 30_000 < pressure.min() <= pressure.max() < 115_000 or pressure.max() < 80_000:
        raise InputError(
            f"the surface pressure {field.name!r} comes to {pressure.min() / 100:.4g} to "
            f"{pressure.max() / 100:.4g} hPa, which is implausible; correct its units"
        )
    return pressure
