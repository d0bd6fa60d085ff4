"""An analysis's humidity, and the temperature of its sea."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.fields import Columns, Measure, read_columns
from xsv.files.gridded.global_grid import area_mean, share_one_grid
from xsv.files.gridded.joining import at_points_of, with_same_cases
from xsv.files.gridded.names import meaning_of
from xsv.files.gridded.sources import Sources
from xsv.files.gridded.surface import read_surface
from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, VAPOUR_CONSTANT

_SPECIFIC = "humidity"
_RELATIVE = "relative_humidity"
_LARGEST_FRACTION = {_SPECIFIC: 0.05, _RELATIVE: 2.0}
"""For each kind of humidity, in order of preference, the most that is plausible."""

_MEASURE = Measure("1", may_skip_levels=True, may_be_dry=True)

# In hPa.
_TROPOPAUSE = 100.0  # the air above this holds next to no vapour
_MOIST_LAYER = 700.0  # most of the vapour is below this
_BOUNDARY_LAYER = 900.0

_PLAUSIBLE_MEAN = (0.2, 1.1)
"""The mean relative humidity of the moist layer over the globe. Real analyses have about 0.65."""


@dataclass(frozen=True)
class Humidity:
    """Specific humidity on the analysis's own levels, and in words the kind that it came from."""

    columns: Columns
    source: str


def read_humidity(
    sources: Sources, temperature: xr.DataArray, *, top: float, fill: bool
) -> Humidity:
    """The analysis's specific humidity, or else the one that follows from its relative humidity.

    The relative humidity is also taken if it spans more of the troposphere.
    """
    first_kind, *other_kinds = _kinds_present(sources)
    humidity = _read_kind(sources, first_kind, temperature, top=top, fill=fill)
    whole_depth = _depth(temperature["level"].values)
    if other_kinds and _humid_depth(humidity) < whole_depth:
        try:
            other = _read_kind(sources, other_kinds[0], temperature, top=top, fill=fill)
        except InputError as error:
            warn(f"the {humidity.source} is incomplete, and the other kind is of no use: {error}")
        else:
            humidity = max(humidity, other, key=_humid_depth)
    _require_lower_levels(humidity.columns.field, temperature)
    _warn_of_implausible_mean(humidity.columns, temperature)
    return humidity


def _read_kind(
    sources: Sources, kind: str, temperature: xr.DataArray, *, top: float, fill: bool
) -> Humidity:
    columns = read_columns(sources, kind, _MEASURE, top=top, fill=fill)
    field = with_same_cases(temperature, columns.field)
    columns = replace(columns, field=field)
    if columns.surface_pressure is not None:
        columns = replace(
            columns, surface_pressure=with_same_cases(field, columns.surface_pressure)
        )

    values = _as_fraction(field, kind, sources)
    if kind == _RELATIVE:
        values = _specific_humidity(values, _on_levels_of(field, temperature), columns.pressures())
    return Humidity(replace(columns, field=field.copy(data=values)), meaning_of(kind))


def read_sea(sources: Sources) -> xr.DataArray | None:
    """The surface's temperature in K by (..., lat, lon), and zero where it is missing."""
    named_by_user = sources.overrides.get("sea_temperature")
    if named_by_user is None:
        sources = replace(sources, datasets=[_preferring_skin(ds) for ds in sources.datasets])
    arrays = sources.arrays("sea_temperature", "surface")
    if not arrays:
        if named_by_user is not None:
            raise InputError(f"found no field at the surface called {named_by_user!r}")
        return None

    # The skin and the sea may also be in different files.
    names = [array.name for array in arrays]
    name = "skt" if "skt" in names else names[0]
    field = read_surface([_in_kelvins(array) for array in arrays if array.name == name], sources)
    is_implausible = (field != 0) & ((field < 150) | (field > 370))
    if is_implausible.any():
        raise InputError(f"{name!r} is no plausible temperature of the surface; correct its units")
    return field


def _kinds_present(sources: Sources) -> list[str]:
    """The kinds of humidity to choose from. A kind that the user names rules out the other."""
    named_kinds = [kind for kind in _LARGEST_FRACTION if kind in sources.overrides]
    kinds = named_kinds or list(_LARGEST_FRACTION)
    present = [kind for kind in kinds if sources.holdings(kind, "aloft")]
    if present:
        return present
    try:
        sources.refuse_absent(kinds[0])
    except InputError as error:
        raise InputError(f"moist=True needs specific or relative humidity: {error}") from None


def _depth(levels: Array) -> float:
    """How many hPa some levels span, between the boundary layer and the tropopause."""
    if not levels.size:
        return 0.0
    return float(np.ptp(levels.clip(_TROPOPAUSE, _BOUNDARY_LAYER)))


def _humid_depth(humidity: Humidity) -> float:
    """The depth that is spanned by the levels that hold some vapour in every case."""
    field = humidity.columns.field
    has_vapour = (field > 0).any(("lat", "lon"))
    in_every_case = has_vapour.all(set(has_vapour.dims) - {"level"})
    return _depth(field["level"].values[in_every_case.values])


