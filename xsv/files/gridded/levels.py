"""The pressure levels of a field: labelling them in hPa, and interpolating between them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import conversion
from xsv.linalg.operators import Array
from xsv.models.vertical import log_pressure_weights

HIGHEST_PRESSURE = 1100.0
"""In hPa. No level of an atmosphere has a higher pressure."""

_SAME_LEVEL = 1e-6
"""Two pressures are one level if their logarithms differ by less than this."""


def level_pressures(field: xr.DataArray, level: xr.DataArray) -> Array:
    """The pressures in hPa of a field's coordinate of pressure levels."""
    if level.dtype.kind not in "iuf":
        raise InputError(f"the levels of {field.name!r} must be numbers, not {level.dtype}")
    labels = np.ravel(level.values).astype(float)
    to_hectopascals = conversion(level, "hPa")
    if to_hectopascals is None:
        # A set of levels in Pa that reaches the troposphere is too large to be in hPa.
        to_hectopascals = 0.01 if labels.max() > HIGHEST_PRESSURE else 1.0
    pressures = labels * to_hectopascals
    if not (pressures.min() > 0 and pressures.max() <= HIGHEST_PRESSURE):
        raise InputError(
            f"the levels of {field.name!r} come to {pressures.min():g} to {pressures.max():g} hPa, "
            f"which is implausible; correct the units of {level.name!r}"
        )
    return pressures


def as_labels(pressures: Array) -> Array:
    """Pressures to six digits, so that the levels of files in Pa and in hPa match."""
    return np.array([float(f"{pressure:.6g}") for pressure in pressures])


def with_levels(field: xr.DataArray, level: xr.DataArray, pressures: Array) -> xr.DataArray:
    """A field in which the dimension `level`, labelled in hPa, replaces its own coordinate."""
    old_labels = [
        name
        for name, labels in field.coords.items()
        if name == level.name or set(labels.dims) & set(level.dims)
    ]
    field = field.drop_vars(old_labels)
    if level.ndim:
        field = field.rename({level.dims[0]: "level"})
    else:
        field = field.expand_dims("level")
    return field.assign_coords(level=as_labels(pressures))


def level_weights(levels: Array, wanted: Sequence[float]) -> Array:
    """The weights, by (wanted level, level), that interpolate a field. Nothing is extrapolated.

    A wanted level that the field has already gets a single weight of exactly 1, so that the
    levels beside it need not be read.
    """
    targets = []
    for pressure in wanted:
        distances = np.abs(np.log(levels / pressure))
        if distances.min() < _SAME_LEVEL:
            targets.append(levels[distances.argmin()])
        elif levels.min() < pressure < levels.max():
            targets.append(pressure)
        else:
            raise outside_analysis(pressure, levels.min(), levels.max())
    return log_pressure_weights(levels, np.array(targets))


def outside_analysis(pressure: float, top: float, bottom: float) -> InputError:
    """The error for a wanted level that lies above or below the analysis. All are in hPa."""
    return InputError(
        f"the level {pressure:g} hPa lies outside the analysis, which has {top:g} to {bottom:g} "
        "hPa; nothing is extrapolated, so choose levels within those"
    )


def levels_up_to(top: float, levels: Array) -> Array:
    """Those of some sorted levels that are needed to interpolate anywhere below a top, in hPa."""
    first = np.searchsorted(levels, top, side="right") - 1
    return levels[max(min(first, len(levels) - 2), 0) :]


def refuse_missing(field: xr.DataArray, *, could_fill: bool) -> None:
    """Refuse a field with gaps, and suggest filling them if they look like mountains."""
    is_missing = field.isnull()
    if not is_missing.any():
        return
    # A gap under a mountain has no values beneath it, and never covers the globe.
    has_value_beneath = is_missing.shift(level=1, fill_value=False) & ~is_missing
    covers_globe = is_missing.all(("lat", "lon"))
    if could_fill and not has_value_beneath.any() and not covers_globe.any():
        remedy = "if they lie below the ground, pass fill_below_ground=True"
    else:
        remedy = "they are not below the ground, so the file is incomplete"
    levels = field["level"].values[is_missing.any(set(field.dims) - {"level"})]
    raise InputError(
        f"{field.name!r} has {int(is_missing.sum())} missing values at {listed(levels.tolist())} "
        f"hPa; {remedy}"
    )


def filled_downward(field: xr.DataArray) -> xr.DataArray:
    """A field in which each gap that reaches the lowest level has the value just above the gap."""
    field = field.sortby("level").transpose("level", ...)
    values = field.values.copy()
    # A point is below the ground if it is missing, and so is every point beneath it.
    is_below_ground = np.logical_and.accumulate(np.isnan(values[::-1]))[::-1]
    for level in range(1, len(values)):
        values[level] = np.where(is_below_ground[level], values[level - 1], values[level])
    return field.copy(data=values)
