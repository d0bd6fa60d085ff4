"""An analysis on the model's levels, from Datasets and files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import xarray as xr

from xsv._system import PathLike, bundled, require_memory
from xsv.errors import InputError
from xsv.labelled.arguments import one_of
from xsv.labelled.cf import listed
from xsv.labelled.grid import finite_values
from xsv.models.quantities import GRAVITY
from xsv.readers.files import open_gridded, require_whole_sources
from xsv.readers.globe import in_order, on_globe
from xsv.readers.joining import joined, require_one_atmosphere
from xsv.readers.labels import GRID, selected, with_labels
from xsv.readers.levels import filled_downward, interpolation, on_pressure
from xsv.readers.names import RULES, Overrides, candidates, only
from xsv.readers.units import conversion

Analysis = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]

# What the flow can be taken from, in order of preference, with its units and plausible size.
_FORMS = (("u", "v"), ("psi",), ("vorticity",))
_LIMITS = {
    "u": ("m s-1", 200.0),
    "v": ("m s-1", 200.0),
    "psi": ("m2 s-1", 2e9),
    "vorticity": ("s-1", 0.05),
}


def sample_analysis() -> xr.Dataset:
    """The ERA5 analysis for 1959-01-02 00 UTC that comes with xsv.

    It contains modified Copernicus Climate Change Service information, under CC-BY 4.0.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `temperature` and `geopotential` on ten levels of a 32 x 64 Gaussian grid.
    """
    return xr.load_dataset(bundled("era5_1959-01-02T00.nc"))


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
    for quantity in overrides:
        one_of(quantity, "each key of names", RULES)
    with _opened(analysis) as sources:
        fields = {
            quantity: _read(quantity, parts, levels, overrides, selection, fill)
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


def read_orography(orography: xr.DataArray) -> xr.DataArray:
    """Surface height in m by (lat, lon), from a height or a geopotential."""
    if not isinstance(orography, xr.DataArray):
        raise InputError("orography must be a DataArray of surface height on a global grid")
    field = in_order(on_globe(orography, {})).squeeze()
    if field.ndim != 2:
        raise InputError(f"orography must have only latitude and longitude, not {field.dims}")
    try:
        factor = conversion(field, "m") or 1.0
    except InputError:
        factor = (conversion(field, "m2 s-2") or 1.0) / GRAVITY
    heights = finite_values(field, "orography") * factor
    if np.abs(heights).max() > 9000:
        raise InputError(f"the orography reaches {np.abs(heights).max():.0f} m; correct its units")
    return field.copy(data=heights)


@contextmanager
def _opened(analysis: Analysis) -> Iterator[list[xr.Dataset]]:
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
                sources += map(files.enter_context, open_gridded(each))
        yield sources


def _find(sources: list[xr.Dataset], overrides: Overrides) -> dict[str, list[xr.DataArray]]:
    """The arrays of the first form that is there, from whichever sources have them."""
    found: dict[str, list[xr.DataArray]] = {quantity: [] for quantity in _LIMITS}
    for ds in sources:
        # A wind at 10 m has the same standard name as the one on pressure levels.
        aloft = {
            n: v.variable
            for n, v in ds.items()
            if candidates(v.coords.variables, "level", overrides)
        }
        deep = {n: v for n, v in aloft.items() if sum(size > 1 for size in v.shape) >= 3}
        for quantity, arrays in found.items():
            pools = (deep, aloft, ds.data_vars.variables)
            if names := next(
                filter(None, (candidates(pool, quantity, overrides) for pool in pools)), []
            ):
                arrays.append(ds[only(names, quantity, "")])
    forms = [form for form in _FORMS if overrides.keys() & set(form)] or _FORMS
    form = next((form for form in forms if all(found[q] for q in form)), forms[0])
    for quantity in (quantity for quantity in form if not found[quantity]):
        only([], quantity, listed(name for ds in sources for name in ds))
    return {quantity: found[quantity] for quantity in form}


def _read(
    quantity: str,
    parts: list[xr.DataArray],
    levels: Sequence[float],
    overrides: Overrides,
    selection: Mapping[str, Any],
    fill: bool,
) -> xr.DataArray:
    name, (units, limit) = parts[0].name, _LIMITS[quantity]
    parts = [with_labels(on_pressure(on_globe(part, overrides), overrides)) for part in parts]
    if len(parts) > 1:
        parts = [joined([_in_units(part.chunk(), units) for part in parts], name)]
    field = selected(parts[0], selection)
    pressure = field["level"].values
    weights = interpolation(pressure, levels)
    used = weights.any(axis=0)
    needed = pressure <= pressure[used].max() if fill else used
    require_memory(
        4 * field.size * needed.mean(), task=f"reading {name!r}", remedy="select fewer times"
    )
    try:
        field = _in_units(field.isel(level=np.flatnonzero(needed)).load(), units)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {name!r} ({error}): its file is damaged") from error
    if "expver" in field.dims:
        # ERA5 puts each time under one version, and leaves it missing under the other.
        field = field.sortby("expver").isel(expver=0, drop=True).fillna(field.mean("expver"))

    gaps = int(field.sel(level=pressure[used]).isnull().sum())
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
    values = np.einsum("kl,...lyx->...kyx", weights[:, used], field.values)
    between = [level for level, row in zip(levels, weights, strict=True) if row.max() < 1]
    coords = field.drop_vars("level").coords
    return xr.DataArray(values, coords, field.dims, attrs={"between": between, "filled": gaps})


def _in_units(field: xr.DataArray, units: str) -> xr.DataArray:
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
