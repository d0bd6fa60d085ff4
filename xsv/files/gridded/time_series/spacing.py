"""The times of a record: their step, and the part of the year that they leave out."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.times import MONTH, seconds
from xsv.linalg.operators import Array

_DAY = 86400.0
_STEP_TOLERANCE = 0.02
"""By what share of the usual step the times may be uneven."""
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
"""The calendars whose year is not the real one."""


def with_plain_dates(ds: xr.Dataset) -> xr.Dataset:
    """A record whose periods are given by their beginnings, and whose dates have no time zone."""
    index = ds.indexes.get("time")
    if index is None:
        return ds
    if index.dtype == object and all(isinstance(date, datetime) and date.tzinfo for date in index):
        index = pd.to_datetime(index, utc=True)  # pandas keeps dates of several zones as objects

    if isinstance(index, pd.PeriodIndex):
        dates = index.to_timestamp()
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        dates = _without_zone(index)
    else:
        return ds
    return ds.assign_coords(time=("time", dates.values, ds["time"].attrs))


def _without_zone(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates by the clock that the samples keep to, which is the local one or UTC.

    With summer time, local midnights are uneven in UTC, and hourly samples are uneven locally.
    """
    local = dates.tz_localize(None)
    universal = dates.tz_convert(None)
    has_one_offset = (local - universal).nunique() == 1
    if has_one_offset or len(set(local.time)) < len(set(universal.time)):
        return local
    return universal


class Spacing(NamedTuple):
    """How many steps each time comes after the first, and the step in seconds if it is known."""

    places: Array
    unit: float | None


def spacing_of_record(ds: xr.Dataset) -> Spacing:
    """The spacing of the times, or if those are uneven, that of the periods which they stand for.

    A mean over a period may be stamped anywhere in that period. The stamps are tried first all the
    same, because some models begin their first period a time step early.
    """
    time = ds["time"]
    try:
        return _spacing(time)
    except InputError:
        bounds_name = time.attrs.get("bounds", time.encoding.get("bounds"))
        if bounds_name not in ds.coords or ds[bounds_name].shape != (time.size, 2):
            raise
        beginnings = ds[bounds_name].values.min(axis=1)
        if beginnings.dtype.kind != time.dtype.kind or not (beginnings[1:] > beginnings[:-1]).all():
            raise
    return _spacing(xr.DataArray(beginnings, dims="time", attrs=time.attrs))


def _spacing(time: xr.DataArray) -> Spacing:
    """The places of some sorted times, in steps from the first, and the step in seconds."""
    elapsed, seconds_per_count = _elapsed(time)
    steps = np.diff(elapsed)
    if not steps.all():
        raise InputError(f"the time {as_text(time, steps.argmin())} occurs twice; keep one")

    # The lower of the two medians is a step that really occurs, even where half the steps are gaps.
    usual_step = float(np.sort(steps)[(len(steps) - 1) // 2])
    multiples = steps / usual_step
    whole_multiples = np.round(multiples)
    is_uneven = (np.abs(multiples - whole_multiples) > _STEP_TOLERANCE) | (whole_multiples < 1)
    if is_uneven.any():
        index = int(is_uneven.argmax())
        raise InputError(
            f"the times are uneven: from {as_text(time, index)} to {as_text(time, index + 1)} is "
            f"{multiples[index]:.3g} of the usual step; resample the record"
        )
    places = np.concatenate([[0], np.cumsum(whole_multiples)]).astype(int)

    if seconds_per_count is None:
        return Spacing(places, None)
    unit = seconds_per_count * usual_step
    whole_months = round(unit / MONTH)
    if seconds_per_count >= MONTH and whole_months:  # 0.0833 years, say, is a rounded month
        unit = MONTH * whole_months
    return Spacing(places, unit)


def _elapsed(time: xr.DataArray) -> tuple[Array, float | None]:
    """The time since the first sample as numbers, and the seconds that they count, if known."""
    values = time.values
    kind = values.dtype.kind
    if kind in "MO" and hasattr(time, "dt"):  # dates, in any calendar
        elapsed_seconds = np.array(values - values[0], "timedelta64[s]").astype(float)
        if _goes_by_months(time, np.diff(elapsed_seconds)):
            months = 12 * time.dt.year.values + time.dt.month.values
            return months - months[0], MONTH
        return elapsed_seconds, 1.0
    if kind == "m":
        return (values - values[0]) / np.timedelta64(1, "s"), 1.0
    if kind in "iuf":
        return values - values[0], _seconds_in(str(time.attrs.get("units", "")))
    raise InputError(f"'time' must hold dates or numbers, not {values.dtype}")


def _goes_by_months(time: xr.DataArray, steps_in_seconds: Array) -> bool:
    """Whether dates are whole calendar months apart. Steps of four weeks or 30 days are not."""
    are_long_enough = np.median(steps_in_seconds) > 27.5 * _DAY
    # Months differ in length, in every calendar but one.
    vary_as_months_do = np.ptp(steps_in_seconds) > 0 or time.dt.calendar == "360_day"
    # The middle or the last day of a month moves by up to three days.
    keep_their_day = np.ptp(time.dt.day.values) <= 3
    return bool(are_long_enough and vary_as_months_do and keep_their_day)


def _seconds_in(units: str) -> float | None:
    """The seconds in units such as "days" or "months since 1979-01-01", if they are known."""
    word = units.lower().split(" ")[0]
    if word.startswith("month"):
        return MONTH
    if word.startswith("year"):
        return 12 * MONTH
    if word in ("days", "hours", "minutes", "seconds"):
        return seconds(f"1 {word}")
    return None


def as_text(time: xr.DataArray, index: int | np.integer) -> str:
    """One of the times, for a message. A date goes to the minute, and midnight is left out."""
    text = str(time.values[index])
    if time.dtype.kind not in "MO":
        return text
    return text[: len("2000-01-01T00:00")].replace("T", " ").removesuffix(" 00:00")


def out_of_season(time: xr.DataArray, spacing: Spacing, sampled_places: Array) -> Array:
    """For every step of a record, whether it lies in a season that no year has a sample of."""
    is_out = np.zeros(spacing.places[-1] + 1, bool)
    if spacing.unit is None or not sampled_places.size:
        return is_out
    year = 12 * MONTH
    calendar = getattr(time.values[0], "calendar", None)
    if spacing.unit < MONTH and calendar in _DAYS_IN_YEAR:
        year = _DAYS_IN_YEAR[calendar] * _DAY
    if np.ptp(sampled_places) * spacing.unit < year:
        return is_out

    # A season that is left out is a long hole among the samples, once all years are laid together.
    time_of_year = np.arange(len(is_out)) * spacing.unit % year
    sampled = np.unique(time_of_year[sampled_places])
    holes = np.diff(sampled, append=sampled[0] + year)
    is_season = holes > max(27 * _DAY, 1.5 * spacing.unit)
    margin = 2 * _DAY  # leap years move a date to and fro
    for beginning, length in zip(sampled[is_season], holes[is_season], strict=True):
        is_out |= (time_of_year - beginning + margin) % year < length + 2 * margin
    is_out[sampled_places] = False
    return is_out
