"""Bringing a field onto a checked, global latitude-longitude grid.

Files often round their coordinates. The spectral transforms need exact ones, so the labels of a
field are replaced by those of the regular or Gaussian grid that they stand for.
"""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.names import Overrides, coordinate_candidates, find_coordinate
from xsv.linalg.operators import Array

_REMEDY = "the model needs a global analysis on a regular or Gaussian grid"
_PROJECTED_STANDARD_NAMES = ("grid_latitude", "projection_y_coordinate")
_FEWEST_POINTS = 4
_TOLERANCE = 0.05
"""How far rounding may have moved a label, as a share of the grid's step."""
_ROUNDED_TO_HUNDREDTHS = 0.0051
"""In degrees: how far a latitude with two decimals may be off, however fine the grid is."""


def on_globe(field: xr.DataArray, overrides: Overrides) -> xr.DataArray:
    """A field whose dimensions `lat` and `lon` have exact labels. Its values are not loaded."""
    latitude, longitude = _horizontal_coordinates(field, overrides)
    lat = _degrees(latitude)
    lon = _degrees(longitude)

    renamed = {latitude.dims[0]: "lat", longitude.dims[0]: "lon"}
    old_labels = [
        name for name, labels in field.coords.variables.items() if renamed.keys() & set(labels.dims)
    ]
    field = field.drop_vars(old_labels).rename(renamed)
    field, lon = _without_repeated_meridian(field, lon)
    return field.assign_coords(lon=_exact_longitudes(lon), lat=_exact_latitudes(lat))


def in_order(field: xr.DataArray) -> xr.DataArray:
    """A field from `on_globe`, with `lat` and `lon` ascending and as its last dimensions."""
    return field.sortby(["lat", "lon"]).transpose(..., "lat", "lon")


def share_one_grid(field: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two fields from `in_order` have the same latitudes and longitudes."""
    return all(np.array_equal(field[name], other[name]) for name in ("lat", "lon"))


def area_mean(values: Array, lat: Array) -> Array:
    """The mean over the globe of values by (..., lat, lon)."""
    return np.average(values.mean(axis=-1), axis=-1, weights=np.cos(np.radians(lat)))


def _horizontal_coordinates(
    field: xr.DataArray, overrides: Overrides
) -> tuple[xr.DataArray, xr.DataArray]:
    """The latitude and the longitude, each of which must run along a dimension of its own."""
    other_grid = InputError(
        f"{field.name!r} is not on a latitude-longitude grid, but on a projected, rotated or "
        f"reduced one; {_REMEDY}, so regrid it if it covers the globe"
    )
    has_latitude = coordinate_candidates(field.coords.variables, "lat", overrides)
    if not has_latitude and _is_projected(field):
        raise other_grid
    latitude = find_coordinate(field, "lat", overrides)
    longitude = find_coordinate(field, "lon", overrides)
    is_curvilinear = latitude.ndim > 1 or longitude.ndim > 1
    is_list_of_points = latitude.ndim == 1 and latitude.dims == longitude.dims
    if is_curvilinear or is_list_of_points:
        raise other_grid
    if latitude.ndim == 0 or longitude.ndim == 0:
        raise InputError(f"{field.name!r} has a single latitude or longitude; {_REMEDY}")
    return latitude, longitude


def _is_projected(field: xr.DataArray) -> bool:
    return "grid_mapping" in field.attrs or any(
        labels.attrs.get("standard_name") in _PROJECTED_STANDARD_NAMES
        for labels in field.coords.variables.values()
    )


def _degrees(coordinate: xr.DataArray) -> Array:
    if coordinate.dtype.kind not in "iuf" or not np.isfinite(coordinate.values).all():
        raise InputError(
            f"the coordinate {coordinate.name!r} must hold numbers, none of them missing"
        )
    values = coordinate.values.astype(float)
    if str(coordinate.attrs.get("units")).startswith("rad"):
        return np.degrees(values)
    return values


def _without_repeated_meridian(field: xr.DataArray, lon: Array) -> tuple[xr.DataArray, Array]:
    """A field and its longitudes, less the meridian that a file may repeat to close the circle."""
    if len(lon) <= _FEWEST_POINTS:
        return field, lon
    if lon[0] == lon[-1]:
        return field.isel(lon=slice(-1)), lon[:-1]
    spans_full_circle = abs(np.ptp(lon) - 360) < _TOLERANCE * 360 / len(lon)
    if spans_full_circle:
        kept = np.flatnonzero(lon < lon.max())
        return field.isel(lon=kept), lon[kept]
    return field, lon


def _exact_longitudes(lon: Array) -> Array:
    """The evenly spaced longitudes, from 0 to 360, that `lon` is a rounded copy of."""
    count = len(lon)
    step = 360 / count
    steps_from_first = (lon - lon[0]) / step
    whole_steps = np.round(steps_from_first)
    misfits = steps_from_first - whole_steps
    places = whole_steps.astype(int) % count
    # A misfit holds the rounding of two labels: its own, and that of the first.
    is_even = np.abs(misfits).max() <= 2 * _TOLERANCE
    if count < _FEWEST_POINTS or not is_even or len(set(places)) < count:
        raise InputError(
            f"the grid is not global: its {count} longitudes from {lon.min():g} to {lon.max():g} "
            f"do not go evenly round the Earth; {_REMEDY}"
        )

    origin = lon[0] / step + misfits.mean()  # the first longitude, in steps east of Greenwich
    # Nearly every grid has a point or a cell's edge at Greenwich, which rounding must not move.
    half_steps = round(2 * origin)
    if abs(2 * origin - half_steps) < _TOLERANCE:
        origin = half_steps / 2
    return (origin + places) % count * step


def _exact_latitudes(lat: Array) -> Array:
    """The regular or Gaussian latitudes that `lat` is a rounded copy of, in the same order."""
    count = len(lat)
    ranks = np.argsort(np.argsort(lat))  # the place of each latitude, counted from the south
    pole_to_pole = np.linspace(-90, 90, count)

    # A cell of half the size at each pole has its centre a quarter of a step off the pole.
    step = 180 / max(count - 1, 1)
    with_half_cells = pole_to_pole.clip(step / 4 - 90, 90 - step / 4)
    if _misfit(lat, with_half_cells) < _TOLERANCE * step:
        lat = pole_to_pole[ranks]

    grids = [
        pole_to_pole,
        np.linspace(-90, 90, count + 1)[1:],  # without the south pole
        np.linspace(-90, 90, count + 1)[:-1],  # without the north pole
        np.linspace(-90, 90, count + 2)[1:-1],  # without either pole
        np.linspace(-90, 90, 2 * count + 1)[1::2],  # the centres of equal cells
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(count)[0])),  # Gaussian
    ]
    nearest = min(grids, key=lambda grid: _misfit(lat, grid))
    allowed_misfit = max(_TOLERANCE * 180 / count, _ROUNDED_TO_HUNDREDTHS)
    if count < _FEWEST_POINTS or _misfit(lat, nearest) > allowed_misfit:
        raise InputError(
            f"the grid is not global: its {count} latitudes from {lat.min():g} to {lat.max():g} "
            f"are not regular or Gaussian from pole to pole; {_REMEDY}"
        )
    return nearest[ranks]


def _misfit(lat: Array, grid: Array) -> float:
    """The largest distance of some latitudes, in any order, from those of an ascending grid."""
    return float(np.abs(np.sort(lat) - grid).max())
