"""A user's regions and polygons as areas, for an aircraft to drop sondes in or to avoid.

An area is a shape of shapely's, with longitude as x and latitude as y, in degrees. shapely knows
only the plane. So an area is repeated to the east and the west, and is extended beyond any pole
that it touches. It then has no false edge at 180° or at a pole.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.networks.positions import region_in_axis_names
from xsv.labelled.space import geometry, near
from xsv.labelled.space.regions import Region, range_ends, read_region
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis

# shapely is imported where it is used, which keeps `import xsv` quick.
Area = Any

BEYOND_POLE = 100
"""The latitude to which an area is extended if it touches the north pole."""

_COPIES = (-720, -360, 0, 360, 720)
"""The shifts in longitude at which an area is repeated."""


def flight_axes(model: FullModel) -> tuple[Axis, Axis]:
    """The model's latitude and longitude, which must be its only horizontal axes."""
    axes = geometry.latitude_and_longitude(model)
    if axes is None or len(geometry.horizontal(model)) != 2:
        raise InputError("a flight needs a model on latitudes and longitudes; use design")
    return axes


def read_area(model: FullModel, area: Any, name: str) -> Area:
    """The area of a region, a shapely polygon in degrees, or a list of those.

    Messages call the argument by its `name`.
    """
    import shapely

    # A list of numbers, such as a position, is no list of areas, and is refused below.
    if isinstance(area, list | tuple) and not any(np.isscalar(part) for part in area):
        return shapely.union_all([read_area(model, part, name) for part in area])
    if isinstance(area, shapely.Polygon | shapely.MultiPolygon):
        if not area.is_valid:
            raise InputError(f"the polygon of {name} is not valid: {shapely.is_valid_reason(area)}")
        shape = area
    else:
        shape = _shape_of_region(model, region_in_axis_names(model, area), name)
    copies = [shapely.transform(shape, partial(_shifted, east=east)) for east in _COPIES]
    return shapely.union_all(copies)


def domain_area(model: FullModel) -> Area | None:
    """The area that a model's grid covers, or None if that is the globe."""
    latitude, longitude = flight_axes(model)
    if longitude.period and latitude.has_poles:
        return None
    ranges = {}
    for axis in (latitude, longitude):
        if not axis.period:
            ranges[axis.name] = slice(axis.values.min(), axis.values.max())
    return read_area(model, ranges, "the model")


def _shape_of_region(model: FullModel, region: Any, name: str) -> Area:
    latitude, longitude = flight_axes(model)
    horizontal_keys = {latitude.name, longitude.name, *near.KEYS}
    if isinstance(region, xr.DataArray) and set(region.dims) <= horizontal_keys:
        return _grid_cells(model, region)
    if isinstance(region, Mapping) and set(region) <= horizontal_keys:
        if all(isinstance(selector, slice) for selector in region.values()):
            return _box(model, region)
        return _grid_cells(model, region)
    raise InputError(
        f"{name} must be a region in lat and lon alone, a shapely polygon, or a list of those"
    )


def _box(model: FullModel, ranges: Mapping[str, slice]) -> Area:
    """Ranges of latitude and longitude as a box with exactly those edges, whatever the grid."""
    import shapely

    latitude, longitude = flight_axes(model)
    south, north = range_ends(latitude, ranges.get(latitude.name, slice(None)))
    west, east = range_ends(longitude, ranges.get(longitude.name, slice(None)))
    if np.isinf([west, east]).any():  # an open end reaches to the seam of the grid
        seam = float(longitude.values[0])
        west, east = np.clip([west, east], seam, seam + 360)
    return shapely.box(west, max(south, -90), east, min(north, 90))


def _grid_cells(model: FullModel, region: Region) -> Area:
    """The grid cells in which a region has any weight, joined into one shape."""
    import shapely

    latitude, longitude = flight_axes(model)
    weights = read_region(model, region)
    if weights is None:  # the whole domain
        weights = xr.Variable((), 1)
    sizes = {longitude.name: len(longitude.values), latitude.name: len(latitude.values)}
    is_inside = weights.set_dims(sizes).values > 0
    # The edges of the cells rise, so put the cells in that order too.
    rising = np.ix_(np.argsort(longitude.values), np.argsort(latitude.values))
    column, row = np.nonzero(is_inside[rising])
    lon_edges = geometry.cell_edges(longitude)
    lat_edges = geometry.cell_edges(latitude)
    cells = shapely.box(
        lon_edges[column], lat_edges[row], lon_edges[column + 1], lat_edges[row + 1]
    )
    return shapely.union_all(cells).simplify(1e-9)  # drop the vertices along straight edges


def _shifted(vertices: Array, east: float) -> Array:
    """Rows of (lon, lat) moved east by some degrees, with those on a pole moved beyond it."""
    lon, lat = vertices.T
    lat = np.where(np.abs(lat) < 90, lat, BEYOND_POLE * np.sign(lat))
    # Rounding makes the edges of neighbouring copies meet exactly.
    return np.column_stack([lon + east, lat]).round(9)
