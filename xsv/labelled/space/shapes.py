"""Polygons on the earth as shapes of shapely's, which knows only the plane.

A shape has longitude as x and latitude as y, in degrees, and its edges are straight in those. An
area is a shape that is repeated to the east and the west, and is extended beyond any pole that it
touches. It then has no false edge at 180° or at a pole.
"""

from functools import partial
from typing import Any

import numpy as np

from xsv.errors import InputError, warn
from xsv.labelled.space.arcs import short_way
from xsv.linalg.operators import Array

# shapely is imported where it is used, which keeps `import xsv` quick.
Shape = Any
Area = Any

BEYOND_POLE = 100
"""The latitude to which an area is extended if it touches the north pole."""

_COPIES = (-720, -360, 0, 360, 720)
"""The shifts in longitude at which an area is repeated."""

_GREATEST_LONGITUDE = 540

_PLAINLY_ACROSS = 270
"""An edge whose longitudes differ by this much is plainly drawn across their seam."""

_OUTLINE_STEP = 0.25
"""In degrees. An edge this short lies within 20 m of the great circle between its ends."""


def is_polygon(given: Any) -> bool:
    """Whether something is one of shapely's polygons or multipolygons."""
    import shapely

    return isinstance(given, shapely.Polygon | shapely.MultiPolygon)


def repeated(shape: Shape) -> Area:
    """The area of a shape."""
    import shapely

    pieces = [shape]
    for pole in (-90, 90):
        along_pole = shape & shapely.LineString([(-1000, pole), (1000, pole)])
        for part in shapely.get_parts(along_pole):
            if part.length:
                west, _, east, _ = part.bounds
                pieces.append(shapely.box(west, pole, east, np.sign(pole) * BEYOND_POLE))
    whole = shapely.union_all(pieces)
    copies = [shapely.transform(whole, partial(_shifted, east=east)) for east in _COPIES]
    return shapely.union_all([mended(copy) for copy in copies])


def _shifted(vertices: Array, east: float) -> Array:
    # Rounding makes the edges of neighbouring copies meet exactly.
    return (vertices + np.array([east, 0])).round(9)


def mended(shape: Shape) -> Shape:
    """A shape without the tiny loops and spikes that rounding can leave."""
    import shapely

    if shape.is_valid:
        return shape
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def covers(area: Area, lat: Array, lon: Array) -> Array:
    """Which of some positions lie in an area or on its edge."""
    import shapely

    shapely.prepare(area)  # builds an index the first time
    return shapely.intersects_xy(area, short_way(lon), lat)


def outlines(area: Area) -> list[Array]:
    """The edges of an area, as lines of points close together, each by (point, lon and lat)."""
    import shapely

    if area.is_empty:
        return []
    edges = shapely.line_merge(area.boundary & shapely.box(-180, -90, 180, 90))
    lines = shapely.get_parts(shapely.segmentize(edges, _OUTLINE_STEP))
    return [shapely.get_coordinates(line) for line in lines]


def polygon_area(polygons: Shape, name: str) -> Area:
    """The area that a user's polygon or multipolygon means. Messages call it by its `name`."""
    import shapely

    if polygons.is_empty:
        raise InputError(f"the polygon of {name} is empty; leave it out if that is meant")
    _require_degrees(shapely.get_coordinates(polygons), name)
    parts = [part for part in shapely.get_parts(polygons) if not part.is_empty]
    return shapely.union_all([_area_with_holes(part, name) for part in parts])


def _require_degrees(vertices: Array, name: str) -> None:
    if not np.isfinite(vertices).all():
        raise InputError(f"the polygon of {name} has missing or infinite coordinates")
    largest_x, largest_y = np.abs(vertices).max(axis=0)
    if largest_x <= _GREATEST_LONGITUDE and largest_y <= 90 + 1e-9:
        return
    remedy = "if it is in a map projection, transform it to degrees first"
    if largest_x <= 90 and largest_y <= 360:
        remedy = "the two seem to be swapped"
    raise InputError(
        f"the polygon of {name} must have longitude as x and latitude as y, in degrees, but x "
        f"reaches {largest_x:g} and y {largest_y:g}; {remedy}"
    )


