"""The values of a field on latitudes and longitudes, at any other points."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.space.geometry import nearest
from xsv.linalg.operators import Array

_REFINEMENT = 4
"""How many times as fine the grid is on which a spectral field is summed."""

_MOST_LATITUDES_TO_REFINE = 256
"""A finer grid than this is smooth enough in a figure as it is."""

_OVERLAP = 4
"""How many rows or columns are added beyond a pole or the seam, to keep splines smooth there."""


class _Gridded(NamedTuple):
    """Values (lat, lon) with their rising coordinates in degrees."""

    lat: Array
    lon: Array
    values: Array


class SmoothField:
    """A field as a function of position, with no seam in longitude and no hole at a pole.

    A spectral field is first summed exactly on a finer grid, and splines do the rest. Any other
    field gets splines alone. The result is NaN off the field's grid and in its missing cells.
    Give `is_vector` for a component of a vector, which changes its sign over a pole.
    """

    def __init__(self, array: xr.DataArray, *, is_vector: bool = False) -> None:
        lat, lon, values = _in_order(array)
        self._lat, self._lon = lat, lon
        self._missing = ~np.isfinite(values)

        # A grid counts as closed if the gap that it leaves is about one of its own steps.
        circles_earth = 360 - np.ptp(lon) < 1.5 * np.median(np.diff(lon))
        gap_at_pole = 90 - min(-lat[0], lat[-1])
        is_global = circles_earth and gap_at_pole < 1.1 * np.diff(lat).max()
        self._south = -90 if is_global else lat[0]
        self._north = 90 if is_global else lat[-1]
        self._width = 360 if circles_earth else np.ptp(lon)

        grid = _Gridded(lat, lon, without_gaps(values))
        self._value_range = -np.inf, np.inf
        if is_global and _is_spectral(grid):
            grid = _refined(grid, is_vector)
        elif grid.values.min() >= 0:
            # Splines overshoot at a step, which would give a mask negative values.
            self._value_range = grid.values.min(), grid.values.max()
        if is_global:
            grid = _continued_over_poles(grid, is_vector)
        if circles_earth:
            grid = _continued_over_seam(grid)

        # The splines are cubic, unless the grid has too few points for that.
        self._spline = scipy.interpolate.RectBivariateSpline(
            *grid, kx=min(3, len(grid.lat) - 1), ky=min(3, len(grid.lon) - 1)
        )

    def __call__(self, lat: Array, lon: Array) -> Array:
        west = self._lon[0]
        # The small numbers keep a point on the edge from being rounded off the grid.
        lon = (lon - west + 1e-9) % 360 + west
        unknown = (lat < self._south) | (lat > self._north) | (lon > west + self._width + 1e-6)
        if self._missing.any():
            rows = nearest(self._lat, lat, None)
            columns = nearest(self._lon, lon, 360)
            unknown |= self._missing[rows, columns]
        return np.where(unknown, np.nan, self._spline.ev(lat, lon).clip(*self._value_range))


def is_wind_component(array: xr.DataArray) -> bool:
    """Whether an array is the eastward or the northward wind, and so is part of a vector."""
    return array.name in ("u", "v")


def without_gaps(values: Array) -> Array:
    """An array in which each value that is not finite is replaced by the nearest finite value."""
    is_known = np.isfinite(values)
    if is_known.all() or not is_known.any():
        return np.nan_to_num(values)
    nearest_known = scipy.ndimage.distance_transform_edt(
        ~is_known, return_distances=False, return_indices=True
    )
    return values[tuple(nearest_known)]


def _in_order(array: xr.DataArray) -> _Gridded:
    """A field on rising latitudes, and on longitudes that rise from the end of their widest gap."""
    lat, rows = np.unique(array["lat"].values.astype(float), return_index=True)
    lon, columns = np.unique(array["lon"].values.astype(float) % 360, return_index=True)
    if min(len(lat), len(lon)) < 2:
        raise InputError("a map needs two or more latitudes and longitudes")
    # Starting after the widest gap keeps a regional grid that straddles Greenwich in one piece.
    gaps = np.diff(lon, prepend=lon[-1] - 360).round(3)
    start = np.argmax(gaps)
    lon = np.concatenate([lon[start:], lon[:start] + 360])
    columns = np.roll(columns, -start)
    values = array.transpose("lat", "lon").values.astype(float)
    return _Gridded(lat, lon, values[np.ix_(rows, columns)])


def _is_spectral(grid: _Gridded) -> bool:
    """Whether a global field is a sum of spherical harmonics on the grid of a spectral model.

    To avoid aliasing, such a grid has at least three points to the shortest wave of the model. So
    the field has none of the shorter waves that the grid could hold.
    """
    lat, lon, values = grid
    is_evenly_spaced = np.ptp(np.diff(lon, append=lon[0] + 360)) < 1e-3
    has_row_at_pole = np.abs(lat).max() >= 90
    if not is_evenly_spaced or len(lon) % 2 or has_row_at_pole:
        return False
    if len(lat) > _MOST_LATITUDES_TO_REFINE:
        return False
    amplitudes = np.abs(np.fft.rfft(values))  # (lat, zonal wavenumber)
    short_waves = amplitudes[:, len(lon) // 3 + 1 :]
    return bool(short_waves.max(initial=0) < 1e-7 * amplitudes.max())


def _refined(grid: _Gridded, is_vector: bool) -> _Gridded:
    """A sum of spherical harmonics on a finer grid.

    Along a meridian, continued over the poles, each zonal wave is a series of cosines or of sines
    of the colatitude, with no more terms than there are latitudes (Merilees 1973).
    """
    lat, lon, values = grid
    lat_count, lon_count = _REFINEMENT * len(lat), _REFINEMENT * len(lon)
    fine_lat = (np.arange(lat_count) + 0.5) * 180 / lat_count - 90
    fine_lon = lon[0] + np.arange(lon_count) * 360 / lon_count

    # A scalar has cosines for its even zonal wavenumbers, and sines for the odd. The change of
    # sign over the pole makes it the other way round for a component of a vector.
    even, odd = slice(0, None, 2), slice(1, None, 2)
    with_cosines, with_sines = (odd, even) if is_vector else (even, odd)
    multiples = np.arange(len(lat))
    series = [(np.cos, multiples, with_cosines), (np.sin, multiples + 1, with_sines)]

    waves = np.fft.rfft(values, norm="forward")  # (lat, zonal wavenumber)
    fine_waves = np.empty((lat_count, waves.shape[1]), complex)
    for function, terms, wavenumbers in series:
        basis = function(np.radians(90 - lat)[:, None] * terms)  # (lat, term)
        fine_basis = function(np.radians(90 - fine_lat)[:, None] * terms)
        coefficients = np.linalg.lstsq(basis, waves[:, wavenumbers])[0]
        fine_waves[:, wavenumbers] = fine_basis @ coefficients
    return _Gridded(fine_lat, fine_lon, np.fft.irfft(fine_waves, lon_count, norm="forward"))


def _continued_over_poles(grid: _Gridded, is_vector: bool) -> _Gridded:
    """A global field with a few more rows beyond each pole, taken from the opposite meridian."""
    lat, lon, values = grid
    off_pole = np.abs(lat) < 90  # a row at a pole has no mirror image
    # Past the north pole latitude φ reappears at 180 - φ, and past the south pole at -180 - φ.
    mirrored_lat = -lat[off_pole][::-1]
    mirrored = values[off_pole][::-1, nearest(lon, lon + 180, 360)]
    if is_vector:
        mirrored = -mirrored
    lat = np.concatenate([mirrored_lat[-_OVERLAP:] - 180, lat, mirrored_lat[:_OVERLAP] + 180])
    return _Gridded(lat, lon, np.vstack([mirrored[-_OVERLAP:], values, mirrored[:_OVERLAP]]))


def _continued_over_seam(grid: _Gridded) -> _Gridded:
    """A field that circles the earth, with a few columns repeated beyond each end."""
    lat, lon, values = grid
    lon = np.concatenate([lon[-_OVERLAP:] - 360, lon, lon[:_OVERLAP] + 360])
    return _Gridded(lat, lon, np.hstack([values[:, -_OVERLAP:], values, values[:, :_OVERLAP]]))
