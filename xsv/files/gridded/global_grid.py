"""Bringing a field onto a checked, global latitude-longitude grid."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.names import Overrides, candidates, find_coordinate
from xsv.linalg.operators import Array

_REMEDY = "the model needs a global analysis on a regular or Gaussian grid"
_PROJECTED = ("grid_latitude", "projection_y_coordinate")


def on_globe(field: xr.DataArray, overrides: Overrides) -> xr.DataArray:
    """A field whose dimensions `lat` and `lon` have exact labels. Nothing is read but those."""
    coords = field.coords.variables
    is_projected = not candidates(coords, "lat", overrides) and (
        "grid_mapping" in field.attrs
        or any(c.attrs.get("standard_name") in _PROJECTED for c in coords.values())
    )
    found = (
        {}
        if is_projected
        else {q: field[find_coordinate(field, q, overrides)] for q in ("lat", "lon")}
    )
    if (
        not found
        or any(each.ndim > 1 for each in found.values())
        or (found["lat"].dims == found["lon"].dims != ())
    ):
        raise InputError(
            f"{field.name!r} is not on a latitude-longitude grid, but on a projected, rotated or "
            f"reduced one; {_REMEDY}, so regrid it if it covers the globe"
        )
    if not all(each.ndim for each in found.values()):
        raise InputError(f"{field.name!r} has a single latitude or longitude; {_REMEDY}")
    lat, lon = (_degrees(each) for each in found.values())
    dims = {each.dims[0]: quantity for quantity, each in found.items()}
    field = field.drop_vars([name for name, each in coords.items() if dims.keys() & set(each.dims)])
    field = field.rename(dims)

    # A file may repeat its first meridian at the end.
    if len(lon) > 4 and lon[0] == lon[-1]:
        field, lon = field.isel(lon=slice(-1)), lon[:-1]
    elif len(lon) > 4 and abs(np.ptp(lon) - 360) < 0.05 * 360 / len(lon):
        field, lon = field.isel(lon=np.flatnonzero(lon < lon.max())), lon[lon < lon.max()]
    return field.assign_coords(lon=_longitudes(lon), lat=_latitudes(lat))


def in_order(field: xr.DataArray) -> xr.DataArray:
    """A field from `on_globe` with its grid last and ascending."""
    return field.sortby(["lat", "lon"]).transpose(..., "lat", "lon")


def _degrees(coordinate: xr.DataArray) -> Array:
    if coordinate.dtype.kind not in "iuf" or not np.isfinite(coordinate.values).all():
        raise InputError(
            f"the coordinate {coordinate.name!r} must hold numbers, none of them missing"
        )
    values = coordinate.values.astype(float)
    return np.degrees(values) if str(coordinate.attrs.get("units")).startswith("rad") else values


def _longitudes(lon: Array) -> Array:
    """The even longitudes, from 0 to 360, that `lon` is a rounded copy of."""
    step = 360 / len(lon)
    turns = (lon - lon[0]) / step
    places, offsets = np.round(turns).astype(int) % len(lon), turns - np.round(turns)
    if len(lon) < 4 or np.abs(offsets).max() > 0.1 or len(set(places)) < len(lon):
        raise InputError(
            f"the grid is not global: its {len(lon)} longitudes from {lon.min():g} to "
            f"{lon.max():g} "
            f"do not go evenly round the Earth; {_REMEDY}"
        )
    # Nearly every grid has a point or a cell's edge at Greenwich, which rounding must not move.
    origin = lon[0] / step + offsets.mean()
    origin = round(2 * origin) / 2 if abs(2 * origin - round(2 * origin)) < 0.05 else origin
    return (origin + places) % len(lon) * step


def _latitudes(lat: Array) -> Array:
    """The regular or Gaussian latitudes that `lat` is a rounded copy of."""
    count = len(lat)
    grids = [
        np.linspace(-90, 90, count),
        np.linspace(-90, 90, count + 1)[1:],
        np.linspace(-90, 90, count + 1)[:-1],
        np.linspace(-90, 90, count + 2)[1:-1],
        np.linspace(-90, 90, 2 * count + 1)[1::2],
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(count)[0])),
    ]
    # A cell of half the size at each pole has its centre a quarter of a step off it.
    step = 180 / max(count - 1, 1)
    if np.abs(np.sort(lat) - grids[0].clip(step / 4 - 90, 90 - step / 4)).max() < 0.05 * step:
        lat = grids[0][np.argsort(np.argsort(lat))]
    nearest = min(grids, key=lambda grid: np.abs(np.sort(lat) - grid).max())
    if count < 4 or np.abs(np.sort(lat) - nearest).max() > max(0.05 * 180 / count, 0.0051):
        raise InputError(
            f"the grid is not global: its {count} latitudes from {lat.min():g} to {lat.max():g} "
            "are "
            f"not regular or Gaussian from pole to pole; {_REMEDY}"
        )
    return nearest[np.argsort(np.argsort(lat))]
