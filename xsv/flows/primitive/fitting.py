"""From an analysis to dry states of the primitive equations, on the model's levels of sigma."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsv.errors import warn
from xsv.files.gridded.atmosphere import Atmosphere
from xsv.files.gridded.surface import HIGHEST_GROUND, Ground
from xsv.flows.primitive.surface import (
    FLAT,
    LOWEST_WITHOUT_MOUNTAINS,
    Orography,
    Surface,
    surface_on_model_levels,
    surface_on_pressure_levels,
)
from xsv.flows.primitive.truncated import Profiles, Truncated, map_on_model_grid
from xsv.linalg.operators import Array
from xsv.models.primitive.column import Column
from xsv.models.primitive.space import Space

# In hPa. An analysis that reaches these levels draws no warning, however far the model goes on.
_HIGH_ENOUGH = 60
_LOW_ENOUGH = 900


@dataclass(frozen=True, eq=False)
class DryStart:
    """The dry states by (case, element), their ground, and attributes that record the choices."""

    states: Array
    surface: Surface
    attrs: dict[str, Any]


def highest_level_used(column: Column) -> float:
    """In hPa: the model needs nothing of an analysis above this, over any mountain."""
    # Balance with the wind takes in the whole troposphere, however low the model's top level is.
    return min(float(column.sigma[0]) * HIGHEST_GROUND, _HIGH_ENOUGH)


def dry_start(
    atmosphere: Atmosphere, space: Space, given_ground: Ground, *, is_flat: bool
) -> DryStart:
    """Fit an analysis to the model. `given_ground` is what the argument `orography` held."""
    truncation = space.grid.truncation
    analysis = Truncated.of(atmosphere, truncation)

    chosen = None
    if is_flat:
        chosen = FLAT
    elif given_ground.orography is not None:
        chosen = Orography(map_on_model_grid(given_ground.orography, truncation), "given")

    if atmosphere.follows_ground:
        assert atmosphere.surface_pressure is not None
        has_mountains = bool(atmosphere.surface_pressure.min() < LOWEST_WITHOUT_MOUNTAINS)
        surface = surface_on_model_levels(analysis, space, chosen, has_mountains=has_mountains)
    else:
        surface = surface_on_pressure_levels(analysis, space, chosen)

    attrs: dict[str, Any] = {"resolved_wavenumber": analysis.resolved_wavenumber}
    if atmosphere.filled:
        attrs["values_filled_below_ground"] = atmosphere.filled
    attrs["orography_source"] = surface.orography.source
    attrs["surface_pressure_source"] = surface.pressure_source

    aloft = [analysis.u, analysis.v, analysis.temperature]
    _warn_of_missing_levels(aloft, space, surface)
    return DryStart(_on_sigma(aloft, space, surface), surface, attrs)


def land_fraction(atmosphere: Atmosphere, given_ground: Ground, truncation: int) -> Array | None:
    """The land fraction by (lat, lon), if the argument `orography` or the analysis has a mask."""
    mask = atmosphere.ground.land if given_ground.land is None else given_ground.land
    fraction = map_on_model_grid(mask, truncation)
    if fraction is None:
        return None
    return fraction.clip(0, 1)  # a truncated coast has ripples


def _on_sigma(aloft: list[Profiles], space: Space, surface: Surface) -> Array:
    """The model's states, with each field interpolated to the model's levels."""
    model_levels = np.log(space.equations.column.sigma)[:, None, None] + surface.level
    fields = {profiles.quantity: profiles.at(model_levels) for profiles in aloft}
    fields["log_surface_pressure"] = surface.level + surface.to_log_pressure
    grids = np.concatenate([fields[name] for name in space.variables], axis=1)
    return space.from_grid(grids.reshape(len(grids), -1))


def _warn_of_missing_levels(aloft: list[Profiles], space: Space, surface: Surface) -> None:
    """Warn if the model's levels go far beyond those that all the fields have. All are in hPa."""
    sigma = space.equations.column.sigma
    lowest_ground = np.exp(surface.level.max()) / 100
    model_top = sigma[0] * lowest_ground
    model_bottom = sigma[-1] * lowest_ground
    top = max(np.exp(profiles.levels[0]) for profiles in aloft) / 100
    bottom = min(np.exp(profiles.levels[-1]) for profiles in aloft) / 100

    rounding = 1e-5  # the analysis may be on the model's own levels, labelled to six digits
    if top > max(_HIGH_ENOUGH, model_top * (1 + rounding)):
        warn(
            f"the analysis ends at {top:.0f} hPa and the model's levels go up to "
            f"{model_top:.0f} hPa, so they repeat its top one; give it higher levels, as "
            "sample_analysis(full=True) has"
        )
    if bottom < min(_LOW_ENOUGH, model_bottom * (1 - rounding)):
        warn(
            f"the analysis ends at {bottom:.0f} hPa and the model's levels go down to "
            f"{model_bottom:.0f} hPa, so the boundary layer is extrapolated; give it lower levels"
        )
