"""Times as users write them, as models take them, and as Datasets hold them.

A user writes "48h" or a timedelta. A dimensional model takes seconds, and its Datasets hold
timedeltas. Any other model takes plain numbers in a unit of its own, and its Datasets hold those.
"""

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

MONTH = 365.2425 / 12 * 86400
"""The mean month in seconds. Only a model that counts in months takes times in them."""

# pandas knows only some spellings, and is particular about their case.
_SPELLINGS = {
    "W": ("w", "wk", "wks", "week", "weeks"),
    "D": ("d", "dy", "dys", "day", "days"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "min": ("min", "mins", "minute", "minutes"),
    "s": ("s", "sec", "secs", "second", "seconds"),
}
_PANDAS_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}

# pandas skips commas and spaces, and would read "1,5 days" as 15 days and "24h 48h" as a sum.
_SEVERAL_NUMBERS = re.compile(
    r"""
      \d \s+ \d                          # 24 48h
    | , (?! [ ]\d+: )                    # any comma but that of "1 day, 6:00:00"
    | \d \s* (?P<unit> [a-z]+ ) \b .* \d \s* (?P=unit) \b   # one unit twice: 24h 48h
    """,
    re.VERBOSE,
)

_TIME_OF_DAY = re.compile(
    r"""
    \s*
    (?: \d\d? (?::\d\d){1,2} (?:\.\d+)? \s* (?:am|pm|Z|UTC|GMT)?   # 18:30, 6:30:00 pm
      | \d{1,6} \s* (?:am|pm|Z|UTC|GMT)                            # 6 pm, 1830Z
    )
    \s*
    """,
    re.VERBOSE | re.IGNORECASE,
)

# "3 months", "1.5y".
_MONTHS_OR_YEARS = re.compile(
    r"\s* (?P<number> \d+\.?\d* ) \s* (?: (?P<months> mon|months? ) | y|yrs?|years? ) \s*",
    re.VERBOSE | re.IGNORECASE,
)


def in_units(time: Any, unit: float | None, what: str) -> float | None:
    """A time such as "3 months" or "1 year" as a multiple of a model's unit of time.

    The unit is in seconds, and must be a whole number of months. Any other time gives None.
    """
    if not isinstance(time, str):
        return None
    parts = _MONTHS_OR_YEARS.fullmatch(time)
    if parts is None:
        return None
    months_per_unit = _whole_months(unit)
    if not months_per_unit:
        raise InputError(f"{what}={time!r} has no fixed length in this model; give it in days")

    months = float(parts["number"])
    if not parts["months"]:
        months *= 12
    return months / months_per_unit


def _whole_months(unit: float | None) -> int:
    """How many months a unit of time lasts; zero unless that is a whole number."""
    if unit is None:
        return 0
    months = unit / MONTH
    if abs(months - round(months)) < 1e-9:
        return round(months)
    return 0


def is_clock(time: Any) -> bool:
    """Whether something reads as a time of day."""
    return isinstance(time, str) and bool(_TIME_OF_DAY.fullmatch(time))


def lead_seconds(time: Any, what: str) -> float:
    """How long after the analysis something is observed.

    "18:00:00" is refused: pandas would read 18 hours, but the user probably means a time of day.
    """
    if is_clock(time):
        raise InputError(
            f"{what}, {time!r}, is a time of day; write the lead as '6h', or the whole date"
        )
    return seconds(time, what)


def seconds(time: Any, what: str = "time") -> float:
    """The length of a time such as "48h", "2 days" or a timedelta."""
    if isinstance(time, xr.DataArray | xr.Variable) and time.ndim == 0:
        return float(read_seconds(time, what))
    if isinstance(time, np.ndarray) and time.ndim == 0:
        time = time[()]

    is_timedelta = _is_timedelta_with_unit(time)
    if not is_timedelta and _is_plain_number(time):
        raise InputError(
            f"{what}={time!r} has no unit; write it as '48h', '2 days' or a timedelta "
            "(ds.sv.time_unit converts from model units)"
        )
    try:
        duration = pd.Timedelta(time) if is_timedelta else _parse_duration(str(time))
        length = duration / pd.Timedelta(1, "s")
    except (ValueError, OverflowError):
        length = np.nan  # as NaT gives too
    if np.isnan(length):
        raise InputError(f"{what}={time!r} is no length of time; write '48h' or '2 days', say")
    if length < 0:
        raise InputError(f"{what}={time!r} is negative; models run only forward")
    return float(length)


def _is_timedelta_with_unit(time: Any) -> bool:
    if isinstance(time, np.timedelta64):
        unit, _ = np.datetime_data(time.dtype)
        return unit != "generic"
    return isinstance(time, timedelta)


def _is_plain_number(time: Any) -> bool:
    try:
        float(time)
    except (TypeError, ValueError):
        return False
    return True


def _parse_duration(text: str) -> pd.Timedelta:
    """Let pandas read a length of time, once the text is spelt as pandas needs."""

    def for_pandas(word: re.Match[str]) -> str:
        return _PANDAS_UNITS.get(word[0].lower(), word[0])

    text = re.sub(r"(?i)^\s*T?\s*\+", "", text)  # forecasters write "T+48h"
    is_iso_8601 = text.startswith(("P", "-P"))  # such as "P2DT6H"
    if not is_iso_8601:
        text = re.sub(r"[A-Za-z]+", for_pandas, text)
    if _SEVERAL_NUMBERS.search(text):
        raise ValueError(text)
    return pd.Timedelta(text)


