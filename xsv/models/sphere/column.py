"""The vertical structure of the model on any set of pressure levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.layers import column_bounds, differences, thicknesses
from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY

# Marshall and Molteni (1993): layers 300 hPa thick, and a deformation radius in m at each of
# their two interfaces, given in hPa.
_THICKNESS = 300.0
_INTERFACES = 350.0, 650.0
_RADII = 700e3, 450e3

_TROPOPAUSE = 200.0
_STRATOSPHERE = _THICKNESS * GAS_CONSTANT * np.sqrt(216.65 / HEAT_CAPACITY) / 1.03e-4
"""The radius times the pressure, for the standard atmosphere's isothermal stratosphere at 45°."""


@dataclass(frozen=True)
class Column:
    """Layers round `levels`, in hPa from the top down.

    A column that `follows_levels` is that of format version 1. It reaches half a spacing beyond
    its outer levels, and has no stratosphere.
    """

    levels: tuple[float, ...]
    follows_levels: bool = False

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The pressures at the top and the bottom of the column."""
        if not self.follows_levels:
            return column_bounds(np.array(self.levels))
        outer = np.diff(self.levels)[[0, -1]] / 2
        return float(self.levels[0] - outer[0]), float(self.levels[-1] + outer[1])

    @property
    def reach(self) -> tuple[float, float]:
        """Where observations may lie: in the column, or within half a spacing of a level."""
        ends = [*self.bounds, *Column(self.levels, follows_levels=True).bounds]
        return max(min(ends), 0.0), max(ends)

    @cached_property
    def thickness(self) -> Array:
        """Each layer reaches halfway to its neighbours."""
        return thicknesses(np.array(self.levels), self.bounds)

    @cached_property
    def mass(self) -> Array:
        """Each layer's share of the column."""
        return self.thickness / float(self.thickness.sum())

    @property
    def surface_gain(self) -> float:
        """How much more the lowest layer feels the ground than one of standard thickness."""
        return _THICKNESS / float(self.thickness[-1])

    @cached_property
    def buoyancy(self) -> Array:
        """Rows whose squares on ψ sum to twice the column's potential energy per unit mass.

        In the troposphere the deformation radius is the power of pressure that passes through the
        standard two. Its square is integrated over each interval, which may hold the tropopause.
        """
        levels = np.array(self.levels)
        below = levels if self.follows_levels else np.maximum(levels, _TROPOPAUSE)
        above = _TROPOPAUSE + levels - below
        power = np.log(_RADII[1] / _RADII[0]) / np.log(_INTERFACES[1] / _INTERFACES[0])
        radius = _RADII[0] * ((below[1:] + below[:-1]) / 2 / _INTERFACES[0]) ** power
        stability = radius**2 * np.diff(below) - _STRATOSPHERE**2 * np.diff(1 / above)
        weights = _THICKNESS / np.sqrt(stability * self.thickness.sum())
        return weights[:, None] * differences(len(levels))

    @cached_property
    def stretching(self) -> Array:
        """The matrix that gives the stretching part of potential vorticity from ψ."""
        return -self.buoyancy.T @ self.buoyancy / self.mass[:, None]

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """Eigenvalues of `stretching`, with the matrices into and out of its eigenvectors."""
        root = np.sqrt(self.mass)
        values, vectors = np.linalg.eigh(root[:, None] * self.stretching / root)
        return values, vectors.T * root, vectors / root[:, None]

    @cached_property
    def thermal_levels(self) -> Array:
        """Where `log_derivative` holds. On an outer level it spans only the interval inward."""
        levels = np.array(self.levels, float)
        levels[[0, -1]] = np.sqrt(levels[[0, -1]] * levels[[1, -2]])
        if len(levels) == 2:  # both are the one interval, and interpolation needs them apart
            levels[1] = np.nextafter(np.float32(levels[1]), np.inf)
        return levels

    @property
    def thermal_reach(self) -> tuple[float, float]:
        """Where temperature is known: the top interval's stops short of the tropopause."""
        return min(float(self.thermal_levels[0]), _TROPOPAUSE + 50), self.reach[1]

    @cached_property
    def log_derivative(self) -> Array:
        """∂/∂ln p on the levels."""
        return np.asarray(np.gradient(np.eye(len(self.levels)), np.log(self.levels), axis=0))
