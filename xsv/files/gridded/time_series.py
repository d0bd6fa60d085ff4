"""Reading a record along time, for a model that is fitted to data: its spacing, gaps and mask."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.times import MONTH, seconds
from xsv.labelled.conventions.units import without_pint
from xsv.linalg.operators import Array

_DAY = 86400.0
_STEP_TOLERANCE = 0.02
"""By what share of the usual step the times may be uneven."""
_GAPS_NAMED = 3
"""How many gaps of each kind a message names."""


@dataclass(frozen=True, eq=False)
class Record:
    """The complete samples of a record.

    Attributes
    ----------
    ds
        The variables, with `time` first and in order. A masked point is NaN at every time. The
        bounds and the measures of the cells, such as `lat_bnds` and `areacella`, are coordinates.
    places
        For each sample, how many steps it comes after the record's first time. Gaps skip places.
    unit
        The length of a step in seconds, if the times have a unit.
    """

    ds: xr.Dataset
    places: Array
    unit: float | None


def read_record(data: xr.Dataset | xr.DataArray) -> Record:
    """The complete samples. What never varies, such as land given as zero, is masked."""
    ds = _with_cells_as_coordinates(_as_dataset(data))
    for name, variable in ds.items():
        if "time" not in variable.dims or variable.dtype.kind not in "iuf":
            raise InputError(f"{name!r} is no series of real numbers along 'time'; drop it")
    if "time" in ds.coords:
        if ds["time"].isnull().any():
            raise InputError("some of the times are missing values")
        ds = ds.sortby("time")
    ds = ds.transpose("time", ...).compute()
    if ds.sizes["time"] < 4 or not len(ds):
        raise InputError("the record needs a variable, and more than three times")

    places, unit = _spacing_of_record(ds)
    ds = ds.drop_vars(_bounds_of_time(ds))
    is_complete = np.ones(len(places), bool)
    for name, variable in ds.items():
        values = variable.values.astype(float).reshape(len(places), -1)  # by (time, point)
        values[np.isinf(values)] = np.nan
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)  # fmax and fmin pass over NaN
        if not varies.any():
            raise InputError(f"{name!r} never varies; drop it")
        is_complete &= np.isfinite(values[:, varies]).all(axis=1)
        masked = np.where(varies, values, np.nan)
        ds[name] = variable.copy(data=masked.reshape(variable.shape))
    _report_gaps(ds["time"], places, is_complete)
    return Record(ds.isel(time=is_complete), places[is_complete], unit)


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if not isinstance(data, xr.Dataset | xr.DataArray) or "time" not in data.dims:
        raise InputError("the data must be a Dataset or a DataArray with a dimension 'time'")
    data = without_pint(data)
    if isinstance(data, xr.Dataset):
        return data
    default_name = "state" if "x" in data.dims else "x"
    return data.to_dataset(name=data.name or default_name)


def _with_cells_as_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """A Dataset whose bounds and cell measures are coordinates, and so no fields of the state."""
    names: set[Hashable] = set()
    for variables in (*ds.cf.bounds.values(), *ds.cf.cell_measures.values()):
        names.update(variables)
    ds = ds.set_coords(names)
    # Joining files along time repeats the cells of the grid for every time.
    for name in names - set(_bounds_of_time(ds)):
        if "time" in ds[name].dims and ds.sizes["time"]:
            ds = ds.assign_coords({name: ds.variables[name].isel(time=0)})
    return ds


def _bounds_of_time(ds: xr.Dataset) -> list[Hashable]:
    """The names of the bounds of `time`, first, and of any other coordinate along `time`."""
    bounds = ds.cf.bounds
    along_time = [name for name in ds.coords if ds[name].dims == ("time",)]
    along_time.sort(key=lambda name: name != "time")
    return [variable for name in along_time for variable in bounds.get(name, [])]


class _Spacing(NamedTuple):
    places: Array
    unit: float | None


def _spacing_of_record(ds: xr.Dataset) -> _Spacing:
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


def _spacing(time: xr.DataArray) -> _Spacing:
    """The places of some sorted times, in steps from the first, and the step in seconds."""
    elapsed, seconds_per_count = _elapsed(time)
    steps = np.diff(elapsed)
    if not steps.all():
        raise InputError(f"the time {_as_text(time, steps.argmin())} occurs twice; keep one")

    # The lower of the two medians is a step that really occurs, even where half the steps are gaps.
    usual_step = float(np.sort(steps)[(len(steps) - 1) // 2])
    multiples = steps / usual_step
    whole_multiples = np.round(multiples)
    is_uneven = (np.abs(multiples - whole_multiples) > _STEP_TOLERANCE) | (whole_multiples < 1)
    if is_uneven.any():
        index = int(is_uneven.argmax())
        raise InputError(
            f"the times are uneven: from {_as_text(time, index)} to {_as_text(time, index + 1)} is "
            f"{multiples[index]:.3g} of the usual step; resample the record"
        )
    places = np.concatenate([[0], np.cumsum(whole_multiples)]).astype(int)

    if seconds_per_count is None:
        return _Spacing(places, None)
    unit = seconds_per_count * usual_step
    whole_months = round(unit / MONTH)
    if seconds_per_count >= MONTH and whole_months:  # 0.0833 years, say, is a rounded month
        unit = MONTH * whole_months
    return _Spacing(places, unit)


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


def _report_gaps(time: xr.DataArray, places: Array, is_complete: Array) -> None:
    """Warn of samples that are absent or incomplete, and refuse a record that is mostly gaps."""
    total = places[-1] + 1
    lost = total - is_complete.sum()
    if not lost:
        return
    before_gaps = np.flatnonzero(np.diff(places) > 1)
    incomplete = np.flatnonzero(~is_complete)
    examples = [f"after {_as_text(time, index)}" for index in before_gaps[:_GAPS_NAMED]]
    examples += [f"at {_as_text(time, index)}" for index in incomplete[:_GAPS_NAMED]]
    if lost > len(examples):
        examples.append("...")
    problem = f"{lost} of {total} samples are absent or incomplete ({', '.join(examples)})"
    if 2 * lost > total:
        raise InputError(f"{problem}; fill them, or mask the points that are often missing")
    warn(f"{problem}, so the pairs that need them are left out")


def _as_text(time: xr.DataArray, index: int | np.integer) -> str:
    """One of the times, for a message. A date goes to the minute, and midnight is left out."""
    text = str(time.values[index])
    if time.dtype.kind not in "MO":
        return text
    return text[: len("2000-01-01T00:00")].replace("T", " ").removesuffix(" 00:00")
