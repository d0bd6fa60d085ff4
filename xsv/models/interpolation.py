"""Interpolating a gridded field to points, as a sparse matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.protocol import Axis, Field

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def interpolation(field: Field, positions: Mapping[str, Array], count: int) -> csr_array:
    """The matrix from a field's flattened values to its values at `count` points."""
    # The points run along the last axis, which is several times faster than a stencil's few nodes.
    index: Array = np.zeros((1, count), int)
    weights: Array = np.ones((1, count))
    over_pole: Array = np.zeros((1, count), bool)
    for axis in field.true_axes:
        nodes, share, beyond = _stencil(axis, positions[axis.name])
        size, width = len(axis.values), len(index) * len(nodes)
        # Past a pole lie the same latitudes on the opposite meridian, where east is west.
        if axis.period and over_pole.any():
            nodes = np.where(over_pole[:, None], (nodes + size // 2) % size, nodes)
        if field.is_vector:
            share = np.where(beyond, -share, share)
        index = (index[:, None] * size + nodes).reshape(width, count)
        weights = (weights[:, None] * share).reshape(width, count)
        over_pole = (over_pole[:, None] | beyond).reshape(width, count)
    starts = np.arange(count + 1) * len(index)
    shape = (count, field.operator.outputs)
    rows = scipy.sparse.csr_array((weights.T.ravel(), index.T.ravel(), starts), shape=shape)
    rows.eliminate_zeros()
    return rows


def _stencil(axis: Axis, points: Array) -> tuple[Array, Array, Array]:
    """By node and point: the grid indices, their Lagrange weights, and which are mirrored."""
    nodes = np.argsort(axis.values)
    grid, mirrored = axis.values[nodes].astype(float), np.zeros(3 * len(nodes), bool)
    if axis.period:
        points = (points - grid[0]) % axis.period + grid[0]
        grid, nodes = np.r_[grid - axis.period, grid, grid + axis.period], np.tile(nodes, 3)
    elif axis.has_poles:
        mirrored = np.repeat([True, False, True], len(nodes))
        grid = np.r_[-180 - grid[::-1], grid, 180 - grid[::-1]]
        nodes = np.r_[nodes[::-1], nodes, nodes[::-1]]
    else:
        points = np.clip(points, grid[0], grid[-1])  # an outer layer has its level's value
    if axis.attrs.get("standard_name") == "air_pressure":
        grid, points = np.log(grid), np.log(points)

    width = min(axis.stencil, len(grid))
    first = np.clip(np.searchsorted(grid, points) - width // 2, 0, len(grid) - width)
    around = first + np.arange(width)[:, None]
    near, weights = grid[around], np.ones(around.shape)
    for i, j in zip(*np.nonzero(1 - np.eye(width)), strict=True):
        weights[i] *= (points - near[j]) / (near[i] - near[j])
    return nodes[around], weights, mirrored[around]
