"""Reading one variable of an analysis aloft: selected, in SI units, checked and in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.assembling import assembled
from xsv.files.gridded.cases import Cases
from xsv.files.gridded.global_grid import on_globe, share_one_grid
from xsv.files.gridded.joining import with_same_cases
from xsv.files.gridded.levels import (
    filled_downward,
    level_pressures,
    level_weights,
    levels_up_to,
    refuse_missing,
    with_levels,
)
from xsv.files.gridded.model_levels import NOMINAL_SURFACE, Formula, ModelLevels, read_formula
from xsv.files.gridded.names import find_coordinate
from xsv.files.gridded.parts import GRID
from xsv.files.gridded.sources import Holding, Sources
from xsv.files.gridded.surface import read_surface_pressure
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.roles import is_model_level
from xsv.labelled.conventions.units import conversion
from xsv.linalg.operators import Array

_NEVER_DRY_BELOW = 500.0
"""In hPa. A file may leave out the humidity above this level, but lower gaps are faults."""


class Measure(NamedTuple):
    """How a variable is read, and what it may hold."""

    units: str
    limit: float = np.inf  # the largest size that is plausible in those units
    may_skip_levels: bool = False  # merging Datasets leaves empty the levels that a field lacks
    may_be_dry: bool = False  # a gap at the top of a column counts as zero


@dataclass(frozen=True, eq=False)
class Columns:
    """A variable on the analysis's own levels, as far up as the model needs.

    Attributes
    ----------
    field
        The values by (..., level, lat, lon), from the top down. The levels are pressures in hPa,
        unless there is a `surface_pressure`.
    below_ground
        Where values were missing at the foot of a column, and were copied from above.
    top
        The highest level that the analysis has, whether or not it was read.
    taken_as_dry
        How many values were missing at the top of a column of humidity, and were set to zero.
    empty_levels
        The levels that held no value at all, and were left out.
    surface_pressure
        For an analysis on model levels, its surface pressure in Pa by (..., lat, lon). The field
        is then on levels of constant σ = p/pₛ, each labelled by its nominal pressure, 1000 hPa × σ.
    """

    field: xr.DataArray
    below_ground: Array
    top: float
    taken_as_dry: int = 0
    empty_levels: tuple[float, ...] = ()
    surface_pressure: xr.DataArray | None = None

    def pressures(self) -> Array:
        """The pressure of each value in hPa, in a shape that broadcasts against the field."""
        levels = self.field["level"].values[:, None, None]
        if self.surface_pressure is None:
            return levels
        return levels / NOMINAL_SURFACE * _as_one_level(self.surface_pressure)


class OnPressures(NamedTuple):
    """A variable on the pressure levels that a model wants."""

    field: xr.DataArray  # by (..., level, lat, lon), without labels for the levels
    interpolated_levels: list[float]
    filled: int  # how many values lie below the ground, and were copied from above


def read_columns(
    sources: Sources, quantity: str, measure: Measure, *, top: float, fill: bool
) -> Columns:
    """A quantity on its levels from the ground up to `top` in hPa. No other level is loaded.

    With `fill`, a gap at the foot of a column takes the value above the gap.
    """
    variable = _find(sources, quantity, wanted=None, top=top)
    levels = levels_up_to(top, variable.cases.levels)
    if variable.terrain is None:
        return _require_column(_load(variable, levels, measure, fill=fill))

    model_levels, surface_pressure = variable.terrain
    needed = model_levels.up_to_sigma(levels[0] / NOMINAL_SURFACE, _as_one_level(surface_pressure))
    columns = _require_column(_load(variable, needed.labels, measure, fill=False))
    loaded = model_levels.with_labels(columns.field["level"].values)

    # Near the ground, model levels are levels of sigma already, and so lose nothing here.
    surface_pressure = _matched(surface_pressure, columns.field)
    surface = _as_one_level(surface_pressure)
    field = columns.field.sel(level=levels_up_to(top, loaded.labels)).copy()
    for index, sigma in enumerate(field["level"].values / NOMINAL_SURFACE):
        layer = loaded.interpolated(columns.field.values, surface, sigma * surface)
        field.values[..., [index], :, :] = layer
    nowhere = np.zeros(field.shape, bool)
    return replace(columns, field=field, below_ground=nowhere, surface_pressure=surface_pressure)


def _require_column(columns: Columns) -> Columns:
    if columns.field.sizes["level"] < 2:
        raise InputError(f"{columns.field.name!r} has a single level, and the model needs a column")
    return columns


def read_on_pressures(
    sources: Sources, quantity: str, measure: Measure, wanted: Sequence[float], *, fill: bool
) -> OnPressures:
    """A quantity at some pressures in hPa. Only the levels that those need are loaded."""
    variable = _find(sources, quantity, wanted)
    if variable.terrain is not None:
        return _from_model_levels(variable, variable.terrain, measure, wanted)

    weights = level_weights(variable.cases.levels, wanted)
    is_used = weights.any(axis=0)
    columns = _load(variable, variable.cases.levels[is_used], measure, fill=fill)
    values = np.einsum("kl,...lyx->...kyx", weights[:, is_used], columns.field.values)
    interpolated = [level for level, row in zip(wanted, weights, strict=True) if row.max() < 1]
    filled = int(columns.below_ground.sum())
    return OnPressures(_on_other_levels(columns.field, values), interpolated, filled)


class _Terrain(NamedTuple):
    """What gives the pressures of a variable on model levels."""

    levels: ModelLevels
    surface_pressure: xr.DataArray  # in Pa, by (..., lat, lon)


class _Variable(NamedTuple):
    """A variable that has been found and selected, but not loaded."""

    cases: Cases
    terrain: _Terrain | None  # None on pressure levels


def _find(
    sources: Sources, quantity: str, wanted: Sequence[float] | None, top: float = 0.0
) -> _Variable:
    """The selected cases of a quantity, from all the sources that have it aloft."""
    holdings = sources.holdings(quantity, "aloft")
    fields = []
    formulas: dict[int, Formula] = {}  # by the index of the source's part
    for index, (array, ds) in enumerate(holdings):
        field = on_globe(array, sources.overrides)
        level = find_coordinate(field, "level", sources.overrides)
        if is_model_level(level.attrs) or level.ndim > 1:
            formulas[index] = read_formula(field, level, ds)
            pressures = formulas[index].levels.pressures(NOMINAL_SURFACE)
        else:
            pressures = level_pressures(field, level)
        fields.append(with_levels(field, level, pressures))
    if 0 < len(formulas) < len(fields):
        raise InputError(
            f"some sources have {fields[0].name!r} on pressure levels, and others on model levels; "
            "keep one kind"
        )

    cases = _on_one_grid(Cases.read(fields, sources.selection), wanted, top)
    if not formulas:
        return _Variable(cases, None)
    used = [(holdings[index], formulas[index]) for index in cases.used_parts]
    return _Variable(cases, _read_terrain(sources, used, cases.name))


def _read_terrain(sources: Sources, used: list[tuple[Holding, Formula]], name: object) -> _Terrain:
    """The model levels of a variable's sources, and the surface pressure that their formulas name.

    CMIP keeps a copy of the surface pressure beside each variable, and CESM may keep it in a file
    of its own. So each source's own copy is preferred, and any other source will do.
    """
    arrays: dict[int, xr.DataArray] = {}  # by the identity of the Dataset, to take each only once
    for holding, formula in used:
        term = sources.overrides.get("surface_pressure", formula.surface_pressure)
        if term in holding.ds:
            holders = [holding.ds]
        else:
            holders = [ds for ds in sources.datasets if term in ds]
        if not holders:
            raise InputError(
                f"{name!r} is on model levels, whose pressures need the surface pressure {term!r}; "
                "add a file that has it, or name another with names={'surface_pressure': ...}"
            )
        for ds in holders:
            arrays[id(ds)] = ds[term]
    surface_pressure = read_surface_pressure(list(arrays.values()), sources, may_overlap=True)
    levels = ModelLevels.joined([formula.levels for _, formula in used], name)
    levels.require_in_order(_as_one_level(surface_pressure), name)
    return _Terrain(levels, surface_pressure)


def _from_model_levels(
    variable: _Variable, terrain: _Terrain, measure: Measure, wanted: Sequence[float]
) -> OnPressures:
    """A variable at some pressures. Below the ground it has the value of the lowest model level.

    Analyses on pressure levels extrapolate their winds in the same way.
    """
    if len(terrain.levels.labels) < 2:
        raise InputError(
            f"{variable.cases.name!r} has a single model level, and the model needs a column"
        )
    levels = terrain.levels.around(wanted, _as_one_level(terrain.surface_pressure))
    field = _load(variable, levels.labels, measure, fill=False).field
    surface = _as_one_level(_matched(terrain.surface_pressure, field))
    layers = [levels.interpolated(field.values, surface, pressure) for pressure in wanted]
    filled = sum(int((surface < pressure).sum()) for pressure in wanted)
    values = np.concatenate(layers, axis=-3)
    return OnPressures(_on_other_levels(field, values), list(wanted), filled)


def _matched(surface_pressure: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    """A surface pressure that has a value for each column of a field, in the field's order."""
    if not share_one_grid(field, surface_pressure):
        raise InputError(
            f"{field.name!r} is on model levels, but not on the grid of its surface pressure "
            f"{surface_pressure.name!r}; regrid them"
        )
    return with_same_cases(field, surface_pressure)


