"""Vertical operators that layered models share."""

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array


def differences(levels: int) -> Array:
    """The matrix that takes each level from the next one."""
    return np.diff(np.eye(levels), axis=0)


def correlation_root(heights: Array, depth: float) -> Array:
    """The Cholesky factor of the correlation (1 + s/depth) exp(-s/depth) between heights.

    Unlike a Gaussian it is well conditioned on fine grids, and unlike a plain exponential it gives
    temperature a finite variance.
    """
    apart = np.abs(np.subtract.outer(heights, heights)) / depth
    try:
        return np.linalg.cholesky((1 + apart) * np.exp(-apart))
    except np.linalg.LinAlgError:
        raise InputError(
            f"a depth of {depth:g} km leaves the levels no freedom; lower it"
        ) from None


def onto_levels(rows: Array) -> list[Array]:
    """Two square matrices that share the squares of values between levels among those levels.

    Potential energy lives between levels. Giving half to each neighbour lets a region that is
    chosen by level count it.
    """
    return [np.pad(rows, (ends, (0, 0))) / np.sqrt(2) for ends in ((0, 1), (1, 0))]
