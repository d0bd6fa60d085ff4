"""Positions and great circles on the earth, taken as a sphere. Distances are in km.

A point is a unit vector from the earth's centre, with x, y and z along an array's last axis. Unlike
latitude and longitude, such vectors need no care at the poles or at the date line.
"""

from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import is_number
from xsv.linalg.operators import Array
from xsv.models.quantities import EARTH_RADIUS

RADIUS = EARTH_RADIUS / 1e3

LONGEST_LEG = np.pi * RADIUS - 1
"""Points farther apart than this count as opposite: any great circle joins them."""


def position(given: Any, name: str) -> tuple[float, float]:
    """A user's latitude and longitude in degrees, checked."""
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        lat, lon = given
        if is_number(lat) and is_number(lon) and abs(lat) <= 90 and abs(lon) <= 720:
            return float(lat), float(lon)
    raise InputError(f"{name} must be (lat, lon) in degrees, not {given!r}")


def on_sphere(lat: Array, lon: Array) -> Array:
    """The points at some latitudes and longitudes in degrees."""
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees(points: Array) -> tuple[Array, Array]:
    """The latitudes and longitudes of some points."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def apart(first: Array, second: Array) -> Array:
    """The distances along great circles between two arrays of points, which broadcast."""
    # The chord keeps its accuracy for close points, where the cosine of the angle would not.
    chord = np.linalg.norm(first - second, axis=-1)
    return 2 * RADIUS * np.arcsin(np.minimum(chord / 2, 1))


def between(first: Array, second: Array, shares: Array) -> Array:
    """The points at some shares of the way along the great circles from `first` to `second`."""
    angle = (apart(first, second) / RADIUS)[..., None]
    shares = np.asarray(shares)[..., None]

    def weight(share: Array) -> Array:
        """The ratio sin(share * angle) / angle, which stays finite for a leg of no length."""
        return share * np.sinc(share * angle / np.pi)

    points = weight(1 - shares) * first + weight(shares) * second
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def great_circle(start: Array, end: Array, count: int) -> tuple[Array, Array, Array]:
    """The latitudes, longitudes and distances of evenly spaced points between two (lat, lon)."""
    first, second = on_sphere(*start), on_sphere(*end)
    length = apart(first, second)
    if not 1e-3 < length < LONGEST_LEG:
        raise InputError("the two ends coincide or are opposite, so no one great circle joins them")
    shares = np.linspace(0, 1, count)
    lat, lon = degrees(between(first, second, shares))
    return lat, lon, shares * length
