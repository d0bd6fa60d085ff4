"""Whether the rows of a network lie where a model can observe them."""

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.networks.columns import Columns, RowName, refuse_rows
from xsv.labelled.networks.positions import with_axis_columns
from xsv.labelled.space.grid import slack
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.interpolation import interpolation
from xsv.models.observing import Observer
from xsv.models.protocol import Axis


def check_domain(
    model: FullModel, observer: Observer, columns: Columns, is_used: Array, row_name: RowName
) -> None:
    """Refuse a row whose variable the model lacks, or whose position is not in the model."""
    variables = columns["variable"]
    refuse_rows(
        ~np.isin(variables, list(observer.dims)),
        row_name,
        lambda row: (
            f"the variable {str(variables[row])!r} is unknown; this model has "
            + listed(observer.dims)
        ),
    )
    for name, axis in observer.axes.items():
        variables_on_axis = [variable for variable, dims in observer.dims.items() if name in dims]
        is_needed = is_used & np.isin(variables, variables_on_axis)
        _check_axis(axis, columns[name], is_needed, row_name)
    refuse_rows(masked(model, columns), row_name, "it lies on or beside a masked point")


def _check_axis(axis: Axis, positions: Array, is_needed: Array, row_name: RowName) -> None:
    """Refuse a row that needs a position along an axis, and has none or one out of bounds."""
    if not is_needed.any():
        return
    if axis.values.dtype.kind == "U":
        raise InputError(f"observations need numbers along {axis.name!r}, which has names")
    refuse_rows(is_needed & ~np.isfinite(positions), row_name, f"{axis.name} is missing")
    low, high = _ends(axis)
    refuse_rows(
        is_needed & is_outside(axis, positions),
        row_name,
        lambda row: (
            f"{axis.name}={positions[row]:g} lies outside the domain, which runs from "
            f"{low:g} to {high:g}"
        ),
    )


def _ends(axis: Axis) -> tuple[float, float]:
    return axis.bounds or (axis.values.min(), axis.values.max())


def is_outside(axis: Axis, positions: Array) -> Array:
    """Which positions lie beyond the ends of an axis, by more than rounding."""
    low, high = _ends(axis)
    return (positions < low - slack(axis)) | (positions > high + slack(axis))


def masked(model: FullModel, columns: Columns) -> Array:
    """Which observations would be interpolated from grid points that the model masks."""
    is_masked = np.zeros(len(columns["variable"]), bool)
    for name, field in model.fields.items():
        if field.missing is None:
            continue
        rows = columns["variable"] == name
        if not rows.any():
            continue
        on_axes = with_axis_columns(model.levels.observer(), columns)
        positions = {dim: on_axes[dim][rows] for dim in field.dims}
        weights = abs(interpolation(field, positions, rows.sum()))  # by (row, grid point)
        is_masked[rows] = weights @ field.missing.ravel() > 1e-9
    return is_masked
