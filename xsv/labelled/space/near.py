"""Regions round a position or along a track."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.space import arcs, shapes
from xsv.labelled.space.great_circles import (
    LONGEST_LEG,
    RADIUS,
    apart,
    degrees,
    on_sphere,
    position,
)
from xsv.linalg.operators import Array

KEYS = ("around", "radius")
"""The keys by which a region says that it lies round a position."""

_SHAPE_TOLERANCE = 0.02
"""How many km the sides of a polygon may stray from the curve that they stand for."""


def region_around(lat: ArrayLike, lon: ArrayLike, radius: float) -> dict[str, Any]:
    """The region within some distance of a position, or of a track.

    Parameters
    ----------
    lat, lon
        In degrees: two numbers, or the points of a track, which great circles join.
    radius
        In km.

    Returns
    -------
    dict
        A region for any model on the sphere. `| {"level": slice(500, 1000)}` limits it further.

    Examples
    --------
    >>> near = flow.sv.solve("24h", 1, region=xsv.region_around(50, -10, radius=1500))
    """
    if np.shape(lat) != np.shape(lon) or np.ndim(lat) > 1:
        raise InputError("lat and lon must be two numbers, or two lists of the same length")
    points = tuple(zip(np.ravel(lat).tolist(), np.ravel(lon).tolist(), strict=True))
    region = {"around": points, "radius": radius}
    _track_and_radius(region)  # a mistake should be refused here, and not when the region is used
    return region


def is_near(region: Mapping[str, Any], lat: Array, lon: Array) -> Array:
    """Which of some positions lie in a region from `region_around`. `lat` and `lon` broadcast."""
    track, radius = _track_and_radius(region)
    points = on_sphere(*np.broadcast_arrays(lat, lon))
    inside = np.any([apart(points, corner) <= radius for corner in track], axis=0)

    # Add the strip along each leg of the track.
    for start, end in pairwise(track):
        pole = np.cross(start, end)  # perpendicular to the leg's great circle
        pole_length = np.linalg.norm(pole)
        if pole_length <= 1e-12:  # the leg has no length
            continue
        is_after_start = points @ np.cross(pole, start) >= 0
        is_before_end = points @ np.cross(end, pole) >= 0
        distance_aside = RADIUS * np.arcsin(np.minimum(np.abs(points @ pole) / pole_length, 1))
        inside |= is_after_start & is_before_end & (distance_aside <= radius)
    return inside


def area_near(region: Mapping[str, Any]) -> shapes.Area:
    """The area of a region from `region_around`. Its edge lies inside the true one, by 0.1 km."""
    import shapely

    track, radius = _track_and_radius(region)
    tolerance = min(_SHAPE_TOLERANCE, radius / 100)
    angle = (radius - 3 * tolerance) / RADIUS
    if angle >= np.pi:
        return shapes.repeated(shapely.box(-180, -90, 180, 90))
    if angle >= np.pi / 2:
        # Circles this large cover the strips between them. Each leaves out a smaller circle.
        world = shapely.box(-180, -90, 180, 90)
        left_out = [shapes.repeated(_circle(-point, np.pi - angle, tolerance)) for point in track]
        return shapes.repeated(world - shapely.intersection_all(left_out))

    pieces = [_circle(point, angle, tolerance) for point in track]
    for start, end in pairwise(track):
        if apart(start, end) > tolerance:
            pieces.append(_strip(start, end, angle, tolerance))
    return shapes.repeated(shapely.union_all(pieces))


def _circle(centre: Array, angle: float, tolerance: float) -> shapes.Shape:
    """The shape within an angle of a point. The angle is at most a right angle."""
    _, _, (_, across, along) = np.linalg.svd(centre[None])  # two directions along the ground
    bearings = _angles(2 * np.pi, angle, tolerance)[:-1]
    directions = np.cos(bearings) * along + np.sin(bearings) * across
    return _inside(np.cos(angle) * centre + np.sin(angle) * directions, tolerance)


def _strip(start: Array, end: Array, angle: float, tolerance: float) -> shapes.Shape:
    """The shape within an angle to either side of a leg."""
    left = arcs.unit(np.cross(start, end))
    flown = _angles(float(apart(start, end)) / RADIUS, np.pi / 2, tolerance)
    leg = np.cos(flown) * start + np.sin(flown) * np.cross(left, start)
    aside = (_angles(2 * angle, np.pi / 2, tolerance) - angle)[1:-1]
    ring = [
        np.cos(angle) * leg - np.sin(angle) * left,
        np.cos(aside) * end + np.sin(aside) * left,
        np.cos(angle) * leg[::-1] + np.sin(angle) * left,
        np.cos(aside) * start - np.sin(aside) * left,
    ]
    return _inside(np.vstack(ring), tolerance)


def _angles(span: float, radius: float, tolerance: float) -> Array:
    """A column of angles up to `span`, whose chords follow a circle of some angular radius."""
    step = min(np.sqrt(8 * tolerance / (RADIUS * np.sin(radius))), 0.3)
    return np.linspace(0, span, int(span / step) + 2)[:, None]


def _inside(points: Array, tolerance: float) -> shapes.Shape:
    """The shape on the smaller side of a ring of points."""
    lat, lon = degrees(arcs.filled_in(np.vstack([points, points[0]]), tolerance))
    return shapes.mended(shapes.enclosed(shapes.unwrapped(np.column_stack([lon, lat]))))


def _track_and_radius(region: Mapping[str, Any]) -> tuple[Array, float]:
    """The corners of a region's track as unit vectors, and its radius in km."""
    around = np.asarray(region["around"], object)
    if not around.size or "radius" not in region:
        raise InputError("a region round a position needs a position and a radius in km")
    pairs = around.tolist()
    if around.ndim < 2:  # a single (lat, lon)
        pairs = [pairs]
    lat, lon = np.transpose([position(pair, "each position of a region") for pair in pairs])
    track = on_sphere(lat, lon)
    if (apart(track[1:], track[:-1]) > LONGEST_LEG).any():
        raise InputError("two points of the track are opposite, so no one great circle joins them")
    return track, positive(region["radius"], "radius")
