"""From fields on pressure levels to a state, and rid of fast gravity waves.

Fields are on the Gaussian grid as (case, level, lat, lon), and `levels` are ln p in Pa.
"""

from collections.abc import Mapping

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.primitive import vertical
from xsv.models.primitive.scheme import SemiImplicit
from xsv.models.primitive.space import VARIABLES, Space
from xsv.models.quantities import GRAVITY, ROTATION

_MEAN_SEA_LEVEL_PRESSURE = 101_100.0
_WINDOW = 3 * 3600.0
"""The filter reaches this far each way, and halves waves of twice this period."""


def on_sigma(space: Space, columns: Mapping[str, tuple[Array, Array]], surface: Array) -> Array:
    """States from the levels and values of each field aloft, and ln pₛ as one level."""
    x = np.log(space.equations.column.sigma)[:, None, None] + surface
    fields = [
        vertical.at(n, {n: columns[n][1]}, columns[n][0], x) if n != VARIABLES[3] else surface
        for n in space.variables
    ]
    return space.from_grid(np.concatenate(fields, axis=1).reshape(len(surface), -1))


def anchored_heights(temperature: Array, levels: Array, surface: Array, ground: Array) -> Array:
    """The heights of the levels, given ln pₛ and the orography that goes with it."""
    fields = {"temperature": temperature, "height": vertical.thickness(temperature, levels)}
    return fields["height"] + ground - vertical.at("height", fields, levels, surface)


def balanced_heights(space: Space, u: Array, v: Array, temperature: Array, levels: Array) -> Array:
    """The heights of the levels, in nonlinear balance with the rotational wind.

    The temperature fixes them but for a constant in each column. That makes the balance hold in
    the mean over the troposphere above the friction layer, where a misfit would sound loudest.
    """
    grid, k = space.grid, space.equations.wavenumber
    pressure = np.exp(levels) / 100
    weights = np.gradient(pressure) * ((pressure > 99) & (pressure < 851))
    weights = weights if weights.any() else np.gradient(pressure)
    used = np.flatnonzero(weights)
    rotational = space.wind_to_grid_adjoint(grid.weights * u[:, used], grid.weights * v[:, used])[0]
    east, north = space.wind_to_grid(rotational, 0 * rotational)
    spin = grid.weights * (
        grid.synthesis(-k * rotational) + 2 * ROTATION * np.sin(grid.lat)[:, None]
    )
    force = space.wind_to_grid_adjoint(spin * north, -spin * east)[1]
    potential = grid.synthesis(force / np.where(k > 0, k, 1)) - (east**2 + north**2) / 2

    fields = {"temperature": temperature, "height": vertical.thickness(temperature, levels)}
    misfit = potential / GRAVITY - fields["height"][:, used]
    fields["height"] = fields["height"] + np.average(misfit, 1, weights[used], keepdims=True)
    sea = vertical.at(
        "height", fields, levels, np.full((1, 1, 1), np.log(_MEAN_SEA_LEVEL_PRESSURE))
    )
    return fields["height"] - np.sum(sea * grid.weights, axis=(2, 3), keepdims=True)


def initialised(space: Space, ground: Array | None, step: float, states: Array) -> Array:
    """States after the digital filter of Lynch and Huang (1992), run without dissipation."""
    count = 2 * int(np.ceil(_WINDOW / step))
    turns = np.arange(count + 1)
    weights = np.sinc(turns / count) * np.sinc(turns / (count + 1))
    weights /= 2 * weights.sum() - weights[0]
    scheme, filtered = SemiImplicit(space, ground, None), weights[0] * space.spectra(states)
    for state, total in zip(states, filtered, strict=True):
        for sign in (1, -1):
            block = space.spectra(state[None])
            for weight in weights[1:]:
                scheme.advance([sign * _WINDOW / count], block, None)
                total += weight * block[0]
    return space.states(filtered)
