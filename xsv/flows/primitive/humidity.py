"""The water of a moist flow: humidity on the model's levels, and a sea beneath."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.files.gridded.humidity import Humidity
from xsv.flows.primitive.surface import Surface
from xsv.flows.primitive.truncated import Profiles
from xsv.labelled.space.geometry import nearest
from xsv.linalg.operators import Array
from xsv.models.primitive.compiled.water import saturation, step
from xsv.models.primitive.moisture import Sea
from xsv.models.primitive.space import Space
from xsv.models.quantities import LAPSE

_DRY_ABOVE = 101.0
"""In hPa. The stratosphere is dry in any case, so an analysis may end its humidity at 100 hPa."""

# The relative humidity of the lowest air: under the first the ground counts as dry, and from the
# sum of the two upward it counts as sea.
_TOO_DRY_FOR_SEA = 0.3
_WIDTH_OF_COAST = 0.3

# In K.
_SEA_ABOVE_AIR = 1.0  # how much warmer than the air the sea is taken to be, where it is not known
_MOST_BELOW_GUESS = 6.0  # a surface that is colder than that guess by more is high land
_HOTTEST_SEA = 305.0
_WATER_UNDER_ICE = 271.4
_LARGEST_SPREAD = 1.5  # by how much the seas of several dates may differ without a warning


def moistened(
    dry_space: Space, moist_space: Space, states: Array, humidity: Humidity, surface: Surface
) -> tuple[Array, dict[str, Any]]:
    """Dry states with their humidity, and the attributes that say where the humidity came from."""
    field = humidity.columns.field
    profiles = Profiles.fitted("humidity", field, dry_space.grid.truncation)
    # Initialising has changed the surface pressure a little, so it is taken from the states.
    ground_level = (
        dry_space.fields["log_surface_pressure"](states)[:, None] - surface.to_log_pressure
    )
    model_levels = np.log(dry_space.equations.column.sigma)[:, None, None] + ground_level
    is_above_analysis = model_levels < profiles.levels[0]
    on_sigma = np.where(is_above_analysis, 0.0, profiles.at(model_levels).clip(0))

    top = humidity.columns.top
    attrs: dict[str, Any] = {"humidity_source": humidity.source, "humidity_top": top}
    if top > _DRY_ABOVE and is_above_analysis.any():
        warn(f"the analysis has no humidity above {top:.0f} hPa, so the air there is taken as dry")
    if humidity.columns.empty_levels:
        attrs["levels_without_humidity"] = np.array(humidity.columns.empty_levels)
    missing = humidity.columns.taken_as_dry
    if missing:
        attrs["values_taken_as_dry"] = missing
        warn(f"{field.name!r} has {missing} missing values aloft, where the air is taken as dry")

    # The humidity comes last, both among the gridded fields and in a moist state.
    grids = np.zeros((len(states), moist_space.from_grid.inputs))
    grids[:, -on_sigma[0].size :] = on_sigma.reshape(len(states), -1)
    humidity_elements = moist_space.from_grid(grids)[:, dry_space.size :]
    return np.hstack([states, humidity_elements]), attrs


def sea_beneath(
    space: Space, states: Array, land: Array | None, analysed: xr.DataArray | None
) -> tuple[Sea, dict[str, Any]]:
    """The sea that some moist states share, and the attribute that says where the sea came from.

    Dry ground follows the air, and so gives the air neither vapour nor heat. The ground is dry
    where there is land, and wherever the lowest air is too dry to be over a sea. `analysed` is the
    analysis's temperature of the surface, if it has one.
    """
    # The lowest air, by (case, lat, lon).
    sigma = space.equations.column.sigma[-1]
    air_temperature = space.fields["temperature"](states)[:, -1]
    humidity = space.fields["humidity"](states)[:, -1]
    pressure = sigma * np.exp(space.fields["log_surface_pressure"](states))
    saturated_humidity, _ = saturation(air_temperature, 1e5 / pressure)

    relative_humidity = humidity / saturated_humidity
    sea_share = step((relative_humidity - _TOO_DRY_FOR_SEA) / _WIDTH_OF_COAST).mean(axis=0)
    if land is not None:
        sea_share *= 1 - land

    # The lowest air, brought down to the surface at the standard lapse rate.
    guessed = air_temperature * sigma**-LAPSE + _SEA_ABOVE_AIR
    if analysed is None:
        temperature = guessed
        source = "the air above it"
    else:
        temperature = _analysed_sea(space, analysed, fallback=guessed.mean(axis=0))
        source = "analysis"
    _warn_of_different_seas(temperature, area=space.grid.weights * sea_share)
    return Sea(temperature.mean(axis=0), sea_share), {"sea_temperature_source": source}


def _analysed_sea(space: Space, analysed: xr.DataArray, fallback: Array) -> Array:
    """The analysed temperature at the nearest point, by (case, lat, lon), if a sea can have it."""
    rows, columns = (
        nearest(analysed[axis.name].values, axis.values, axis.period) for axis in space.grid.axes
    )
    temperature = analysed.values.reshape(-1, *analysed.shape[-2:])[:, rows][..., columns]
    # The nearest point may be missing (zero), high or hot land, or the water under ice.
    is_open_sea = (
        (temperature > fallback - _MOST_BELOW_GUESS)
        & (temperature < _HOTTEST_SEA)
        & (abs(temperature - _WATER_UNDER_ICE) > 0.3)
    )
    return np.where(is_open_sea, temperature, fallback)


def _warn_of_different_seas(temperature: Array, area: Array) -> None:
    """Warn if the cases' temperatures differ much from their mean, over the area of the sea."""
    mean_variance = np.sum(area * temperature.var(axis=0)) / max(np.sum(area), 1e-9)
    spread = np.sqrt(mean_variance)
    if spread > _LARGEST_SPREAD:
        warn(
            f"the dates share one sea, whose temperature is their mean and differs from each by "
            f"{spread:.1f} K; make a flow of each date"
        )
