"""The outline of a region, which follows the edges of the grid cells that its norm sums over.

Lines are passed about as an array (2, point): a row of x and a row of y, with NaN after each line.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.space.geometry import cell_edges
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis

REGION_STYLE: dict[str, Any] = {
    "color": "#009e73",
    "linewidth": 1.8,
    "zorder": 2.5,
    "label": "verification region",
}
TARGET_STYLE: dict[str, Any] = {**REGION_STYLE, "color": "#0072b2", "label": "target region"}


def seen_through(regions: Iterable[xr.Variable], shown_dims: Iterable[str]) -> list[xr.Variable]:
    """The greatest weight of each region along the dimensions that a figure does not show."""
    shown = set(shown_dims)
    flattened = []
    for region in regions:
        hidden = [dim for dim in region.dims if dim not in shown]
        flattened.append(region.max(hidden))
    return flattened


def cells_inside(weights: xr.Variable, axes: Iterable[Axis]) -> Array:
    """Which cells along some axes count as inside a region: those with half its greatest weight."""
    sizes = {axis.name: len(axis.values) for axis in axes}
    return (weights >= weights.max() / 2).set_dims(sizes).values


def region_outlines(regions: Iterable[xr.Variable], across: Axis, up: Axis) -> list[Array]:
    """The outline of each region in the plane of two axes, seen through all the other axes."""
    flattened = seen_through(regions, (across.name, up.name))
    return [outline(region, across, up) for region in flattened]


def outline(weights: xr.Variable, across: Axis, up: Axis) -> Array:
    """The lines that part the cells inside a region from the cells outside."""
    import shapely

    rising_order = np.ix_(np.argsort(across.values), np.argsort(up.values))
    inside = cells_inside(weights, (across, up))[rising_order]  # (across, up)
    x_edges, y_edges = cell_edges(across), cell_edges(up)

    # Give the first cell a neighbour on its left: the last cell if the axis is periodic, and
    # otherwise itself, so that no line is drawn along the edge of the domain.
    padded = np.pad(inside, ((1, 0), (0, 0)), "wrap" if across.period else "edge")
    segments = []
    for column, row in np.argwhere(padded[1:] != padded[:-1]):  # the left side of a cell
        x = x_edges[column]
        segments.append([(x, y_edges[row]), (x, y_edges[row + 1])])
    for column, row in np.argwhere(inside[:, 1:] != inside[:, :-1]):  # the top of a cell
        y = y_edges[row + 1]
        segments.append([(x_edges[column], y), (x_edges[column + 1], y)])

    merged = shapely.line_merge(shapely.MultiLineString(segments))
    # Cut into short pieces, a line follows a parallel in any projection.
    longest_piece = np.ptp(x_edges) / 360
    lines = shapely.get_parts(shapely.segmentize(merged, longest_piece))
    return joined(shapely.get_coordinates(line).T for line in lines)


def joined(lines: Iterable[Array]) -> Array:
    """Several lines as one array, with NaN after each line."""
    gap = np.full((2, 1), np.nan)
    pieces = [np.empty((2, 0))]
    for line in lines:
        pieces += [line, gap]
    return np.hstack(pieces)


def repeated(lines: Array, period: float | None) -> Array:
    """Lines with a copy one period to either side, so that they show wherever the axis is cut."""
    if not period:
        return lines
    shift = np.array([[period], [0]])
    return np.hstack([lines - shift, lines, lines + shift])
