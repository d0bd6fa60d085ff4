"""The dates, members and other labels of an analysis."""

import warnings
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import described, listed

GRID = ("level", "lat", "lon")


def with_labels(field: xr.DataArray) -> xr.DataArray:
    """A field whose labels are decoded where they can be, with the valid time as `time`."""
    if not field.size:
        raise InputError(f"{field.name!r} is empty: its sizes are {dict(field.sizes)}")
    for name in [name for name in field.coords if name not in GRID]:
        field = field.assign_coords({name: _decoded(str(name), field[name].variable)})
    field = field.squeeze(
        [dim for dim, size in field.sizes.items() if size == 1 and dim not in GRID]
    )
    if "valid_time" in field.coords and field["valid_time"].ndim <= 1:
        dims = field["valid_time"].dims
        field = (
            field.swap_dims(dict.fromkeys(dims, "valid_time")) if dims != ("valid_time",) else field
        )
        field = field.drop_vars(["time", "step"], errors="ignore").rename(valid_time="time")
    spare = [name for name, each in field.coords.items() if each.ndim and name not in field.dims]
    # Selecting from Dataset.to_dataarray leaves the field's own name behind as a label.
    spare += [] if "variable" in field.dims else ["variable"]
    return field.drop_vars(spare if "expver" in field.dims else [*spare, "expver"], errors="ignore")


def selected(field: xr.DataArray, selection: Mapping[str, Any]) -> xr.DataArray:
    """A field at some of its labels."""
    for given, label in selection.items():
        name = "time" if given == "valid_time" else given
        label = label.isoformat() if type(label) is date else label
        if name not in field.coords or name in GRID:
            raise InputError(
                f"cannot select along {name!r}: the analysis has "
                f"{listed(set(field.coords) - set(GRID))}"
            )
        field = field if name in field.dims else field.expand_dims(name)
        known = field[name].values
        try:
            label = float(label) if isinstance(label, str) and known.dtype.kind in "iuf" else label
            field = field.sel({name: label})
        except (KeyError, ValueError, TypeError):
            raise InputError(
                f"the analysis has no {name}={label!r}; it has {len(known)} from {known[0]} to "
                f"{known[-1]}"
            ) from None
        if field.sizes.get(name) == 0:
            raise InputError(f"the analysis has no {name} in {label!r}")
        field = field.squeeze(name) if field.sizes.get(name) == 1 else field
    return field


def _decoded(name: str, label: xr.Variable) -> xr.Variable:
    """A label with just the attributes that make it CF. Unreadable times stay numbers."""
    units = str(label.attrs.get("units", "1"))
    if " since " in units:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", xr.SerializationWarning)
                attrs = {
                    key: label.attrs[key] for key in ("units", "calendar") if key in label.attrs
                }
                label = xr.decode_cf(xr.Dataset({"t": (label.dims, label.values, attrs)}))[
                    "t"
                ].variable.load()
        except (ValueError, OverflowError):
            pass
    values = label.values
    if values.dtype.kind in "iuf":
        return xr.Variable(
            label.dims, values, described(name if units == "1" else f"{name}, in {units}")
        )
    attrs = {"long_name": name}
    if values.dtype.kind == "M" or hasattr(next(values.flat, None), "calendar"):
        calendar = getattr(np.ravel(values)[0], "calendar", "standard")
        attrs["standard_name"] = "time"
        if calendar in ("standard", "proleptic_gregorian", "julian"):
            attrs["units_metadata"] = "leap_seconds: none"
    return xr.Variable(label.dims, values, attrs)
