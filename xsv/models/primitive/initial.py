"""Making an initial state: heights for an analysis that has none, and a filter for gravity waves.

Fields are on the Gaussian grid, as (case, level, lat, lon). The cases are the analysis's dates and
members. `levels` are the analysis's own, as ln p with p in Pa, from the top down.
"""

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.primitive import vertical
from xsv.models.primitive.scheme import SemiImplicit
from xsv.models.primitive.space import Space
from xsv.models.quantities import GRAVITY, ROTATION

_MEAN_SEA_LEVEL_PRESSURE = 101_100.0  # Pa

_WINDOW = 3 * 3600.0
"""In s: how far the filter reaches each way. It halves a wave whose period is twice as long."""


def anchored_heights(temperature: Array, levels: Array, surface: Array, ground: Array) -> Array:
    """The heights of the levels, given that ln pₛ is `surface` at the height `ground`."""
    relative_heights = vertical.heights_above_lowest(temperature, levels)
    fields = {"temperature": temperature, "height": relative_heights}
    return relative_heights + ground - vertical.at("height", fields, levels, surface)


def balanced_heights(space: Space, u: Array, v: Array, temperature: Array, levels: Array) -> Array:
    """The heights of the levels, in nonlinear balance with the rotational wind."""
    # The temperature fixes the heights, but for one constant in each column. That constant is
    # chosen so that the balance holds in a mean over the levels.
    relative_heights = vertical.heights_above_lowest(temperature, levels)
    weights = _weights_for_balance(levels)
    used = np.flatnonzero(weights)
    geopotential = _balanced_geopotential(space, u[:, used], v[:, used])
    misfit = geopotential / GRAVITY - relative_heights[:, used]
    heights = relative_heights + np.average(misfit, axis=1, weights=weights[used], keepdims=True)

    # Balance says nothing of the global mean. That is fixed by the usual pressure at sea level.
    fields = {"temperature": temperature, "height": heights}
    sea_level = np.full((1, 1, 1), np.log(_MEAN_SEA_LEVEL_PRESSURE))
    height_of_sea_level = vertical.at("height", fields, levels, sea_level)
    return heights - np.sum(height_of_sea_level * space.grid.weights, axis=(2, 3), keepdims=True)


def _weights_for_balance(levels: Array) -> Array:
    """The thickness of each level from 100 to 850 hPa, and zero for the other levels.

    Those levels are above the friction layer and hold most of the mass. An analysis with no such
    level has all its levels count.
    """
    pressures = np.exp(levels) / 100  # hPa
    thicknesses = np.gradient(pressures)
    is_free_troposphere = (pressures > 99) & (pressures < 851)
    if not is_free_troposphere.any():
        return thicknesses
    return np.where(is_free_troposphere, thicknesses, 0.0)


def _balanced_geopotential(space: Space, u: Array, v: Array) -> Array:
    """The Φ for which the rotational part of a wind gains no divergence.

    With η for the absolute vorticity, that is ∇²(Φ + (u² + v²)/2) = ∇·(ηv, -ηu).
    """
    grid, winds = space.grid, space.equations.winds
    k = space.equations.wavenumber
    rotational, _ = winds.from_grid(grid.weights * u, grid.weights * v)
    u, v = winds.on_grid(rotational, np.zeros_like(rotational))

    coriolis = 2 * ROTATION * np.sin(grid.lat)[:, None]
    weighted_vorticity = grid.weights * (grid.synthesis(-k * rotational) + coriolis)
    # The divergent part of a vector field is k times the potential whose gradient that part is.
    _, divergent_force = winds.from_grid(weighted_vorticity * v, -weighted_vorticity * u)
    potential = grid.synthesis(divergent_force / np.where(k > 0, k, 1))
    return potential - (u**2 + v**2) / 2


def initialised(space: Space, ground: Array | None, step: float, states: Array) -> Array:
    """States without their fast gravity waves, by the digital filter of Lynch and Huang (1992).

    The result is a weighted mean in time over a short run forwards and a short run backwards.
    `ground` is the spectrum of the surface geopotential, and `step` is a stable time step.
    """
    step_count = 2 * int(np.ceil(_WINDOW / step))  # each way, in steps of at most half of `step`
    weights = _filter_weights(step_count)
    scheme = SemiImplicit(space, ground, dissipation=None)  # dissipation cannot run backwards

    means = weights[0] * space.spectra(states)
    for state, mean in zip(states, means, strict=True):
        for length in (_WINDOW / step_count, -_WINDOW / step_count):
            block = space.spectra(state[None])
            for weight in weights[1:]:
                scheme.advance([length], block, basic=None)
                mean += weight * block[0]
    return space.states(means)


def _filter_weights(step_count: int) -> Array:
    """The weight of the state at the start, and after each step in either direction."""
    steps = np.arange(step_count + 1)
    low_pass = np.sinc(steps / step_count)
    lanczos_window = np.sinc(steps / (step_count + 1))
    weights = low_pass * lanczos_window
    # Every weight but the first is used twice, and all together must sum to one.
    return weights / (2 * weights.sum() - weights[0])
