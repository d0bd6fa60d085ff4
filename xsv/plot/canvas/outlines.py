"""The edge of a region: that of the grid cells which its norm sums over."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.space.geometry import cell_edges
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis

REGION: dict[str, Any] = {
    "color": "#009e73",
    "linewidth": 1.8,
    "zorder": 2.5,
    "label": "verification region",
}
TARGET: dict[str, Any] = {**REGION, "color": "#0072b2", "label": "target region"}


def seen_through(regions: Iterable[xr.Variable], dims: Iterable[str]) -> list[xr.Variable]:
    """The greatest weight of each region along the dimensions that a figure does not show."""
    shown = set(dims)
    return [each.max([dim for dim in each.dims if dim not in shown]) for each in regions]


def outline(weights: xr.Variable, across: Axis, up: Axis) -> Array:
    """Lines round the cells with half the greatest weight, as two rows with NaN between them."""
    import shapely

    inside = (weights >= weights.max() / 2).set_dims({a.name: len(a.values) for a in (across, up)})
    cells = inside.values[np.ix_(np.argsort(across.values), np.argsort(up.values))]
    x, y = cell_edges(across), cell_edges(up)
    beside = np.pad(cells, ((1, 1), (0, 0)), "wrap" if across.period else "edge")
    sides = np.argwhere(beside[1:] != beside[:-1])
    segments = [[(x[i], y[j]), (x[i], y[j + 1])] for i, j in sides if i < len(cells)]
    segments += [
        [(x[i], y[j + 1]), (x[i + 1], y[j + 1])]
        for i, j in np.argwhere(cells[:, 1:] != cells[:, :-1])
    ]
    lines = shapely.line_merge(shapely.MultiLineString(segments))
    # Short pieces follow a parallel in any projection.
    parts = shapely.get_parts(shapely.segmentize(lines, np.ptp(x) / 360))
    points = [np.vstack([shapely.get_coordinates(part), [np.nan] * 2]) for part in parts]
    return np.vstack([np.empty((0, 2)), *points]).T


def repeated(lines: Array, period: float | None) -> Array:
    """Lines with a copy a period to either side, so that they show wherever an axis is cut."""
    turns = (-period, 0, period) if period else (0,)
    return np.hstack([lines + np.array([[turn], [0]]) for turn in turns])
