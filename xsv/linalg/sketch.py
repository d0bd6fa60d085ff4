"""A factor of low rank for a covariance that can only be multiplied by.

`tick` reports finished work to a progress bar.
"""

from collections.abc import Callable

import numpy as np

from xsv.linalg.operators import Array, Operator

_BATCH = 40
"""How many probes are multiplied at once."""

_NEGLIGIBLE = 0.005
"""A variance that does not matter beside errors of unit variance."""

_ROUNDING = 1e-9
"""A variance below this fraction of the largest, or of one, is taken to be rounding."""


def sketched_factor(
    covariance: Operator, weights: Array, most: int, tick: Callable[[int], object]
) -> tuple[Array, float]:
    """A factor F with FFᵀ just below a covariance, and the mean variance that F leaves out.

    This is Nyström's approximation from random probes (Halko, Martinsson and Tropp 2011). It stops
    when little variance is left, or at `most` probes. There is a weight for each element: the
    approximation is best where the weights are large, and the mean variance is weighted by them.
    """
    rng = np.random.default_rng(0)
    size = len(weights)
    unit_weights = weights / np.linalg.norm(weights)
    factor_rows = np.empty((0, size))  # Fᵀ
    variance_left = np.inf
    for _ in range(0, most, _BATCH):
        probes = unit_weights * rng.choice([-1.0, 1.0], (_BATCH, size))
        # Each batch probes only what the factor so far leaves of the covariance.
        products = covariance(probes) - (probes @ factor_rows.T) @ factor_rows
        variances, combinations = np.linalg.eigh(probes @ products.T)  # the smallest first
        is_kept = variances > _ROUNDING * max(variances[-1], 1)
        whitening = combinations[:, is_kept] / np.sqrt(variances[is_kept])
        factor_rows = np.vstack([factor_rows, whitening.T @ products])
        tick(_BATCH)

        # The probes measured what was left before this batch, so the estimate errs upwards.
        variance_left = max(variances.mean(), 0)
        if variance_left < _NEGLIGIBLE:
            break
    return factor_rows.T, float(variance_left)
