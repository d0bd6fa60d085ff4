"""Building an observation network from its columns.

A network is a table with one row for each observation: what is observed, where, when, and with
what error. It need not hold observed values.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.times import is_date, lead_seconds, read_date, time_variable
from xsv.labelled.networks.columns import POSITIONS, Columns, check_columns, numbers, write_network


def network(
    *, variable: ArrayLike, error: ArrayLike, time: Any = None, **columns: Any
) -> xr.Dataset:
    """A network of single observations.

    All arguments broadcast against one another, as arrays or as DataArrays.

    Parameters
    ----------
    variable
        What is observed: the name of one of the model's fields, such as "v" or "temperature".
    error
        The standard deviation of the error, in the units of the variable.
    time
        How long after the analysis the observation is made, or its date. The default is zero.
    **columns
        The position: `x` and `z` in km, or `lat`, `lon` and `level` in hPa. With
        `correlation_length` (km) or `correlation_depth` (in the units of the vertical axis), the
        errors of one variable at one time correlate as exp(-distance/length - rise/depth). Any
        other column, such as `station`, is kept.

    Returns
    -------
    xarray.Dataset
        The columns along `obs`. `xr.concat(networks, "obs")` joins networks.

    Examples
    --------
    >>> xsv.network(lat=[50, 55], lon=-30, level=300, variable="u", error=2.0).sizes["obs"]
    2
    """
    arguments = {**columns, "variable": variable, "error": error, "time": parse_times(time)}
    return checked_network(broadcast_columns(arguments))


def parse_times(time: Any) -> Any:
    """Times given as text, as timedelta64 or datetime64 of the same shape.

    Numbers pass unchanged, because only the model knows whether it counts time in plain numbers.
    """
    if time is None:
        return None
    if np.asarray(time).dtype.kind in "Mmfiu":  # dates, lengths of time, or numbers already
        return time

    entries = np.asarray(time, object)
    if entries.size and all(is_date(entry) for entry in entries.flat):
        parsed = np.array([read_date(entry, "time") for entry in entries.flat])
    else:
        lengths = [
            lead_seconds(entry, f"the time of row {row}") for row, entry in enumerate(entries.flat)
        ]
        parsed = time_variable(("obs",), lengths, "").values
    parsed = parsed.reshape(entries.shape)
    if isinstance(time, xr.DataArray):
        return time.copy(data=parsed)
    return parsed


def broadcast_columns(arguments: Mapping[str, Any]) -> Columns:
    """Arguments as flat arrays of one length. DataArrays broadcast by their dimensions' names."""
    # None means that a column is absent. An error of None stays, to be refused as missing.
    columns = {
        name: values for name, values in arguments.items() if values is not None or name == "error"
    }
    labelled = {
        name: values for name, values in columns.items() if isinstance(values, xr.DataArray)
    }
    try:
        if labelled:
            aligned = xr.align(*labelled.values(), join="exact")
            columns.update(zip(labelled, xr.broadcast(*aligned), strict=True))
        arrays = np.broadcast_arrays(*(np.asarray(values) for values in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in columns.items())
        raise InputError(f"the columns do not broadcast together: {shapes}") from None
    return {name: array.flatten() for name, array in zip(columns, arrays, strict=True)}


def checked_network(columns: Columns) -> xr.Dataset:
    """Columns of one length as a network. A row that no model could use is refused."""
    check_columns(columns, _row_name)
    typed = dict(columns)
    for name in (*POSITIONS, "error"):
        if name in columns:
            typed[name] = numbers(columns, name, _row_name)
    typed["variable"] = columns["variable"].astype(str)
    return write_network(typed)


def _row_name(row: int) -> str:
    return f"row {row} of the network"
