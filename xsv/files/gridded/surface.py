"""Fields at the ground: orography, land and surface pressure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.assembling import Cases
from xsv.files.gridded.global_grid import in_order, on_globe
from xsv.files.gridded.names import Overrides
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import conversion, without_pint
from xsv.labelled.space.grid import finite_values
from xsv.models.quantities import GRAVITY


def read_orography(orography: xr.DataArray) -> xr.DataArray:
    """Surface height in m by (lat, lon), from a height or a geopotential."""
    if not isinstance(orography, xr.DataArray):
        raise InputError("orography must be a DataArray of surface height on a global grid")
    field = in_order(on_globe(without_pint(orography), {})).squeeze()
    if field.ndim != 2:
        raise InputError(f"orography must have only latitude and longitude, not {field.dims}")
    heights = finite_values(field, "orography")
    heights = heights * _to_metres(field, np.abs(heights).max())
    if np.abs(heights).max() > 9000:
        raise InputError(f"the orography reaches {np.abs(heights).max():.0f} m; correct its units")
    return field.copy(data=heights)


def _to_metres(field: xr.DataArray, peak: float) -> float:
    """The factor for a height or a geopotential. Without units, its name or size must settle it."""
    stated = str(field.attrs.get("units", "")).strip()
    if stated not in ("", "1", "-", "none", "unknown", "dimensionless"):
        try:
            return conversion(field, "m") or 1.0
        except InputError:
            return (conversion(field, "m2 s-2") or 1.0) / GRAVITY
    name = f"{field.attrs.get('standard_name', field.name)}".lower()
    # The earth's highest ground lies from 1 to 9 km up, however it is smoothed: under 30,000 ft.
    if (
        ("geopotential" in name and "height" not in name) or name == "phis" or peak > 30_000
    ) and peak > 100:
        return 1 / GRAVITY
    if 1000 < peak < 9000 or not peak:
        return 1.0
    remedy = "give it the units 'm', or whichever it has"
    if stated or not 10 < peak < 9000:
        raise InputError(f"the orography reaches {peak:.3g} and its units are not known; {remedy}")
    warn(f"the orography has no units and reaches only {peak:.0f}, which is taken as m; {remedy}")
    return 1.0


def read_surface(
    parts: list[xr.DataArray], overrides: Overrides, selection: Mapping[str, Any]
) -> xr.DataArray:
    """A field by (..., lat, lon), in memory and with its units, at whatever labels it has."""
    name, attrs = parts[0].name, {"units": str(parts[0].attrs.get("units", "")).strip()}
    attrs |= {key: value for key, value in parts[0].attrs.items() if key == "standard_name"}
    parts = [on_globe(part, overrides).drop_vars("level", errors="ignore") for part in parts]
    parts = [part.squeeze("level") if "level" in part.dims else part for part in parts]
    if all(part.ndim == 2 and "time" not in part.coords for part in parts) and all(
        part.variable.equals(parts[0].variable) for part in parts
    ):
        parts = parts[:1]

    def in_first_units(part: xr.DataArray) -> xr.DataArray:
        is_same = str(part.attrs.get("units", "")).strip() == attrs["units"]
        return part if is_same else part * (conversion(part, attrs["units"] or "1") or 1.0)

    cases = Cases.read([part.expand_dims(level=[0.0]) for part in parts], selection, strict=False)
    field = cases.assembled(np.zeros(1), in_first_units).isel(level=0, drop=True)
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
