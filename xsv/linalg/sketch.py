"""A factor of low rank for a covariance that can only be multiplied by."""

from collections.abc import Callable

import numpy as np

from xsv.linalg.operators import Array, Operator

_BATCH = 40
_NEGLIGIBLE = 0.005
"""A variance that does not matter beside errors of unit variance."""


def sketched_factor(
    covariance: Operator, weights: Array, most: int, tick: Callable[[int], object]
) -> tuple[Array, float]:
    """An F with FFᵀ just below a covariance, and the mean variance that it leaves out.

    This is Nyström's approximation from random probes (Halko, Martinsson and Tropp 2011), up to
    `most` of them. It is best where the `weights` are large, and the mean is weighted so too.
    """
    draws = np.random.default_rng(0)
    rows, left = np.empty((0, len(weights))), np.inf
    scale = weights / np.linalg.norm(weights)
    for _ in range(0, most, _BATCH):
        probes = scale * draws.choice([-1.0, 1.0], (_BATCH, len(weights)))
        images = covariance(probes) - (probes @ rows.T) @ rows
        values, mixes = np.linalg.eigh(probes @ images.T)
        kept, left = values > 1e-9 * max(values[-1], 1), max(values.mean(), 0)
        rows = np.vstack([rows, (mixes[:, kept] / np.sqrt(values[kept])).T @ images])
        tick(_BATCH)
        if left < _NEGLIGIBLE:
            break
    return rows.T, float(left)
