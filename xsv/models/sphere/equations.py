"""The tendency ∂q/∂t = -J(ψ, q) - damping, with its tangent and adjoint.

Arrays are spectra of shape (vector, level, 2, m, n). Here q leaves out the planetary and
orographic vorticity, which do not change.
"""

from dataclasses import dataclass

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.quantities import EARTH_RADIUS as RADIUS
from xsv.models.sphere.column import Column
from xsv.models.sphere.transform import Transform

ROTATION = 7.292e-5
_OROGRAPHIC_SCALE = 9e3


@dataclass(frozen=True)
class Damping:
    """Decay rates in s-1: of stretching, of the lowest vorticity, and of q at the truncation."""

    thermal: float = 1 / (25 * 86400)
    ekman: float = 1 / (3 * 86400)
    diffusion: float = 1 / (2 * 86400)


class Equations:
    """The right-hand side for one grid, column, damping and orography (m, on the grid)."""

    def __init__(
        self, transform: Transform, column: Column, damping: Damping, orography: Array | None
    ) -> None:
        self.transform, self.column = transform, column
        self.laplacian = transform.laplacian / RADIUS**2
        self.coriolis = 2 * ROTATION * np.sin(transform.lat)[:, None]

        ambient = np.ones((len(column.levels), *transform.shape))
        if orography is not None:
            ambient[-1] += column.surface_gain * orography / _OROGRAPHIC_SCALE
        self.ambient = transform.analysis(self.coriolis * ambient)

        eigenvalues, self._into_modes, self._out_of_modes = column.modes
        self._inverse = np.zeros(self.ambient.shape)
        self._inverse[..., 1:] = 1 / (eigenvalues[:, None, None, None] + self.laplacian[1:])

        # The stretching terms are q - ∇²ψ, so all damping is a multiple of q plus one of ψ.
        selectivity = (transform.laplacian / transform.laplacian[-1]) ** 4
        drag = np.zeros((len(column.levels), 1, 1, 1))
        drag[-1] = damping.ekman * column.surface_gain
        whole = np.ones(self.ambient.shape)
        self._decay_q = whole * (damping.thermal + damping.diffusion * selectivity)
        self._decay_psi = whole * (drag - damping.thermal) * self.laplacian
        self._fastest_decay = damping.thermal + damping.diffusion + float(drag.max())
        self._quadrature = transform.weights / RADIUS**2

    def potential_vorticity(self, psi: Array, *, adjoint: bool = False) -> Array:
        """∇²ψ plus stretching."""
        stretching = self.column.stretching
        return self.laplacian * psi + _mix(stretching.T if adjoint else stretching, psi)

    def invert(self, q: Array, *, adjoint: bool = False) -> Array:
        """ψ from q."""
        first, second = self._into_modes, self._out_of_modes
        if adjoint:
            first, second = second.T, first.T
        return _mix(second, self._inverse * _mix(first, q))

    def tendency(self, q: Array) -> tuple[Array, Array]:
        """∂q/∂t, and the gradients (direction, ψ or q, vector, level, lat, lon) behind it."""
        psi = self.invert(q)
        gradients = self.transform.gradient(np.stack([psi, q + self.ambient]))
        (psi_east, q_east), (psi_north, q_north) = gradients
        advection = self._quadrature * (psi_north * q_east - psi_east * q_north)
        return self._damped(advection, q, psi), gradients

    def linearise(self, gradients: Array) -> Array:
        """What multiplies each gradient of a perturbation, from the gradients of one state."""
        (psi_east, q_east), (psi_north, q_north) = gradients
        return self._quadrature * np.array([[-q_north, psi_north], [q_east, -psi_east]])

    def tangent(self, factors: Array, q: Array) -> Array:
        """The tendency of perturbations, given the `linearise` factors of the basic state."""
        psi = self.invert(q)
        gradients = self.transform.gradient(np.stack([psi, q]))
        return self._damped(np.einsum("dw...,dw...->...", factors, gradients), q, psi)

    def adjoint(self, factors: Array, q: Array) -> Array:
        """The transpose of `tangent`."""
        by_psi, by_q = self.transform.gradient_adjoint(factors * self.transform.synthesis(q))
        total: Array = by_q - self._decay_q * q
        total += self.invert(by_psi - self._decay_psi * q, adjoint=True)
        return total

    def frequency(self, psi_gradient: Array) -> float:
        """A bound on how fast anything changes: the shortest wave in the strongest wind."""
        east, north = psi_gradient
        wind = np.sqrt((east**2 + north**2).max()) / RADIUS
        return float(wind * np.sqrt(-self.laplacian[-1])) + ROTATION + self._fastest_decay

    def _damped(self, advection: Array, q: Array, psi: Array) -> Array:
        total = self.transform.synthesis_adjoint(advection)
        total -= self._decay_q * q + self._decay_psi * psi
        return total


def _mix(matrix: Array, spectra: Array) -> Array:
    """Apply a matrix over levels."""
    return (matrix @ spectra.reshape(*spectra.shape[:2], -1)).reshape(spectra.shape)
