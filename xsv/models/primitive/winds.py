"""The components of a wind on the grid, from the spectra of its rotational and divergent parts.

The two spectra are those of kψ and kχ, where ψ is the streamfunction, χ the velocity potential and
k the total wavenumber. With E and N for the eastward and the northward derivative times cos φ / k,

    u cos φ = E(kχ) - N(kψ),      v cos φ = E(kψ) + N(kχ).

E and N act on spectra, and each has only two diagonals:

- E multiplies by im. It swaps the real and the imaginary part, which are neighbouring entries.
- N couples each degree n to n - 1 and n + 1, which are two entries away. That follows from
  cos φ dP(n)/dφ = (n + 1) ε(n) P(n - 1) - n ε(n + 1) P(n + 1), with ε(n)² = (n² - m²)/(4n² - 1).

Spectra are (..., entry), where an **entry** is the real or the imaginary part of one coefficient.
Grids are (..., lat, lon).
"""

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.grid import Grid
from xsv.models.quantities import EARTH_RADIUS


class Winds:
    """The winds of one grid. `wavenumber` is k by entry, and zero beyond the truncation.

    Attributes
    ----------
    diagonals
        (2, 4, entry): the weights that each entry of a result gives to the entries two back, one
        back, one ahead and two ahead. The first set is for E and N, and the second for their
        transposes.
    """

    def __init__(self, grid: Grid, wavenumber: Array) -> None:
        self.diagonals = _diagonals(grid, wavenumber)
        self._grid = grid
        self._secant = 1 / np.cos(grid.lat)[:, None]

    def on_grid(self, rotational: Array, divergent: Array) -> tuple[Array, Array]:
        """The components u and v."""
        return self.u(rotational, divergent), self.v(rotational, divergent)

    def from_grid(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The transpose of `on_grid`. It is the inverse if u and v are weighted by area."""
        rotational_of_u, divergent_of_u = self.u_transposed(u)
        rotational_of_v, divergent_of_v = self.v_transposed(v)
        return rotational_of_u + rotational_of_v, divergent_of_u + divergent_of_v

    def u(self, rotational: Array, divergent: Array) -> Array:
        """The eastward component."""
        return self._sum_of_derivatives(divergent, -rotational)

    def v(self, rotational: Array, divergent: Array) -> Array:
        """The northward component."""
        return self._sum_of_derivatives(rotational, divergent)

    def u_transposed(self, values: Array) -> tuple[Array, Array]:
        """The transpose of `u`: a rotational and a divergent spectrum."""
        eastward, northward = self._transposed_derivatives(values)
        return -northward, eastward

    def v_transposed(self, values: Array) -> tuple[Array, Array]:
        """The transpose of `v`: a rotational and a divergent spectrum."""
        eastward, northward = self._transposed_derivatives(values)
        return eastward, northward

    def _sum_of_derivatives(self, first: Array, second: Array) -> Array:
        """(E first + N second) / cos φ, on the grid."""
        diagonals = self.diagonals[0]
        spectra = _eastward(diagonals, first) + _northward(diagonals, second)
        return self._secant * self._grid.synthesis(spectra)

    def _transposed_derivatives(self, values: Array) -> tuple[Array, Array]:
        """The transpose of `_sum_of_derivatives`."""
        diagonals = self.diagonals[1]
        spectra = self._grid.synthesis_adjoint(self._secant * values)
        return _eastward(diagonals, spectra), _northward(diagonals, spectra)


def _diagonals(grid: Grid, wavenumber: Array) -> Array:
    m, n, part = grid.entries
    is_real = part == 0
    # 1/(ka): the radius a turns a derivative by angle into one by distance.
    scale = np.divide(1, wavenumber * EARTH_RADIUS, out=np.zeros(len(n)), where=wavenumber > 0)

    def epsilon(degree: Array) -> Array:
        # The maximum and the absolute value are for the padding and the mean, which have n = 0.
        return np.sqrt(np.maximum(degree**2 - m**2, 0) / np.abs(4 * degree**2 - 1))

    # What each entry gives to its neighbours. In the transpose it takes as much from them.
    to_two_back = scale * ((n + 1) * epsilon(n))
    to_one_back = scale * np.where(is_real, 0, -m)
    to_one_ahead = scale * np.where(is_real, m, 0)
    to_two_ahead = scale * (-n * epsilon(n + 1))
    transposed = [to_two_back, to_one_back, to_one_ahead, to_two_ahead]

    # An entry takes from the one two back what that one gives two ahead, and so on.
    forward = [
        np.roll(to_two_ahead, 2),
        np.roll(to_one_ahead, 1),
        np.roll(to_one_back, -1),
        np.roll(to_two_back, -2),
    ]
    return np.array([forward, transposed])


def _eastward(diagonals: Array, spectra: Array) -> Array:
    return _from_neighbours(spectra, back=diagonals[1], ahead=diagonals[2], distance=1)


def _northward(diagonals: Array, spectra: Array) -> Array:
    return _from_neighbours(spectra, back=diagonals[0], ahead=diagonals[3], distance=2)


def _from_neighbours(spectra: Array, *, back: Array, ahead: Array, distance: int) -> Array:
    """For each entry, the weighted sum of the two entries that lie `distance` away."""
    result = np.zeros(spectra.shape)
    result[..., distance:] = back[distance:] * spectra[..., :-distance]
    result[..., :-distance] += ahead[:-distance] * spectra[..., distance:]
    return result
