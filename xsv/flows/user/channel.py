"""Plane Poiseuille and Couette flow, as a complex matrix with a Gram matrix for its energy."""

import numpy as np
import scipy
import xarray as xr
from numpy.polynomial import Legendre

from xsv.errors import InputError
from xsv.flows.user.matrix import from_matrix
from xsv.labelled.conventions.arguments import is_number, one_of, positive, whole_number
from xsv.labelled.conventions.attributes import described
from xsv.labelled.user.norms import gram
from xsv.linalg.operators import Array

_Y = Legendre([0, 1])
"""The polynomial y."""

_PROFILES = {"poiseuille": 1 - _Y**2, "couette": _Y}

# A basis polynomial is (1 - y²) to some power, times a Legendre polynomial. At the walls the
# velocity v vanishes together with its slope, and the vorticity η just vanishes.
_V_POWER = 2
_ETA_POWER = 1

_EXTRA_NODES = 6
"""With this many more Gaussian nodes than polynomials, all the integrals are exact."""


def channel(profile: str, reynolds: float, alpha: float, beta: float, *, n: int = 64) -> xr.Dataset:
    """One wave in a viscous flow between walls at y = ±1 (Butler and Farrell 1992).

    The Orr-Sommerfeld and Squire equations are solved by Galerkin's method, in polynomials that
    meet the conditions at the walls. Time is in units of the half width over the greatest speed.

    Parameters
    ----------
    profile
        "poiseuille" for U = 1 - y², or "couette" for U = y.
    reynolds
        The Reynolds number of the half width and the greatest speed.
    alpha, beta
        The wavenumbers along the stream and across it.
    n
        How many polynomials and points there are.

    Returns
    -------
    xarray.Dataset
        A flow with the complex wall-normal velocity `v` and vorticity `eta` along `y`. In its norm
        "energy", a singular value is the square root of the energy's growth.

    Examples
    --------
    >>> streaks = xsv.channel("poiseuille", reynolds=1000, alpha=0, beta=2.04)
    >>> (streaks.sv.solve(76, 1)["singular_value"] ** 2).values.round()
    array([196.])
    """
    speed = _PROFILES[one_of(profile, "profile", _PROFILES)]
    reynolds = positive(reynolds, "reynolds")
    n = whole_number(n, "n", 4)
    if not (is_number(alpha) and is_number(beta) and 0 < alpha**2 + beta**2 < np.inf):
        raise InputError("alpha and beta must be numbers, and not both zero")
    mass, forces = _galerkin_matrices(speed, reynolds, alpha, beta, n)

    # The state is the values at n points, so that it can be drawn and given a region.
    points, _ = np.polynomial.legendre.leggauss(n)
    to_values = scipy.linalg.block_diag(_basis(_V_POWER, n, points), _basis(_ETA_POWER, n, points))
    to_coefficients = np.linalg.inv(to_values)
    mass = to_coefficients.T @ mass @ to_coefficients
    forces = to_coefficients.T @ forces @ to_coefficients
    generator = np.linalg.solve(mass, forces)

    # The energy is ∫(|dv/dy|² + k²|v|² + |η|²)dy / 8k², and the mass matrix is that integral.
    symmetric_mass = (mass + mass.T) / 2
    energy = gram(symmetric_mass / (8 * (alpha**2 + beta**2)))
    state = xr.Dataset(
        {
            "v": ("y", np.zeros(n), described("wall-normal velocity")),
            "eta": ("y", np.zeros(n), described("wall-normal vorticity")),
        },
        {"y": ("y", points, described("distance from the centre"))},
    )
    return from_matrix(generator, state=state, norms={"energy": energy})


def _galerkin_matrices(
    speed: Legendre, reynolds: float, alpha: float, beta: float, n: int
) -> tuple[Array, Array]:
    """The matrices of mass @ dc/dt = forces @ c, for the coefficients c of v and then of η.

    With k² = α² + β² and the Laplacian Δ = d²/dy² - k², the equations are

        -∂Δv/∂t = iα(UΔv - U″v) - Δ²v/R     (Orr-Sommerfeld)
          ∂η/∂t = -iαUη + Δη/R - iβU′v      (Squire)

    Each is multiplied by a basis polynomial and integrated, the viscous terms by parts.
    """
    k2 = alpha**2 + beta**2
    y, weights = np.polynomial.legendre.leggauss(n + _EXTRA_NODES)

    def integrals(tests: Array, terms: Array) -> Array:
        return tests.T @ (weights[:, None] * terms)

    # All of these are arrays of (node, polynomial), or columns.
    v = _basis(_V_POWER, n, y)
    laplacian_v = _basis(_V_POWER, n, y, derivative=2) - k2 * v
    eta = _basis(_ETA_POWER, n, y)
    eta_slope = _basis(_ETA_POWER, n, y, derivative=1)
    u = speed(y)[:, None]
    shear = speed.deriv(1)(y)[:, None]
    curvature = speed.deriv(2)(y)[:, None]

    v_mass = -integrals(v, laplacian_v)
    v_advection = 1j * alpha * integrals(v, u * laplacian_v - curvature * v)
    v_viscosity = -integrals(laplacian_v, laplacian_v) / reynolds
    eta_mass = integrals(eta, eta)
    eta_advection = -1j * alpha * integrals(eta, u * eta)
    eta_viscosity = -(integrals(eta_slope, eta_slope) + k2 * eta_mass) / reynolds
    tilting = -1j * beta * integrals(eta, shear * v)

    forces = np.block(
        [[v_advection + v_viscosity, np.zeros((n, n))], [tilting, eta_advection + eta_viscosity]]
    )
    return scipy.linalg.block_diag(v_mass, eta_mass), forces


def _basis(power: int, count: int, y: Array, derivative: int = 0) -> Array:
    """The basis polynomials, or their derivatives, as an array of (point, polynomial)."""
    polynomials = [(1 - _Y**2) ** power * Legendre.basis(degree) for degree in range(count)]
    return np.transpose([polynomial.deriv(derivative)(y) for polynomial in polynomials])
