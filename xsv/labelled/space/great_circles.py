"""Positions and great circles on the earth, taken as a sphere. Distances are in km."""

from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number
from xsv.linalg.operators import Array
from xsv.models.quantities import EARTH_RADIUS

RADIUS = EARTH_RADIUS / 1e3


def position(given: Any, name: str) -> tuple[float, float]:
    """A latitude and a longitude in degrees."""
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    if not (
        is_pair and all(map(is_number, given)) and abs(given[0]) <= 90 and abs(given[1]) <= 720
    ):
        raise InputError(f"{name} must be (lat, lon) in degrees, not {given!r}")
    return float(given[0]), float(given[1])


def degrees(points: Array) -> tuple[Array, Array]:
    """The latitudes and longitudes of vectors in rows."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def apart(first: Array, second: Array) -> Array:
    """The distances between unit vectors, which broadcast."""
    return 2 * RADIUS * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1))


def between(first: Array, second: Array, shares: Array) -> Array:
    """The unit vectors at some shares of the way along great circles."""
    angle, shares = (apart(first, second) / RADIUS)[..., None], np.asarray(shares)[..., None]
    # sinc keeps a leg of no length finite.
    points = sum(
        s * np.sinc(s * angle / np.pi) * p for s, p in ((1 - shares, first), (shares, second))
    )
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def great_circle(start: Array, end: Array, count: int) -> tuple[Array, Array, Array]:
    """The latitudes, longitudes and distances of evenly spaced points from start to end."""
    first, second = on_sphere(*start), on_sphere(*end)
    if not 1e-3 < (length := apart(first, second)) < np.pi * RADIUS - 1:
        raise InputError("the two ends coincide or are opposite, so no one great circle joins them")
    shares = np.linspace(0, 1, count)
    return *degrees(between(first, second, shares)), shares * length


def on_sphere(lat: Array, lon: Array) -> Array:
    """Unit vectors, in rows, of positions in degrees."""
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
