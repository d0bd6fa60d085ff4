"""An analysis on the model's levels, from Datasets and files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.files.gridded.assembling import Cases
from xsv.files.gridded.forecast_times import VALID
from xsv.files.gridded.global_grid import in_order, on_globe
from xsv.files.gridded.joining import require_one_atmosphere
from xsv.files.gridded.levels import filled_downward, interpolation, on_pressure
from xsv.files.gridded.names import RULES, Overrides, candidates, only
from xsv.files.gridded.selecting import GRID
from xsv.files.opening.datasets import open_gridded, require_whole_sources
from xsv.files.opening.grib import UNUSABLE, WATER
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.units import conversion, without_pint

Analysis = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]

# What the flow can be taken from, in order of preference, with its units and plausible size.
_FORMS = (("u", "v"), ("psi",), ("vorticity",))
LIMITS = {
    "u": ("m s-1", 200.0),
    "v": ("m s-1", 200.0),
    "psi": ("m2 s-1", 2e9),
    "vorticity": ("s-1", 0.05),
}
_MOIST_BELOW = 500.0
"""In hPa: a gap from the top of a column is no fault of the file above this."""


def read_analysis(
    analysis: Analysis,
    levels: Sequence[float],
    overrides: Overrides,
    selection: Mapping[str, Any],
    fill: bool,
) -> xr.Dataset:
    """`u` and `v`, or `psi`, or `vorticity`, in SI units by (..., level, lat, lon) and in memory.

    The attributes say which levels were interpolated and how many values were filled.
    """
    with opened(analysis, overrides) as sources:
        fields = {
            quantity: read_field(parts, *LIMITS[quantity], levels, overrides, selection, fill)
            for quantity, parts in _find(sources, overrides).items()
        }
    first, *others = fields.values()
    for other in others:
        require_one_atmosphere(first, other)
    attrs: dict[str, Any] = {}
    if between := sorted({level for each in fields.values() for level in each.attrs["between"]}):
        attrs["interpolated_levels"] = np.array(between)
    if filled := sum(each.attrs["filled"] for each in fields.values()):
        attrs["values_filled_below_ground"] = filled
    ds = xr.Dataset(
        {name: each.transpose(*first.dims) for name, each in fields.items()}, attrs=attrs
    )
    return ds.drop_vars(idle_labels(ds, selection))


def idle_labels(fields: xr.Dataset | xr.DataArray, selection: Mapping[str, Any]) -> set[Any]:
    """What has no dimension and was not selected says nothing that a model needs, but the date."""
    return set(fields.coords) - {*fields.dims, "time", VALID, *selection}


@contextmanager
def opened(
    analysis: Analysis, overrides: Overrides, *, with_mass: bool = False, with_water: bool = False
) -> Iterator[list[xr.Dataset]]:
    """The Datasets of an analysis, whose files stay open meanwhile."""
    for quantity in overrides:
        one_of(quantity, "each key of names", RULES)
    given: list[Any] = (
        list(analysis)
        if isinstance(analysis, Sequence | Iterator) and not isinstance(analysis, str)
        else [analysis]
    )
    with ExitStack() as files:
        sources = []
        for each in given:
            if isinstance(each, xr.DataArray):
                each = each.to_dataset(name=each.name or "")
            if isinstance(each, xr.Dataset):
                require_whole_sources(each := without_pint(each))
                # One that was opened with mask_and_scale=False still holds packed integers.
                sources.append(
                    xr.decode_cf(each.drop_encoding(), decode_times=False, decode_timedelta=False)
                )
            else:
                more = [*overrides.values(), *(WATER if with_water else ())]
                sources += open_gridded(each, files, with_mass=with_mass, more=more)
        yield sources


def arrays_of(
    quantity: str, sources: list[xr.Dataset], overrides: Overrides, where: str = "anywhere"
) -> list[xr.DataArray]:
    """A quantity from each source that has it: "aloft", at the "surface", or best aloft."""
    arrays = []
    for ds in sources:
        # A wind at 10 m has the same standard name as the one on pressure levels.
        levels = {n: candidates(v.coords.variables, "level", overrides) for n, v in ds.items()}
        aloft = {
            n: v.variable
            for n, v in ds.items()
            if not all(_is_near_ground(v[k]) for k in levels[n])
        }
        deep = {n: v for n, v in aloft.items() if sum(size > 1 for size in v.shape) >= 3}
        flat = {
            n: v.variable
            for n, v in ds.items()
            if not any(v[name].size > 1 or v[name].attrs.get("units") for name in levels[n])
        }
        pools = {"aloft": [deep, aloft], "surface": [flat], "anywhere": [deep, aloft, flat]}[where]
        if names := next(filter(None, (candidates(p, quantity, overrides) for p in pools)), []):
            arrays.append(ds[only(names, quantity, "")])
    return arrays


def _is_near_ground(level: xr.DataArray) -> bool:
    """Whether a coordinate that is called a level is a height such as 10 m, or one sigma."""
    kind = " ".join(str(level.attrs.get(key, "")) for key in ("units", "standard_name")).split()
    return level.size <= 3 and not {"m", "meters", "metres", "height", "sigma_level"}.isdisjoint(
        kind
    )


def refuse_absent(quantity: str, sources: list[xr.Dataset], overrides: Overrides) -> None:
    """Say why a quantity was not found on pressure levels, and what would help."""
    for ds in sources:
        if reason := ds.attrs.get(UNUSABLE, {}).get(quantity):
            raise InputError(reason)
    meaning, names = RULES[quantity].meaning, [name for ds in sources for name in ds]
    for flat in arrays_of(quantity, sources, overrides):
        on_globe(flat, overrides)
        raise InputError(
            f"the {meaning} {flat.name!r} has no pressure levels among {listed(flat.coords)}; give "
            "a file that has"
            + (", or name them with names={'level': ...}" if flat.ndim > 2 else "")
        )
    others = [str(name) for ds in sources for name, each in ds.items() if each.ndim > 2]
    taken = {each.name for other in RULES for each in arrays_of(other, sources, overrides)}
    if set(others) - taken and quantity not in overrides:
        only([], quantity, listed(dict.fromkeys(names)))
    wanted = f" called {overrides[quantity]!r}" if quantity in overrides else ""
    raise InputError(
        f"found no {meaning}{wanted} among {listed(dict.fromkeys(names))}; add a file that has it "
        "on pressure levels"
    )


def _find(sources: list[xr.Dataset], overrides: Overrides) -> dict[str, list[xr.DataArray]]:
    """The arrays of the first form that is there, from whichever sources have them."""
    found = {quantity: arrays_of(quantity, sources, overrides, "aloft") for quantity in LIMITS}
    forms = [form for form in _FORMS if overrides.keys() & set(form)] or _FORMS
    form = next((form for form in forms if all(found[q] for q in form)), forms[0])
    for quantity in (quantity for quantity in form if not found[quantity]):
        refuse_absent(quantity, sources, overrides)
    return {quantity: found[quantity] for quantity in form}


def read_field(
    parts: list[xr.DataArray],
    units: str,
    limit: float,
    levels: Sequence[float] | None,
    overrides: Overrides,
    selection: Mapping[str, Any],
    fill: bool,
    *,
    aloft: float | None = None,
) -> xr.DataArray:
    """One variable on some `levels`, or on all its own with the `holes` that were filled.

    Gaps that reach the top of a column take the value `aloft`, if there is one.
    """
    name = parts[0].name
    cases = _on_one_grid(parts, levels, overrides, selection)
    pressure = cases.levels
    weights = interpolation(pressure, pressure.tolist() if levels is None else levels)
    used = weights.any(axis=0)
    needed = pressure <= pressure[used].max() if fill else used
    field = cases.assembled(pressure[needed], lambda part: in_units(part, units))

    blank = 0
    if aloft is not None:
        field = field.sortby("level")
        seen = field.notnull().cumsum("level") > 0
        is_top = ~seen & (field["level"] < _MOIST_BELOW)
        field, blank = field.where(~is_top, aloft), int(is_top.sum())
    holes = field.sel(level=pressure[used]).isnull()
    field = (filled_downward(field) if fill else field).sel(level=pressure[used])
    if (missing := field.isnull()).any():
        where = listed(field["level"].values[missing.any(set(field.dims) - {"level"})].tolist())
        # A gap at the foot of a column has data above it, and none below.
        is_foot = not fill and not (missing.shift(level=1, fill_value=False) & ~missing).any()
        remedy = (
            "if they lie below the ground, pass fill_below_ground=True"
            if is_foot and not missing.all(("lat", "lon")).any()
            else "they are not below the ground, so the file is incomplete"
        )
        raise InputError(
            f"{name!r} has {int(missing.sum())} missing values at {where} hPa; {remedy}"
        )
    if (size := float(abs(field).max())) > limit:
        raise InputError(
            f"{name!r} reaches {size:.3g} {units}, which is implausible; correct its units, its "
            "packing or its fill value"
        )
    field = in_order(field).transpose(..., *GRID)
    if levels is None:
        holes = in_order(holes).transpose(*field.dims).sortby("level")
        return field.sortby("level").assign_attrs(
            holes=holes.values, filled=int(holes.sum()), blank=blank
        )
    values = np.einsum("kl,...lyx->...kyx", weights[:, used], field.values)
    between = [level for level, row in zip(levels, weights, strict=True) if row.max() < 1]
    coords = field.drop_vars("level").coords
    return xr.DataArray(
        values, coords, field.dims, attrs={"between": between, "filled": int(holes.sum())}
    )


def _on_one_grid(
    parts: list[xr.DataArray],
    levels: Sequence[float] | None,
    overrides: Overrides,
    selection: Mapping[str, Any],
) -> Cases:
    """The selected fields. If they are on several grids, those on the one that has most."""
    cases = Cases.read(
        [on_pressure(on_globe(part, overrides), overrides) for part in parts], selection
    )
    grids: dict[bytes, list[int]] = {}
    for index, part in cases.used.items():
        labels = np.concatenate([np.sort(part.field[name].values) for name in ("lat", "lon")])
        grids.setdefault(labels.tobytes(), []).append(index)
    if len(grids) == 1:
        return cases
    needed = (
        cases.levels
        if levels is None
        else cases.levels[interpolation(cases.levels, levels).any(axis=0)]
    )
    main = max(
        map(cases.of_parts, grids.values()), key=lambda each: np.isin(needed, each.levels).sum()
    )
    lost = np.setdiff1d(needed, main.levels)
    if main.count(cases.dims) < cases.count(cases.dims) or (lost.size and levels is not None):
        raise InputError(f"the sources of {parts[0].name!r} do not share one grid; regrid them")
    if lost.size:
        warn(
            f"{parts[0].name!r} at {listed(lost.tolist())} hPa is on another grid, and is left out"
        )
    return main


def in_units(field: xr.DataArray, units: str) -> xr.DataArray:
    """A field in other units, less the values that its attributes call invalid."""
    attrs, values = field.attrs, field.astype(float)
    stated = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    # The range of a packed field is that of its integers, and says nothing of these values.
    is_packed = any(np.asarray(v).dtype in ("i1", "i2") for k, v in attrs.items() if "valid_" in k)
    if (
        not is_packed
        and np.asarray(stated).dtype.kind in "iuf"
        and np.min(stated) < 0 < np.max(stated)
    ):
        values = values.where((values >= np.min(stated)) & (values <= np.max(stated)))
    return (values * (conversion(field, units) or 1.0)).drop_attrs(deep=False)
