"""Distances and areas, in km or in the units of a model's own axes."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from xsv.labelled.conventions.roles import Role, role_of_axis
from xsv.labelled.space.great_circles import RADIUS, apart, on_sphere
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.observing import Observer
from xsv.models.protocol import Axis


def axis_with_role(axes: Iterable[Axis], role: Role) -> Axis | None:
    """The first of some axes that has a role, if any has."""
    return next((axis for axis in axes if role_of_axis(axis) == role), None)


def horizontal(model: FullModel) -> list[Axis]:
    """The axes along which sites differ: all but the vertical."""
    return [axis for axis in model_axes(model).values() if role_of_axis(axis) != "vertical"]


def vertical(model: FullModel) -> Axis | None:
    """The vertical axis of the model's grid, if it has one."""
    return axis_with_role(model_axes(model).values(), "vertical")


def sounding_axis(observer: Observer) -> Axis | None:
    """The axis along which a sounding runs. Its values are the levels of the default sounding."""
    return axis_with_role(observer.axes.values(), "vertical")


def latitude_and_longitude(model: FullModel) -> tuple[Axis, Axis] | None:
    """The two horizontal axes of a model on the sphere, whatever their names; else None."""
    axes = model_axes(model).values()
    latitude, longitude = axis_with_role(axes, "latitude"), axis_with_role(axes, "longitude")
    if latitude is None or longitude is None:
        return None
    return latitude, longitude


def distances(model: FullModel, first: Mapping[str, Array], second: Mapping[str, Array]) -> Array:
    """The shortest way from each of some positions (rows) to each of some others (columns)."""
    if on_globe := latitude_and_longitude(model):
        lat, lon = (axis.name for axis in on_globe)
        return apart(
            on_sphere(first[lat], first[lon])[:, None], on_sphere(second[lat], second[lon])
        )
    gaps = []
    for axis in horizontal(model):
        gap = np.abs(np.subtract.outer(first[axis.name], second[axis.name]))
        if axis.period:  # the other way round may be shorter
            gap = np.minimum(gap % axis.period, -gap % axis.period)
        gaps.append(gap)
    return np.sqrt(np.sum(np.square(gaps), axis=0))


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
    if axis_with_role(axes, "latitude"):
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
