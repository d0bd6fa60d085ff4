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
    """Each cell's share of the area or mass that some axes span. The shares sum to one."""
    total = xr.Variable((), 1.0)
    for axis in axes:
        along_axis = axis.shares
        if along_axis is None:
            along_axis = np.full(len(axis.values), 1 / len(axis.values))
        total = total * xr.Variable(axis.name, along_axis)
    return total


def cell_areas(model: FullModel) -> xr.Variable:
    """The size of each horizontal cell: in km² on the sphere, else the product of its widths."""
    axes = horizontal(model)
    if axis_with_role(axes, "latitude"):
        return 4 * np.pi * RADIUS**2 * shares(axes)
    domain_widths = [axis.period or np.ptp(axis.values) for axis in axes]
    return shares(axes) * np.prod(domain_widths)


def nearest(grid: Array, points: Array, period: float | None) -> Array:
    """The index of the grid value nearest to each point. The grid may be in any order."""
    indices = np.argsort(grid)
    rising = grid[indices].astype(float)
    if period:
        # Bring the points into the grid's period, and repeat the first grid value at its end.
        points = (points - rising[0]) % period + rising[0]
        rising = np.append(rising, rising[0] + period)
        indices = np.append(indices, indices[0])
    midpoints = (rising[1:] + rising[:-1]) / 2
    return indices[np.searchsorted(midpoints, points)]


def cell_edges(axis: Axis) -> Array:
    """The edges of the cells along an axis, in rising order. They lie halfway between points."""
    values = np.sort(axis.values).astype(float)
    if axis.period:
        padded = np.r_[values[-1] - axis.period, values, values[0] + axis.period]
    else:  # the outer cells end at the outer points
        padded = np.r_[values[0], values, values[-1]]
    edges = (padded[1:] + padded[:-1]) / 2
    if axis.has_poles:
        edges[[0, -1]] = -90, 90
    return edges
