"""The vertical structure of the quasi-geostrophic model, on any set of pressure levels.

Marshall and Molteni (1993) have three layers, at 200, 500 and 800 hPa. Between two of their levels
the potential energy is proportional to (Δψ / R)², where R is a deformation radius. This module
gives other levels the radii of a stratification that agrees with theirs.

Each level stands for a **layer** around it, and an **interval** is the space between two
neighbouring levels. Pressures are in hPa, and levels run from the top down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.layers import column_bounds, differences, thicknesses
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY

# Marshall and Molteni (1993): the thickness of their layers, and for each of their two intervals
# the pressure in its middle and its deformation radius in m.
_STANDARD_THICKNESS = 300.0
_UPPER_PRESSURE, _UPPER_RADIUS = 350.0, 700e3
_LOWER_PRESSURE, _LOWER_RADIUS = 650.0, 450e3

_RADIUS_EXPONENT = np.log(_LOWER_RADIUS / _UPPER_RADIUS) / np.log(_LOWER_PRESSURE / _UPPER_PRESSURE)
"""In the troposphere the radius varies as this power of pressure, and so meets both of theirs."""

_TROPOPAUSE = 200.0
_STRATOSPHERE_TEMPERATURE = 216.65  # K, in the standard atmosphere
_CORIOLIS = 1.03e-4  # s-1, at 45°

_RADIUS_TIMES_PRESSURE = (
    _STANDARD_THICKNESS
    * GAS_CONSTANT
    * np.sqrt(_STRATOSPHERE_TEMPERATURE / HEAT_CAPACITY)
    / _CORIOLIS
)
"""In an isothermal stratosphere the radius NΔz/f is this constant over the pressure."""

_HIGHEST_TEMPERATURE = 250.0
"""The pressure up to which the top interval's temperature stays like that of the real air."""


@dataclass(frozen=True)
class Column:
    """The layers around some `levels`.

    A column that `follows_levels` is that of format version 1. Such a column reaches half a
    spacing beyond its outer levels, and has no stratosphere.
    """

    levels: tuple[float, ...]
    follows_levels: bool = False

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The pressures at the top and the bottom of the column."""
        if self.follows_levels:
            return self._half_a_spacing_beyond()
        return column_bounds(np.array(self.levels))

    @property
    def observable_range(self) -> tuple[float, float]:
        """Where observations may lie: in the column, or within half a spacing of a level."""
        ends = [*self.bounds, *self._half_a_spacing_beyond()]
        return max(min(ends), 0.0), max(ends)

    def _half_a_spacing_beyond(self) -> tuple[float, float]:
        spacings = np.diff(self.levels)
        return float(self.levels[0] - spacings[0] / 2), float(self.levels[-1] + spacings[-1] / 2)

    @cached_property
    def thickness(self) -> Array:
        """The thickness of each layer. Layers meet halfway between their levels."""
        return thicknesses(np.array(self.levels), self.bounds)

    @cached_property
    def mass(self) -> Array:
        """Each layer's share of the column."""
        return self.thickness / float(self.thickness.sum())

    @property
    def surface_gain(self) -> float:
        """How much more the lowest layer feels drag and orography than a standard layer would.

        With this factor, their effect on the whole column does not depend on the levels.
        """
        return _STANDARD_THICKNESS / float(self.thickness[-1])

    @cached_property
    def buoyancy(self) -> Array:
        """The matrix B (interval, level): the potential energy per unit mass is |Bψ|²/2."""
        weights = _STANDARD_THICKNESS / np.sqrt(self._stability() * self.thickness.sum())
        return weights[:, None] * differences(len(self.levels))

    def _stability(self) -> Array:
        """∫R² dp over each interval, where R is the radius for a standard thickness."""
        # An interval may hold the tropopause, so it is cut into a part below and a part above.
        # These are the ends of both parts. A part that does not exist has two equal ends.
        levels = np.array(self.levels)
        if self.follows_levels:
            below = levels
        else:
            below = np.maximum(levels, _TROPOPAUSE)
        above = _TROPOPAUSE + levels - below

        middle = (below[1:] + below[:-1]) / 2
        radius = _UPPER_RADIUS * (middle / _UPPER_PRESSURE) ** _RADIUS_EXPONENT
        troposphere = radius**2 * np.diff(below)
        stratosphere = -(_RADIUS_TIMES_PRESSURE**2) * np.diff(1 / above)  # ∫dp/p² = -Δ(1/p)
        return troposphere + stratosphere

    @cached_property
    def stretching(self) -> Array:
        """The matrix (level, level) from ψ to the stretching part of potential vorticity."""
        return -self.buoyancy.T @ self.buoyancy / self.mass[:, None]

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The vertical modes, which are the eigenvectors of `stretching`.

        The results are the eigenvalues, the matrix (mode, level) into the modes, and the matrix
        (level, mode) back to the levels.
        """
        # The stretching is symmetric once each level is weighted by the square root of its mass.
        root_of_mass = np.sqrt(self.mass)
        symmetric = root_of_mass[:, None] * self.stretching / root_of_mass
        eigenvalues, vectors = np.linalg.eigh(symmetric)
        return eigenvalues, vectors.T * root_of_mass, vectors / root_of_mass[:, None]

    @cached_property
    def log_derivative(self) -> Array:
        """∂/∂ln p, as the matrix (level, level). It is one-sided on the two outer levels."""
        return np.asarray(np.gradient(np.eye(len(self.levels)), np.log(self.levels), axis=0))

    @cached_property
    def thermal_levels(self) -> Array:
        """The pressures at which `log_derivative`, and so the temperature, really holds."""
        levels = np.array(self.levels, float)
        # A one-sided difference holds in the middle of its interval, in log pressure.
        thermal = levels.copy()
        thermal[0] = np.sqrt(levels[0] * levels[1])
        thermal[-1] = np.sqrt(levels[-1] * levels[-2])
        if len(levels) == 2:  # both are in the same interval, but interpolation needs them apart
            thermal[1] = np.nextafter(np.float32(thermal[1]), np.inf)
        return thermal

    @property
    def thermal_range(self) -> tuple[float, float]:
        """Where temperature may be observed. The top value is not carried up to the tropopause."""
        top = min(float(self.thermal_levels[0]), _HIGHEST_TEMPERATURE)
        return top, self.observable_range[1]
