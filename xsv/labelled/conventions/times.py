"""Times as users write them, as models take them (seconds), and as Datasets hold them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.models.capabilities import FullModel

Time = str | float | timedelta | np.timedelta64 | xr.DataArray

# pandas skips commas and spaces, and would read "1,5 days" as 15 days and "24h 48h" as a sum.
_LIST = re.compile(r"\d\s+\d|,(?! \d+:)|\d\s*([a-z]+)\b.*\d\s*\1\b")

# pandas knows only some spellings, and is particular about their case.
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "W": "w wk wks week weeks",
        "D": "d dy dys day days",
        "h": "h hr hrs hour hours",
        "min": "min mins minute minutes",
        "s": "s sec secs second seconds",
    }.items()
    for spelling in spellings.split()
}
_CLOCK = re.compile(
    r"(?i)\s*(\d\d?(:\d\d){1,2}(\.\d+)?\s*(am|pm|Z|UTC|GMT)?|\d{1,6}\s*(am|pm|Z|UTC|GMT))\s*"
)

MONTH = 365.2425 / 12 * 86400
"""The mean month in seconds. Only a model that counts in months takes times in them."""
_MONTHS = re.compile(r"(?i)\s*(\d+\.?\d*)\s*(?:(mon|months?)|y|yrs?|years?)\s*")


def in_units(time: Any, unit: float | None, what: str) -> float | None:
    """A time of months or years in a unit of whole months; None for any other time."""
    if not isinstance(time, str) or not (match := _MONTHS.fullmatch(time)):
        return None
    if not (count := _months(unit)):
        raise InputError(f"{what}={time!r} has no fixed length in this model; give it in days")
    return float(match[1]) * (1 if match[2] else 12) / count


def _months(unit: float | None) -> int:
    count = (unit or 0) / MONTH
    return round(count) if abs(count - round(count)) < 1e-9 else 0


def is_clock(time: Any) -> bool:
    """Whether something reads as a time of day."""
    return isinstance(time, str) and bool(_CLOCK.fullmatch(time))


def lead_seconds(time: Any, what: str) -> float:
    """How long after the analysis something is observed, which a time of day does not say."""
    if is_clock(time):
        raise InputError(
            f"{what}, {time!r}, is a time of day; write the lead as '6h', or the whole date"
        )
    return seconds(time, what)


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
        text = re.sub(r"(?i)^\s*T?\s*\+", "", str(time))
        if not re.match(r"-?P", text):  # which is ISO 8601
            text = re.sub(r"[A-Za-z]+", lambda unit: _UNITS.get(unit[0].lower(), unit[0]), text)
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


def is_date(time: Any) -> bool:
    """Whether something is meant as a date, and not as a length of time."""
    is_text = isinstance(time, str) and bool(re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", time))
    return is_text or isinstance(time, date | np.datetime64)


def read_date(time: Any, what: str) -> np.datetime64:
    """A date with its year first, in UTC unless it names another zone."""
    try:
        stamp = pd.Timestamp(
            re.sub(r"(?i)\s*(UTC|GMT|Z)$", "", time) if isinstance(time, str) else time
        )
        return (stamp.tz_convert(None) if stamp.tzinfo else stamp).as_unit("ns").to_datetime64()
    except ValueError:
        raise InputError(f"{what}={time!r} is no date; write it as '2024-01-02T18:00'") from None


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


def time_variable(dims: tuple[str, ...], lengths: Any, long_name: str) -> xr.Variable:
    """Seconds as a timedelta variable."""
    values = np.round(np.multiply(lengths, 1e9)).astype("timedelta64[ns]")
    return xr.Variable(dims, values, {"long_name": long_name})


def hours(times: xr.DataArray) -> tuple[Any, dict[str, str]]:
    """Times as numbers for a figure, and the attributes that label them."""
    attrs = {"long_name": times.attrs["long_name"], "units": "1"}
    if times.attrs.get("units") == "1":
        return times.values, attrs
    return read_seconds(times, "time") / 3600, attrs | {"units": "h"}


@dataclass(frozen=True)
class Clock:
    """One model's times: seconds, which Datasets hold as timedeltas, or numbers in its own unit."""

    model: FullModel

    def read(self, time: Any, what: str = "time") -> float:
        """A time that a user gives."""
        if self.model.traits.is_dimensional:
            return seconds(time, what)
        if (length := in_units(time, self.model.time_unit, what)) is not None:
            return length
        given = np.asarray(time)
        if given.dtype.kind in "iuf" and not given.ndim:
            if not 0 <= given < np.inf:
                raise InputError(
                    f"{what}={time!r} is negative or not finite; models run only forward"
                )
            return float(given)
        return float(self.from_seconds(seconds(time, what), what))

    def from_seconds(self, lengths: Any, what: str) -> Any:
        """Seconds as the model's times."""
        if self.model.traits.is_dimensional:
            return lengths
        if self.model.time_unit is None:
            raise InputError(
                f"{what} must be a plain number, since the model was given no time_unit"
            )
        return lengths / self.model.time_unit

    def read_many(self, times: Any, what: str) -> list[float]:
        """One time or a list of different ones."""
        lengths = [self.read(each, what) for each in (times if np.ndim(times) == 1 else [times])]
        if not lengths or len(set(lengths)) < len(lengths):
            raise InputError(f"{what} must be one or more different times")
        return lengths

    def stored(self, times: xr.DataArray) -> Any:
        """The times in a variable of a result."""
        return (
            read_seconds(times, str(times.name))
            if self.model.traits.is_dimensional
            else times.values
        )

    def elapsed(self, states: xr.Dataset | xr.DataArray) -> Any:
        """The `lead_time` of forecasts, and zero for other states."""
        return self.stored(states["lead_time"]) if "lead_time" in states.coords else 0.0

    def variable(self, dims: tuple[str, ...], lengths: Any, long_name: str) -> xr.Variable:
        """Times as a variable of a result."""
        if self.model.traits.is_dimensional:
            return time_variable(dims, lengths, long_name)
        return xr.Variable(dims, np.asarray(lengths, float), {"long_name": long_name, "units": "1"})

    def lead_time(self, lengths: Any) -> xr.Variable:
        """The coordinate `lead_time`."""
        variable = self.variable(("lead_time",), lengths, "lead time")
        if self.model.traits.is_dimensional:
            variable.attrs["standard_name"] = "forecast_period"
        return variable

    def argument(self, length: float) -> xr.DataArray:
        """A time in a form that `read` takes."""
        return xr.DataArray(self.variable((), length, "time"))

    def words(self, length: float) -> str:
        """A time for a title or a message."""
        unit = 1.0 if self.model.traits.is_dimensional else self.model.time_unit
        if count := _months(unit):
            return f"{length * count:g} month{'' if length * count == 1 else 's'}"
        return f"{length:g}" if unit is None else f"{length * unit / 3600:g} h"
