"""Vertical operators that layered models share."""

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array


def differences(levels: int) -> Array:
    """The matrix that takes each level from the next one."""
    return np.diff(np.eye(levels), axis=0)


def column_bounds(levels: Array) -> tuple[float, float]:
    """The top and bottom in hPa of the column that pressure levels stand for.

    They are 50 and 950 hPa, as in Marshall and Molteni (1993), unless a level needs more room.
    """
    return min(50.0, float(levels.min()) / 2), max(950.0, float(levels.max()))


def thicknesses(levels: Array, bounds: tuple[float, float]) -> Array:
    """The thicknesses of layers that meet halfway between rising pressures, and fill a column."""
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
    """Two square matrices that share values between levels among the levels on either side.

    `rows` gives a value between each pair of levels, as for potential energy. The first matrix
    gives half of each value's square to the level before it, and the second to the level after.
    A region that is chosen by level can then count that energy.
    """
    at_level_before = np.pad(rows, ((0, 1), (0, 0)))
    at_level_after = np.pad(rows, ((1, 0), (0, 0)))
    return [at_level_before / np.sqrt(2), at_level_after / np.sqrt(2)]
