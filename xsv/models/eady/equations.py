"""The nondimensional equations of Eady (1949), as one matrix over the levels for each zonal wave.

The units are NH/f for length, H for height and N/(fS) for time. A wave of wavenumber k has the
potential vorticity

    q = ∂/∂z (ψz / N²) - k²ψ,

and obeys

    (∂t + ikU) q + ik Qy ψ = 0,      Qy = β - ∂/∂z (Uz / N²).

The lids need no equation of their own, because q holds the temperature of each lid as a thin
sheet of potential vorticity. In Eady's own problem the basic state's gradient Qy is zero except
in those two sheets.
"""

from functools import cached_property
from typing import Literal

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.eady.parameters import Parameters
from xsv.models.layers import differences

LIDS = [0, -1]
"""The indices of the two levels that lie on the lids."""


class Equations:
    """The discrete operators. An **interval** is the space between two neighbouring levels.

    Attributes
    ----------
    z, wind
        The height and the basic wind U of each level.
    thickness
        The depth that each level stands for.
    inverse_stability
        1/N², as (interval, 1). If N is uniform, one row serves for all intervals.
    between_levels
        ∂/∂z, as the matrix (interval, level).
    k_advection, k_laplacian
        What the zonal scheme makes of k in ∂/∂x and in ∂²/∂x², as (wave, 1, 1).
    """

    def __init__(self, parameters: Parameters) -> None:
        self._is_one_sided = parameters.scheme == "one_sided"
        self._is_uniform = parameters.is_uniform
        self.z = np.linspace(0, 1, parameters.nz)
        self.dz = 1 / (parameters.nz - 1)
        self.identity = np.eye(parameters.nz)
        self.between_levels = differences(parameters.nz) / self.dz

        self.thickness = np.full(parameters.nz, self.dz)
        if not self._is_one_sided:  # finite volumes have half a cell at each lid
            self.thickness[LIDS] /= 2

        self.wind = parameters.wind * parameters.time_unit / parameters.radius
        self.beta = parameters.beta * parameters.radius * parameters.time_unit
        unit_of_stability = parameters.buoyancy_frequency**2
        stability = np.array(parameters.stability_profile or [unit_of_stability])
        self.inverse_stability = (unit_of_stability / stability)[:, None]

        self.k_advection, self.k_laplacian = _wavenumbers(parameters)

    @cached_property
    def at_levels(self) -> Array:
        """∂/∂z, as the matrix (level, level). On the lids it is as accurate as the scheme is."""
        order_on_lids: Literal[1, 2] = 1 if self._is_one_sided else 2
        return np.asarray(np.gradient(self.identity, self.dz, axis=0, edge_order=order_on_lids))

    @cached_property
    def potential_vorticity(self) -> Array:
        """The matrices (wave, level, level) that give q from ψ."""
        return self._stretching - self.k_laplacian**2 * np.diag(self._has_vorticity)

    @cached_property
    def generator(self) -> Array:
        """The matrices (wave, level, level) that give ∂ψ/∂t from ψ."""
        basic_gradient = self.beta * self._has_vorticity - self._stretching @ self.wind  # Qy
        if self._is_uniform:
            # Rounding would leave a tiny gradient, which would split the modes of the continuum.
            basic_gradient[1:-1] = 0

        # With q = Pψ, the equation is ∂ψ/∂t = -ik P⁻¹ (UP + Qy) ψ.
        to_q = self.potential_vorticity
        advection = np.linalg.solve(to_q, self.wind[:, None] * to_q + np.diag(basic_gradient))
        return -1j * self.k_advection * advection

    @cached_property
    def _stretching(self) -> Array:
        """∂/∂z (ψz / N²), as the matrix (level, level).

        A lid has an interval on one side only. Its row is therefore ±ψz / N² over the level's
        thickness, which is the sheet that holds the lid's temperature.
        """
        flux = self.inverse_stability * self.between_levels
        return -self.dz * self.between_levels.T @ flux / self.thickness[:, None]

    @cached_property
    def _has_vorticity(self) -> Array:
        """By level: one where q includes the relative and the planetary vorticity, else zero."""
        has_vorticity = np.ones_like(self.z)
        if self._is_one_sided:  # a lid is then a bare sheet, with no half cell of fluid
            has_vorticity[LIDS] = 0
        return has_vorticity


def _wavenumbers(parameters: Parameters) -> tuple[Array, Array]:
    """Each wave's k in the first and in the second derivative along x, as (wave, 1, 1)."""
    length = 1e3 * parameters.length / parameters.radius
    k = 2 * np.pi / length * np.arange(1, parameters.n_waves + 1)[:, None, None]
    if parameters.zonal_scheme == "spectral":
        return k, k
    # Centred differences, as in Frame (2006), take a short wave for a longer one.
    dx = length / parameters.nx
    return np.sin(k * dx) / dx, 2 * np.sin(k * dx / 2) / dx
