"""Matching the columns that place an observation to the axes of a model.

A *network* is a table with one row for each observation. Its positions are as a rule in the *usual
columns*: `lat`, `lon` and `level` (in hPa), or `x` and `z`. A user's model may call the same axes
`latitude`, `j` or `plev`, and may have its pressures in Pa. A network may use either name.

`with_axis_columns` goes from the usual names to the model's, so that the model can be observed.
`lacking_usual_columns` goes the other way, for the networks that xsv designs. The `Observer` that
both take lists the axes along which the model places an observation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.roles import PRESSURE_UNITS, role_of_axis
from xsv.labelled.networks.columns import POSITION_NAMES, Columns
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.observing import Observer
from xsv.models.protocol import Axis

_PASCALS_IN_HECTOPASCAL = 100.0
_HIGHEST_PRESSURE = 1100.0
"""In hPa. No pressure in the atmosphere is higher."""


def usual_column(axis: Axis) -> str:
    """The name that networks usually give to positions along an axis, or else the axis's name."""
    role = role_of_axis(axis)
    if role == "latitude":
        return "lat"
    if role == "longitude":
        return "lon"
    if role == "vertical" and _units(axis) in PRESSURE_UNITS:
        return "level"
    return _column_by_name(axis)


def site_columns(model: FullModel) -> dict[str, str]:
    """A map from the name of each horizontal axis to its column in the networks that xsv makes.

    On the sphere the columns are `lat` and `lon`. Any other axis gives its column its own name.
    """
    column_of_axis = {axis.name: axis.name for axis in geometry.horizontal(model)}
    for axis in geometry.latitude_and_longitude(model) or ():
        column_of_axis[axis.name] = usual_column(axis)
    return column_of_axis


def region_in_axis_names(model: FullModel, region: Any) -> Any:
    """A region in which to choose sites, with `lat` and `lon` renamed to the model's axes.

    Anything but a mapping or a DataArray comes back as it is.
    """
    if not isinstance(region, Mapping | xr.DataArray):
        return region
    dims = region.dims if isinstance(region, xr.DataArray) else region.keys()
    renames = {}
    for axis_name, column_name in site_columns(model).items():
        if column_name in dims and axis_name not in dims and column_name not in model_axes(model):
            renames[column_name] = axis_name
    if isinstance(region, xr.DataArray):
        return region.rename(renames)
    return {renames.get(dim, dim): selector for dim, selector in region.items()}


def in_usual_units(axis: Axis, positions: Array) -> Array:
    """Positions along an axis, in the units of its `usual_column`."""
    if _needs_conversion(axis):
        return positions / _PASCALS_IN_HECTOPASCAL
    return positions


def with_axis_columns(observer: Observer, columns: Columns) -> Columns:
    """A network's columns, with the usual ones repeated under the names of the model's axes."""
    matched = dict(columns)
    for axis in observer.axes.values():
        # The two names can differ. `usual_column` goes by the axis's attributes, but the reader of
        # tables sees only a header, and turns "plev" into "level" whatever the axis is.
        for name in (usual_column(axis), _column_by_name(axis)):
            # A column that bears the name of one of the model's axes belongs to that axis.
            if name not in columns or name in observer.axes:
                continue
            positions = _in_axis_units(axis, columns[name])
            matched[axis.name] = _filled(matched.get(axis.name), positions)
    return matched


def lacking_usual_columns(observer: Observer, columns: Columns) -> Columns:
    """The usual columns to add to a network that has its positions under the model's names."""
    lacking = {}
    for axis in observer.axes.values():
        name = usual_column(axis)
        if name in columns or name in observer.axes:
            continue
        if axis.name in columns and columns[axis.name].dtype.kind in "iuf":
            lacking[name] = in_usual_units(axis, columns[axis.name].astype(float))
    return lacking


def without_repeated_positions(columns: Columns) -> Columns:
    """A network's columns, without a usual column whose values are also there by another name.

    For example, `lat` is dropped if `latitude` has the same values. A table with both could not be
    read back.
    """
    kept = dict(columns)
    for usual, spellings in POSITION_NAMES.items():
        others = [name for name in columns if name != usual and name.lower() in spellings]
        if usual in columns and any(_repeats(columns[usual], columns[name]) for name in others):
            del kept[usual]
    return kept


def _repeats(usual: Array, other: Array) -> bool:
    """Whether two columns hold the same numbers, the second perhaps in Pa."""
    if usual.dtype.kind not in "iuf" or other.dtype.kind not in "iuf":
        return False
    if np.array_equal(usual, other, equal_nan=True):
        return True
    return np.array_equal(usual, other.astype(float) / _PASCALS_IN_HECTOPASCAL, equal_nan=True)


def _column_by_name(axis: Axis) -> str:
    """The usual column of which an axis's name is a known spelling, or else the axis's name."""
    for usual, spellings in POSITION_NAMES.items():
        if axis.name.lower() in spellings:
            return usual
    return axis.name


def _units(axis: Axis) -> str:
    return str(axis.attrs.get("units", "")).strip().lower()


def _needs_conversion(axis: Axis) -> bool:
    """Whether an axis is in Pa, while its usual column is in hPa.

    A column that has the axis's own name is always in the axis's own units.
    """
    return _units(axis) == "pa" and axis.name != "level" and usual_column(axis) == "level"


def _in_axis_units(axis: Axis, positions: Array) -> Array:
    """Positions from a usual column, converted from hPa to Pa if the axis is in Pa."""
    if not _needs_conversion(axis) or positions.dtype.kind not in "iuf":
        return positions
    if (positions > _HIGHEST_PRESSURE).any():  # these can only be in Pa already
        return positions
    return positions * _PASCALS_IN_HECTOPASCAL


def _filled(preferred: Array | None, fallback: Array) -> Array:
    """A column with its NaNs filled from another column.

    The NaNs arise when a network with `lat` has been joined to a network with `latitude`.
    """
    if preferred is None:
        return fallback
    if preferred.dtype.kind != "f" or fallback.dtype.kind not in "iuf":
        return preferred
    return np.where(np.isnan(preferred), fallback, preferred)
