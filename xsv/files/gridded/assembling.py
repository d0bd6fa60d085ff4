"""Loading the selected cases of a variable from all its sources, as one labelled array."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.cases import PART, VERSION, Cases
from xsv.files.gridded.forecast_times import HOUR, LEAD, START, TIME_ROLES, VALID
from xsv.files.gridded.global_grid import in_order
from xsv.files.gridded.parts import GRID, PLACE
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import is_date
from xsv.linalg.operators import Array

Conversion = Callable[[xr.DataArray], xr.DataArray]
"""What is done to the values of each source once they are loaded, such as a change of units."""

_SLOT = "_slot"
"""The column that holds each case's index in the result, with its dimensions of cases flattened."""

_GRIB_KINDS = {"dataType", "stepType"}
"""GRIB's labels in which the variables of one atmosphere may differ."""

_REAL_CALENDARS = ("standard", "proleptic_gregorian", "julian")


def assembled(
    cases: Cases, levels: Array, convert: Conversion, *, may_overlap: bool = False
) -> xr.DataArray:
    """The cases on some of their levels (sorted), by (..., level, lat, lon) and in memory.

    Two sources of the same case and level are refused. With `may_overlap` the first is taken.
    """
    axes = {name: _axis(cases, name) for name in cases.dims}
    grid = in_order(next(iter(cases.used_parts.values())).field)
    case_shape = [len(axis) for axis in axes.values()]
    grid_shape = [len(levels), grid.sizes["lat"], grid.sizes["lon"]]
    require_memory(
        4 * np.prod(case_shape + grid_shape, dtype=float),  # converting and sorting make copies
        task=f"reading {cases.name!r}",
        remedy="select fewer times",
    )

    table = cases.table.assign(**{_SLOT: _slots(cases, axes)})
    slot_count = int(np.prod(case_shape))
    has_level = _has_level(cases, levels)
    if not may_overlap:
        _refuse_overlap(cases, table, has_level)
    _refuse_gaps(cases, table, has_level, levels, slot_count)

    values = np.full((slot_count, *grid_shape), np.nan)
    # ERA5 puts each time under one version and leaves it missing under the other. The versions
    # are read in order, the final one first, and each fills only what is still missing.
    table["_rank"] = pd.to_numeric(table.get(VERSION, 1), errors="coerce")
    for _, rows in table.fillna({"_rank": 1}).groupby(["_rank", PART]):
        field = cases.parts[rows[PART].iloc[0]].field
        wanted_levels = np.flatnonzero(np.isin(field["level"].values, levels))
        if not len(wanted_levels):
            continue
        field = field.isel(level=wanted_levels)
        target = np.ix_(rows[_SLOT].to_numpy(int), np.searchsorted(levels, field["level"].values))
        loaded = _loaded(field, rows[PLACE].tolist(), convert)
        values[target] = np.where(np.isnan(values[target]), loaded, values[target])

    dims = [_name_in_result(cases, name) for name in axes]
    grid_coords = {"level": levels, "lat": grid["lat"].values, "lon": grid["lon"].values}
    coords = {**_coordinates(cases, axes), **grid_coords}
    return xr.DataArray(values.reshape(case_shape + grid_shape), coords, (*dims, *GRID), cases.name)


def _axis(cases: Cases, name: str) -> pd.Index:
    """The labels along a dimension: as selected, or as a single file has them, or else sorted."""
    present = pd.Index(cases.table[name].dropna().unique())
    if name in cases.chosen:
        selected = pd.Index(cases.chosen[name]).unique()
        return selected[selected.isin(present)]
    if len(cases.used_parts) == 1 and name not in TIME_ROLES:
        return present
    return present.sort_values()


def _slots(cases: Cases, axes: Mapping[str, pd.Index]) -> Array:
    """For each row of the table of cases, its flat index among all combinations of the axes."""
    slots = np.zeros(len(cases.table), int)
    for name, axis in axes.items():
        labels = cases.table[name]
        if labels.isna().any():
            raise InputError(f"some files give {cases.name!r} along {name!r} and others do not")
        slots = slots * len(axis) + axis.get_indexer(pd.Index(labels))
    return slots


def _has_level(cases: Cases, levels: Array) -> Array:
    """By (row of the table of cases, level): whether the row's part has that level."""
    by_part = {
        index: np.isin(levels, part.field["level"].values)
        for index, part in cases.used_parts.items()
    }
    return np.array([by_part[index] for index in cases.table[PART]])


def _refuse_overlap(cases: Cases, table: pd.DataFrame, has_level: Array) -> None:
    """Refuse two copies of one case on one level, unless they are different versions of ERA5."""
    keys = table.reindex(columns=[_SLOT, VERSION]).astype(str)  # most files have no version
    groups = [keys[_SLOT].to_numpy(), keys[VERSION].to_numpy()]
    copies = pd.DataFrame(has_level.astype(int)).groupby(groups, dropna=False).sum()
    if (copies > 1).any(axis=None):
        raise InputError(
            f"the sources overlap: they hold {cases.name!r} twice for one level and time; keep one"
        )


