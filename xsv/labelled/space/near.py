"""Regions round a position or along a track."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.space.great_circles import RADIUS, apart, on_sphere, position
from xsv.linalg.operators import Array

KEYS = "around", "radius"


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
    _read(region := {"around": points, "radius": radius})
    return region


def is_near(region: Mapping[str, Any], lat: Array, lon: Array) -> Array:
    """Which of some positions, which broadcast, lie in such a region."""
    track, radius = _read(region)
    points = on_sphere(*np.broadcast_arrays(lat, lon))
    inside = np.any([apart(points, each) <= radius for each in track], axis=0)
    for start, end in pairwise(track):
        if (size := np.linalg.norm(pole := np.cross(start, end))) > 1e-12:
            is_abreast = (points @ np.cross(pole, start) >= 0) & (points @ np.cross(end, pole) >= 0)
            aside = RADIUS * np.arcsin(np.minimum(np.abs(points @ pole) / size, 1))
            inside |= is_abreast & (aside <= radius)
    return inside


def _read(region: Mapping[str, Any]) -> tuple[Array, float]:
    given = np.asarray(region["around"], object)
    pairs = [given.tolist()] if given.ndim < 2 else given.tolist()
    if not given.size or "radius" not in region:
        raise InputError("a region round a position needs a position and a radius in km")
    lat, lon = np.transpose([position(each, "each position of a region") for each in pairs])
    track = on_sphere(lat, lon)
    if (apart(track[1:], track[:-1]) > np.pi * RADIUS - 1).any():
        raise InputError("two points of the track are opposite, so no one great circle joins them")
    return track, positive(region["radius"], "radius")
