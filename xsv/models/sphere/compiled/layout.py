"""The coefficients as the compiled code takes them. It loads without numba."""

from typing import NamedTuple

from xsv.linalg.operators import Array


class Physics(NamedTuple):
    """Spectra by level. `inversion` has two levels, and gives ψ from q."""

    inversion: Array
    damping_q: Array
    damping_psi: Array
    ambient: Array
    forcing: Array


class Room(NamedTuple):
    """A team's `tables` by band, and `parts` of a tendency by turn and band.

    Each member has its own `spectra`, which are five q, and `grids`, which are two of a band.
    """

    tables: Array
    parts: Array
    spectra: Array
    grids: Array
