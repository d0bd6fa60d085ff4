"""The nondimensional Eady equations, as one vertical matrix for each zonal wave.

With q the potential vorticity, which holds the temperature of each lid as a sheet, both schemes
read (∂t + ikU) q + ik Qy ψ = 0. In Eady's own problem the gradient Qy of the basic state is zero
except in the sheets.
"""

from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.eady.parameters import Parameters
from xsv.models.layers import differences


class Equations:
    """The discrete operators; each stack of matrices is (wave, level, level)."""

    def __init__(self, parameters: Parameters) -> None:
        self.one_sided = parameters.scheme == "one_sided"
        self._is_uniform = parameters.is_uniform
        self.z = np.linspace(0, 1, parameters.nz)
        self.dz = 1 / (parameters.nz - 1)
        self.wind = parameters.wind * parameters.time_unit / parameters.radius
        self.beta = parameters.beta * parameters.radius * parameters.time_unit
        stability = np.array(parameters.stability_profile or [parameters.buoyancy_frequency**2])
        self.softness = (parameters.buoyancy_frequency**2 / stability)[:, None]
        self.identity = np.eye(parameters.nz)

        length = 1e3 * parameters.length / parameters.radius
        k = 2 * np.pi / length * np.arange(1, parameters.n_waves + 1)[:, None, None]
        dx = length / parameters.nx
        centred = parameters.zonal_scheme == "centred"
        self.k_advection: Array = np.sin(k * dx) / dx if centred else k
        self.k_laplacian: Array = 2 * np.sin(k * dx / 2) / dx if centred else k

        self.thickness = np.full(parameters.nz, self.dz)
        if not self.one_sided:
            self.thickness[[0, -1]] /= 2
        self.between_levels = differences(parameters.nz) / self.dz

    @cached_property
    def at_levels(self) -> Array:
        """∂/∂z on the levels, of the scheme's own order on the lids."""
        return np.asarray(
            np.gradient(self.identity, self.dz, axis=0, edge_order=1 if self.one_sided else 2)
        )

    @cached_property
    def _stretching(self) -> Array:
        """∂/∂z (ψz/N²) inside, and on a lid ±ψz/N² over the level's thickness."""
        flux = self.softness * self.between_levels
        return -self.dz * self.between_levels.T @ flux / self.thickness[:, None]

    @cached_property
    def _has_vorticity(self) -> Array:
        inside = np.ones_like(self.z)
        inside[[0, -1]] = not self.one_sided
        return inside

    @cached_property
    def potential_vorticity(self) -> Array:
        """The stretching less k²ψ."""
        return self._stretching - self.k_laplacian**2 * np.diag(self._has_vorticity)

    @cached_property
    def generator(self) -> Array:
        """∂ψ/∂t in terms of ψ."""
        gradient = self.beta * self._has_vorticity - self._stretching @ self.wind
        if self._is_uniform:  # exactly, since rounding would split the continuum's modes
            gradient[1:-1] = 0
        q = self.potential_vorticity
        advection = np.linalg.solve(q, self.wind[:, None] * q + np.diag(gradient))
        return -1j * self.k_advection * advection