def _area_with_holes(polygon: Shape, name: str) -> Area:
    import shapely

    drawn = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    rings = [unwrapped(ring) for ring in drawn]
    # A ring round the earth holds the nearer pole. With a hole that goes round too, the area lies
    # between the two rings, so both hold the pole that is on the side of the hole.
    heights = [_mean_height(ring) for ring in rings if _goes_round(ring)]
    pole = None
    if len(heights) > 1:
        pole = np.copysign(90, heights[1] - heights[0])
    elif heights and abs(heights[0]) < 1e-9:
        raise InputError(f"the polygon of {name} halves the earth; draw it up to one of the poles")

    shapes = [enclosed(ring, pole) for ring in rings]
    for shape in shapes:
        if not shape.is_valid:
            raise InputError(
                f"the polygon of {name} is not valid, with each edge taken the short way round: "
                f"{shapely.is_valid_reason(shape)}"
            )
    area, *holes = (repeated(shape) for shape in shapes)
    chart = shapely.box(-180, -90, 180, 90)
    for hole in holes:
        if ((hole - area) & chart).area > 1e-9:
            raise InputError(f"the polygon of {name} is not valid: a hole lies outside it")
        area = area - hole
    if (area & chart).area == 0:
        raise InputError(f"the polygon of {name} is empty; leave it out if that is meant")
    if polygon.is_valid:  # otherwise it cannot have been meant as it lies in the plane
        _warn_of_long_edges(drawn[0], rings[0], name)
    return area


def _warn_of_long_edges(drawn: Array, ring: Array, name: str) -> None:
    drawn_steps = np.abs(np.diff(drawn[:, 0]))
    is_turned = np.abs(np.diff(ring[:, 0])) < drawn_steps - 1e-6
    is_off_pole = np.abs(drawn[1:, 1] + drawn[:-1, 1]) < 180
    doubtful = np.flatnonzero(is_turned & is_off_pole & (drawn_steps < _PLAINLY_ACROSS))
    if len(doubtful):
        start, end = drawn[doubtful[0] : doubtful[0] + 2, 0]
        warn(
            f"the edge of {name} from longitude {start:g} to {end:g} is taken the short way round, "
            f"over {360 - abs(end - start):g}°; add a vertex along it to say which way is meant"
        )


def unwrapped(ring: Array) -> Array:
    """A ring of (lon, lat), with longitudes that run on across their seam and do not jump.

    A ring that goes round a pole then ends 360° from its start.
    """
    lon, lat = ring[:, 0], ring[:, 1].clip(-90, 90)
    steps = np.diff(lon)
    turns = -np.round(steps / 360)

    # From -180 to 180 may be one point written twice. It is the side of a band, and goes all the
    # way round, if the ring goes on from it along the meridian. Repeated vertices tell nothing.
    edges = np.flatnonzero((steps != 0) | (np.diff(lat) != 0))
    is_meridian = np.abs(steps[edges]) < 1e-9
    is_full_turn = np.abs(steps[edges]) > 360 - 1e-9
    turns[edges[is_full_turn & (np.roll(is_meridian, 1) | np.roll(is_meridian, -1))]] = 0

    # An edge along a pole has no length, so it goes whichever way closes the ring.
    along_pole = np.flatnonzero(np.abs(lat[1:] + lat[:-1]) == 180)
    if len(along_pole):
        turns[along_pole[np.abs(steps[along_pole]).argmax()]] -= turns.sum()

    lon = lon + 360 * np.r_[0, np.cumsum(turns)]
    return np.column_stack([lon - 360 * np.round(lon.mean() / 360), lat])


def enclosed(ring: Array, pole: float | None = None) -> Shape:
    """The shape inside an `unwrapped` ring.

    A ring round the earth holds the pole at the latitude `pole`, by default that of its smaller
    side.
    """
    import shapely

    if not _goes_round(ring):
        return shapely.Polygon(ring)
    if pole is None:
        pole = np.copysign(90, _mean_height(ring))
    # Cut the ring open at the vertex nearest to the pole, where the cut can cross no edge.
    cut = int((pole * ring[:-1, 1]).argmax())
    full_turn = np.array([np.copysign(360, ring[-1, 0] - ring[0, 0]), 0])
    opened = np.vstack([ring[cut:-1], ring[: cut + 1] + full_turn])
    return shapely.Polygon([*opened, (opened[-1, 0], pole), (opened[0, 0], pole)])


def _goes_round(ring: Array) -> bool:
    return bool(abs(ring[-1, 0] - ring[0, 0]) > 180)


def _mean_height(ring: Array) -> float:
    """The mean sine of latitude of a ring round the earth; positive if less lies north of it."""
    lon, lat = ring.T
    return float(np.trapezoid(np.sin(np.radians(lat)), lon) / (lon[-1] - lon[0]))