def _refuse_gaps(
    cases: Cases, table: pd.DataFrame, has_level: Array, levels: Array, slot_count: int
) -> None:
    """Refuse cases that leave some combination of the labels and the levels empty."""
    is_filled = np.zeros((slot_count, len(levels)), bool)
    np.logical_or.at(is_filled, table[_SLOT].to_numpy(), has_level)
    if is_filled.all():
        return
    names = [cases.name_in_files(name) for name in cases.dims]
    incomplete_levels = levels[~is_filled.all(axis=0)]
    raise InputError(
        f"the sources of {cases.name!r} leave gaps: they do not have every {listed(names)} "
        f"at {listed(incomplete_levels.tolist())} hPa; choose one with "
        f"select={{{names[-1]!r}: ...}}"
    )


def _loaded(field: xr.DataArray, places: list[tuple[int, ...]], convert: Conversion) -> Array:
    """The cases at some places of a field, by (case, level, lat, lon).

    Files are slow to index case by case. So the smallest box that holds all the places is read at
    once, and the cases are picked from that box.
    """
    dims = [dim for dim in field.dims if dim not in GRID]
    box_in_field = {}
    places_in_box = []
    for dim, indices in zip(dims, np.array(places, int).T, strict=True):
        box_in_field[dim], indices_in_box = np.unique(indices, return_inverse=True)
        places_in_box.append(indices_in_box)
    box = field.isel(box_in_field)
    try:
        values = in_order(convert(box.load())).transpose(*dims, *GRID).values
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {field.name!r} ({error}): its file is damaged") from error
    if not dims:
        return values[None]
    return values[tuple(places_in_box)]


def _name_in_result(cases: Cases, label: str) -> str:
    """The name of a label in the result. There `time` is the valid time, or else the start."""
    if label in (VALID, START):
        return "time"
    return cases.name_in_files(label)


def _coordinates(cases: Cases, axes: Mapping[str, pd.Index]) -> dict[str, xr.Variable]:
    """The labels of the result: those along its dimensions, and those that all its cases share."""
    labels = {name: axis.to_numpy() for name, axis in axes.items()} | _shared_labels(cases)
    coords = {}
    for label, values in labels.items():
        if any(label in part.unlabelled for part in cases.used_parts.values()):
            continue
        if isinstance(values.flat[0], str):  # pandas keeps text as Python objects
            values = values.astype(str)
        name = _name_in_result(cases, label)
        dims = (name,) if values.ndim else ()
        coords[name] = _as_coordinate(name, xr.Variable(dims, values), _units(cases, label))
    if START in axes:
        _label_table_of_forecasts(coords, cases, axes)
    return coords


def _shared_labels(cases: Cases) -> dict[str, Array]:
    """The labels that have one value in all the cases and are worth keeping, as scalars."""
    unwanted = {START, LEAD, VERSION, PART, PLACE} | (_GRIB_KINDS - cases.chosen.keys())
    shared = {}
    for name in sorted(set(map(str, cases.table)) - unwanted):
        column = cases.table[name]
        if column.nunique() == 1:
            shared[name] = column.dropna().to_numpy()[:1].reshape(())
    return shared


def _units(cases: Cases, label: str) -> str:
    """The units of a label. Times that could not be decoded must all count from one date."""
    parts = [part for part in cases.used_parts.values() if label in part.labels]
    stated = {str(part.labels[label].attrs.get("units", "1")) for part in parts}
    origins = [units for units in stated if " since " in units]
    if len(origins) > 1:
        raise InputError(f"the files count {label!r} from different dates; give them one origin")
    return min(stated)


def _label_table_of_forecasts(
    coords: dict[str, xr.Variable], cases: Cases, axes: Mapping[str, pd.Index]
) -> None:
    """Add the valid times to the coordinates of a result that has both starts and leads."""
    lead_name = cases.name_in_files(LEAD)
    forecasts = cases.table.drop_duplicates([START, LEAD])
    by_start_and_lead = forecasts.pivot(index=START, columns=LEAD, values=VALID)
    dates = by_start_and_lead.reindex(index=axes[START], columns=axes[LEAD]).to_numpy()
    coords[VALID] = _as_coordinate("time", xr.Variable(("time", lead_name), dates))
    coords["time"].attrs |= {"standard_name": START, "long_name": "start of the forecast"}

    # A lead that the file has as plain numbers stays so, and those numbers select from the result.
    unit = next(iter(cases.used_parts.values())).times.unit
    if unit:
        lead = coords[lead_name]
        numbers = lead.copy(data=lead.values / np.timedelta64(1, "s") / unit)
        coords[lead_name] = _as_coordinate(lead_name, numbers, f"units of {unit / HOUR:g} h")


def _as_coordinate(name: str, label: xr.Variable, units: str = "1") -> xr.Variable:
    """A label with just the attributes that CF asks for."""
    if label.dtype.kind in "iuf":
        # A file's units need not be valid in CF, so they go into the long name.
        long_name = name if units == "1" else f"{name}, in {units}"
        return xr.Variable(label.dims, label.values, described(long_name))
    attrs = {"long_name": name}
    if is_date(label):
        attrs["standard_name"] = "time"
        calendar = getattr(label.values.flat[0], "calendar", "standard")
        if calendar in _REAL_CALENDARS:
            attrs["units_metadata"] = "leap_seconds: none"
    return xr.Variable(label.dims, label.values, attrs)
