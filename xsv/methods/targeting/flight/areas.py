"""A user's regions and polygons as areas, for an aircraft to drop sondes in or to avoid.

`labelled/space/shapes.py` tells what an area is. Only a mask and a list of grid points depend on
the model's grid.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.networks.positions import region_in_axis_names
from xsv.labelled.space import geometry, near, shapes
from xsv.labelled.space.regions import Region, parts_of, range_ends, read_region
from xsv.labelled.space.shapes import BEYOND_POLE, Area, Shape
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis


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

    areas = []
    for part in parts_of(area):
        if shapes.is_polygon(part):
            areas.append(shapes.polygon_area(part, name))
        else:
            areas.append(_area_of_region(model, region_in_axis_names(model, part), name))
    return shapely.union_all(areas)


def swapped_area(area: Any) -> Area:
    """Where the polygons among a user's areas would lie if they were written as (lat, lon)."""
    import shapely

    polygons = [part for part in parts_of(area) if shapes.is_polygon(part)]
    swapped = [shapely.transform(polygon, np.fliplr) for polygon in polygons]
    on_earth = [shape for shape in swapped if np.abs(shape.bounds[1::2]).max() <= 90]
    return shapely.union_all([shapes.repeated(shapes.mended(shape)) for shape in on_earth])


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


def _area_of_region(model: FullModel, region: Any, name: str) -> Area:
    import shapely

    latitude, longitude = flight_axes(model)
    horizontal_keys = {latitude.name, longitude.name, *near.KEYS}
    if isinstance(region, xr.DataArray) and set(region.dims) <= horizontal_keys:
        return shapes.repeated(_grid_cells(model, region))
    if not isinstance(region, Mapping) or not set(region) <= horizontal_keys:
        raise InputError(
            f"{name} must be a region in lat and lon alone, a shapely polygon, or a list of those"
        )

    # The area is what all the entries select.
    entries = dict(region)
    limits = []
    if "around" in entries:
        limits.append(near.area_near(entries))
        entries = {key: entries[key] for key in entries if key not in near.KEYS}
    labels = {key: entries[key] for key in entries if not isinstance(entries[key], slice)}
    if labels or "radius" in entries:  # a radius without a position is refused there
        limits.append(shapes.repeated(_grid_cells(model, labels or entries)))
    ranges = {key: entries[key] for key in entries if key not in labels}
    if ranges or not limits:
        limits.append(shapes.repeated(_box(model, ranges, name)))
    area = shapely.intersection_all(limits)
    if not area.area:
        raise InputError(f"the region of {name} is empty: its entries have no area in common")
    if shapes.is_polygon(area):
        return area
    return area.buffer(0)  # drops the lines along which two limits merely touch


def _box(model: FullModel, ranges: Mapping[str, slice], name: str) -> Shape:
    """Ranges of latitude and longitude as a box with exactly those edges, whatever the grid."""
    import shapely

    latitude, longitude = flight_axes(model)
    south, north = range_ends(latitude, ranges.get(latitude.name, slice(None)))
    west, east = range_ends(longitude, ranges.get(longitude.name, slice(None)))
    # An end a little beyond a pole is a usual way to say "up to the pole".
    if any(BEYOND_POLE < abs(end) < np.inf for end in (south, north)):
        raise InputError(
            f"the latitudes of {name}, {south:g} to {north:g}, are not degrees of latitude; see "
            "whether lat and lon are swapped"
        )
    south, north = np.clip([south, north], -90, 90)
    if np.isinf([west, east]).any():  # an open end reaches to the seam of the grid
        seam = float(longitude.values[0])
        west, east = np.clip([west, east], seam, seam + 360)
    if south == north or west == east:
        raise InputError(f"the region of {name} is empty: {dict(ranges)} has no area on the earth")
    return shapely.box(west, south, east, north)


def _grid_cells(model: FullModel, region: Region) -> Shape:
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
