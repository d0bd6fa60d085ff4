"""Linear inverse modelling (Penland and Sardeshmukh 1995): dx/dt = Lx + noise, from a record of x.

A record has a row for each evenly spaced time, and NaN in those that are missing. Separate
stretches of time, such as the members of an ensemble, may be stacked along a first axis.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xsv.linalg.operators import Array


@dataclass(frozen=True, eq=False)
class Regression:
    """The linear model that fits a record at one lag. Time is counted in rows of the record."""

    record: Array
    lag: int

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The earlier and the later states of all pairs that are one lag apart, with no gaps."""
        earlier = self.record[..., : -self.lag, :]
        later = self.record[..., self.lag :, :]
        is_complete = np.isfinite(earlier + later).all(axis=-1)
        return earlier[is_complete], later[is_complete]

    @cached_property
    def covariance(self) -> Array:
        """C(0), the covariance of the complete states about zero."""
        states = self.record[np.isfinite(self.record).all(axis=-1)]
        return states.T @ states / len(states)

    @cached_property
    def propagator(self) -> Array:
        """C(τ) C(0)⁻¹: the matrix that best predicts the later state of a pair from the earlier."""
        earlier, later = self.pairs
        solution, *_ = np.linalg.lstsq(earlier, later)
        return solution.T

    @cached_property
    def generator(self) -> Array:
        """L, the logarithm of the propagator divided by the lag."""
        # A negative eigenvalue has no real logarithm. The real part keeps only its decay, and
        # SciPy's warning about the accuracy of such a logarithm is of no use.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.real(scipy.linalg.logm(self.propagator)) / self.lag

    @property
    def noise(self) -> Array:
        """The covariance Q of the noise that balances the decay: LC + CLᵀ + Q = 0."""
        decay = self.generator @ self.covariance
        return -(decay + decay.T)