def _as_one_level(surface_pressure: xr.DataArray) -> Array:
    """A surface pressure in Pa, as an array in hPa by (..., 1, lat, lon)."""
    return surface_pressure.values[..., None, :, :] / 100


def _on_other_levels(field: xr.DataArray, values: Array) -> xr.DataArray:
    """Values with the dimensions and labels of a field, but for the labels of its levels."""
    return xr.DataArray(values, field.drop_vars("level").coords, field.dims)


def _on_one_grid(cases: Cases, wanted: Sequence[float] | None, top: float) -> Cases:
    """Cases that share a grid. Of several grids, the one with most of the needed levels is kept."""
    parts_by_grid: dict[bytes, list[int]] = {}
    for index, part in cases.used_parts.items():
        labels = np.concatenate([np.sort(part.field[name].values) for name in ("lat", "lon")])
        parts_by_grid.setdefault(labels.tobytes(), []).append(index)
    if len(parts_by_grid) == 1:
        return cases

    needed = levels_up_to(top, cases.levels)
    if wanted is not None:
        needed = needed[level_weights(needed, wanted).any(axis=0)]
    on_each_grid = [cases.of_parts(indices) for indices in parts_by_grid.values()]
    kept = max(on_each_grid, key=lambda on_grid: np.isin(needed, on_grid.levels).sum())

    lost_levels = np.setdiff1d(needed, kept.levels)
    loses_cases = kept.count(cases.dims) < cases.count(cases.dims)
    loses_wanted_levels = wanted is not None and lost_levels.size > 0
    if loses_cases or loses_wanted_levels:
        raise InputError(f"the sources of {cases.name!r} do not share one grid; regrid them")
    if lost_levels.size:
        warn(
            f"{cases.name!r} at {listed(lost_levels.tolist())} hPa is on another grid, and is "
            "left out"
        )
    return kept


