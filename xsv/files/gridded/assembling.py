"""One variable from any number of sources: which fields it has, and putting them together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.forecast_times import LEAD, ROLES, START, VALID
from xsv.files.gridded.global_grid import in_order
from xsv.files.gridded.selecting import GRID, Part, as_coordinate, chosen_labels, words
from xsv.labelled.conventions.arguments import listed
from xsv.linalg.operators import Array

_VERSION = "expver"
_KINDS = {"dataType", "stepType"}
"""GRIB's labels in which the variables of one atmosphere may differ."""
_MEMBERS = ("number", "realization", "member")


@dataclass(frozen=True, eq=False)
class Cases:
    """The selected fields of some `parts`: a row of `table` for each, with its `_part`."""

    parts: Sequence[Part]
    table: pd.DataFrame
    chosen: Mapping[str, Array]

    @classmethod
    def read(
        cls, fields: Sequence[xr.DataArray], selection: Mapping[str, Any], *, strict: bool = True
    ) -> Cases:
        """Fields by (..., level, lat, lon), of which nothing is loaded yet."""
        parts = _with_control([Part.read(each) for each in fields])
        chosen = chosen_labels(parts, selection, strict=strict)
        tables = [part.cases(chosen).assign(_part=index) for index, part in enumerate(parts)]
        if not (tables := [each for each in tables if len(each)]):
            raise InputError(
                f"the analysis has each of {dict(selection)}, but no field with them all; a "
                "forecast is valid at its start plus its lead"
            )
        return cls(parts, pd.concat(tables, ignore_index=True), chosen)

    @property
    def name(self) -> object:
        return self.parts[0].field.name

    @property
    def used(self) -> dict[int, Part]:
        """The parts that hold any of the fields."""
        return {index: self.parts[index] for index in self.table["_part"].unique().tolist()}

    @property
    def levels(self) -> Array:
        """Every level that any of the fields has, in rising order."""
        return np.unique(
            np.concatenate([part.field["level"].values for part in self.used.values()])
        )

    def count(self, names: list[str]) -> int:
        """How many combinations of some labels there are."""
        return len(self.table.drop_duplicates(names)) if names else 1

    def of_parts(self, indices: Sequence[int]) -> Cases:
        """Those fields that lie in some of the parts."""
        return replace(self, table=self.table[self.table["_part"].isin(indices)])

    @cached_property
    def dims(self) -> list[str]:
        """The labels that tell the fields apart. One that others fix is left out."""
        table, order = self.table, [d for part in self.used.values() for d in part.field.dims]
        varying = [
            n
            for n in map(str, table)
            if not n.startswith("_") and n != _VERSION and table[n].nunique() > 1
        ]
        kept = self._time_dims(varying)
        for name in sorted(
            set(varying) - set(ROLES),
            key=lambda n: (n not in order, n != "time", n not in _MEMBERS, n),
        ):
            if self.count([*kept, name]) > self.count(kept):
                kept.append(name)
        places = {
            name: order.index(dims[0])
            for part in self.used.values()
            for name, label in part.labels.items()
            if (dims := label.dims)
        }
        return sorted(kept, key=lambda name: places.get(name, -1))

    def _time_dims(self, varying: Sequence[Any]) -> list[str]:
        """The valid time, or the start and the lead if they make a table."""
        if START not in varying or LEAD not in varying:
            return [VALID] if VALID in varying else []
        runs = self.table.drop_duplicates([START, LEAD])
        is_full = len(runs) == runs[START].nunique() * runs[LEAD].nunique()
        is_one_table = (self.table.groupby("_part")[[START, LEAD]].nunique() > 1).all(axis=None)
        if runs[VALID].is_unique and not (is_full and is_one_table):
            return [VALID] if VALID in varying else []
        if not is_full:
            twice = runs[runs[VALID].duplicated()].iloc[0]
            raise InputError(
                f"several runs of {self.name!r} are valid at {words(twice[VALID])}; choose by "
                f"start or by lead, as with select={{'step': {words(twice[LEAD])!r}}}"
            )
        return [START, LEAD]

    def assembled(self, levels: Array, prepare: Any) -> xr.DataArray:
        """The fields on some levels by (..., level, lat, lon), each after `prepare`, in memory."""
        axes = {name: self._axis(name) for name in self.dims}
        grid = in_order(next(iter(self.used.values())).field)
        shape = (*map(len, axes.values()), len(levels), grid.sizes["lat"], grid.sizes["lon"])
        require_memory(
            4 * np.prod(shape, dtype=float),
            task=f"reading {self.name!r}",
            remedy="select fewer times",
        )
        slots = np.zeros(len(self.table), int)
        for name, axis in axes.items():
            if self.table[name].isna().any():
                raise InputError(f"some files give {self.name!r} along {name!r} and others do not")
            slots = slots * len(axis) + axis.get_indexer(pd.Index(self.table[name]))
        table = self.table.assign(_slot=slots)
        self._require_each_once(table, levels, int(np.prod(shape[:-3])))

        values = np.full((int(np.prod(shape[:-3])), *shape[-3:]), np.nan)
        # ERA5 puts each time under one version and leaves it missing under the other; 1 is final.
        table["_rank"] = pd.to_numeric(table.get(_VERSION, 1), errors="coerce")
        for (_, index), rows in table.fillna({"_rank": 1}).groupby(["_rank", "_part"]):
            field = self.parts[index].field  # type: ignore[call-overload]
            own = np.flatnonzero(np.isin(field["level"].values, levels))
            if len(own):
                where = np.ix_(
                    rows["_slot"].to_numpy(int), np.searchsorted(levels, field["level"].values[own])
                )
                loaded = _loaded(field.isel(level=own), rows["_place"].tolist(), prepare)
                values[where] = np.where(np.isnan(values[where]), loaded, values[where])
        dims, coords = self._coordinates(axes)
        coords |= {"level": levels, "lat": grid["lat"].values, "lon": grid["lon"].values}
        return xr.DataArray(values.reshape(shape), coords, (*dims, *GRID), self.name)

    def _axis(self, name: str) -> pd.Index:
        """The labels along a dimension: as selected, or as one file has them, or else sorted."""
        present = pd.Index(self.table[name].dropna().unique())
        if name in self.chosen:
            asked = pd.Index(self.chosen[name]).unique()
            return asked[asked.isin(present)]
        is_own = len(self.used) == 1 and name not in (VALID, START, LEAD)
        return present if is_own else present.sort_values()

    def _require_each_once(self, table: pd.DataFrame, levels: Array, count: int) -> None:
        has = {i: np.isin(levels, part.field["level"].values) for i, part in self.used.items()}
        held = np.array([has[index] for index in table["_part"]], int)
        keys = table.reindex(columns=["_slot", _VERSION]).astype(str)
        if (
            pd.DataFrame(held).groupby([keys[n].to_numpy() for n in keys], dropna=False).sum() > 1
        ).any(axis=None):
            raise InputError(
                f"the sources overlap: they hold {self.name!r} twice for one level and time; "
                "keep one"
            )
        filled = np.zeros((count, len(levels)), bool)
        np.logical_or.at(filled, table["_slot"].to_numpy(), held > 0)
        if not filled.all():
            names = [self._own_name(name) for name in self.dims]
            raise InputError(
                f"the sources of {self.name!r} leave gaps: they do not have every {listed(names)} "
                f"at {listed(levels[~filled.all(axis=0)].tolist())} hPa; choose one with "
                f"select={{{names[-1]!r}: ...}}"
            )

    def _own_name(self, name: str) -> str:
        names = (part.times.names[name] for part in self.parts if name in part.times.names)
        return name if name == VALID else next(names, name)

    def _coordinates(self, axes: Mapping[str, pd.Index]) -> tuple[list[str], dict[str, Any]]:
        """The names of the dimensions, and the labels. The valid time is `time` if it can be."""
        is_table = START in axes
        names = {VALID: "time", START: "time", LEAD: self._own_name(LEAD)}
        coords, parts = {}, self.used.values()
        labels = set(map(str, self.table)) - {START, LEAD, _VERSION, "_part", "_place"}
        labels -= _KINDS - self.chosen.keys()
        fixed = sorted(name for name in labels if self.table[name].nunique() == 1)
        for name in (*axes, *fixed):
            if any(name in part.unlabelled for part in parts):
                continue
            units = {
                str(part.labels[name].attrs.get("units", "1"))
                for part in parts
                if name in part.labels
            }
            if sum(" since " in each for each in units) > 1:
                raise InputError(
                    f"the files count {name!r} from different dates; give them one origin"
                )
            own, label = (
                names.get(name, name),
                axes[name].to_numpy()
                if name in axes
                else self.table[name].dropna().to_numpy()[:1].reshape(()),
            )
            label = label.astype(str) if isinstance(label.flat[0], str) else label
            coords[own] = as_coordinate(own, xr.Variable([own] * label.ndim, label), min(units))
        if is_table:
            valid = self.table.drop_duplicates([START, LEAD]).pivot(
                index=START, columns=LEAD, values=VALID
            )
            dates = valid.reindex(index=axes[START], columns=axes[LEAD]).to_numpy()
            coords[VALID] = as_coordinate("time", xr.Variable(("time", names[LEAD]), dates))
            coords["time"].attrs |= {"standard_name": START, "long_name": "start of the forecast"}
            if unit := next(iter(parts)).times.unit:  # the file's own numbers go on selecting
                lead = coords[names[LEAD]]
                counted = lead.copy(data=lead.values / np.timedelta64(1, "s") / unit)
                coords[names[LEAD]] = as_coordinate(
                    names[LEAD], counted, f"units of {unit / 3600:g} h"
                )
        return [names.get(name, name) for name in axes], coords


def _with_control(parts: list[Part]) -> list[Part]:
    """Beside numbered members, a field without a number is member 0, if no other is."""
    for name in _MEMBERS:
        numbers = [part.labels[name].values for part in parts if name in part.labels]
        if numbers and all(each.dtype.kind in "iuf" and each.all() for each in numbers):
            zero = {name: xr.Variable((), numbers[0].dtype.type(0))}
            parts = [replace(part, labels=zero | part.labels) for part in parts]
    return parts


def _loaded(field: xr.DataArray, places: list[tuple[int, ...]], prepare: Any) -> Array:
    """Some fields as (case, level, lat, lon), read in one box."""
    dims = [dim for dim in field.dims if dim not in GRID]
    pairs = [np.unique(each, return_inverse=True) for each in np.array(places, int).T]
    box = field.isel({dim: index for dim, (index, _) in zip(dims, pairs, strict=True)})
    try:
        values = in_order(prepare(box.load())).transpose(*dims, *GRID).values
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {field.name!r} ({error}): its file is damaged") from error
    return values[tuple(within for _, within in pairs)] if dims else values[None]
