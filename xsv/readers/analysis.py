"""An analysis on the model's levels, from Datasets and files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xsv._system import PathLike, require_memory
from xsv.errors import InputError
from xsv.labelled.arguments import one_of
from xsv.labelled.cf import listed
from xsv.labelled.units import conversion
from xsv.readers.files import open_gridded, require_whole_sources
from xsv.readers.globe import in_order, on_globe
from xsv.readers.joining import joined, require_one_atmosphere
from xsv.readers.labels import GRID, selected, with_labels
from xsv.readers.levels import filled_downward, interpolation, on_pressure
from xsv.readers.names import RULES, Overrides, candidates, only

Analysis = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]

# What the flow can be taken from, in order of preference, with its units and plausible size.
_FORMS = (("u", "v"), ("psi",), ("vorticity",))
LIMITS = {
    "u": ("m s-1", 200.0),
    "v": ("m s-1", 200.0),
    "psi": ("m2 s-1", 2e9),
    "vorticity": ("s-1", 0.05),
}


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
    # What is left without a dimension, but for the date, says nothing that the model needs.
    return ds.drop_vars(set(ds.coords) - {*ds.dims, "time", *selection})


@contextmanager
def opened(
    analysis: Analysis, overrides: Overrides, *, with_mass: bool = False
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
                require_whole_sources(each)
                # One that was opened with mask_and_scale=False still holds packed integers.
                sources.append(
                    xr.decode_cf(each.drop_encoding(), decode_times=False, decode_timedelta=False)
                )
            else:
                sources += map(files.enter_context, open_gridded(each, with_mass=with_mass))
        yield sources


def arrays_of(
    quantity: str, sources: list[xr.Dataset], overrides: Overrides, where: str = "anywhere"
) -> list[xr.DataArray]:
    """A quantity from each source that has it: "aloft", at the "surface", or best aloft."""
    arrays = []
    for ds in sources:
        # A wind at 10 m has the same standard name as the one on pressure levels.
        levels = {n: candidates(v.coords.variables, "level", overrides) for n, v in ds.items()}
        aloft = {n: v.variable for n, v in ds.items() if levels[n]}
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


def _find(sources: list[xr.Dataset], overrides: Overrides) -> dict[str, list[xr.DataArray]]:
    """The arrays of the first form that is there, from whichever sources have them."""
    found = {quantity: arrays_of(quantity, sources, overrides) for quantity in LIMITS}
    forms = [form for form in _FORMS if overrides.keys() & set(form)] or _FORMS
    form = next((form for form in forms if all(found[q] for q in form)), forms[0])
    for quantity in (quantity for quantity in form if not found[quantity]):
        only([], quantity, listed(name for ds in sources for name in ds))
    return {quantity: found[quantity] for quantity in form}


def read_field(
    parts: list[xr.DataArray],
    units: str,
    limit: float,
    levels: Sequence[float] | None,
    overrides: Overrides,
    selection: Mapping[str, Any],
    fill: bool,
) -> xr.DataArray:
    """One variable on some `levels`, or on all its own with the `holes` that were filled."""
    name = parts[0].name
    parts = [with_labels(on_pressure(on_globe(part, overrides), overrides)) for part in parts]
    if len(parts) > 1:
        parts = [joined([in_units(part.chunk(), units) for part in parts], name)]
    field = selected(parts[0], selection)
    pressure = field["level"].values
    wanted = np.sort(pressure).tolist() if levels is None else levels
    weights = interpolation(pressure, wanted)
    used = weights.any(axis=0)
    needed = pressure <= pressure[used].max() if fill else used
    require_memory(
        4 * field.size * needed.mean(), task=f"reading {name!r}", remedy="select fewer times"
    )
    try:
        field = in_units(field.isel(level=np.flatnonzero(needed)).load(), units)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {name!r} ({error}): its file is damaged") from error
    if "expver" in field.dims:
        # ERA5 puts each time under one version, and leaves it missing under the other.
        field = field.sortby("expver").isel(expver=0, drop=True).fillna(field.mean("expver"))

    holes = field.sel(level=pressure[used]).isnull()
    field = (filled_downward(field) if fill else field).sel(level=pressure[used])
    if (missing := field.isnull()).any():
        where = listed(field["level"].values[missing.any(set(field.dims) - {"level"})].tolist())
        remedy = (
            "they are not below the ground"
            if fill
            else "if they lie below the ground, pass fill_below_ground=True"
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
        return field.sortby("level").assign_attrs(holes=holes.values, filled=int(holes.sum()))
    values = np.einsum("kl,...lyx->...kyx", weights[:, used], field.values)
    between = [level for level, row in zip(levels, weights, strict=True) if row.max() < 1]
    coords = field.drop_vars("level").coords
    return xr.DataArray(
        values, coords, field.dims, attrs={"between": between, "filled": int(holes.sum())}
    )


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
