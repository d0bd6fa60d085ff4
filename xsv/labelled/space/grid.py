"""Matching users' arrays to a model's grid, by label and without losing a point."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis


def model_axes(model: FullModel) -> dict[str, Axis]:
    """Every axis of the model's variables, by name."""
    return {axis.name: axis for name in model.variables for axis in model.fields[name].axes}


def coordinates(axes: Iterable[Axis]) -> dict[str, xr.Variable]:
    """The coordinate variables of some axes."""
    return {
        axis.name: xr.Variable(axis.name, axis.values, dict(axis.attrs), {"_FillValue": None})
        for axis in axes
    }


def true_positions(model: FullModel, names: Iterable[str]) -> dict[str, xr.Variable]:
    """Coordinates that say where some fields really hold, for those that lie off the grid.

    The quasi-geostrophic temperature, for example, holds between the levels.
    """
    positions = {}
    for name in names:
        axis = model.fields[name].holds_at
        if axis is not None:
            long_name = f"{axis.attrs['long_name']} at which {name} holds"
            attrs = described(long_name, axis.attrs["units"])
            positions[f"{name}_{axis.name}"] = xr.Variable(axis.name, axis.values, attrs)
    return positions


def extent(axis: Axis) -> str:
    """The ends of an axis, for a message."""
    first, last = axis.values[[0, -1]]
    if isinstance(first, str):
        return f"{first} to {last}"
    return f"{first:g} to {last:g}"


def slack(axis: Axis) -> float:
    """How far a label may lie from a grid point: enough for single precision."""
    return 1e-6 * float(np.abs(axis.values).max())


def locate(axis: Axis, labels: Array) -> Array:
    """The index of each label on an axis, or -1 for a label that is no grid point."""
    if labels.dtype.kind not in "iuf" or axis.values.dtype.kind == "U":  # names must match exactly
        indices = {label: index for index, label in enumerate(axis.values.tolist())}
        return np.array([indices.get(label, -1) for label in labels.tolist()], int)
    offsets = labels[:, None].astype(float) - axis.values  # by (label, grid point)
    if axis.period:  # so that a longitude of -10 finds 350
        offsets = (offsets + axis.period / 2) % axis.period - axis.period / 2
    distances = np.abs(offsets)
    return np.where(distances.min(axis=1) <= slack(axis), distances.argmin(axis=1), -1)


def on_grid(array: xr.DataArray, axes: Sequence[Axis], what: str) -> xr.DataArray:
    """An array with `axes` as its last dimensions, each in the model's order.

    An array on any other grid is refused. `what` names the array in the message.
    """
    for axis in axes:
        if axis.name not in array.dims:
            raise InputError(
                f"{what} lacks the dimension {axis.name!r}; it has {listed(array.dims)}, and the "
                "model needs its whole grid"
            )
        size = array.sizes[axis.name]
        if size != len(axis.values):
            raise InputError(
                f"{what} has {size} points along {axis.name!r} and the model's grid has "
                f"{len(axis.values)}; it is a part of the grid, or on another one"
            )
        if axis.name not in array.coords or np.array_equal(array[axis.name], axis.values):
            continue  # it has no labels to go by, or is in order already
        index = locate(axis, array[axis.name].values)
        if index.min() < 0 or len(set(index)) < size:
            raise InputError(
                f"{what} is on another grid: its {axis.name!r} values are not the model's "
                f"({extent(axis)})"
            )
        array = array.isel({axis.name: np.argsort(index)})
    return array.transpose(..., *(axis.name for axis in axes))


def finite_values(array: xr.DataArray, what: str) -> Array:
    """The values in double precision; missing ones are refused."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    values = np.asarray(array.values, float)
    if not np.isfinite(values).all():
        raise InputError(f"{what} has {(~np.isfinite(values)).sum()} missing or infinite values")
    return values


def without_copies(array: xr.DataArray, dim: str = "sv") -> xr.DataArray:
    """Undo the repeating along `dim` that `where` and `concat` do to every variable.

    An array that really varies along `dim` comes back as it is.
    """
    if dim not in array.dims or not array.sizes[dim]:
        return array
    first = array.isel({dim: 0}, drop=True)
    if array.variable.broadcast_equals(first.variable):
        return first
    return array
