"""A field on latitudes and longitudes, at any other points."""

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.space.geometry import nearest
from xsv.linalg.operators import Array

_FINER = 4


class Smooth:
    """Values (lat, lon) as a function of position, with no seam and no hole at a pole.

    A spectral field is summed exactly on a finer grid, and splines do the rest. Any other field
    gets splines alone. It is NaN off its grid and in its missing cells. A component of a vector
    changes sign over the pole.
    """

    def __init__(self, array: xr.DataArray, *, is_vector: bool = False) -> None:
        lat, lon, values = _in_order(array)
        is_round = 360 - np.ptp(lon) < 1.5 * np.median(np.diff(lon))
        is_even = np.ptp(np.diff(lon, append=lon[0] + 360)) < 1e-3 and len(lon) % 2 == 0
        is_global = is_round and 90 - min(-lat[0], lat[-1]) < 1.1 * np.diff(lat).max()
        self._missing, self._grid = ~np.isfinite(values), (lat, lon)
        self._south_north = (-90, 90) if is_global else (lat[0], lat[-1])
        self._width = 360 if is_round else np.ptp(lon)
        self._limits = -np.inf, np.inf
        values = filled(values)
        sign = -1 if is_vector else 1
        if is_global and is_even and _is_spectral(values) and np.abs(lat).max() < 90:
            lat, lon, values = _refined(lat, lon, values, sign)
        elif values.min() >= 0:  # splines overshoot at a step, as in a mask
            self._limits = values.min(), values.max()
        if is_global:
            off_pole = np.abs(lat) < 90
            opposite = sign * values[off_pole][::-1, nearest(lon, lon + 180, 360)]
            mirrored = -lat[off_pole][::-1]
            lat = np.r_[mirrored[-4:] - 180, lat, mirrored[:4] + 180]
            values = np.vstack([opposite[-4:], values, opposite[:4]])
        if is_round:
            lon = np.r_[lon[-4:] - 360, lon, lon[:4] + 360]
            values = np.hstack([values[:, -4:], values, values[:, :4]])
        orders = (min(3, len(each) - 1) for each in (lat, lon))
        self._spline = scipy.interpolate.RectBivariateSpline(lat, lon, values, [None] * 4, *orders)

    def __call__(self, lat: Array, lon: Array) -> Array:
        west, (south, north) = self._grid[1][0], self._south_north
        lon = (lon - west + 1e-9) % 360 + west
        unknown = (lat < south) | (lat > north) | (lon > west + self._width + 1e-6)
        if self._missing.any():
            rows, columns = nearest(self._grid[0], lat, None), nearest(self._grid[1], lon, 360)
            unknown |= self._missing[rows, columns]
        return np.where(unknown, np.nan, self._spline.ev(lat, lon).clip(*self._limits))


def filled(values: Array) -> Array:
    """Each value that is not finite replaced by the nearest that is."""
    if (known := np.isfinite(values)).all() or not known.any():
        return np.nan_to_num(values)
    sources = scipy.ndimage.distance_transform_edt(
        ~known, return_distances=False, return_indices=True
    )
    return values[tuple(sources)]


def _in_order(array: xr.DataArray) -> tuple[Array, Array, Array]:
    """Rising latitudes, and longitudes that rise from the end of their widest gap."""
    lat, rows = np.unique(array["lat"].values.astype(float), return_index=True)
    lon, columns = np.unique(array["lon"].values.astype(float) % 360, return_index=True)
    if min(len(lat), len(lon)) < 2:
        raise InputError("a map needs two or more latitudes and longitudes")
    start = np.argmax(np.diff(lon, prepend=lon[-1] - 360).round(3))
    lon, columns = np.r_[lon[start:], lon[:start] + 360], np.roll(columns, -start)
    return lat, lon, array.transpose("lat", "lon").values.astype(float)[np.ix_(rows, columns)]


def _is_spectral(values: Array) -> bool:
    """Whether a field lacks the short waves that a grid without aliasing leaves room for."""
    waves = np.abs(np.fft.rfft(values))
    shortest = waves[:, values.shape[1] // 3 + 1 :].max(initial=0)
    return len(values) <= 256 and bool(shortest < 1e-7 * waves.max())


def _refined(lat: Array, lon: Array, values: Array, sign: int) -> tuple[Array, Array, Array]:
    """A sum of spherical harmonics on a finer grid.

    Along a meridian, continued over the poles, each zonal wave is a series of cosines or of sines
    of the colatitude, with no more terms than there are latitudes (Merilees 1973).
    """
    count = _FINER * len(lat)
    fine = (np.arange(count) + 0.5) * 180 / count - 90
    waves = np.fft.rfft(values, norm="forward")
    result = np.empty((count, waves.shape[1]), complex)
    for is_odd, function in enumerate((np.cos, np.sin)):
        terms = np.arange(len(lat)) + is_odd
        given, wanted = (function(np.radians(90 - each)[:, None] * terms) for each in (lat, fine))
        orders = slice((is_odd + (sign < 0)) % 2, None, 2)
        result[:, orders] = wanted @ np.linalg.lstsq(given, waves[:, orders])[0]
    size = _FINER * len(lon)
    return fine, lon[0] + np.arange(size) * 360 / size, np.fft.irfft(result, size, norm="forward")
