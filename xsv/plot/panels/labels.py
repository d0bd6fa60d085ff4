"""Choosing labels along a coordinate, and putting labels into words for a title."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.dates import VALID
from xsv.labelled.conventions.times import Clock, seconds
from xsv.plot.canvas.style import escaped, units

_LEADING_FIRST = ("sv", "mode", "eof")
"""The dimensions whose first label is the leading pattern, which is drawn by default."""

_MOST_LISTED = 12

_TITLE_ROUNDING = 5e-3
"""The relative error of a label that a title has rounded to three digits."""


def chosen_indices(coordinate: xr.DataArray, wanted: Any) -> list[int]:
    """Where a label, or each of a list of labels, is along a coordinate.

    If no label is wanted, the result is the one that is usually meant.
    """
    if wanted is None:
        return [_default_index(coordinate)]
    labels = list(wanted) if np.ndim(wanted) else [wanted]
    matches = [_matches(coordinate, label) for label in labels]
    if not matches or not all(np.any(match) for match in matches):
        known = listed(_value_words(label) for label in coordinate[:_MOST_LISTED])
        raise InputError(f"there is no {coordinate.dims[0]} {wanted!r}, only {known}")
    return [int(np.argmax(match)) for match in matches]


def label_words(label: xr.DataArray) -> str:
    """One label with its name, such as "level 500 hPa"."""
    name = "SV" if label.name == "sv" else label.name
    return f"{escaped(name)} {_value_words(label)}"


def valid_words(
    labels: Mapping[Hashable, Any], clock: Clock | None, lead: float
) -> tuple[str, ...]:
    """A note for a title that says when something is valid, or no note if that is not known.

    The valid time is the date among the labels plus a lead time. The lead time is in the units of
    the clock's model, or in seconds if there is no clock.
    """
    start = labels.get(VALID, labels.get("time"))
    if start is None or start.ndim:
        return ()
    lead_seconds = lead
    if lead and clock is not None and not clock.model.traits.is_dimensional:
        if clock.model.time_unit is None:
            return ()
        lead_seconds = lead * clock.model.time_unit
    date = _date_words(start.values[()], timedelta(seconds=lead_seconds))
    return (f"valid {date}",) if date else ()


def _default_index(coordinate: xr.DataArray) -> int:
    name, count = coordinate.dims[0], len(coordinate)
    if name == "lead_time":
        return count - 1
    if count > 1 and name not in _LEADING_FIRST:
        raise InputError(
            f"there are {count} values along {name!r}; choose with {name}=..., which may be a list"
        )
    return 0


def _matches(coordinate: xr.DataArray, label: Any) -> Any:
    """Which values of a coordinate a label selects. A label of the wrong type selects none."""
    values = coordinate.values
    try:
        if values.dtype.kind == "m":
            return np.isclose(values / np.timedelta64(1, "s"), seconds(label, str(coordinate.name)))
        if values.dtype.kind == "M":
            return values == np.asarray(label, values.dtype)
        if values.dtype.kind not in "iuf":
            return values == np.asarray(label)
        # Titles round a label, and the number that a title shows must select that label.
        tolerance = _TITLE_ROUNDING if values.dtype.kind == "f" else 0
        distances = np.abs(values - float(label))
        return np.isclose(values, float(label), tolerance, 0) & (distances == distances.min())
    except InputError:  # a badly written time deserves its own message
        raise
    except (TypeError, ValueError):
        return False


def _value_words(label: xr.DataArray) -> str:
    """One label without its name, such as "500 hPa"."""
    value = label.values[()]
    if label.dtype.kind == "m":
        return f"{value / np.timedelta64(1, 'h'):g} h"
    if label.dtype.kind not in "iuf":
        return escaped(f"{_date_words(value) or value}")
    number = f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
    return f"{number} {units(label.attrs)}".rstrip()


def _date_words(value: Any, later: timedelta = timedelta(0)) -> str:
    """A date in any calendar as text, without minutes if they are zero; empty for a non-date."""
    if isinstance(value, np.datetime64) and not np.isnat(value):
        value = pd.Timestamp(value)
    if not hasattr(value, "strftime"):
        return ""
    return str((value + later).strftime("%Y-%m-%d %H:%M UTC").replace(":00", ""))
