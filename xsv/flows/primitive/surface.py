"""Choosing an orography and a surface pressure that agree with each other and with an analysis.

If the two disagreed, the pressure gradient over every slope would be wrong, and the model would
start with a shock. Arrays and levels are as `truncated.py` describes them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsv.errors import warn
from xsv.flows.primitive.consistency import (
    warn_of_impossible_sea_level,
    warn_of_other_surface_pressure,
)
from xsv.flows.primitive.truncated import LOG_NOMINAL_SURFACE, Profiles, Truncated
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.primitive import initial, vertical
from xsv.models.primitive.space import Space

LOWEST_WITHOUT_MOUNTAINS = 90_000.0
"""In Pa. A surface pressure that is above this everywhere may belong to a flat earth."""


class Orography(NamedTuple):
    """The height of the ground by (lat, lon), or None for a flat earth, and where it came from."""

    heights: Array | None
    source: str

    def heights_or_zero(self, space: Space) -> Array:
        return np.zeros(space.grid.shape) if self.heights is None else self.heights


FLAT = Orography(None, "flat")


@dataclass(frozen=True, eq=False)
class Surface:
    """The ground of a flow.

    Attributes
    ----------
    orography
        The model's orography, which all the cases share.
    level
        Where the model's ground lies among the analysis's levels, by (case, 1, lat, lon).
    to_log_pressure
        What to add to one of the analysis's levels to get ln p. On pressure levels it is zero.
    pressure_source
        In words, what the surface pressure came from.
    """

    orography: Orography
    level: Array
    to_log_pressure: Array | float
    pressure_source: str


def surface_on_pressure_levels(
    analysis: Truncated, space: Space, chosen: Orography | None
) -> Surface:
    """The ground under an analysis on pressure levels.

    The heights of the levels are found first. The surface pressure is then where those heights
    meet the orography. `chosen` is the orography that the user asks for, if any.
    """
    heights, pressure_source = _heights_of_pressure_levels(analysis, space, chosen)
    if chosen is not None:
        orography = chosen
    elif analysis.orography is not None:
        orography = Orography(analysis.orography, "analysis")
    elif analysis.height is not None and analysis.log_surface_pressure is not None:
        ground = _height_at(analysis.log_surface_pressure, heights, analysis.temperature)
        orography = Orography(_shared(ground, space), "surface pressure and geopotential")
    else:
        orography = FLAT
    level = _level_at(orography.heights_or_zero(space), heights, analysis.temperature)

    _check_sea_level(heights, analysis.temperature, 0.0, space)
    has_own_ground = chosen is None and orography is not FLAT
    if has_own_ground and analysis.log_surface_pressure is not None:
        warn_of_other_surface_pressure(level, analysis.log_surface_pressure, space)
    return Surface(orography, level, 0.0, pressure_source)


def surface_on_model_levels(
    analysis: Truncated, space: Space, chosen: Orography | None, *, has_mountains: bool
) -> Surface:
    """The ground under an analysis on model levels.

    The model takes the analysis's own surface pressure, with the orography that goes with it. Only
    if the user has `chosen` another orography does the surface move, hydrostatically.
    """
    assert analysis.log_surface_pressure is not None
    to_log_pressure = analysis.log_surface_pressure - LOG_NOMINAL_SURFACE
    own_level = np.full(to_log_pressure.shape, LOG_NOMINAL_SURFACE)

    if analysis.orography is not None:
        own = Orography(analysis.orography, "analysis")
    elif analysis.height is not None:
        ground = _height_at(own_level, analysis.height, analysis.temperature)
        own = Orography(_shared(ground, space), "surface pressure and geopotential")
    elif chosen is not None and chosen.heights is not None:
        own = chosen  # the user supplies what the analysis lacks
    elif has_mountains:
        own = _orography_from_balance(analysis, space, to_log_pressure)
    else:
        own = FLAT

    own_ground = own.heights_or_zero(space)
    heights = _heights_above(own_ground, own_level, analysis.temperature)
    _check_sea_level(heights, analysis.temperature, to_log_pressure, space)
    if analysis.height is not None:
        derived = _level_at(own_ground, analysis.height, analysis.temperature) + to_log_pressure
        warn_of_other_surface_pressure(derived, analysis.log_surface_pressure, space)
    if chosen is None or chosen is own:
        return Surface(own, own_level, to_log_pressure, "surface pressure")

    level = _level_at(chosen.heights_or_zero(space), heights, analysis.temperature)
    return Surface(chosen, level, to_log_pressure, "surface pressure")


def _check_sea_level(
    heights: Profiles, temperature: Profiles, to_log_pressure: Array | float, space: Space
) -> None:
    """Heights that hang on a false ground or surface pressure miss the sea by kilometres."""
    sea_level = _level_at(np.zeros(space.grid.shape), heights, temperature)
    warn_of_impossible_sea_level(sea_level + to_log_pressure, space)


def _heights_of_pressure_levels(
    analysis: Truncated, space: Space, chosen: Orography | None
) -> tuple[Profiles, str]:
    """The heights of an analysis's levels, and in words what those heights come from."""
    if analysis.height is not None:
        return analysis.height, "geopotential"

    surface = analysis.log_surface_pressure
    if surface is None:
        lack = "neither surface pressure nor geopotential"
    else:
        # The ground at which the analysis has its surface pressure.
        ground = analysis.orography
        if ground is None and chosen is not None:
            ground = chosen.heights
        if ground is None and surface.min() > np.log(LOWEST_WITHOUT_MOUNTAINS):
            ground = np.zeros(space.grid.shape)
        if ground is not None:
            return _heights_above(ground, surface, analysis.temperature), "surface pressure"
        lack = "a surface pressure that has mountains in it, but no orography or geopotential"

    warn(f"the analysis has {lack}, so the surface pressure is derived from balance with the wind")
    heights = _balanced_heights(space, analysis.u, analysis.v, analysis.temperature)
    return heights, "balance with the wind"


