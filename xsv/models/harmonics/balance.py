"""Linear balance: the geopotential Φ of a streamfunction ψ, from ∇²Φ = ∇·(f∇ψ)."""

from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.quantities import ROTATION


def linear_balance(m: Array, n: Array) -> Any:
    """The sparse matrix, for entries in the order of a spectrum but without its padding.

    It couples each degree n only to n - 1 and n + 1.
    """
    upper = np.flatnonzero(n > np.maximum(m, 1))
    order, degree = m[upper], n[upper]
    lower = upper - np.where(order > 0, 2, 1)
    weight = 2 * ROTATION * (degree**2 - 1) * np.sqrt((degree**2 - order**2) / (4 * degree**2 - 1))
    half = scipy.sparse.coo_array((weight, (upper, lower)), shape=(len(n),) * 2)
    return ((half + half.T) / np.maximum(n * (n + 1), 1)[:, None]).tocsr()
