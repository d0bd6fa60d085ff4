"""Interpolating a gridded field to points, as a sparse matrix.

Along each axis a point takes Lagrange weights from a few neighbouring grid values, its stencil.
The weight of a grid point is the product of its weights along the axes.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.protocol import Axis, Field

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Stencil(NamedTuple):
    """The stencils of some points along one axis. Each array is by (node, point)."""

    indices: Array
    weights: Array
    is_past_pole: Array


def interpolation(field: Field, positions: Mapping[str, Array], count: int) -> csr_array:
    """The matrix from a field's flattened values to its values at `count` positions."""
    # These arrays are by (node, point), and each axis multiplies the number of nodes. Having the
    # many points last is several times faster than having the few nodes last.
    flat_indices: Array = np.zeros((1, count), int)
    weights: Array = np.ones((1, count))
    is_past_pole: Array = np.zeros((1, count), bool)
    for axis in field.true_axes:
        indices, axis_weights, axis_past_pole = _stencil(axis, positions[axis.name])
        size = len(axis.values)
        shape = (len(flat_indices) * len(indices), count)
        # Past a pole lie the same latitudes on the opposite meridian, where east is west.
        if axis.period and is_past_pole.any():
            indices = np.where(is_past_pole[:, None], (indices + size // 2) % size, indices)
        if field.is_vector:
            axis_weights = np.where(axis_past_pole, -axis_weights, axis_weights)
        flat_indices = (flat_indices[:, None] * size + indices).reshape(shape)
        weights = (weights[:, None] * axis_weights).reshape(shape)
        is_past_pole = (is_past_pole[:, None] | axis_past_pole).reshape(shape)

    row_starts = np.arange(count + 1) * len(flat_indices)
    matrix = scipy.sparse.csr_array(
        (weights.T.ravel(), flat_indices.T.ravel(), row_starts),
        shape=(count, field.operator.outputs),
    )
    matrix.eliminate_zeros()
    return matrix


def _stencil(axis: Axis, points: Array) -> _Stencil:
    indices = np.argsort(axis.values)
    grid = axis.values[indices].astype(float)
    is_past_pole = np.zeros(3 * len(grid), bool)

    # Where the axis goes on beyond its ends, a copy of the grid is laid on either side of it.
    if axis.period:
        points = (points - grid[0]) % axis.period + grid[0]
        grid = np.r_[grid - axis.period, grid, grid + axis.period]
        indices = np.tile(indices, 3)
    elif axis.has_poles:
        is_past_pole = np.repeat([True, False, True], len(grid))
        grid = np.r_[-180 - grid[::-1], grid, 180 - grid[::-1]]
        indices = np.r_[indices[::-1], indices, indices[::-1]]
    else:
        points = np.clip(points, grid[0], grid[-1])  # an outer layer has its level's value
    if axis.attrs.get("standard_name") == "air_pressure":
        grid, points = np.log(grid), np.log(points)

    width = min(axis.stencil, len(grid))
    first_node = np.clip(np.searchsorted(grid, points) - width // 2, 0, len(grid) - width)
    nodes = first_node + np.arange(width)[:, None]

    # Lagrange's weight of node i is the product over j ≠ i of (x - x_j) / (x_i - x_j).
    x_nodes = grid[nodes]
    weights = np.ones(nodes.shape)
    for i, j in permutations(range(width), 2):
        weights[i] *= (points - x_nodes[j]) / (x_nodes[i] - x_nodes[j])
    return _Stencil(indices[nodes], weights, is_past_pole[nodes])
