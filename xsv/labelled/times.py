"""Times as users write them, as models take them (seconds), and as Datasets hold them."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError

Time = str | timedelta | np.timedelta64 | xr.DataArray

# pandas skips commas and spaces, and would read "1,5 days" as 15 days and "24h 48h" as a sum.
_LIST = re.compile(r"\d\s+\d|,(?! \d+:)|\d\s*([a-z]+)\b.*\d\s*\1\b")


def seconds(time: Any, what: str = "time") -> float:
    """The length of a time such as "48h", "2 days" or a timedelta."""
    if isinstance(time, xr.DataArray | xr.Variable) and not time.ndim:
        return float(read_seconds(time, what))
    if isinstance(time, np.ndarray) and not time.ndim:
        time = time[()]
    is_span = isinstance(time, timedelta) or (
        isinstance(time, np.timedelta64) and np.datetime_data(time.dtype)[0] != "generic"
    )
    if not is_span and _is_bare(time):
        raise InputError(
            f"{what}={time!r} has no unit; write it as '48h', '2 days' or a timedelta "
            "(ds.sv.time_unit converts from model units)"
        )
    try:
        # pandas is particular about the case of hours and days.
        text = re.sub(r"(?<=[\d ])[Hd]\b", lambda unit: unit[0].swapcase(), str(time))
        if not is_span and _LIST.search(text):
            raise ValueError(text)
        length = pd.Timedelta(time if is_span else text) / pd.Timedelta(1, "s")
    except (ValueError, OverflowError):
        length = np.nan
    if np.isnan(length):
        raise InputError(f"{what}={time!r} is no length of time; write '48h' or '2 days', say")
    if length < 0:
        raise InputError(f"{what}={time!r} is negative; models run only forward")
    return float(length)


def _is_bare(time: Any) -> bool:
    try:
        float(time)
    except (TypeError, ValueError):
        return False
    return True


def read_seconds(variable: xr.DataArray | xr.Variable, what: str) -> Any:
    """The seconds in a variable of times, whether or not xarray has decoded it."""
    values = variable.values
    if values.dtype.kind == "m":
        if np.isnat(values).any() or (values < np.timedelta64(0)).any():
            raise InputError(f"{what} is negative or missing; models run only forward")
        return values / np.timedelta64(1, "s")
    unit = variable.attrs.get("units", "")
    return np.reshape([seconds(f"{value}{unit}", what) for value in values.flat], values.shape)


def time_variable(dims: tuple[str, ...], lengths: Any, long_name: str, **attrs: str) -> xr.Variable:
    """Seconds as a timedelta variable."""
    values = np.round(np.multiply(lengths, 1e9)).astype("timedelta64[ns]")
    return xr.Variable(dims, values, {"long_name": long_name, **attrs})


def time_axis(times: Any, what: str, *, plain: bool = False) -> tuple[list[float], xr.Variable]:
    """One time or several as seconds, and as a `lead_time` coordinate; `plain` ones are seconds."""
    given = list(times) if np.ndim(times) == 1 else [times]
    lengths = given if plain else [seconds(each, what) for each in given]
    if not lengths or len(set(lengths)) < len(lengths):
        raise InputError(f"{what} must be one or more different times")
    return lengths, time_variable(
        ("lead_time",), lengths, "lead time", standard_name="forecast_period"
    )


def hours(times: xr.DataArray) -> tuple[Any, dict[str, str]]:
    """Times as numbers for a figure, and the attributes that label them."""
    return read_seconds(times, "time") / 3600, {"long_name": times.attrs["long_name"], "units": "h"}


def in_words(length: float) -> str:
    """A time for a title or a message."""
    return f"{length / 3600:g} h"
