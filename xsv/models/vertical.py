"""Interpolating between levels, linearly in the logarithm of pressure."""

import numpy as np

from xsv.linalg.operators import Array


def log_pressure_weights(levels: Array, wanted: Array) -> Array:
    """The matrix, by (wanted pressure, level), that interpolates from levels to other pressures.

    Both sets of pressures are in the same units, and may come in any order. Nothing is
    extrapolated: a pressure beyond the outermost level takes that level's value. A caller that
    would rather refuse such a pressure, or mask it, must do so itself.
    """
    rising = np.argsort(levels)
    log_levels = np.log(levels[rising])
    log_wanted = np.log(wanted)
    weights = np.empty((len(wanted), len(levels)))
    # A level's weights are the interpolated profile that is 1 at that level and 0 at the others.
    for level, profile in zip(rising, np.eye(len(levels)), strict=True):
        weights[:, level] = np.interp(log_wanted, log_levels, profile)
    return weights
