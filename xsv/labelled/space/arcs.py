"""Lines on the earth that are made of arcs of great circles. Distances are in km.

A line is an array of unit vectors, by (point, xyz). Several separate arcs are given by two such
arrays, their starts and their ends. Each arc is shorter than half the way round the earth.
"""

import numpy as np

from xsv.labelled.space.great_circles import RADIUS, apart, degrees, on_sphere
from xsv.linalg.operators import Array

_LONGEST_ARC = 5000.0
"""Thinning makes no longer arc, since one between opposite points would have no direction."""


def unit(vectors: Array) -> Array:
    """Some vectors scaled to a length of one. A vector of no length stays as it is."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def short_way(lon_steps: Array) -> Array:
    """Changes of longitude, each taken the short way round."""
    return lon_steps - 360 * np.round(lon_steps / 360)


def distances_aside(points: Array, starts: Array, ends: Array) -> Array:
    """How far points lie to either side of arcs, by (point, arc); infinite beyond an arc's ends."""
    poles = unit(np.cross(starts, ends))
    is_beside = (points @ np.cross(poles, starts).T > 0) & (points @ np.cross(ends, poles).T > 0)
    distances = np.full(is_beside.shape, np.inf)
    sines = np.abs(points @ poles.T)[is_beside]
    distances[is_beside] = RADIUS * np.arcsin(np.minimum(sines, 1))
    return distances


def distance_to_arcs(points: Array, starts: Array, ends: Array) -> Array:
    """The distance from each point to the nearest of some arcs. It is infinite if there is none."""
    if not len(starts):
        return np.full(len(points), np.inf)
    tips = np.vstack([starts, ends])
    nearest_tips = tips[(points @ tips.T).argmax(axis=1)]
    aside = distances_aside(points, starts, ends).min(axis=1)
    return np.minimum(aside, apart(points, nearest_tips))


def crossings(starts: Array, ends: Array, other_starts: Array, other_ends: Array) -> Array:
    """Which arcs cross which others, by (arc, other arc).

    The arcs AB and CD cross if the triangles ACB, BDA, CBD and DAC all turn the same way. The
    sign of a triple product tells which way a triangle turns.
    """
    poles = np.cross(starts, ends)
    other_poles = np.cross(other_starts, other_ends)
    acb = -poles @ other_starts.T
    bda = poles @ other_ends.T
    cbd = -ends @ other_poles.T
    dac = starts @ other_poles.T
    return (acb * bda > 0) & (acb * cbd > 0) & (acb * dac > 0)


def filled_in(line: Array, tolerance: float) -> Array:
    """A line of short arcs, with more points wherever a plain chart would distort it.

    Lines that are straight in latitude and longitude, as those of GeoJSON and shapely are, then
    follow the arcs to about the tolerance. That takes many points near a pole.
    """
    while True:
        lat, lon = degrees(line)
        on_chart = on_sphere(lat[:-1] + np.diff(lat) / 2, lon[:-1] + short_way(np.diff(lon)) / 2)
        middles = unit(line[:-1] + line[1:])
        straying = np.flatnonzero(apart(middles, on_chart) > tolerance)
        if not len(straying):
            return line
        line = np.insert(line, straying + 1, middles[straying], axis=0)


def thinned(line: Array, tolerance: float) -> Array:
    """A few of a line's points, whose arcs follow the whole line to within the tolerance.

    This is the method of Douglas and Peucker. shapely has it for the plane alone.
    """
    kept = {0, len(line) - 1}
    stretches = [(0, len(line) - 1)]
    while stretches:
        first, last = stretches.pop()
        if last - first < 2:
            continue
        length = apart(line[first], line[last])
        errors = distance_to_arcs(line[first + 1 : last], line[[first]], line[[last]])
        # A ring ends where it starts, and must not shrink to a point, however small it is.
        is_ring = last - first == len(line) - 1 and length < tolerance
        if errors.max() > tolerance or is_ring:
            split = first + 1 + int(errors.argmax())
        elif length > _LONGEST_ARC:
            split = (first + last) // 2
        else:
            continue
        kept.add(split)
        stretches += [(first, split), (split, last)]
    return line[sorted(kept)]
