"""Choosing along a coordinate, and its labels in words."""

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
from xsv.plot.canvas.style import plain, units

_FIRST = ("sv", "mode", "eof")


def choices(axis: xr.DataArray, wanted: Any) -> list[int]:
    """Where one or more labels are along an axis; by default the one that is usually meant."""
    name, values = axis.dims[0], axis.values
    if wanted is None:
        if len(values) > 1 and name not in (*_FIRST, "lead_time"):
            raise InputError(
                f"there are {len(values)} values along {name!r}; choose with {name}=..., which "
                "may be a list"
            )
        return [len(values) - 1 if name == "lead_time" else 0]
    labels = list(wanted) if np.ndim(wanted) else [wanted]
    found = [_place(axis, each) for each in labels]
    if not found or min(found) < 0:
        known = listed(each.partition(" ")[2] or each for each in map(label_words, axis[:12]))
        raise InputError(f"there is no {name} {wanted!r}, only {known}")
    return found


def _place(axis: xr.DataArray, label: Any) -> int:
    values = axis.values
    try:
        if values.dtype.kind == "m":
            matches = np.isclose(values / np.timedelta64(1, "s"), seconds(label, str(axis.name)))
        elif values.dtype.kind in "iuf":
            # Titles round a label, and what they show must select it.
            matches = np.isclose(values, float(label), 5e-3 * (values.dtype.kind == "f"), 0)
            matches &= np.abs(values - float(label)) == np.abs(values - float(label)).min()
        else:
            matches = values == np.asarray(
                label, values.dtype if values.dtype.kind == "M" else None
            )
    except InputError:
        raise
    except (TypeError, ValueError):
        return -1
    return int(np.argmax(matches)) if np.any(matches) else -1


def label_words(label: xr.DataArray) -> str:
    """One label with its name, such as "level 500 hPa"."""
    value, name = label.values[()], "SV" if label.name == "sv" else label.name
    if label.dtype.kind == "m":
        return f"{name} {value / np.timedelta64(1, 'h'):g} h"
    if label.dtype.kind not in "iuf":
        return plain(f"{name} {_date(value) or value}")
    shown = f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
    return f"{plain(name)} {shown} {units(label.attrs)}".rstrip()


def valid_words(
    labels: Mapping[Hashable, Any], clock: Clock | None, lead: float
) -> tuple[str, ...]:
    """When something is valid, `lead` after the date in some labels; nothing if they have none."""
    label = labels.get(VALID, labels.get("time"))
    unit = 1.0 if clock is None or clock.model.traits.is_dimensional else clock.model.time_unit
    if label is None or label.ndim or (lead and unit is None):
        return ()
    date = _date(label.values[()], timedelta(seconds=lead * (unit or 0)))
    return (f"valid {date}",) if date else ()


def _date(value: Any, later: timedelta = timedelta(0)) -> str:
    if isinstance(value, np.datetime64) and not np.isnat(value):
        value = pd.Timestamp(value)
    if not hasattr(value, "strftime"):
        return ""
    return str((value + later).strftime("%Y-%m-%d %H:%M UTC").replace(":00", ""))