def _require_lower_levels(humidity: xr.DataArray, temperature: xr.DataArray) -> None:
    """Below its lowest level the humidity is held constant, which leaves the air too dry."""
    bottom = float(humidity["level"][-1])
    if bottom >= min(_BOUNDARY_LAYER, float(temperature["level"][-1])):
        return
    fault = f"the humidity {humidity.name!r} ends at {bottom:.0f} hPa and does not reach the ground"
    remedy = "add its lower levels, or a relative humidity that has them"
    if bottom < _MOIST_LAYER:
        raise InputError(f"{fault}, near which most of the vapour is; {remedy}")
    warn(f"{fault}, so the boundary layer is too dry; {remedy}")


def _warn_of_implausible_mean(columns: Columns, temperature: xr.DataArray) -> None:
    """Warn if in any case the lower air is, over the whole globe, a desert or a cloud."""
    is_low = columns.field["level"].values >= _MOIST_LAYER
    if not is_low.any():
        return
    field = columns.field.isel(level=is_low)
    pressures = columns.pressures()[..., is_low, :, :]
    saturated = _specific_humidity(np.ones(1), at_points_of(field, temperature), pressures)
    means = area_mean(field.values / saturated, field["lat"].values).mean(axis=-1)
    lowest, highest = _PLAUSIBLE_MEAN
    implausible = np.extract((means < lowest) | (means > highest), means)
    if implausible.size:
        warn(
            f"{field.name!r} gives the air below {_MOIST_LAYER:.0f} hPa a mean relative humidity "
            f"of {100 * implausible[0]:.3g} %, where the earth's has about 65 %; check its values "
            "and its units"
        )


def _as_fraction(field: xr.DataArray, kind: str, sources: Sources) -> Array:
    """The values of a humidity as a fraction, checked and nowhere negative."""
    lowest = float(field.min())
    highest = float(field.max())
    limit = _LARGEST_FRACTION[kind]
    scale = 1.0
    if kind == _RELATIVE:
        stated = conversion(sources.arrays(kind, "aloft")[0], "1")
        is_labelled_percent = stated is not None and np.isclose(stated, 0.01)
        if stated is None and highest > limit:  # a percentage often has no units
            scale = 100.0
        elif is_labelled_percent and 0 < highest < limit / 100:
            scale = 0.01
            warn(
                f"the relative humidity {field.name!r} is nowhere above {100 * highest:.2g} %, so "
                "it is taken as a fraction; if it is one, give it the units '1'"
            )
    # Spectral models leave small negative values.
    if not (lowest / scale > -0.2 * limit and highest / scale < limit):
        raise InputError(
            f"{field.name!r} runs from {lowest:.3g} to {highest:.3g} as a fraction, which is "
            f"implausible for a {meaning_of(kind)}; correct its units"
        )
    return field.values.clip(0) / scale


def _on_levels_of(humidity: xr.DataArray, temperature: xr.DataArray) -> Array:
    """The temperature on the levels of the humidity, which often has fewer."""
    if not share_one_grid(humidity, temperature):
        raise InputError(
            f"{humidity.name!r} and the temperature do not share one grid; regrid them"
        )
    return at_points_of(humidity, temperature)


def _specific_humidity(relative: Array, temperature: Array, pressure: Array) -> Array:
    """Specific humidity from relative humidity, with the temperature in K and the pressure in hPa.

    Analyses take saturation over water above 0 °C, over ice below -23 °C, and a mixture between.
    The formulas for the pressure of saturated vapour are those of Buck (1981).
    """
    celsius = temperature - 273.15
    over_water = 6.1121 * np.exp(17.502 * celsius / (celsius + 240.97))
    over_ice = 6.1115 * np.exp(22.452 * celsius / (celsius + 272.55))
    liquid_share = np.clip(1 + celsius / 23, 0, 1) ** 2
    saturated = liquid_share * over_water + (1 - liquid_share) * over_ice
    vapour_pressure = np.minimum(relative * saturated, pressure)
    ratio = GAS_CONSTANT / VAPOUR_CONSTANT
    return ratio * vapour_pressure / (pressure - (1 - ratio) * vapour_pressure)


def _preferring_skin(ds: xr.Dataset) -> xr.Dataset:
    """The skin is the sea's surface where the sea is open, and unlike `sst` is right over ice."""
    if "skt" in ds:
        return ds.drop_vars("sst", errors="ignore")
    return ds


def _in_kelvins(array: xr.DataArray) -> xr.DataArray:
    """A temperature in K, with zero for missing values such as those of `sst` over land."""
    zero = kelvins_at_zero(str(array.attrs.get("units", "")))
    kelvins = array * (conversion(array, "K") or 1.0) + zero
    return kelvins.fillna(0).assign_attrs(units="K")