def _load(variable: _Variable, levels: Array, measure: Measure, *, fill: bool) -> Columns:
    """A variable on some of its levels, with its gaps filled or else refused."""
    cases = variable.cases
    reaches_below_ground = variable.terrain is None  # model levels never do
    fill = fill and reaches_below_ground
    convert = partial(_in_units, units=measure.units)
    field = assembled(cases, levels, convert)

    is_empty = np.zeros(len(levels), bool)
    if measure.may_skip_levels:
        is_empty = _are_empty(field, keep_top=measure.may_be_dry)
        field = field.isel(level=~is_empty)

    taken_as_dry = 0
    if measure.may_be_dry:
        is_above_all_values = field.notnull().cumsum("level") == 0
        is_dry = is_above_all_values & (field["level"] < _NEVER_DRY_BELOW)
        field = field.where(~is_dry, 0.0)
        taken_as_dry = int(is_dry.sum())

    was_missing = field.isnull().values
    if fill and was_missing.any():
        # The value that fills a gap may lie on a level in between, or above a gap in the first.
        reach = 0.0 if was_missing[..., 0, :, :].any() else levels[0]
        is_within_reach = (cases.levels >= reach) & (cases.levels < levels[-1])
        others = np.setdiff1d(cases.levels[is_within_reach], levels)
        column = field
        if others.size:
            column = xr.concat([field, assembled(cases, others, convert)], "level")
        field = filled_downward(column).sel(level=field["level"].values).transpose(..., *GRID)
    refuse_missing(field, could_fill=reaches_below_ground and not fill)

    size = float(abs(field).max())
    if size > measure.limit:
        raise InputError(
            f"{cases.name!r} reaches {size:.3g} {measure.units}, which is implausible; correct its "
            "units, its packing or its fill value"
        )
    top = float(cases.levels[0])
    return Columns(field, was_missing, top, taken_as_dry, tuple(levels[is_empty].tolist()))


def _are_empty(field: xr.DataArray, *, keep_top: bool) -> Array:
    """Which levels have no value in any case. `keep_top` spares those above all the values."""
    has_values = field.notnull().any(set(field.dims) - {"level"}).values
    if keep_top or not has_values.any():  # a field without any value is refused for its gaps
        return ~has_values & np.logical_or.accumulate(has_values)
    return ~has_values


def _in_units(field: xr.DataArray, units: str) -> xr.DataArray:
    """A field in other units, less the values that its attributes call invalid."""
    values = field.astype(float)
    valid_range = _valid_range(field)
    if valid_range is not None:
        lowest, highest = valid_range
        values = values.where((values >= lowest) & (values <= highest))
    return (values * (conversion(field, units) or 1.0)).drop_attrs(deep=False)


def _valid_range(field: xr.DataArray) -> tuple[float, float] | None:
    """The lowest and the highest valid value, if the attributes state them credibly."""
    attrs = field.attrs
    # The range of a packed field is that of its integers, and says nothing of the unpacked values.
    limit_types = [np.asarray(attrs[key]).dtype for key in attrs if "valid_" in key]
    if any(dtype in ("i1", "i2") for dtype in limit_types):
        return None
    separate_limits = (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    limits = np.asarray(attrs.get("valid_range", separate_limits))
    # Only a range that spans zero, as that of a wind does, is trusted.
    if limits.dtype.kind in "iuf" and limits.min() < 0 < limits.max():
        return limits.min(), limits.max()
    return None
