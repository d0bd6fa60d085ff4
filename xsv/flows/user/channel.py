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
_PROFILES = {"poiseuille": 1 - _Y**2, "couette": _Y}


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
    reynolds, n = positive(reynolds, "reynolds"), whole_number(n, "n", 4)
    if not (is_number(alpha) and is_number(beta) and 0 < (k2 := alpha**2 + beta**2) < np.inf):
        raise InputError("alpha and beta must be numbers, and not both zero")
    y, weights = np.polynomial.legendre.leggauss(n + 6)
    points = np.polynomial.legendre.leggauss(n)[0]

    def basis(power: int, at: Array, order: int = 0) -> Array:
        shapes = ((1 - _Y**2) ** power * Legendre.basis(degree) for degree in range(n))
        return np.transpose([shape.deriv(order)(at) for shape in shapes])

    def inner(tests: Array, values: Array) -> Array:
        return tests.T @ (weights[:, None] * values)

    v, eta, slope = basis(2, y), basis(1, y), basis(1, y, 1)
    laplacian = basis(2, y, 2) - k2 * v
    u, shear, curvature = (speed.deriv(order)(y)[:, None] for order in range(3))
    mass = scipy.linalg.block_diag(-inner(v, laplacian), inner(eta, eta))
    orr = (
        1j * alpha * inner(v, u * laplacian - curvature * v)
        - inner(laplacian, laplacian) / reynolds
    )
    squire = (
        -1j * alpha * inner(eta, u * eta) - (inner(slope, slope) + k2 * mass[n:, n:]) / reynolds
    )
    forces = np.block([[orr, np.zeros((n, n))], [-1j * beta * inner(eta, shear * v), squire]])

    # From the values at the points to the polynomials' coefficients.
    fit = np.linalg.inv(scipy.linalg.block_diag(basis(2, points), basis(1, points)))
    energy = fit.T @ mass @ fit
    names = {"v": "wall-normal velocity", "eta": "wall-normal vorticity"}
    state = xr.Dataset(
        {name: ("y", np.zeros(n), described(title)) for name, title in names.items()},
        {"y": ("y", points, described("distance from the centre"))},
    )
    generator = np.linalg.solve(energy, fit.T @ forces @ fit)
    return from_matrix(
        generator, state=state, norms={"energy": gram((energy + energy.T) / (16 * k2))}
    )
