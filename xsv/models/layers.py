"""Vertical differences that layered models share."""

import numpy as np

from xsv.linalg.operators import Array


def differences(levels: int) -> Array:
    """The matrix that takes each level from the next one."""
    return np.diff(np.eye(levels), axis=0)


def onto_levels(rows: Array) -> list[Array]:
    """Two square matrices that share the squares of values between levels among those levels.

    Potential energy lives between levels. Giving half to each neighbour lets a region that is
    chosen by level count it.
    """
    return [np.pad(rows, (ends, (0, 0))) / np.sqrt(2) for ends in ((0, 1), (1, 0))]
