"""An analysis with its mass field, on its own levels: what the primitive equations need."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.fields import Columns, Measure, read_columns
from xsv.files.gridded.heights import read_heights
from xsv.files.gridded.humidity import Humidity, read_humidity, read_sea
from xsv.files.gridded.joining import require_one_atmosphere, with_same_cases
from xsv.files.gridded.names import Overrides
from xsv.files.gridded.selecting import Selection
from xsv.files.gridded.sources import Analysis, Sources, Where, opened
from xsv.files.gridded.surface import Ground, read_ground, read_surface_pressure
from xsv.files.gridded.winds import WIND
from xsv.labelled.conventions.units import kelvins_at_zero
from xsv.models.quantities import LAPSE

_REQUIRED = ("u", "v", "temperature")
_WHERE: dict[str, Where] = {
    "u": "aloft",
    "v": "aloft",
    "temperature": "aloft",
    "geopotential": "aloft",
    "surface_pressure": "surface",
    "orography": "surface",
    "land": "surface",
}


@dataclass(frozen=True)
class Atmosphere:
    """The fields of an analysis in SI units, all with the same leading dimensions.

    The fields aloft are by (..., level, lat, lon), from the top down, and each may have levels and
    a grid of its own. Their levels are pressures in hPa. If `follows_ground`, the analysis is on
    model levels and has a surface pressure, and a level's label is 1000 hPa × σ instead.

    `filled` counts the values that were missing below the ground, and were extrapolated.
    """

    u: xr.DataArray
    v: xr.DataArray
    temperature: xr.DataArray
    height: xr.DataArray | None
    surface_pressure: xr.DataArray | None
    ground: Ground
    follows_ground: bool
    filled: int
    humidity: Humidity | None
    sea: xr.DataArray | None


def read_atmosphere(
    analysis: Analysis,
    overrides: Overrides,
    selection: Selection,
    *,
    top: float,
    fill: bool,
    moist: bool,
) -> Atmosphere:
    """Winds and temperature, and whatever the analysis has of the rest, up to `top` in hPa."""
    with opened(analysis, overrides, selection, with_mass=True, with_water=moist) as sources:
        present = _quantities_present(sources)
        u = read_columns(sources, "u", WIND, top=top, fill=fill)
        v = read_columns(sources, "v", WIND, top=top, fill=fill)
        require_one_atmosphere(u.field, v.field)
        temperature = _read_temperature(sources, top=top, fill=fill)
        temperature_field = with_same_cases(u.field, temperature.field)
        aloft = [u, v, temperature]

        height_field = None
        true_units = {}
        if "geopotential" in present:
            heights = read_heights(sources, temperature_field, fill=fill)
            height_field = with_same_cases(u.field, heights.columns.field)
            true_units = heights.true_units
            aloft.append(heights.columns)

        surface_pressure = temperature.surface_pressure  # model levels come with their own
        if surface_pressure is None and "surface_pressure" in present:
            arrays = sources.arrays("surface_pressure", "surface")
            surface_pressure = read_surface_pressure(arrays, sources)
        if surface_pressure is not None:
            surface_pressure = with_same_cases(u.field, surface_pressure)
        ground = read_ground(sources, true_units)

        humidity = None
        sea = None
        if moist:
            humidity = read_humidity(sources, temperature_field, top=top, fill=fill)
            aloft.append(humidity.columns)
            sea = read_sea(sources)

    return Atmosphere(
        u=u.field,
        v=v.field.transpose(*u.field.dims),
        temperature=temperature_field,
        height=height_field,
        surface_pressure=surface_pressure,
        ground=ground,
        follows_ground=_are_on_model_levels(aloft),
        filled=sum(int(columns.below_ground.sum()) for columns in aloft),
        humidity=humidity,
        sea=sea,
    )


def _quantities_present(sources: Sources) -> set[str]:
    """The quantities that an analysis has. It must have the required and the named ones."""
    present = {quantity for quantity, where in _WHERE.items() if sources.holdings(quantity, where)}
    for quantity in _WHERE:
        is_needed = quantity in _REQUIRED or quantity in sources.overrides
        if is_needed and quantity not in present:
            sources.refuse_absent(quantity)
    return present


def _are_on_model_levels(aloft: list[Columns]) -> bool:
    """Whether some fields are on model levels. A mixture with pressure levels is refused."""
    on_model_levels = [columns for columns in aloft if columns.surface_pressure is not None]
    on_pressure_levels = [columns for columns in aloft if columns.surface_pressure is None]
    if on_model_levels and on_pressure_levels:
        raise InputError(
            f"{on_model_levels[0].field.name!r} is on model levels, and "
            f"{on_pressure_levels[0].field.name!r} on pressure levels; keep one kind"
        )
    return bool(on_model_levels)


def _read_temperature(sources: Sources, *, top: float, fill: bool) -> Columns:
    """The temperature in K, which below the ground goes on at the standard lapse rate."""
    columns = read_columns(sources, "temperature", Measure("K"), top=top, fill=fill)
    field = columns.field
    # So far the degrees have the size of kelvins, but count from the zero of the files' scale.
    arrays = sources.arrays("temperature", "aloft")
    zeros = {kelvins_at_zero(str(array.attrs.get("units", ""))) for array in arrays}
    if len(zeros) > 1:
        raise InputError(f"the files give {field.name!r} on different scales; convert them to K")
    kelvins = field.values + zeros.pop()
    if not 100 < kelvins.min() <= kelvins.max() < 400:
        raise InputError(
            f"{field.name!r} comes to {kelvins.min():.0f} to {kelvins.max():.0f} K, which is "
            "implausible; correct its units"
        )

    pressures = field["level"].values
    for level in range(1, len(pressures)):
        warming = (pressures[level] / pressures[level - 1]) ** LAPSE
        from_above = kelvins[..., level - 1, :, :] * warming
        is_below_ground = columns.below_ground[..., level, :, :]
        np.copyto(kelvins[..., level, :, :], from_above, where=is_below_ground)
    return replace(columns, field=field.copy(data=kelvins))
