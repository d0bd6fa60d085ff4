"""Linear balance: the geopotential Φ of a streamfunction ψ, from ∇²Φ = ∇·(f∇ψ).

The Coriolis parameter f = 2Ω sin φ couples each degree n only to n - 1 and n + 1, within one order
m. So in spherical harmonics the equation is

    n(n + 1) Φ(n) = c(n) ψ(n - 1) + c(n + 1) ψ(n + 1),

where c(n) = 2Ω (n² - 1) ε(n), and ε(n) = √((n² - m²) / (4n² - 1)).

An **entry** is one real number of a spectrum. `compiled/layout.py` shows their order.
"""

from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.quantities import ROTATION


def linear_balance(m: Array, n: Array) -> Any:
    """The sparse matrix from ψ to Φ.

    `m` and `n` are the order and the degree of each entry. The entries must be in the order of a
    spectrum, but without its padding.
    """
    # The entries that are coupled to a lower degree. Degree 1 is not, because c(1) = 0.
    upper = np.flatnonzero(n > np.maximum(m, 1))
    order, degree = m[upper], n[upper]
    # A harmonic has a real and an imaginary entry, except at order 0, where it has only the real.
    lower = upper - np.where(order > 0, 2, 1)

    epsilon = np.sqrt((degree**2 - order**2) / (4 * degree**2 - 1))
    coupling = 2 * ROTATION * (degree**2 - 1) * epsilon
    from_lower = scipy.sparse.coo_array((coupling, (upper, lower)), shape=(len(n), len(n)))
    from_both = from_lower + from_lower.T

    divisor = np.maximum(n * (n + 1), 1)  # the row of the global mean is zero anyway
    return (from_both / divisor[:, None]).tocsr()
