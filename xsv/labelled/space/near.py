"""Regions round a position or along a track."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.space.great_circles import LONGEST_LEG, RADIUS, apart, on_sphere, position
from xsv.linalg.operators import Array

KEYS = ("around", "radius")
"""The keys by which a region says that it lies round a position."""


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
