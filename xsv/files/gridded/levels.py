"""Reading a field on the model's pressure levels, and only what that needs."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.names import Overrides, find_coordinate
from xsv.labelled.conventions.units import conversion
from xsv.linalg.operators import Array


def on_pressure(field: xr.DataArray, overrides: Overrides) -> xr.DataArray:
    """A field with the dimension `level`, labelled in hPa."""
    level = field[find_coordinate(field, "level", overrides)]
    described = " ".join(str(level.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    words = ("model_level", "model level", "hybrid", "sigma")
    if (
        level.ndim > 1
        or "formula_terms" in level.attrs
        or any(word in described.lower() for word in words)
    ):
        raise InputError(
            f"{field.name!r} is on model levels; interpolate it to pressure levels first, as "
            "`cdo ml2pl` does"
        )
    if level.dtype.kind not in "iuf":
        raise InputError(f"the levels of {field.name!r} must be numbers, not {level.dtype}")
    pressure = np.ravel(level.values).astype(float)
    # No level in hPa is above 1100, and a set in Pa that reaches the troposphere always is.
    pressure = pressure * (conversion(level, "hPa") or (0.01 if pressure.max() > 1100 else 1.0))
    if not (pressure.min() > 0 and pressure.max() <= 1100):
        raise InputError(
            f"the levels of {field.name!r} come to {pressure.min():g} to {pressure.max():g} hPa, "
            f"which is implausible; correct the units of {level.name!r}"
        )
    field = field.drop_vars(
        [n for n, c in field.coords.items() if n == level.name or set(c.dims) & set(level.dims)]
    )
    field = field.rename({level.dims[0]: "level"}) if level.ndim else field.expand_dims("level")
    return field.assign_coords(level=np.array([float(f"{each:.6g}") for each in pressure]))


def interpolation(pressure: Array, levels: Sequence[float]) -> Array:
    """Weights, by wanted and given level, that are linear in log pressure."""
    if len(set(pressure.tolist())) < len(pressure):
        raise InputError("the analysis has a pressure level twice; keep one")
    weights = np.zeros((len(levels), len(pressure)))
    for row, level in zip(weights, levels, strict=True):
        distance = np.log(pressure / level)
        if np.abs(distance).min() < 1e-6:
            row[np.abs(distance).argmin()] = 1
        elif distance.min() < 0 < distance.max():
            above, below = np.argmin(1 / distance), np.argmax(1 / distance)
            row[above] = distance[below] / (distance[below] - distance[above])
            row[below] = 1 - row[above]
        else:
            raise InputError(
                f"the level {level:g} hPa lies outside the analysis, which has {pressure.min():g} "
                "to "
                f"{pressure.max():g} hPa; nothing is extrapolated, so choose levels within those"
            )
    return weights


def filled_downward(field: xr.DataArray) -> xr.DataArray:
    """A field in which each gap that reaches the lowest level has the value just above it."""
    field = field.sortby("level").transpose("level", ...)
    values = field.values.copy()
    below_ground = np.logical_and.accumulate(np.isnan(values[::-1]))[::-1]
    for index in range(1, len(values)):
        values[index] = np.where(below_ground[index], values[index - 1], values[index])
    return field.copy(data=values)