def is_date(time: Any) -> bool:
    """Whether something is meant as a date, and not as a length of time."""
    if isinstance(time, str):
        return bool(re.match(r"\s*\d{4}[-/]\d\d?[-/]\d", time))  # 2024-01-02, 2024/1/2
    return isinstance(time, date | np.datetime64)


def read_date(time: Any, what: str) -> np.datetime64:
    """A date in UTC, from a date with its year first. A date that names no zone is in UTC."""
    without_utc = time
    if isinstance(time, str):
        without_utc = re.sub(r"(?i)\s*(UTC|GMT|Z)$", "", time)
    try:
        stamp = pd.Timestamp(without_utc)
        if stamp.tzinfo:
            stamp = stamp.tz_convert(None)  # to UTC, and without a zone
        return stamp.as_unit("ns").to_datetime64()
    except ValueError:
        raise InputError(f"{what}={time!r} is no date; write it as '2024-01-02T18:00'") from None


def read_seconds(variable: xr.DataArray | xr.Variable, what: str) -> Any:
    """The seconds in a variable of times, whether or not xarray has decoded it."""
    values = variable.values
    if values.dtype.kind == "m":
        if np.isnat(values).any() or (values < np.timedelta64(0)).any():
            raise InputError(f"{what} is negative or missing; models run only forward")
        return values / np.timedelta64(1, "s")

    # Undecoded times are numbers, with an attribute such as units="hours".
    unit = variable.attrs.get("units", "")
    lengths = [seconds(f"{value}{unit}", what) for value in values.flat]
    return np.reshape(lengths, values.shape)


def as_timedeltas(lengths: Any) -> Any:
    """Seconds as timedeltas, to the nearest nanosecond."""
    return np.round(np.multiply(lengths, 1e9)).astype("timedelta64[ns]")


def time_variable(dims: tuple[str, ...], lengths: Any, long_name: str) -> xr.Variable:
    """Seconds as a timedelta variable."""
    return xr.Variable(dims, as_timedeltas(lengths), {"long_name": long_name})


def hours(times: xr.DataArray) -> tuple[Any, dict[str, str]]:
    """Times as numbers for a figure, and the attributes that label them."""
    long_name = times.attrs["long_name"]
    if times.attrs.get("units") == "1":  # in a model's own unit
        return times.values, {"long_name": long_name, "units": "1"}
    return read_seconds(times, "time") / 3600, {"long_name": long_name, "units": "h"}


@dataclass(frozen=True)
class Clock:
    """Converts the times of users and of Datasets to the times of one model, and back.

    A "length" here is a time as the model takes it: seconds if the model is dimensional, and
    otherwise a number in the model's own unit.
    """

    model: FullModel

    @property
    def _is_dimensional(self) -> bool:
        return self.model.traits.is_dimensional

    def read(self, time: Any, what: str = "time") -> float:
        """The length of a time that a user gives."""
        if self._is_dimensional:
            return seconds(time, what)

        from_months = in_units(time, self.model.time_unit, what)
        if from_months is not None:
            return from_months

        number = np.asarray(time)
        if number.dtype.kind in "iuf" and number.ndim == 0:  # already in the model's unit
            if not 0 <= number < np.inf:
                raise InputError(
                    f"{what}={time!r} is negative or not finite; models run only forward"
                )
            return float(number)
        return float(self.from_seconds(seconds(time, what), what))

    def from_seconds(self, lengths: Any, what: str) -> Any:
        """Seconds as the model's times."""
        if self._is_dimensional:
            return lengths
        if self.model.time_unit is None:
            raise InputError(
                f"{what} must be a plain number, since the model was given no time_unit"
            )
        return lengths / self.model.time_unit

    def read_many(self, times: Any, what: str) -> list[float]:
        """The lengths of one time, or of a list of different times."""
        if np.ndim(times) != 1:
            times = [times]
        lengths = [self.read(time, what) for time in times]
        if not lengths or len(set(lengths)) < len(lengths):
            raise InputError(f"{what} must be one or more different times")
        return lengths

    def stored(self, times: xr.DataArray) -> Any:
        """The lengths in a variable of a result."""
        if self._is_dimensional:
            return read_seconds(times, str(times.name))
        return times.values

    def elapsed(self, states: xr.Dataset | xr.DataArray) -> Any:
        """The `lead_time` of forecasts, and zero for other states."""
        if "lead_time" not in states.coords:
            return 0.0
        return self.stored(states["lead_time"])

    def variable(self, dims: tuple[str, ...], lengths: Any, long_name: str) -> xr.Variable:
        """Lengths as a variable of a result."""
        if self._is_dimensional:
            return time_variable(dims, lengths, long_name)
        return xr.Variable(dims, np.asarray(lengths, float), {"long_name": long_name, "units": "1"})

    def lead_time(self, lengths: Any) -> xr.Variable:
        """The coordinate `lead_time`."""
        variable = self.variable(("lead_time",), lengths, "lead time")
        if self._is_dimensional:
            variable.attrs["standard_name"] = "forecast_period"
        return variable

    def argument(self, length: float) -> xr.DataArray:
        """A length in a form that `read` takes, for one public function to pass to another."""
        return xr.DataArray(self.variable((), length, "time"))

    def words(self, length: float) -> str:
        """A length for a title or a message, such as "48 h"."""
        unit = 1.0 if self._is_dimensional else self.model.time_unit  # in seconds
        if unit is None:
            return f"{length:g}"
        months_per_unit = _whole_months(unit)
        if not months_per_unit:
            return f"{length * unit / 3600:g} h"
        months = length * months_per_unit
        return "1 month" if months == 1 else f"{months:g} months"
