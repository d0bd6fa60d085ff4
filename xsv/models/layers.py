"""Vertical operators that layered models share."""

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array


def differences(levels: int) -> Array:
    """The matrix that takes each level from the next one."""
    return np.diff(np.eye(levels), axis=0)


def column_bounds(levels: Array) -> tuple[float, float]:
    """The top and bottom in hPa of the column that pressure levels stand for.

    They are those of Marshall and Molteni (1993), unless a level needs more room.
    """
    return min(50.0, float(levels.min()) / 2), max(950.0, float(levels.max()))


def thicknesses(levels: Array, bounds: tuple[float, float]) -> Array:
    """Layers that meet halfway between ascending levels, and fill a column."""
    return np.diff(np.r_[bounds[0], (levels[1:] + levels[:-1]) / 2, bounds[1]])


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
