"""The samples of a record: its members, its gaps and its mask."""

from collections.abc import Hashable
from dataclasses import dataclass

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.time_series.codes import without_codes
from xsv.files.gridded.time_series.spacing import (
    as_text,
    out_of_season,
    spacing_of_record,
    with_plain_dates,
)
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import without_pint
from xsv.linalg.operators import Array

_MEMBER_NAMES = ("member", "members", "member_id", "realization", "number", "ens", "ensemble")
_GAPS_NAMED = 3
"""How many gaps of each kind a message names."""


@dataclass(frozen=True, eq=False)
class Record:
    """The complete samples of a record.

    Attributes
    ----------
    ds
        The variables, with `time` first and in order, one member after another. A masked point is
        NaN at every time. The bounds and the measures of the cells, such as `lat_bnds` and
        `areacella`, are coordinates.
    places
        For each sample, how many steps it comes after the record's first time. Gaps skip places.
    members
        For each sample, the index of its member.
    stretches
        For each sample, the index of its stretch: one member, or one winter of one member if the
        record has only winters. No pair of samples may join two stretches.
    unit
        The length of a step in seconds, if the times have a unit.
    """

    ds: xr.Dataset
    places: Array
    members: Array
    stretches: Array
    unit: float | None


def read_record(data: xr.Dataset | xr.DataArray) -> Record:
    """The complete samples. What never varies, such as land given as zero, is masked."""
    ds = _with_cells_as_coordinates(with_plain_dates(_as_dataset(data)))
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

    spacing = spacing_of_record(ds)
    time = ds["time"]
    ds = _members_end_to_end(ds.drop_vars(_bounds_of_time(ds)))
    ds, is_complete = _masked(ds, time.size)

    is_out = out_of_season(time, spacing, spacing.places[is_complete.any(axis=0)])
    _report_gaps(time, spacing.places, is_complete, is_out)

    members, time_indices = np.nonzero(is_complete)
    places = spacing.places[time_indices]
    steps_left_out = np.cumsum(is_out)[places]
    begins_stretch = (np.diff(members) > 0) | (np.diff(steps_left_out) > 0)
    stretches = np.append(0, np.cumsum(begins_stretch))
    return Record(ds.isel(time=is_complete.ravel()), places, members, stretches, spacing.unit)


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


def _members_end_to_end(ds: xr.Dataset) -> xr.Dataset:
    """A record without a dimension of members, whose `time` runs through each member in turn."""
    member_dims = [
        dim
        for dim in ds.dims
        if str(dim).lower() in _MEMBER_NAMES or ds[dim].attrs.get("standard_name") == "realization"
    ]
    for dim in member_dims:
        if lacking := [name for name in ds if dim not in ds[name].dims]:
            raise InputError(
                f"the members along {dim!r} are pooled, but there are none of {listed(lacking)}; "
                f"drop that, or rename {dim!r} if it does not count members"
            )
        if not ds.sizes[dim]:
            raise InputError(f"the record has no members along {dim!r}")
        members = [ds.isel({dim: index}, drop=True) for index in range(ds.sizes[dim])]
        ds = xr.concat(members, "time", data_vars="all", coords="minimal", compat="override")
    return ds


def _masked(ds: xr.Dataset, time_count: int) -> tuple[xr.Dataset, Array]:
    """The record with NaN at masked points, and which samples are complete, by (member, time)."""
    ds = ds.copy()
    sample_count = ds.sizes["time"]
    is_complete = np.ones(sample_count, bool)
    for name, variable in ds.items():
        values = without_codes(variable, variable.values.astype(float).reshape(sample_count, -1))
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)  # fmax and fmin pass over NaN
        if not varies.any():
            raise InputError(f"{name!r} never varies; drop it")
        is_complete &= np.isfinite(values[:, varies]).all(axis=1)
        masked = np.where(varies, values, np.nan)
        ds[name] = variable.copy(data=masked.reshape(variable.shape))
    return ds, is_complete.reshape(-1, time_count)


def _report_gaps(time: xr.DataArray, places: Array, is_complete: Array, is_out: Array) -> None:
    """Warn of samples that are absent or incomplete, and refuse a record that is mostly gaps.

    `is_complete` is by (member, time). The steps that are out of season, `is_out`, are no gaps.
    """
    total = len(is_complete) * np.sum(~is_out)
    lost = total - is_complete.sum()
    if not lost:
        return
    is_absent = ~is_out
    is_absent[places] = False
    before_gaps = np.flatnonzero(np.diff(np.cumsum(is_absent)[places]))
    incomplete = np.flatnonzero(~is_complete.all(axis=0) & ~is_out[places])
    examples = [f"after {as_text(time, index)}" for index in before_gaps[:_GAPS_NAMED]]
    examples += [f"at {as_text(time, index)}" for index in incomplete[:_GAPS_NAMED]]
    if lost > len(examples):
        examples.append("...")
    problem = f"{lost} of {total} samples are absent or incomplete ({', '.join(examples)})"
    if 2 * lost > total:
        raise InputError(f"{problem}; fill them, or mask the points that are often missing")
    warn(f"{problem}, so the pairs that need them are left out")
