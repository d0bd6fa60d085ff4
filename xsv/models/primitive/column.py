"""The layers, and the vertical differences that conserve energy on them (Durran 2010, 8.6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY, LATENT_HEAT, VAPOUR_CONSTANT

REFERENCE_TEMPERATURE = 300.0
"""In K: that of the energy norm, and of the atmosphere at rest whose waves are taken implicitly."""

SURFACE_TEMPERATURE = 288.0
"""In K: a usual one, by which heights near the ground and pressures convert."""

LIGHTNESS = (VAPOUR_CONSTANT / GAS_CONSTANT - 1) * 295.0
"""What a unit of humidity adds to the virtual temperature, in K.

Air that holds much vapour is near 295 K, so the usual product with the air's own temperature
differs from this by 0.1 K at most, and the virtual temperature is linear in the state.
"""


def usual_edges(count: int) -> tuple[float, ...]:
    """Layers that thin to 0.6 of the mean at the top, and to a quarter at the ground."""
    s = np.linspace(0, 1, count + 1)
    return tuple((s * s * (3 - 2 * s) + s * (1 - s) * (0.6 - 0.85 * s)).round(6).tolist())


@dataclass(frozen=True)
class Column:
    """Layers between `edges` in sigma, from 0 at the top to 1 at the ground."""

    edges: tuple[float, ...]
    is_moist: bool = False

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def thickness(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def sigma(self) -> Array:
        """The middle of each layer."""
        return np.array(self.edges[1:]) - self.thickness / 2

    @cached_property
    def alpha(self) -> Array:
        """Half the step in ln σ to the next level, and for the lowest all of it to the ground."""
        logs = np.log(self.sigma)
        return np.append(np.diff(logs) / 2, -logs[-1])

    @cached_property
    def hydrostatic(self) -> Array:
        """The matrix from temperature to geopotential above the ground."""
        below = np.triu(np.ones((len(self), len(self))), 1) * (self.alpha + np.roll(self.alpha, 1))
        return GAS_CONSTANT * (np.diag(self.alpha) + below)

    @cached_property
    def log_derivative(self) -> Array:
        """∂/∂ln σ on the levels."""
        return np.asarray(np.gradient(np.eye(len(self)), np.log(self.sigma), axis=0))

    @cached_property
    def units(self) -> Array:
        """The wind, wind, temperature, ln pₛ and humidity that have unit energy, by row."""
        mass, reference = self.thickness, REFERENCE_TEMPERATURE
        weights = np.r_[mass, mass, mass * HEAT_CAPACITY / reference, GAS_CONSTANT * reference]
        latent = mass * LATENT_HEAT**2 / (HEAT_CAPACITY * reference)
        return np.sqrt(2 / (np.r_[weights, latent] if self.is_moist else weights))

    @cached_property
    def coupling(self) -> Array:
        """From temperature and ln pₛ to the potential that drives the wind, all in `units`.

        Its transpose gives their response to divergence, so its singular values are the speeds of
        the gravity waves.
        """
        surface = np.full(len(self), GAS_CONSTANT * REFERENCE_TEMPERATURE)
        potential = np.column_stack([self.hydrostatic, surface])
        return (
            potential
            * self.units[2 * len(self) : 3 * len(self) + 1]
            / self.units[: len(self), None]
        )
