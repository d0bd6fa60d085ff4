"""Analysed winds on the model's levels, from Datasets and files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xsv._system import PathLike, bundled
from xsv.errors import InputError
from xsv.labelled.cf import listed
from xsv.labelled.grid import finite_values
from xsv.readers.files import open_netcdf
from xsv.readers.globe import on_globe
from xsv.readers.names import conversion, find

Analysis = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]


def sample_analysis() -> xr.Dataset:
    """The ERA5 analysis for 1959-01-02 00 UTC that comes with xsv.

    It contains modified Copernicus Climate Change Service information, under CC-BY 4.0.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `temperature` and `geopotential` on ten levels of a 32 x 64 Gaussian grid.
    """
    return xr.load_dataset(bundled("era5_1959-01-02T00.nc"))


def read_winds(analysis: Analysis, levels: Sequence[float]) -> xr.Dataset:
    """`u` and `v` in m s-1 by (..., level, lat, lon), read into memory."""
    with _opened(analysis) as ds:
        winds = {name: _on_levels(on_globe(ds[find(ds, name)]), levels) for name in ("u", "v")}
    if set(winds["u"].dims) != set(winds["v"].dims):
        raise InputError(f"u has the dimensions {winds['u'].dims} and v has {winds['v'].dims}")
    winds["v"] = winds["v"].transpose(*winds["u"].dims)
    return xr.Dataset(winds)


def read_orography(orography: xr.DataArray) -> xr.DataArray:
    """Surface height in m by (lat, lon)."""
    if not isinstance(orography, xr.DataArray):
        raise InputError("orography must be a DataArray of surface height on a global grid")
    field = on_globe(orography).squeeze()
    if field.ndim != 2:
        raise InputError(f"orography must have only latitude and longitude, not {field.dims}")
    return field.copy(data=finite_values(field, "orography") * (conversion(field, "m") or 1.0))


@contextmanager
def _opened(analysis: Analysis) -> Iterator[xr.Dataset]:
    sources: list[Any] = list(analysis) if isinstance(analysis, list | tuple) else [analysis]
    with ExitStack() as files:
        parts = [
            s if isinstance(s, xr.Dataset) else files.enter_context(open_netcdf(s)) for s in sources
        ]
        try:
            merged = xr.merge(parts, join="exact", compat="equals")
        except ValueError as error:
            raise InputError(
                f"the analysis files do not share one grid and time: {str(error).splitlines()[0]}"
            ) from error
        yield merged


def _on_levels(wind: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """A wind in m s-1 on the levels, linear in log pressure between those that it has."""
    name = find(wind, "level")
    if wind[name].ndim != 1:
        raise InputError(f"{wind.name!r} has one pressure level, and the model needs several")
    pressure = wind[name].values * (conversion(wind[name], "hPa") or 1.0)
    layers = []
    for level in levels:
        distance = np.log(pressure / level)
        if np.abs(distance).min() < 1e-6:
            weights = {np.abs(distance).argmin(): 1.0}
        elif distance.min() < 0 < distance.max():
            above, below = np.argmin(1 / distance), np.argmax(1 / distance)
            share = distance[below] / (distance[below] - distance[above])
            weights = {above: share, below: 1 - share}
        else:
            raise InputError(
                f"the level {level:g} hPa lies outside the analysis, which has "
                f"{listed(np.sort(pressure).round(2).tolist())} hPa; choose levels within them"
            )
        layer = wind.isel({wind[name].dims[0]: list(weights)}).transpose(..., *wind[name].dims)
        values = finite_values(layer, f"{wind.name!r} at {level:g} hPa") @ list(weights.values())
        layers.append(layer.isel({layer.dims[-1]: 0}, drop=True).copy(data=values))
    stacked = xr.concat(layers, "level") * (conversion(wind, "m s-1") or 1.0)
    return stacked.transpose(..., "level", "lat", "lon")
