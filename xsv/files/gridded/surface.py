"""Fields at the ground: orography, land and surface pressure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.files.gridded.assembling import assembled
from xsv.files.gridded.cases import Cases
from xsv.files.gridded.global_grid import in_order, on_globe
from xsv.files.gridded.sources import Sources, opened
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import conversion, without_pint
from xsv.labelled.space.grid import finite_values
from xsv.models.quantities import GRAVITY

HIGHEST_GROUND = 300.0
"""In hPa. No mountain reaches this level."""

_NO_UNITS = ("", "1", "-", "none", "unknown", "dimensionless")

# In m. The earth's highest ground lies between these, however much a grid has smoothed it.
_LOWEST_PEAK = 1000
_HIGHEST_PEAK = 9000
_HIGHEST_PEAK_IN_FEET = 30_000


@dataclass(frozen=True)
class Ground:
    """Orography in m and the land fraction, by (lat, lon), as far as they are known."""

    orography: xr.DataArray | None = None
    land: xr.DataArray | None = None


def read_ground(sources: Sources, true_units: Mapping[str, str]) -> Ground:
    """The orography and the land fraction that an analysis has.

    `true_units` maps a label that proved false on the heights aloft to the units that they have.
    """
    heights = _read_constant(sources, "orography")
    if heights is not None and _units_of(heights) in true_units:
        # The orography shares the mistake if only the true units give it the earth's mountains.
        relabelled = heights.assign_attrs(units=true_units[_units_of(heights)])
        peak = float(abs(heights).max())
        if _LOWEST_PEAK < peak * _to_metres(relabelled, peak) < _HIGHEST_PEAK:
            heights = relabelled
    land = _read_constant(sources, "land")
    return Ground(
        orography=None if heights is None else read_orography(heights),
        land=None if land is None else _land_fraction(land),
    )


def read_given_ground(orography: xr.DataArray | xr.Dataset | PathLike) -> Ground:
    """The ground of the argument `orography`. A file may have the land fraction too."""
    if isinstance(orography, xr.DataArray):
        return Ground(read_orography(orography))
    with opened(orography, {}, {}, with_mass=True) as sources:
        ground = read_ground(sources, {})
        if ground.orography is None:
            names = listed(sources.variable_names())
            raise InputError(f"found no orography among {names}; open it, and pass the DataArray")
    return ground


def read_orography(orography: xr.DataArray) -> xr.DataArray:
    """Surface height in m by (lat, lon), from a height or a geopotential."""
    if not isinstance(orography, xr.DataArray):
        raise InputError("orography must be a DataArray of surface height on a global grid")
    field = in_order(on_globe(without_pint(orography), {})).squeeze()
    if field.ndim != 2:
        raise InputError(f"orography must have only latitude and longitude, not {field.dims}")
    values = finite_values(field, "orography")
    heights = values * _to_metres(field, peak=np.abs(values).max())
    if np.abs(heights).max() > _HIGHEST_PEAK:
        raise InputError(f"the orography reaches {np.abs(heights).max():.0f} m; correct its units")
    return field.copy(data=heights)


def read_surface_pressure(
    arrays: list[xr.DataArray], sources: Sources, *, may_overlap: bool = False
) -> xr.DataArray:
    """The surface pressure in Pa, by (..., lat, lon). Without units, its size settles them."""
    field = read_surface(arrays, sources, may_overlap=may_overlap)
    to_pascals = conversion(field, "Pa")
    if to_pascals is None:
        to_pascals = 100.0 if field.max() < 1200 else 1.0
    pressure = field * to_pascals
    # The lowest is that on the highest mountains, and the highest is that near sea level.
    if not (pressure.min() > 100 * HIGHEST_GROUND and 80_000 <= pressure.max() < 115_000):
        raise InputError(
            f"the surface pressure {field.name!r} comes to {pressure.min() / 100:.4g} to "
            f"{pressure.max() / 100:.4g} hPa, which is implausible; correct its units"
        )
    return pressure


def read_surface(
    arrays: list[xr.DataArray], sources: Sources, *, may_overlap: bool = False
) -> xr.DataArray:
    """One field at the surface from its sources, by (..., lat, lon) and in the first one's units.

    The field is selected by whichever of the selected labels it has. With `may_overlap`, several
    sources may hold the same case.
    """
    first = arrays[0]
    units = _units_of(first)
    attrs = {"units": units}
    if "standard_name" in first.attrs:
        attrs["standard_name"] = first.attrs["standard_name"]

    def in_first_units(array: xr.DataArray) -> xr.DataArray:
        if _units_of(array) == units:
            return array
        return array * (conversion(array, units or "1") or 1.0)

    fields = [_without_level(on_globe(array, sources.overrides)) for array in arrays]
    if _are_copies_of_a_constant(fields):
        fields = fields[:1]
    # The code that selects and joins sources works on levels, so the surface gets one for a while.
    on_one_level = [field.expand_dims(level=[0.0]) for field in fields]
    cases = Cases.read(on_one_level, sources.selection, strict=False)
    field = assembled(cases, np.zeros(1), in_first_units, may_overlap=may_overlap)
    field = field.isel(level=0, drop=True)
    return field.copy(data=finite_values(field, repr(first.name))).assign_attrs(attrs)


def _units_of(field: xr.DataArray) -> str:
    return str(field.attrs.get("units", "")).strip()


def _without_level(field: xr.DataArray) -> xr.DataArray:
    field = field.drop_vars("level", errors="ignore")
    if "level" in field.dims:
        return field.squeeze("level")
    return field


def _are_copies_of_a_constant(fields: list[xr.DataArray]) -> bool:
    """Whether some fields are one undated field, which each file of an analysis repeats."""
    are_undated = all(field.ndim == 2 and "time" not in field.coords for field in fields)
    return are_undated and all(field.variable.equals(fields[0].variable) for field in fields)


def _read_constant(sources: Sources, quantity: str) -> xr.DataArray | None:
    """A field by (lat, lon) that a file may repeat for every date, if the analysis has it."""
    arrays = sources.arrays(quantity, "surface")
    if not arrays:
        return None
    try:
        field = read_surface(arrays[:1], sources)
    except InputError:  # a constant is often stored for the start of each run alone
        field = read_surface(arrays[:1], replace(sources, selection={}))

    case_dims = field.dims[:-2]
    first = field.isel(dict.fromkeys(case_dims, 0)).reset_coords(drop=True)
    if abs(field - first).max() > 0.01 * abs(first).max():
        raise InputError(f"{field.name!r} varies along {listed(case_dims)}; select one")
    return first


def _land_fraction(field: xr.DataArray) -> xr.DataArray:
    """A mask or a percentage as a fraction."""
    fraction = field / 100 if field.attrs["units"] in ("%", "percent") else field
    if fraction.min() < -0.01 or fraction.max() > 1.01:
        raise InputError(
            f"the land fraction {field.name!r} must lie from 0 to 1; correct its units"
        )
    return fraction


def _to_metres(field: xr.DataArray, peak: float) -> float:
    """The factor for a height or a geopotential. Without units, its name or peak must settle it."""
    units = _units_of(field)
    if units not in _NO_UNITS:
        try:
            return conversion(field, "m") or 1.0
        except InputError:
            return (conversion(field, "m2 s-2") or 1.0) / GRAVITY

    name = str(field.attrs.get("standard_name", field.name)).lower()
    is_called_geopotential = name == "phis" or ("geopotential" in name and "height" not in name)
    if (is_called_geopotential and peak > 100) or peak > _HIGHEST_PEAK_IN_FEET:
        return 1 / GRAVITY
    if _LOWEST_PEAK < peak < _HIGHEST_PEAK or peak == 0:
        return 1.0

    # A peak under 10 may be in km, and one above the highest in m may be in feet.
    remedy = "give it the units 'm', or whichever it has"
    if units or not 10 < peak < _HIGHEST_PEAK:
        raise InputError(f"the orography reaches {peak:.3g} and its units are not known; {remedy}")
    warn(f"the orography has no units and reaches only {peak:.0f}, which is taken as m; {remedy}")
    return 1.0
