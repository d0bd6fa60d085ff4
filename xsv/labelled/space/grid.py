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
    """For each of some fields whose values hold off its grid, a coordinate that says where."""
    return {
        f"{name}_{axis.name}": xr.Variable(
            axis.name,
            axis.values,
            described(f"{axis.attrs['long_name']} at which {name} holds", axis.attrs["units"]),
        )
        for name in names
        if (axis := model.fields[name].holds_at)
    }


def extent(axis: Axis) -> str:
    """The ends of an axis, for a message."""
    return " to ".join(
        each if isinstance(each, str) else f"{each:g}" for each in axis.values[[0, -1]]
    )


def slack(axis: Axis) -> float:
    """How far a label may lie from a grid point: enough for single precision."""
    return 1e-6 * float(np.abs(axis.values).max())


def locate(axis: Axis, labels: Array) -> Array:
    """The index of each label on the axis, or -1."""
    if labels.dtype.kind not in "iuf" or axis.values.dtype.kind == "U":
        places = {label: index for index, label in enumerate(axis.values.tolist())}
        return np.array([places.get(label, -1) for label in labels.tolist()], int)
    distance = labels[:, None].astype(float) - axis.values
    if axis.period:
        distance = (distance + axis.period / 2) % axis.period - axis.period / 2
    distance = np.abs(distance)
    return np.where(distance.min(axis=1) <= slack(axis), distance.argmin(axis=1), -1)


def on_grid(array: xr.DataArray, axes: Sequence[Axis], what: str) -> xr.DataArray:
    """An array with `axes` as its last dimensions, each in the model's order."""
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
            continue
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
    """Undo the broadcasting along `dim` that `where` and `concat` do to every variable."""
    if dim not in array.dims or not array.sizes[dim]:
        return array
    first = array.isel({dim: 0}, drop=True)
    return first if array.variable.broadcast_equals(first.variable) else array
