"""The layers of the primitive equations, and their vertical differences.

The vertical coordinate is σ = p/pₛ, and layers are counted from the top down. Each layer has one
**level**, in its middle, at which all its variables hold. The differences are those of Durran
(2010, section 8.6), which conserve energy.

A **row** of a state is the spectrum of one variable in one layer. Each row is divided by the
**unit** in which its square is its share of the total energy,

    E = ½ Σ Δσ (u² + v² + cp T²/T₀ + L² q²/(cp T₀)) + ½ R T₀ (ln pₛ)².

The term for the humidity q is that of Ehrendorfer et al. (1999).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY, LATENT_HEAT, VAPOUR_CONSTANT

REFERENCE_TEMPERATURE = 300.0
"""In K: the T₀ of the energy, and of the resting atmosphere whose waves are taken implicitly."""

SURFACE_TEMPERATURE = 288.0
"""In K: a typical temperature near the ground, for converting between heights and pressures."""

LIGHTNESS = (VAPOUR_CONSTANT / GAS_CONSTANT - 1) * 295.0
"""In K. The virtual temperature is taken to be T + LIGHTNESS q, which is linear in the state.

The usual formula has the air's own temperature in place of 295 K. Air that holds much vapour is
near that temperature, so the two formulas differ by about 0.1 K at most.
"""


def usual_edges(count: int) -> tuple[float, ...]:
    """The edges of layers that thin to 0.6 of the mean at the top, and to 0.25 at the ground."""
    # The cubic σ(s) that runs from 0 to 1, with the slopes 0.6 and 0.25 at its two ends.
    s = np.linspace(0, 1, count + 1)
    edges = s * s * (3 - 2 * s) + s * (1 - s) * (0.6 - 0.85 * s)
    return tuple(edges.round(6).tolist())


class Rows(NamedTuple):
    """Which rows of a state hold each variable. The variables come in this order."""

    rotational: slice
    """The rotational wind, as kψ. Here k is the total wavenumber and ψ the streamfunction."""

    divergent: slice
    """The divergent wind, as kχ, where χ is the velocity potential."""

    temperature: slice

    surface: slice
    """The one row of ln pₛ."""

    humidity: slice
    """A dry state ends before these rows."""

    @property
    def winds(self) -> slice:
        """The rows of both parts of the wind."""
        return slice(self.rotational.start, self.divergent.stop)

    @property
    def mass(self) -> slice:
        """The rows of the mass field: the temperatures and ln pₛ."""
        return slice(self.temperature.start, self.surface.stop)


@dataclass(frozen=True)
class Column:
    """The layers between `edges` in σ, from 0 at the top to 1 at the ground."""

    edges: tuple[float, ...]
    is_moist: bool = False

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def rows(self) -> Rows:
        layers = len(self)
        return Rows(
            rotational=slice(0, layers),
            divergent=slice(layers, 2 * layers),
            temperature=slice(2 * layers, 3 * layers),
            surface=slice(3 * layers, 3 * layers + 1),
            humidity=slice(3 * layers + 1, 4 * layers + 1),
        )

    @cached_property
    def thickness(self) -> Array:
        """Δσ, which is each layer's share of the mass."""
        return np.diff(self.edges)

    @cached_property
    def sigma(self) -> Array:
        """The level of each layer."""
        return np.array(self.edges[1:]) - self.thickness / 2

    @cached_property
    def alpha(self) -> Array:
        """By layer: half the step in ln σ to the next level, or all of the step to the ground."""
        log_sigma = np.log(self.sigma)
        return np.append(np.diff(log_sigma) / 2, -log_sigma[-1])

    @cached_property
    def hydrostatic(self) -> Array:
        """The matrix (level, level) from the temperature to the geopotential above the ground."""
        # Φ(k) = R [α(k) T(k) + Σ (α(j) + α(j - 1)) T(j)], summed over the levels j below k.
        is_below = np.triu(np.ones((len(self), len(self))), 1)
        from_levels_below = is_below * (self.alpha + np.roll(self.alpha, 1))
        return GAS_CONSTANT * (np.diag(self.alpha) + from_levels_below)

    @cached_property
    def log_derivative(self) -> Array:
        """∂/∂ln σ, as the matrix (level, level)."""
        return np.asarray(np.gradient(np.eye(len(self)), np.log(self.sigma), axis=0))

    @cached_property
    def units(self) -> Array:
        """By row: the value, in SI units, that has an energy of 1 J kg-1."""
        mass = self.thickness
        # Each row's weight w in E = ½ Σ w x².
        weights = [
            mass,  # the rotational wind
            mass,  # the divergent wind
            mass * HEAT_CAPACITY / REFERENCE_TEMPERATURE,
            np.array([GAS_CONSTANT * REFERENCE_TEMPERATURE]),  # ln pₛ
        ]
        if self.is_moist:
            weights.append(mass * LATENT_HEAT**2 / (HEAT_CAPACITY * REFERENCE_TEMPERATURE))
        return np.sqrt(2 / np.concatenate(weights))

    @cached_property
    def coupling(self) -> Array:
        """The matrix (level, mass row) from the mass field to Φ + R T₀ ln pₛ, all in `units`.

        The gradient of that potential drives the divergent wind. Because energy is conserved, the
        transposed matrix gives the mass field's response to divergence. The singular values are
        therefore the speeds of the gravity waves.
        """
        from_surface_pressure = np.full(len(self), GAS_CONSTANT * REFERENCE_TEMPERATURE)
        potential = np.column_stack([self.hydrostatic, from_surface_pressure])
        return potential * self.units[self.rows.mass] / self.units[self.rows.divergent, None]
