"""An analysis with its mass field, on its own levels: what the primitive equations need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError
from xsv.files.gridded.humidity import read_humidity, read_sea
from xsv.files.gridded.joining import require_one_atmosphere, require_same_cases
from xsv.files.gridded.names import Overrides
from xsv.files.gridded.surface import (
    constant_field,
    in_pascals,
    land_fraction,
    read_orography,
    read_surface,
)
from xsv.files.gridded.winds import LIMITS, Analysis, arrays_of, opened, read_field, refuse_absent
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, LAPSE


@dataclass(frozen=True)
class Ground:
    """Orography in m and the land fraction, by (lat, lon), as far as they are known."""

    orography: xr.DataArray | None = None
    land: xr.DataArray | None = None


@dataclass(frozen=True)
class Atmosphere:
    """Fields in SI units by (..., level, lat, lon), with the same leading dimensions."""

    u: xr.DataArray
    v: xr.DataArray
    temperature: xr.DataArray
    height: xr.DataArray | None
    surface_pressure: xr.DataArray | None
    ground: Ground
    filled: int
    humidity: xr.DataArray | None
    sea: xr.DataArray | None


def read_atmosphere(
    analysis: Analysis, overrides: Overrides, selection: Mapping[str, Any], fill: bool, moist: bool
) -> Atmosphere:
    """Winds and temperature, and whatever the analysis has of the rest."""
    with opened(analysis, overrides, with_mass=True, with_water=moist) as sources:

        def aloft(quantity: str, units: str, limit: float) -> xr.DataArray:
            field = read_field(found[quantity], units, limit, None, overrides, selection, fill)
            if field.sizes["level"] < 2:
                raise InputError(f"{field.name!r} has a single level, and the model needs a column")
            return field

        found = {
            q: arrays_of(q, sources, overrides, "aloft")
            for q in ("u", "v", "temperature", "geopotential")
        }
        found |= {
            q: arrays_of(q, sources, overrides, "surface")
            for q in ("surface_pressure", "orography", "land")
        }
        for quantity in ("u", "v", "temperature", *overrides.keys() & found.keys()):
            if not found[quantity]:
                refuse_absent(quantity, sources, overrides)
        u, v = (aloft(name, *LIMITS[name]) for name in "uv")
        require_one_atmosphere(u, v)
        temperature = _in_kelvins(aloft("temperature", "K", np.inf), found["temperature"])
        height = surface = None
        if parts := found["geopotential"]:
            height = _in_metres(aloft("geopotential", _height_units(parts[0]), np.inf), temperature)
        if parts := found["surface_pressure"]:
            surface = in_pascals(read_surface(parts, overrides, selection))
        ground = _ground(sources, overrides, selection)
        temperature, humidity, sea = require_same_cases(u, temperature), None, None
        if moist:
            humidity = read_humidity(sources, temperature, overrides, selection, fill)
            sea = read_sea(sources, overrides, selection)
    aloft_fields = u, v, temperature, height, humidity
    filled = sum(each.attrs["filled"] for each in aloft_fields if each is not None)
    height, surface = (f if f is None else require_same_cases(u, f) for f in (height, surface))
    v = v.transpose(*u.dims)
    return Atmosphere(u, v, temperature, height, surface, ground, filled, humidity, sea)


def read_ground(given: xr.DataArray | xr.Dataset | PathLike) -> Ground:
    """What a user gives as `orography`. A file may have the land fraction too."""
    if isinstance(given, xr.DataArray):
        return Ground(read_orography(given))
    with opened(given, {}, with_mass=True) as sources:
        if (ground := _ground(sources, {}, {})).orography is None:
            names = listed(name for ds in sources for name in ds)
            raise InputError(f"found no orography among {names}; open it, and pass the DataArray")
    return ground


def _ground(
    sources: list[xr.Dataset], overrides: Overrides, selection: Mapping[str, Any]
) -> Ground:
    def constant(quantity: str) -> xr.DataArray | None:
        parts = arrays_of(quantity, sources, overrides, "surface")
        if not parts:
            return None
        try:
            field = read_surface(parts[:1], overrides, selection)
        except InputError:  # a constant is often stored for the start of each run alone
            field = read_surface(parts[:1], overrides, {})
        return constant_field(field)

    heights, land = constant("orography"), constant("land")
    return Ground(
        None if heights is None else read_orography(heights),
        None if land is None else land_fraction(land),
    )


def _in_kelvins(field: xr.DataArray, parts: list[xr.DataArray]) -> xr.DataArray:
    """The temperature, which below the ground goes on at the standard lapse rate."""
    zeros = {kelvins_at_zero(str(part.attrs.get("units", ""))) for part in parts}
    if len(zeros) > 1:
        raise InputError(f"the files give {field.name!r} on different scales; convert them to K")
    values, levels = field.values + zeros.pop(), field["level"].values
    if not 100 < values.min() <= values.max() < 400:
        raise InputError(
            f"{field.name!r} comes to {values.min():.0f} to {values.max():.0f} K, which is "
            "implausible; correct its units"
        )
    for k in range(1, len(levels)):
        lower = values[..., k - 1, :, :] * (levels[k] / levels[k - 1]) ** LAPSE
        np.copyto(values[..., k, :, :], lower, where=field.attrs["holes"][..., k, :, :])
    return field.copy(data=values)


def _height_units(field: xr.DataArray) -> str:
    try:
        conversion(field, "m")
    except InputError:
        return "m2 s-2"
    return "m"


def _in_metres(field: xr.DataArray, temperature: xr.DataArray) -> xr.DataArray:
    """Height or geopotential, whichever the temperature bears out, as height."""
    logs = np.log(field["level"].values)
    mean = temperature.mean([dim for dim in temperature.dims if dim != "level"])
    warmth = np.interp(logs, np.log(mean["level"]), mean)
    layers = GAS_CONSTANT / GRAVITY * (warmth[1:] + warmth[:-1]) / 2 * np.diff(logs)
    ratio = np.median(-np.diff(field.values, axis=-3)[..., 0, :, :]) / layers[0]
    if not (factors := [each for each in (1.0, GRAVITY) if 0.7 < ratio / each < 1.3]):
        raise InputError(
            f"the layers of {field.name!r} are {ratio:.3g} times as thick as the temperature makes "
            "them, in m; correct its units"
        )
    values = field.values / factors[0]
    is_same_grid = temperature.sizes == field.sizes
    temperature = temperature.transpose(*field.dims) if is_same_grid else temperature
    for k in range(1, len(logs)):
        local = (
            temperature.values[..., k - 1 : k + 1, :, :].mean(axis=-3)
            if is_same_grid
            else warmth[k]
        )
        lower = values[..., k - 1, :, :] - GAS_CONSTANT / GRAVITY * local * (logs[k] - logs[k - 1])
        np.copyto(values[..., k, :, :], lower, where=field.attrs["holes"][..., k, :, :])
    return field.copy(data=values)
