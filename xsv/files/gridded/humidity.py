"""An analysis's humidity, and the temperature of its sea."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.fields import Columns, Measure, read_columns
from xsv.files.gridded.global_grid import share_one_grid
from xsv.files.gridded.joining import with_same_cases
from xsv.files.gridded.names import meaning_of
from xsv.files.gridded.sources import Sources
from xsv.files.gridded.surface import read_surface
from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, VAPOUR_CONSTANT
from xsv.models.vertical import log_pressure_weights

_SPECIFIC = "humidity"
_RELATIVE = "relative_humidity"
_LARGEST_FRACTION = {_SPECIFIC: 0.05, _RELATIVE: 2.0}
"""For each kind of humidity, in order of preference, the most that is plausible."""

_MEASURE = Measure("1", may_skip_levels=True, may_be_dry=True)


@dataclass(frozen=True)
class Humidity:
    """Specific humidity on the analysis's own levels, and in words the kind that it came from."""

    columns: Columns
    source: str


def read_humidity(
    sources: Sources, temperature: xr.DataArray, *, top: float, fill: bool
) -> Humidity:
    """The analysis's specific humidity, or else the one that follows from its relative humidity."""
    kind = _choose_kind(sources)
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


def _choose_kind(sources: Sources) -> str:
    """The kind of humidity to read. A kind that the user names goes before the other."""
    named_kinds = [kind for kind in _LARGEST_FRACTION if kind in sources.overrides]
    kinds = named_kinds or list(_LARGEST_FRACTION)
    for kind in kinds:
        if sources.holdings(kind, "aloft"):
            return kind
    try:
        sources.refuse_absent(kinds[0])
    except InputError as error:
        raise InputError(f"moist=True needs specific or relative humidity: {error}") from None


def _as_fraction(field: xr.DataArray, kind: str, sources: Sources) -> Array:
    """The values of a humidity as a fraction, checked and nowhere negative."""
    lowest = float(field.min())
    highest = float(field.max())
    limit = _LARGEST_FRACTION[kind]
    scale = 1.0
    if kind == _RELATIVE and highest > limit:  # a percentage often has no units
        has_units = conversion(sources.arrays(kind, "aloft")[0], "1") is not None
        if not has_units:
            scale = 100.0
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
    weights = log_pressure_weights(temperature["level"].values, humidity["level"].values)
    return np.einsum("kl,...lyx->...kyx", weights, temperature.values)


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
