"""The points among which the search for a route begins."""

import numpy as np

from xsv.labelled.space.great_circles import RADIUS, apart, between
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.airspace import length_via
from xsv.methods.targeting.flight.gains import Signal
from xsv.methods.targeting.flight.mission import Mission

ROUNDING_KM = 1e-6
"""A point is in range if it misses the range by no more than this."""

_LATTICE_POINTS = 12_000
_LEAST_POINTS_PER_SONDE = 20

_SPARE_CANDIDATES = 150
"""How many more candidates there are than sondes."""


def within_reach(mission: Mission) -> Array:
    """A fine lattice of the points at which sondes may fall, on a way short enough to fly."""
    base, destination = mission.airfields
    farthest_from_base = (mission.range + float(apart(base, destination))) / 2
    cap = _even_cap(base, min(farthest_from_base / RADIUS, np.pi))
    # The cap's points could miss the narrow band that a tight range leaves, or a small area.
    direct_line = between(base, destination, np.linspace(0, 1, 100))
    points = np.vstack([cap, direct_line, mission.airspace.point_in_each_part()])
    points = _usable(mission, points)
    if len(points) >= _LEAST_POINTS_PER_SONDE * mission.sondes:
        return points
    # The area is so small that the cap's points leave the sondes too little choice.
    side = int(np.sqrt(_LEAST_POINTS_PER_SONDE * mission.sondes)) + 1
    return np.vstack([points, _usable(mission, mission.airspace.grid_over_each_part(side))])


def _usable(mission: Mission, points: Array) -> Array:
    """Those of some points that are in range, and at which sondes may fall."""
    points = _in_range(mission, points)
    return points[mission.airspace.allows(points)]


def _even_cap(centre: Array, angle: float) -> Array:
    """Points that evenly cover the sphere up to an angle from a centre, as a sunflower's seeds do.

    Equal steps in height cut a cap into equal areas. Each point is turned by the golden angle from
    the point before.
    """
    number = np.arange(_LATTICE_POINTS)
    height = 1 - (1 - np.cos(angle)) * (number + 0.5) / _LATTICE_POINTS
    turn = number * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    components = np.column_stack([height, radius * np.cos(turn), radius * np.sin(turn)])
    return components @ np.vstack([centre, tangent_planes(centre[None])[0]])


def tangent_planes(points: Array) -> Array:
    """Two unit vectors at right angles to each point and to each other, by (point, 2, xyz)."""
    _, _, bases = np.linalg.svd(points[:, None])
    return bases[:, 1:]  # the first of each basis lies along the point


def _in_range(mission: Mission, points: Array) -> Array:
    return points[length_via(points, mission.airfields) <= mission.range + ROUNDING_KM]


def candidate_points(mission: Mission, signal: Signal, lattice: Array) -> Array:
    """A few of a lattice's points, spread over the range and closer where the signal is strong."""
    lattice = _in_range(mission, lattice)
    if not len(lattice):
        return lattice
    strength = np.sqrt(np.maximum(signal.weights(lattice) @ signal.strength, 0))
    worth = strength + 0.1 * (strength.max() or 1)  # the floor keeps some points everywhere

    # Each point in turn is the one with the greatest product of its worth and its gap, which is the
    # chord to the nearest chosen point. No chord of the unit sphere is longer than 2.
    squared_gaps = np.full(len(lattice), 4.0)
    chosen = []
    for _ in range(min(_SPARE_CANDIDATES + mission.sondes, len(lattice))):
        best = int(np.argmax(squared_gaps * worth**2))
        chosen.append(best)
        squared_gaps = np.minimum(squared_gaps, 2 - 2 * lattice @ lattice[best])
    return lattice[np.unique(chosen)]
