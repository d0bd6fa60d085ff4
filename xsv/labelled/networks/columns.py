"""Observation networks as Datasets and as plain columns.

A network is a table with a row for each observation: where and when it is made, of which variable,
and with what error. Users hold a network as a Dataset along `obs`. Inside xsv it is `Columns`: a
NumPy array for each column, all of the same length.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.roles import HEIGHT_NAMES, PRESSURE_NAMES, USUAL_NAMES
from xsv.labelled.conventions.times import read_seconds, time_variable
from xsv.linalg.operators import Array
from xsv.models.quantities import FIELD_ATTRS

Columns = dict[str, Array]

RowName = Callable[[int], str]
"""Gives the words by which a message points at a row, such as "row 3 of the network"."""

POSITIONS = {
    "lat": described("latitude", "degrees_north", standard_name="latitude"),
    "lon": described("longitude", "degrees_east", standard_name="longitude"),
    "level": described("pressure", "hPa", standard_name="air_pressure", positive="down"),
    "x": described("zonal distance", "km"),
    "z": described("height", "km", standard_name="height", positive="up"),
}
"""The usual columns that place an observation, with their attributes."""

POSITION_NAMES = {
    "lat": USUAL_NAMES["latitude"],
    "lon": USUAL_NAMES["longitude"],
    "level": (*PRESSURE_NAMES, "p"),  # a column of that name is a pressure; a dimension need not be
    "x": ("x",),
    "z": HEIGHT_NAMES,
}
"""What tables call the positions."""

OPTIONAL = ("time", "correlation_length", "correlation_depth")
"""Columns that are zero where they are absent or missing."""

SURFACE = "surface_pressure"
"""The variable that needs no level."""

_VARIABLE_SPELLINGS = {
    "t": "temperature",
    "temp": "temperature",
    "streamfunction": "psi",
    "ps": SURFACE,
    "sp": SURFACE,
    "surface pressure": SURFACE,
    SURFACE: SURFACE,
}
_COLUMN_ATTRS = POSITIONS | {
    "variable": {"long_name": "observed variable"},
    "error": described("standard deviation of the error, in the units of the variable"),
    "time": described("time after the analysis, in model units"),
    "correlation_length": described("horizontal distance over which errors correlate", "km"),
    "correlation_depth": described("vertical distance over which errors correlate, in axis units"),
}


def usual_name(variable: str) -> str:
    """The name of a field, from any of the ways in which tables spell it."""
    lower_case = variable.lower()
    if lower_case in _VARIABLE_SPELLINGS:
        return _VARIABLE_SPELLINGS[lower_case]
    if lower_case in FIELD_ATTRS:
        return lower_case
    return variable


def is_network(ds: object) -> bool:
    """Whether something is a network."""
    return isinstance(ds, xr.Dataset) and "variable" in ds and "error" in ds


def take_rows(columns: Columns, rows: Array | slice) -> Columns:
    """The same rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def column_variable(name: str, values: Array, dim: str = "obs") -> xr.Variable:
    """One column, with the attributes that describe it."""
    if values.dtype.kind == "m":  # lengths of time
        seconds = values / np.timedelta64(1, "s")
        return time_variable((dim,), seconds, "time after the analysis")
    if values.dtype.kind == "M":  # dates
        return xr.Variable(dim, values.astype("M8[ns]"), {"long_name": "time of the observation"})
    if name in _COLUMN_ATTRS:
        return xr.Variable(dim, values, dict(_COLUMN_ATTRS[name]))
    if values.dtype.kind in "OU":  # text, which has no units
        return xr.Variable(dim, values, {"long_name": name})
    return xr.Variable(dim, values, described(name))


def write_network(columns: Mapping[str, Array]) -> xr.Dataset:
    """Columns as a network, in which the positions are coordinates."""
    network = xr.Dataset({name: column_variable(name, values) for name, values in columns.items()})
    positions = [name for name in POSITIONS if name in network]
    return finish(network.set_coords(positions), "Observation network")


def read_columns(network: xr.Dataset, what: str = "the network") -> Columns:
    """Every variable that runs along `obs` or is a scalar, as an array along `obs`.

    Messages call the network by the words in `what`.
    """
    if not is_network(network):
        raise InputError(
            f"{what} must be a Dataset with 'variable' and 'error' along 'obs'; make one with "
            "xsv.network, xsv.soundings or xsv.read_network"
        )
    columns = {}
    for name, variable in network.variables.items():
        if name == "obs" and isinstance(network.indexes.get("obs"), pd.MultiIndex):
            continue  # the levels of the index are columns already
        if variable.dims not in (("obs",), ()):
            if name in _COLUMN_ATTRS:
                raise InputError(
                    f"{name!r} of {what} must run along 'obs' alone, not {variable.dims}"
                )
            continue  # no column, but something else that the Dataset holds, such as a track
        values = _decoded_times(variable) if name == "time" else variable.values
        if values.ndim == 0:
            values = np.full(network.sizes.get("obs", 1), values)
        columns[str(name)] = values
    return columns


def _decoded_times(times: xr.Variable) -> Array:
    """The values of a column of times. Numbers with units such as hours become lengths of time."""
    has_units = times.attrs.get("units", "1") != "1"
    if times.dtype.kind in "iuf" and has_units:
        seconds = read_seconds(times.fillna(0), "time")
        dims = tuple(str(dim) for dim in times.dims)
        return time_variable(dims, seconds, "time").values
    return times.values


def refuse_rows(is_bad: Array, row_name: RowName, cause: str | Callable[[int], str]) -> None:
    """Raise for the first bad row, if there is one. The cause may depend on the row's number."""
    if not is_bad.any():
        return
    row = int(np.argmax(is_bad))
    if callable(cause):
        cause = cause(row)
    message = f"{row_name(row)}: {cause}"
    if is_bad.sum() > 1:
        message += f" (and {is_bad.sum() - 1} more rows)"
    raise InputError(message)


def numbers(columns: Columns, name: str, row_name: RowName) -> Array:
    """A column as floating-point numbers."""
    values = columns[name]
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        is_bad = np.array([not _reads_as_number(value) for value in values])
        refuse_rows(is_bad, row_name, lambda row: f"{name} is {str(values[row])!r}, not a number")
        raise


def _reads_as_number(value: Any) -> bool:
    if value is None:  # NumPy reads it as NaN
        return True
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def check_columns(columns: Columns, row_name: RowName) -> None:
    """Refuse the rows that no model could use."""
    error = numbers(columns, "error", row_name)
    refuse_rows(np.isnan(error), row_name, "the error is missing")
    refuse_rows(
        (error <= 0) | np.isinf(error),
        row_name,
        lambda row: f"the error is {error[row]:g}; it must be positive and finite",
    )
    for name in OPTIONAL:
        if name in columns:
            _check_optional(columns, name, row_name)
    if "lat" in columns:
        lat = numbers(columns, "lat", row_name)
        refuse_rows(
            np.abs(lat) > 90, row_name, lambda row: f"lat={lat[row]:g} lies outside -90 to 90"
        )


def _check_optional(columns: Columns, name: str, row_name: RowName) -> None:
    kind = columns[name].dtype.kind
    if name == "time" and kind == "M":
        return  # dates can only be judged against the date of a flow
    if kind == "m":
        values = columns[name] / np.timedelta64(1, "s")
    else:
        values = numbers(columns, name, row_name)
    is_bad = (values < 0) | np.isinf(values)
    refuse_rows(is_bad, row_name, f"{name} must be finite and not negative")
