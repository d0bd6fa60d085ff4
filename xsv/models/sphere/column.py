"""The vertical structure of the model on any set of pressure levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.layers import differences

# Marshall and Molteni (1993): layers 300 hPa thick, and a deformation radius in m at each of
# their two interfaces, given in hPa.
_THICKNESS = 300.0
_INTERFACES = 350.0, 650.0
_RADII = 700e3, 450e3


@dataclass(frozen=True)
class Column:
    """Layers centred on `levels`, in hPa from the top down."""

    levels: tuple[float, ...]

    @cached_property
    def thickness(self) -> Array:
        """Each layer reaches halfway to its neighbours, and the outer two as far outward."""
        return np.gradient(np.array(self.levels))

    @cached_property
    def mass(self) -> Array:
        """Each layer's share of the column."""
        return self.thickness / float(self.thickness.sum())

    @property
    def bounds(self) -> tuple[float, float]:
        """The pressures at the top and the bottom of the column."""
        top = max(self.levels[0] - self.thickness[0] / 2, 0.0)
        return float(top), float(self.levels[-1] + self.thickness[-1] / 2)

    @property
    def surface_gain(self) -> float:
        """How much more the lowest layer feels the ground than one of standard thickness."""
        return _THICKNESS / float(self.thickness[-1])

    @cached_property
    def buoyancy(self) -> Array:
        """Rows whose squares on ψ sum to twice the column's potential energy per unit mass.

        The deformation radius is the power of pressure that passes through the standard two.
        """
        levels = np.array(self.levels)
        power = np.log(_RADII[1] / _RADII[0]) / np.log(_INTERFACES[1] / _INTERFACES[0])
        radius = _RADII[0] * ((levels[1:] + levels[:-1]) / 2 / _INTERFACES[0]) ** power
        weights = _THICKNESS / (radius * np.sqrt(np.diff(levels) * self.thickness.sum()))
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
    def log_derivative(self) -> Array:
        """∂/∂ln p on the levels."""
        return np.asarray(np.gradient(np.eye(len(self.levels)), np.log(self.levels), axis=0))
