"""Bringing a field onto a checked, global latitude-longitude grid."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.linalg.operators import Array
from xsv.readers.names import find


def on_globe(field: xr.DataArray) -> xr.DataArray:
    """A field with `lat` and `lon` as its last dimensions, both ascending and exact."""
    names = {find(field, quantity): quantity for quantity in ("lat", "lon")}
    if any(field[name].dims != (name,) for name in names):
        raise InputError(
            f"{field.name!r} is not on a latitude-longitude grid; the model needs a global, "
            "regular or Gaussian one, so regrid it first"
        )
    field = field.rename(names)
    field = field.assign_coords(lon=field["lon"].values.astype(float) % 360).sortby(["lat", "lon"])
    exact = {"lon": _longitudes(field["lon"].values), "lat": _latitudes(field["lat"].values)}
    return field.assign_coords(exact).transpose(..., "lat", "lon")


def _longitudes(lon: Array) -> Array:
    even = lon[0] + np.arange(len(lon)) * 360 / len(lon)
    if len(lon) < 4 or np.abs(lon - even).max() > 0.05 * 360 / len(lon):
        raise InputError(
            f"the grid is not global: its {len(lon)} longitudes from {lon[0]:g} to {lon[-1]:g} do "
            "not go evenly round the Earth; the model needs a global analysis"
        )
    return even + np.mean(lon - even)


def _latitudes(lat: Array) -> Array:
    """The regular or Gaussian latitudes that `lat` is a rounded copy of."""
    count = len(lat)
    grids = [
        np.linspace(-90, 90, count),
        np.linspace(-90, 90, count + 2)[1:-1],
        np.linspace(-90, 90, 2 * count + 1)[1::2],
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(count)[0])),
    ]
    nearest = min(grids, key=lambda grid: np.abs(lat - grid).max())
    if count < 4 or np.abs(lat - nearest).max() > 0.05 * 180 / count:
        raise InputError(
            f"the grid is not global: its {count} latitudes from {lat[0]:g} to {lat[-1]:g} are not "
            "regular or Gaussian from pole to pole; the model needs a global analysis"
        )
    return nearest
