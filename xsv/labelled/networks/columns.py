"""Observation networks as Datasets along `obs`, and as plain columns."""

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

POSITIONS = {
    "lat": described("latitude", "degrees_north", standard_name="latitude"),
    "lon": described("longitude", "degrees_east", standard_name="longitude"),
    "level": described("pressure", "hPa", standard_name="air_pressure", positive="down"),
    "x": described("zonal distance", "km"),
    "z": described("height", "km", standard_name="height", positive="up"),
}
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

_VARIABLES = {"t": "temperature", "temp": "temperature", "streamfunction": "psi"}
_VARIABLES |= dict.fromkeys(("ps", "sp", "surface pressure", SURFACE), SURFACE)
_ATTRS = POSITIONS | {
    "variable": {"long_name": "observed variable"},
    "error": described("standard deviation of the error, in the units of the variable"),
    "time": described("time after the analysis, in model units"),
    "correlation_length": described("horizontal distance over which errors correlate", "km"),
    "correlation_depth": described("vertical distance over which errors correlate, in axis units"),
}


def usual_name(variable: str) -> str:
    """The name of a field, from any of the ways in which tables spell it."""
    lower = variable.lower()
    return _VARIABLES.get(lower, lower if lower in FIELD_ATTRS else variable)


def is_network(ds: object) -> bool:
    """Whether something is a network."""
    return isinstance(ds, xr.Dataset) and "variable" in ds and "error" in ds


def column_variable(name: str, values: Array, dim: str = "obs") -> xr.Variable:
    """One column, with its metadata."""
    if values.dtype.kind == "m":
        lengths = values / np.timedelta64(1, "s")
        return time_variable((dim,), lengths, "time after the analysis")
    if values.dtype.kind == "M":
        return xr.Variable(dim, values.astype("M8[ns]"), {"long_name": "time of the observation"})
    unknown = {"long_name": name} if values.dtype.kind in "OU" else described(name)
    return xr.Variable(dim, values, dict(_ATTRS.get(name, unknown)))


def write_network(columns: Mapping[str, Array]) -> xr.Dataset:
    """Columns as a network."""
    ds = xr.Dataset({name: column_variable(name, values) for name, values in columns.items()})
    return finish(ds.set_coords([name for name in POSITIONS if name in ds]), "Observation network")


def read_columns(network: xr.Dataset, what: str = "the network") -> Columns:
    """Every variable that runs along `obs` or is a scalar, as an array along `obs`."""
    if not is_network(network):
        raise InputError(
            f"{what} must be a Dataset with 'variable' and 'error' along 'obs'; make one with "
            "xsv.network, xsv.soundings or xsv.read_network"
        )
    columns = {}
    for name, variable in network.variables.items():
        if name == "obs" and isinstance(network.indexes.get("obs"), pd.MultiIndex):
            continue  # its levels are columns already
        if variable.dims in (("obs",), ()):
            values = variable.values
            if (
                name == "time"
                and values.dtype.kind in "iuf"
                and variable.attrs.get("units", "1") != "1"
            ):
                undecoded = read_seconds(variable.fillna(0), "time")
                values = time_variable(variable.dims, undecoded, "time").values
            columns[str(name)] = (
                values if values.ndim else np.full(network.sizes.get("obs", 1), values)
            )
        elif name in _ATTRS:
            raise InputError(f"{name!r} of {what} must run along 'obs' alone, not {variable.dims}")
    return columns


def refuse_rows(bad: Array, row_name: Callable[[int], str], cause: Callable[[int], str]) -> None:
    """Raise for the first bad row, if there is one."""
    if bad.any():
        row = int(np.argmax(bad))
        others = f" (and {bad.sum() - 1} more rows)" if bad.sum() > 1 else ""
        raise InputError(f"{row_name(row)}: {cause(row)}{others}")


def numbers(columns: Columns, name: str, row_name: Callable[[int], str]) -> Array:
    """A column as floating-point numbers."""
    values = columns[name]
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        bad = np.array([not _reads_as_number(value) for value in values])
        refuse_rows(bad, row_name, lambda row: f"{name} is {str(values[row])!r}, not a number")
        raise


def _reads_as_number(value: Any) -> bool:
    try:
        float(np.nan if value is None else value)
    except (TypeError, ValueError):
        return False
    return True


def check_columns(columns: Columns, row_name: Callable[[int], str]) -> None:
    """Refuse what no model could use."""
    error = numbers(columns, "error", row_name)
    refuse_rows(np.isnan(error), row_name, lambda _: "the error is missing")
    refuse_rows(
        (error <= 0) | np.isinf(error),
        row_name,
        lambda row: f"the error is {error[row]:g}; it must be positive and finite",
    )
    for name in (name for name in OPTIONAL if name in columns):
        if columns[name].dtype.kind == "M" and name == "time":
            continue
        is_span = columns[name].dtype.kind == "m"
        values = (
            columns[name] / np.timedelta64(1, "s") if is_span else numbers(columns, name, row_name)
        )
        cause = f"{name} must be finite and not negative"
        refuse_rows((values < 0) | np.isinf(values), row_name, lambda _, cause=cause: cause)  # type: ignore[misc]
    if "lat" in columns:
        lat = numbers(columns, "lat", row_name)
        refuse_rows(
            np.abs(lat) > 90, row_name, lambda row: f"lat={lat[row]:g} lies outside -90 to 90"
        )
