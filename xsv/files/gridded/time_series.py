"""A record along time: its spacing, its gaps and its mask."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.times import MONTH, seconds
from xsv.labelled.conventions.units import without_pint
from xsv.linalg.operators import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Variables with `time` first, in order, and NaN throughout at masked points.

    `places` counts the samples from the first, and `unit` is their spacing in seconds if known.
    """

    ds: xr.Dataset
    places: Array
    unit: float | None


def read_record(data: xr.Dataset | xr.DataArray) -> Record:
    """The complete samples. What never varies, such as land given as zero, is masked."""
    if not isinstance(data, xr.Dataset | xr.DataArray) or "time" not in data.dims:
        raise InputError("the data must be a Dataset or a DataArray with a dimension 'time'")
    data = without_pint(data)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or ("state" if "x" in data.dims else "x"))
    bounds = [
        each.attrs.get("bounds", each.encoding.get("bounds")) for each in data.coords.values()
    ]
    ds = data.drop_vars([name for name in bounds if name in data.variables])
    for name, each in ds.items():
        if "time" not in each.dims or each.dtype.kind not in "iuf":
            raise InputError(f"{name!r} is no series of real numbers along 'time'; drop it")
    if "time" in ds.coords and ds["time"].isnull().any():
        raise InputError("some of the times are missing values")
    ds = (ds.sortby("time") if "time" in ds.coords else ds).transpose("time", ...).compute()
    if ds.sizes["time"] < 4 or not len(ds):
        raise InputError("the record needs a variable, and more than three times")
    places, unit = _spacing(ds["time"])

    is_whole = np.ones(len(places), bool)
    for name, each in ds.items():
        values = each.values.astype(float).reshape(len(places), -1)
        values[np.isinf(values)] = np.nan
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)
        if not varies.any():
            raise InputError(f"{name!r} never varies; drop it")
        is_whole &= np.isfinite(values[:, varies]).all(axis=1)
        ds[name] = each.copy(data=np.where(varies, values, np.nan).reshape(each.shape))
    _report_gaps(ds["time"], places, is_whole)
    return Record(ds.isel(time=is_whole), places[is_whole], unit)


def _spacing(time: xr.DataArray) -> tuple[Array, float | None]:
    values, unit = time.values, None
    if values.dtype.kind in "MO" and hasattr(time, "dt"):
        elapsed = np.array(values - values[0], "timedelta64[s]").astype(float)
        counts, unit = elapsed, 1.0
        months = 12 * time.dt.year.values + time.dt.month.values
        # Months differ in length, and weeks or 30 days are not months.
        if (
            np.median(np.diff(elapsed)) > 27.5 * 86400
            and np.ptp(np.diff(elapsed)) + (time.dt.calendar == "360_day") > 0
            and np.ptp(time.dt.day.values) <= 3
        ):
            counts, unit = months - months[0], MONTH
    elif values.dtype.kind == "m":
        counts, unit = (values - values[0]) / np.timedelta64(1, "s"), 1.0
    elif values.dtype.kind in "iuf":
        counts, word = values - values[0], str(time.attrs.get("units", "")).lower().split(" ")[0]
        if word.startswith(("month", "year")):
            unit = MONTH * (12 if word[0] == "y" else 1)
        elif word in ("days", "hours", "minutes", "seconds"):
            unit = seconds(f"1 {word}")
    else:
        raise InputError(f"'time' must hold dates or numbers, not {values.dtype}")
    steps = np.diff(counts)
    if not steps.all():
        raise InputError(f"the time {_shown(time, steps.argmin())} occurs twice; keep one")
    step = float(np.sort(steps)[(len(steps) - 1) // 2])
    multiples = np.round(steps / step)
    if (uneven := (np.abs(steps / step - multiples) > 0.02) | (multiples < 1)).any():
        at = int(uneven.argmax())
        raise InputError(
            f"the times are uneven: from {_shown(time, at)} to {_shown(time, at + 1)} is "
            f"{steps[at] / step:.3g} of the usual step; resample the record"
        )
    spacing = None if unit is None else unit * step
    if spacing and unit and unit >= MONTH:
        spacing = MONTH * round(spacing / MONTH) or spacing
    return np.r_[0, np.cumsum(multiples)].astype(int), spacing


def _report_gaps(time: xr.DataArray, places: Array, is_whole: Array) -> None:
    after = np.flatnonzero(np.diff(places) > 1)
    named = [f"after {_shown(time, at)}" for at in after[:3]]
    named += [f"at {_shown(time, at)}" for at in np.flatnonzero(~is_whole)[:3]]
    lost, total = places[-1] + 1 - is_whole.sum(), places[-1] + 1
    where = ", ".join(named + ["..."] * int(lost > len(named)))
    words = f"{lost} of {total} samples are absent or incomplete ({where})"
    if 2 * lost > total:
        raise InputError(f"{words}; fill them, or mask the points that are often missing")
    if lost:
        warn(f"{words}, so the pairs that need them are left out")


def _shown(time: xr.DataArray, index: int | np.integer) -> str:
    text = str(time.values[index])
    return text[:16].replace("T", " ").removesuffix(" 00:00") if time.dtype.kind in "MO" else text
