"""Turning the argument `select` into the labels, such as dates and members, that it picks."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.forecast_times import LEAD, START, VALID, time_role_of
from xsv.files.gridded.parts import Part
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import seconds
from xsv.linalg.operators import Array

Selection = Mapping[str, Any]
"""The argument `select`: for the name of a coordinate, a label, a list or a slice of labels."""


def chosen_labels(
    parts: Sequence[Part], selection: Selection, *, strict: bool = True
) -> dict[str, Array]:
    """For each label of some parts that a selection limits, its chosen values in the user's order.

    With `strict=False`, a key is ignored if the parts lack that label or have only one value of
    it. That suits a field such as the orography, which is the same for every date and member.
    """
    available = {name: _distinct_values(parts, name) for part in parts for name in part.labels}
    lead_unit = next((part.times.unit for part in parts if part.times.unit), None)
    chosen: dict[str, Array] = {}
    for key, wanted in selection.items():
        meanings = _meanings_of(key, parts, available, selection)
        names = [name for name in meanings if name in available]
        if not strict and (not names or len(available[names[0]]) == 1):
            continue
        if not names:
            stated = {part.times.names.get(name, name) for part in parts for name in part.labels}
            raise InputError(
                f"cannot select along {key!r}: the analysis has {listed(sorted(stated))}"
            )

        for name in names:
            values = _matching(available[name], key, wanted, lead_unit)
            if len(values):
                break
        else:
            likeliest = available[names[0]]
            raise InputError(
                f"the analysis has no {key}={wanted!r}; it has {len(likeliest)} from "
                f"{as_typed(likeliest[0])} to {as_typed(likeliest[-1])}"
            )
        if name in chosen:  # two keys mean the same label, and both must hold
            values = values[np.isin(values, chosen[name])]
        chosen[name] = values
    return chosen


def as_typed(label: Any) -> str:
    """A label as a user might type it, for a message."""
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        return f"{label / np.timedelta64(1, 'h'):g}h"
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return pd.Timestamp(label).isoformat(timespec="minutes")
    return str(label)


def _distinct_values(parts: Sequence[Part], name: str) -> Array:
    """The values that a label has in any of the parts, sorted."""
    values = [part.labels[name].values.ravel() for part in parts if name in part.labels]
    try:
        return np.unique(np.concatenate(values))
    except TypeError:
        raise InputError(
            f"the files have {name!r} in different calendars or of different kinds"
        ) from None


def _meanings_of(
    key: str, parts: Sequence[Part], available: Mapping[str, Array], selection: Selection
) -> list[str]:
    """The labels that a key of a selection may stand for, the likeliest first."""
    # If the files have a time of this name, these are the roles that it has in them.
    roles = [role for part in parts for role, name in part.times.names.items() if name == key]
    if key == "time":
        if START in roles:
            return _meanings_of_time_in_forecast(parts, available, selection)
        if roles:
            return [roles[0], key, VALID]
        return [key, VALID]
    if roles:
        return [roles[0]]
    if key == VALID:
        return [VALID, "time"]  # a valid time that could not be decoded is labelled "time"
    return [key, time_role_of(key) or key]


def _meanings_of_time_in_forecast(
    parts: Sequence[Part], available: Mapping[str, Array], selection: Selection
) -> list[str]:
    """What the key "time" may stand for, when a file's `time` is the start of a forecast."""
    other_keys = [key for key in selection if key != "time"]
    if any(time_role_of(key) == START for key in other_keys):
        return [VALID]
    times_in_files = {name for part in parts for name in part.times.names.values()}
    if any(time_role_of(key) or key in times_in_files for key in other_keys):
        return [START]

    # Along a single run, or one lead of many runs, the flow's `time` is the file's valid time.
    has_several_of_both = len(available[START]) > 1 and len(available.get(LEAD, ())) > 1
    states_valid_time = any(VALID in part.times.names for part in parts)
    if states_valid_time and not has_several_of_both:
        return [VALID, START]
    return [START, VALID]


def _matching(available: Array, key: str, wanted: Any, lead_unit: float | None) -> Array:
    """Those of some sorted labels that `.sel` would pick. There are none if `.sel` would fail."""

    def read(label: Any) -> Any:
        return _as_label(label, available.dtype.kind, key, lead_unit)

    if isinstance(wanted, xr.DataArray):
        wanted = wanted.values[()]
    try:
        if isinstance(wanted, slice):
            wanted = slice(read(wanted.start), read(wanted.stop), wanted.step)
        elif np.ndim(wanted):
            wanted = [read(label) for label in wanted]
        else:
            wanted = read(wanted)
        indices = xr.DataArray(np.arange(len(available)), {"label": available}, "label")
        picked = indices.sel(label=wanted)
    except InputError:  # it is a ValueError too, and has a better message than "no such label"
        raise
    except (KeyError, ValueError, TypeError):
        return available[:0]
    return available[np.ravel(picked)]


def _as_label(typed: Any, kind: str, key: str, lead_unit: float | None) -> Any:
    """What a user typed, in a form that `.sel` takes for labels of one of NumPy's kinds."""
    if typed is None:  # the open end of a slice
        return None
    if kind == "m":
        is_bare_number = re.fullmatch(r"[\d.]+", str(typed))
        if lead_unit and is_bare_number:
            length = float(typed) * lead_unit
        else:
            length = seconds(typed, key)
        return np.timedelta64(round(1e3 * length), "ms")
    if isinstance(typed, str):
        if kind in "iuf":  # the command line gives every label as text
            return float(typed)
        return re.sub(r"(?<=\d)\s*(Z|UTC)$", "", typed)  # the dates of files have no time zone
    if type(typed) is date:  # as text, a day picks all its hours
        return typed.isoformat()
    return typed