def _orography_from_balance(analysis: Truncated, space: Space, to_log_pressure: Array) -> Orography:
    """The ground of an analysis on model levels that has only its surface pressure to go by.

    The wind gives the heights of pressure levels, and the ground is the height at which the
    pressure is the surface pressure.
    """
    warn(
        "the analysis has a surface pressure that has mountains in it, but no orography or "
        "geopotential, so its ground is derived from balance with the wind; add the file of its "
        "orography, or give orography="
    )

    def on_pressure_levels(profiles: Profiles) -> Profiles:
        """The quantity at the nominal pressures of its model levels."""
        values = profiles.at(profiles.levels[:, None, None] - to_log_pressure)
        return Profiles(profiles.quantity, profiles.levels, values)

    u = on_pressure_levels(analysis.u)
    v = on_pressure_levels(analysis.v)
    temperature = on_pressure_levels(analysis.temperature)
    heights = _balanced_heights(space, u, v, temperature)
    ground = _height_at(LOG_NOMINAL_SURFACE + to_log_pressure, heights, temperature)
    return Orography(_shared(ground, space), "surface pressure and balance with the wind")


def _balanced_heights(space: Space, u: Profiles, v: Profiles, temperature: Profiles) -> Profiles:
    """The heights of the wind's pressure levels, in balance with that wind."""
    on_wind_levels = temperature.at(u.levels[:, None, None])
    heights = initial.balanced_heights(space, u.values, v.values, on_wind_levels, u.levels)
    return Profiles("height", u.levels, heights)


def _heights_above(ground: Array, ground_level: Array, temperature: Profiles) -> Profiles:
    """The hydrostatic heights of the temperature's levels, above a ground at a known level."""
    heights = initial.anchored_heights(temperature.values, temperature.levels, ground_level, ground)
    return Profiles("height", temperature.levels, heights)


def _height_at(level: Array, heights: Profiles, temperature: Profiles) -> Array:
    """The height of one level in each column."""
    return vertical.at("height", _mass_fields(heights, temperature), heights.levels, level)


def _level_at(height: Array, heights: Profiles, temperature: Profiles) -> Array:
    """The level at which each column reaches a height."""
    return vertical.level_of(height, _mass_fields(heights, temperature), heights.levels)


def _mass_fields(heights: Profiles, temperature: Profiles) -> dict[str, Array]:
    """Heights, and the temperature on their levels, which says how the height varies between."""
    return {"height": heights.values, "temperature": temperature.at(heights.levels[:, None, None])}


def _shared(ground: Array, space: Space) -> Array:
    """One orography for all the cases, which share one model: their mean, at the truncation."""
    lat, lon = (axis.values for axis in space.grid.axes)
    return Fit(lat, lon, space.grid.truncation).on_grid(ground.mean(axis=(0, 1)))
