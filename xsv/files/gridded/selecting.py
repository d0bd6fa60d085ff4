"""The dates, members and other labels of an analysis, and selecting among them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.forecast_times import LEAD, START, VALID, Times, role_of
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import is_date
from xsv.labelled.conventions.times import seconds
from xsv.linalg.operators import Array

GRID = ("level", "lat", "lon")


@dataclass(frozen=True, eq=False)
class Part:
    """A field as one source has it, with its decoded `labels`; times go by their roles.

    A dimension without labels is numbered, and is among those that are `unlabelled`.
    """

    field: xr.DataArray
    labels: dict[str, xr.Variable]
    times: Times
    unlabelled: frozenset[str]

    @classmethod
    def read(cls, field: xr.DataArray) -> Part:
        """Nothing is loaded but the labels."""
        if not field.size:
            raise InputError(f"{field.name!r} is empty: its sizes are {dict(field.sizes)}")
        # Selecting from Dataset.to_dataarray leaves the field's own name behind as a label.
        spare = [*GRID, *(["variable"] if "variable" not in field.dims else [])]
        own = {
            str(name): _decoded(each)
            for name, each in field.coords.variables.items()
            if name not in spare
            and set(each.dims).isdisjoint(GRID)
            and not str(name).startswith("sv_")
        }
        times = Times.read(own)
        labels = {name: each for name, each in own.items() if name not in times.names.values()}
        if VALID in labels:  # it could not be decoded
            labels["time"] = labels.pop(VALID)
        labels |= times.labels
        ones = [dim for dim, size in field.sizes.items() if size == 1 and dim not in GRID]
        field = field.squeeze(ones, drop=True)
        labels = {
            name: each.squeeze([d for d in each.dims if d in ones]) for name, each in labels.items()
        }
        named = {*GRID, *labels, *times.names.values()}
        bare = {
            str(dim) for dim in field.dims if dim not in named and not _tells_apart(labels, dim)
        }
        labels |= {dim: xr.Variable(dim, np.arange(field.sizes[dim])) for dim in bare}
        return cls(field.drop_vars(set(field.coords) - set(GRID)), labels, times, frozenset(bare))

    def cases(self, chosen: Mapping[str, Array]) -> pd.DataFrame:
        """A row for each field that has `chosen` labels: its labels, and its `_place` by index."""
        dims = [str(dim) for dim in self.field.dims if dim not in GRID]
        places = {dim: np.arange(self.field.sizes[dim]) for dim in dims}
        masks = [
            xr.Variable(
                label.dims, pd.Index(label.values.ravel()).isin(chosen[name]).reshape(label.shape)
            )
            for name, label in self.labels.items()
            if name in chosen
        ]
        # An archive has millions of fields, so each dimension is thinned before they are listed.
        for mask in masks:
            for dim in map(str, mask.dims):
                places[dim] = places[dim][mask.any(set(mask.dims) - {dim}).values[places[dim]]]
        sizes = {dim: len(each) for dim, each in places.items()}
        require_memory(
            40 * np.prod([*sizes.values()], dtype=float),
            task=f"reading {self.field.name!r}",
            remedy="select fewer times",
        )

        def column(label: xr.Variable) -> Array:
            return label.isel(places, missing_dims="ignore").set_dims(sizes).values.ravel()

        table = pd.DataFrame(
            {name: column(label) for name, label in self.labels.items()}
            | {"_place": list(product(*places.values()))}
        )
        return table[
            np.all([column(mask) for mask in masks] or [np.ones(len(table), bool)], axis=0)
        ]


def _tells_apart(labels: Mapping[str, xr.Variable], dim: object) -> bool:
    """Whether the labels along a dimension differ from each of its places to any other."""
    along = pd.DataFrame(
        {name: each.values for name, each in labels.items() if each.dims == (dim,)}
    )
    return not along.empty and not along.duplicated().any()


def chosen_labels(
    parts: Sequence[Part], selection: Mapping[str, Any], *, strict: bool = True
) -> dict[str, Array]:
    """The labels that a user selects, in their order. Unless `strict`, keys may be unknown."""
    known = {name: _distinct(parts, name) for part in parts for name in part.labels}
    chosen: dict[str, Array] = {}
    for key, wanted in selection.items():
        names = [name for name in _meanings(parts, known, key, selection) if name in known]
        if not strict and not (names and len(known[names[0]]) > 1):
            continue
        if not names:
            own = {part.times.names.get(name, name) for part in parts for name in part.labels}
            raise InputError(f"cannot select along {key!r}: the analysis has {listed(sorted(own))}")
        unit = next((part.times.unit for part in parts if part.times.unit), None)
        found = {name: _matching(known[name], key, wanted, unit) for name in names}
        name = next((name for name in names if len(found[name])), None)
        if name is None:
            first, last = map(words, known[names[0]][[0, -1]])
            raise InputError(
                f"the analysis has no {key}={wanted!r}; it has {len(known[names[0]])} from "
                f"{first} to {last}"
            )
        chosen[name] = found[name][np.isin(found[name], chosen.get(name, found[name]))]
    return chosen


def _meanings(
    parts: Sequence[Part], known: Mapping[str, Array], key: str, selection: Mapping[str, Any]
) -> list[str]:
    """The labels that a key may stand for, the likelier first."""
    own = [role for part in parts for role, name in part.times.names.items() if name == key]
    if key != "time":
        return [*own[:1], key, role_of(key) or key, *(["time"] if key == VALID else [])][
            : 1 if own else None
        ]
    if START not in own:
        return [*own[:1], key, VALID]
    if any(role_of(other) or other in _own_names(parts) for other in selection if other != key):
        return [VALID] if any(role_of(other) == START for other in selection) else [START]
    # Along a single run, or one lead of many runs, the flow's `time` is the file's valid time.
    is_table = len(known[START]) > 1 and len(known.get(LEAD, ())) > 1
    has_valid = any(VALID in part.times.names for part in parts)
    return [VALID, START] if has_valid and not is_table else [START, VALID]


def _own_names(parts: Sequence[Part]) -> set[str]:
    return {name for part in parts for name in part.times.names.values()}


def _distinct(parts: Sequence[Part], name: str) -> Array:
    values = [part.labels[name].values.ravel() for part in parts if name in part.labels]
    try:
        return np.unique(np.concatenate(values))
    except TypeError:
        raise InputError(
            f"the files have {name!r} in different calendars or of different kinds"
        ) from None


def _matching(known: Array, key: str, wanted: Any, unit: float | None) -> Array:
    """Those of some sorted labels that `.sel` would pick."""

    def read(label: Any) -> Any:
        if label is None:
            return None
        if known.dtype.kind == "m":
            is_count = unit and re.fullmatch(r"[\d.]+", str(label))
            length = float(label) * unit if unit and is_count else seconds(label, key)
            return np.timedelta64(round(1e3 * length), "ms")
        if isinstance(label, str):
            return (
                float(label)
                if known.dtype.kind in "iuf"
                else re.sub(r"(?<=\d)\s*(Z|UTC)$", "", label)
            )
        return label.isoformat() if type(label) is date else label

    wanted = wanted.values[()] if isinstance(wanted, xr.DataArray) else wanted
    try:
        if isinstance(wanted, slice):
            wanted = slice(read(wanted.start), read(wanted.stop), wanted.step)
        else:
            wanted = list(map(read, wanted)) if np.ndim(wanted) else read(wanted)
        places = xr.DataArray(np.arange(len(known)), {"label": known}, "label").sel(label=wanted)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        return known[:0]
    return known[np.ravel(places)]


def words(label: Any) -> str:
    """A label as it may be typed."""
    if isinstance(label, np.timedelta64 | pd.Timedelta):
        return f"{label / np.timedelta64(1, 'h'):g}h"
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return pd.Timestamp(label).isoformat(timespec="minutes")
    return str(label)


def _decoded(label: xr.Variable) -> xr.Variable:
    """A label whose dates are decoded where they can be. Unreadable times stay numbers."""
    label = label.to_base_variable()
    if " since " not in str(label.attrs.get("units", "")):
        return label
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            attrs = {key: label.attrs[key] for key in ("units", "calendar") if key in label.attrs}
            dates = xr.decode_cf(xr.Dataset({"t": (label.dims, label.values, attrs)}))["t"].values
    except (ValueError, OverflowError):
        return label
    return xr.Variable(label.dims, dates, {k: v for k, v in label.attrs.items() if k not in attrs})


def as_coordinate(name: str, label: xr.Variable, units: object = "1") -> xr.Variable:
    """A label with just the attributes that make it CF."""
    if label.dtype.kind in "iuf":
        return xr.Variable(
            label.dims, label.values, described(name if units == "1" else f"{name}, in {units}")
        )
    attrs = {"long_name": name}
    if is_date(label):
        attrs["standard_name"] = "time"
        if getattr(label.values.flat[0], "calendar", "standard") in (
            "standard",
            "proleptic_gregorian",
            "julian",
        ):
            attrs["units_metadata"] = "leap_seconds: none"
    return xr.Variable(label.dims, label.values, attrs)
