"""The selected cases of one variable, from any number of sources, and the dimensions they span.

`parts.py` says what a part and a case are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.forecast_times import LEAD, START, TIME_ROLES, VALID
from xsv.files.gridded.parts import Part
from xsv.files.gridded.selecting import Selection, as_typed, chosen_labels
from xsv.linalg.operators import Array

PART = "_part"
"""The column, in a table of cases, that holds the index of each case's part."""

VERSION = "expver"
"""ERA5's label for final (1) and preliminary (5) data. The two versions are merged."""

_MEMBERS = ("number", "realization", "member")


@dataclass(frozen=True, eq=False)
class Cases:
    """The selected cases of one variable. None of its values is loaded.

    Attributes
    ----------
    parts
        The variable as each source has it.
    table
        A row for each selected case of each part. The columns are the labels, `PART` and `PLACE`.
    chosen
        For each label that the user selected by, the values that were picked.
    """

    parts: Sequence[Part]
    table: pd.DataFrame
    chosen: Mapping[str, Array]

    @classmethod
    def read(
        cls, fields: Sequence[xr.DataArray], selection: Selection, *, strict: bool = True
    ) -> Cases:
        """From fields with the dimensions of `GRID`. For `strict`, see `chosen_labels`."""
        parts = _with_control_member([Part.read(field) for field in fields])
        chosen = chosen_labels(parts, selection, strict=strict)
        tables = []
        for index, part in enumerate(parts):
            table = part.cases(chosen)
            if len(table):
                tables.append(table.assign(**{PART: index}))
        if not tables:
            raise InputError(
                f"the analysis has each of {dict(selection)}, but no field with them all; a "
                "forecast is valid at its start plus its lead"
            )
        return cls(parts, pd.concat(tables, ignore_index=True), chosen)

    @property
    def name(self) -> object:
        """The name of the variable."""
        return self.parts[0].field.name

    @property
    def used_parts(self) -> dict[int, Part]:
        """The parts that hold any of the cases, by their index."""
        return {index: self.parts[index] for index in self.table[PART].unique().tolist()}

    @property
    def levels(self) -> Array:
        """Every level that any of the cases has, sorted."""
        levels = [part.field["level"].values for part in self.used_parts.values()]
        return np.unique(np.concatenate(levels))

    def count(self, names: list[str]) -> int:
        """How many different combinations of some labels the cases have."""
        if not names:
            return 1
        return len(self.table.drop_duplicates(names))

    def of_parts(self, indices: Sequence[int]) -> Cases:
        """The cases that lie in some of the parts."""
        return replace(self, table=self.table[self.table[PART].isin(indices)])

    def name_in_files(self, label: str) -> str:
        """What the files call the start or the lead. Any other label has only one name."""
        if label == VALID:
            return label
        for part in self.parts:
            if label in part.times.names:
                return part.times.names[label]
        return label

    @cached_property
    def dims(self) -> list[str]:
        """The labels that become dimensions, in the files' order: enough to tell cases apart."""
        file_dims = [dim for part in self.used_parts.values() for dim in part.field.dims]
        labels = [name for name in map(str, self.table) if not name.startswith("_")]
        varying = [name for name in labels if name != VERSION and self.table[name].nunique() > 1]

        def preference(name: str) -> tuple[bool, bool, bool, str]:
            """The files' own dimensions sort first, then the time, and then the members."""
            return name not in file_dims, name != "time", name not in _MEMBERS, name

        dims = self._time_dims(varying)
        for name in sorted(set(varying) - set(TIME_ROLES), key=preference):
            # A label that follows from those already taken, as a member's name may, adds nothing.
            if self.count([*dims, name]) > self.count(dims):
                dims.append(name)

        positions = {}
        for part in self.used_parts.values():
            for name, label in part.labels.items():
                if label.dims:
                    positions[name] = file_dims.index(label.dims[0])
        # A label that is a scalar in each file, and differs between the files, comes first.
        return sorted(dims, key=lambda name: positions.get(name, -1))

    def _time_dims(self, varying: Sequence[str]) -> list[str]:
        """The dimensions of time: none, or the valid time, or else the start and the lead."""
        valid_time = [VALID] if VALID in varying else []
        if START not in varying or LEAD not in varying:
            return valid_time

        forecasts = self.table.drop_duplicates([START, LEAD])
        every_start_has_every_lead = (
            len(forecasts) == forecasts[START].nunique() * forecasts[LEAD].nunique()
        )
        counts_by_part = self.table.groupby(PART)[[START, LEAD]].nunique()
        each_part_is_a_table = (counts_by_part > 1).all(axis=None)
        if every_start_has_every_lead and each_part_is_a_table:
            return [START, LEAD]
        if forecasts[VALID].is_unique:
            return valid_time
        if every_start_has_every_lead:
            return [START, LEAD]
        repeated = forecasts[forecasts[VALID].duplicated()].iloc[0]
        raise InputError(
            f"several runs of {self.name!r} are valid at {as_typed(repeated[VALID])}; choose by "
            f"start or by lead, as with select={{'step': {as_typed(repeated[LEAD])!r}}}"
        )


def _with_control_member(parts: list[Part]) -> list[Part]:
    """Beside numbered members, a part without a number becomes member 0, if no other part is."""
    for name in _MEMBERS:
        numbers = [part.labels[name].values for part in parts if name in part.labels]
        zero_is_free = all(values.dtype.kind in "iuf" and values.all() for values in numbers)
        if numbers and zero_is_free:
            control = {name: xr.Variable((), numbers[0].dtype.type(0))}
            # A part's own number comes second, and so overrides the control's.
            parts = [replace(part, labels=control | part.labels) for part in parts]
    return parts
