"""Linear inverse modelling (Penland and Sardeshmukh 1995): dx/dt = Lx + noise, from a record of x.

A record has a row for each evenly spaced time, and NaN in those that are missing.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xsv.linalg.operators import Array


@dataclass(frozen=True, eq=False)
class Regression:
    """The model that a record gives at one lag, with time in samples."""

    record: Array
    lag: int

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The complete states that are one lag apart."""
        before, after = self.record[: -self.lag], self.record[self.lag :]
        whole = np.isfinite(before + after).all(axis=1)
        return before[whole], after[whole]

    @cached_property
    def covariance(self) -> Array:
        whole = self.record[np.isfinite(self.record).all(axis=1)]
        return whole.T @ whole / len(whole)

    @cached_property
    def propagator(self) -> Array:
        """C(τ) C(0)⁻¹, over the pairs."""
        return np.linalg.lstsq(*self.pairs)[0].T

    @cached_property
    def generator(self) -> Array:
        """L. A negative eigenvalue has no real logarithm, and keeps only its decay."""
        with warnings.catch_warnings():  # its error estimate is of no use for such a one
            warnings.simplefilter("ignore")
            return np.real(scipy.linalg.logm(self.propagator)) / self.lag

    @property
    def noise(self) -> Array:
        """The Q that balances the decay: LC + CLᵀ + Q = 0."""
        loss = self.generator @ self.covariance
        return -(loss + loss.T)
