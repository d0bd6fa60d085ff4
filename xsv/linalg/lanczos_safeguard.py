"""A search for eigenvalues that a converged Lanczos iteration has missed.

A Krylov space holds only one direction of a repeated eigenvalue, so the iteration can converge
without the other copies. The safeguard starts Lanczos again, from a random vector outside the
basis, and asks only whether any eigenvalue is left above a limit.

The Lanczos polynomials p, evaluated at the limit, give the answer. A change of sign shows that
there is an eigenvalue above the limit. Until then, 1/Σp² bounds the weight that the random start
can have on such an eigenvalue, and the search ends when so small a weight would be a rare accident.

Each sector, such as one zonal wave, is searched by itself. `lanczos_basis.py` explains the basis,
its products and the normal operator.
"""

import numpy as np

from xsv.linalg.lanczos_basis import Basis, RitzPairs

_MISS_CHANCE = 1e-6
"""How likely the safeguard is to overlook a copy of a repeated value."""


class Safeguard:
    """The search of one sector.

    The caller runs the normal operator on `vector`, adds the results to the basis and calls
    `advance`, until `vector` is None. Then `has_found` is the answer.
    """

    def __init__(self, basis: Basis, unwanted: RitzPairs, limit: float) -> None:
        self.basis = basis
        self.limit = limit
        # A missed eigenvector may lie partly along the unwanted Ritz vectors, which are in the
        # basis. They enter through a Schur complement, which adds CᴴC to the operator, where C is
        # this coupling. That makes the search exact while leaving it a wide gap to work with.
        self.coupling = basis.residuals(unwanted) / np.sqrt(limit - unwanted.values)[:, None]
        # `room` counts the directions that are left outside the basis. A random unit vector has a
        # weight of about 1 / room on any one of them.
        self.sufficient_sum = basis.room / _MISS_CHANCE**2

        # The recurrence is β[k] p[k+1] = (limit - α[k]) p[k] - β[k-1] p[k-1], from p[0] = 1.
        self.polynomial = 1.0  # p[k]
        self.previous_term = 0.0  # β[k-1] p[k-1]
        self.sum_of_squares = 1.0  # Σp²

        self.vector = basis.next_vector(direction=None)
        self.has_found = False

    def advance(self) -> None:
        """Take one Lanczos step, using the product that was last added to the basis."""
        if self.vector is None:
            return
        product = self.basis.products[-1] + (self.coupling.conj() @ self.vector) @ self.coupling
        alpha = float(np.vdot(self.vector, product).real)
        beta = float(np.linalg.norm(self.basis.part_outside(product)))

        # Both tests use β[k] p[k+1], since β[k] is zero when the search has run out of directions.
        next_times_beta = (self.limit - alpha) * self.polynomial - self.previous_term
        self.has_found = next_times_beta < 0
        is_ruled_out = next_times_beta >= beta * np.sqrt(self.sufficient_sum - self.sum_of_squares)
        if self.has_found or is_ruled_out:
            self.vector = None
            return

        self.previous_term = beta * self.polynomial
        self.polynomial = next_times_beta / beta
        self.sum_of_squares += self.polynomial**2
        self.vector = self.basis.next_vector(product)
