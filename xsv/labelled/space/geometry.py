"""Distances and areas, in km or in the units of a model's own axes."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xsv.labelled.space.great_circles import RADIUS, apart, on_sphere
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis


def horizontal(model: FullModel) -> list[Axis]:
    """The axes along which sites differ."""
    return [axis for axis in model_axes(model).values() if axis.attrs.get("axis") != "Z"]


def vertical(model: FullModel) -> Axis | None:
    """The axis along which a sounding runs, if there is one."""
    return next((a for a in model_axes(model).values() if a.attrs.get("axis") == "Z"), None)


def distances(model: FullModel, first: Mapping[str, Array], second: Mapping[str, Array]) -> Array:
    """The shortest way from each of some positions to each of others."""
    axes = {axis.attrs.get("standard_name"): axis.name for axis in horizontal(model)}
    if {"latitude", "longitude"} <= axes.keys():
        a, b = (on_sphere(p[axes["latitude"]], p[axes["longitude"]]) for p in (first, second))
        return apart(a[:, None], b)
    squares = []
    for axis in horizontal(model):
        gap = np.abs(np.subtract.outer(first[axis.name], second[axis.name]))
        squares.append(np.minimum(gap % axis.period, -gap % axis.period) if axis.period else gap)
    return np.sqrt(np.sum(np.square(squares), axis=0))


def shares(axes: Sequence[Axis]) -> xr.Variable:
    """Each cell's share of the domain that some axes span."""
    total = xr.Variable((), 1.0)
    for axis in axes:
        even = np.full(len(axis.values), 1 / len(axis.values))
        total = total * xr.Variable(axis.name, even if axis.shares is None else axis.shares)
    return total


def cell_areas(model: FullModel) -> xr.Variable:
    """The size of each horizontal cell: in km² on the sphere, else the product of its widths."""
    axes = horizontal(model)
    if any(axis.attrs.get("standard_name") == "latitude" for axis in axes):
        return 4 * np.pi * RADIUS**2 * shares(axes)
    return shares(axes) * np.prod([axis.period or np.ptp(axis.values) for axis in axes])


def nearest(grid: Array, points: Array, period: float | None) -> Array:
    """The index of the grid value nearest to each point."""
    order = np.argsort(grid)
    ascending = grid[order].astype(float)
    if period:
        points = (points - ascending[0]) % period + ascending[0]
        ascending, order = np.append(ascending, ascending[0] + period), np.append(order, order[0])
    return order[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, points)]


def cell_edges(axis: Axis) -> Array:
    """The edges of the cells along an axis, in rising order."""
    values = np.sort(axis.values).astype(float)
    ends = [values[-1] - axis.period, values[0] + axis.period] if axis.period else values[[0, -1]]
    padded = np.r_[ends[0], values, ends[1]]
    edges = (padded[1:] + padded[:-1]) / 2
    return np.r_[-90, edges[1:-1], 90] if axis.has_poles else edges
