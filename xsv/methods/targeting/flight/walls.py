"""The walls that stand for the edges of an area to avoid, and the corners that lead round them.

A wall is an arc of a great circle. All margins are in km, and so are the same at any latitude.
"""

import numpy as np

from xsv.labelled.space import arcs
from xsv.labelled.space.great_circles import RADIUS, apart
from xsv.linalg.operators import Array

WALL_TOLERANCE = 2.0
"""How far a wall may lie from the true edge, on either side. Less would make more turns."""

# How far from every wall a leg, a stop and a corner must keep. A stop is a drop or an airfield.
LEG_MARGIN = 5.0
STOP_MARGIN = 6.0
_CORNER_MARGIN = 7.0


def sides(lines: list[Array]) -> Array:
    """The arcs of some lines, by (end, arc, xyz)."""
    by_line = [np.array([line[:-1], line[1:]]) for line in lines]
    return np.concatenate([np.empty((2, 0, 3)), *by_line], axis=1)


def is_blocked(starts: Array, ends: Array, walls: Array, margin: float = LEG_MARGIN) -> Array:
    """Which legs cross a wall or pass within a margin of one, given that their ends are clear.

    Two arcs that do not cross are nearest at an end of one of them.
    """
    crosses = arcs.crossings(starts, ends, *walls).any(axis=1)
    wall_ends = walls.reshape(-1, 3)
    grazes = (arcs.distances_aside(wall_ends, starts, ends) < margin).any(axis=0)
    return np.asarray(crosses | grazes)


def corners_round(line: Array) -> Array:
    """The points at which to turn round the outer side of each bend in a line of walls."""
    if apart(line[0], line[-1]) < 1e-6:  # a ring
        vertices = line[:-1]
        neighbours = np.array([np.roll(vertices, 1, axis=0), np.roll(vertices, -1, axis=0)])
    else:  # each end counts as a bend right back
        vertices = line
        padded = np.vstack([line[1], line, line[-2]])
        neighbours = np.array([padded[:-2], padded[2:]])

    # The directions, along the ground, in which the two walls leave each vertex.
    backward, onward = arcs.unit(np.cross(np.cross(vertices, neighbours), vertices))
    outward = -arcs.unit(backward + onward)
    sideways = np.cross(vertices, outward)
    half_angle_sine = np.linalg.norm(backward - onward, axis=1, keepdims=True) / 2

    # One corner serves a blunt bend. For a sharp bend it would lie far out, so that has two.
    is_blunt = half_angle_sine[:, 0] > 0.6
    is_sharp = ~is_blunt
    offsets = [
        outward[is_blunt] / half_angle_sine[is_blunt],
        (outward + sideways)[is_sharp],
        (outward - sideways)[is_sharp],
    ]
    bends = np.vstack([vertices[is_blunt], vertices[is_sharp], vertices[is_sharp]])
    return arcs.unit(bends + _CORNER_MARGIN / RADIUS * np.vstack(offsets))
