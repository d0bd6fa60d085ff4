"""Interpolation in the logarithm of pressure."""

import numpy as np
from helpers import assert_close

from xsv.models.vertical import log_pressure_weights


def test_weights_are_exact_for_a_logarithm_and_constant_beyond_the_levels():
    levels = np.array([500.0, 1000, 200])
    weights = log_pressure_weights(levels, np.array([700.0, 200, 300, 100, 1050]))
    assert_close(weights @ np.log(levels), np.log([700, 200, 300, 200, 1000]))
    assert weights[1].tolist() == [0, 0, 1]
