"""Linear dynamics that are given as a dense or sparse matrix, or as a SciPy LinearOperator."""

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator, integrated_exponential, matrix, selection
from xsv.models.protocol import Traits
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout

_MOST_EXPLICIT_ROWS = 2000
"""Up to this size it is cheap to run a matrix on a whole basis."""

_OVERFLOW = 1e150
"""A number much larger than this overflows when a norm squares it."""


class Matrix(Dynamics):
    """The generator A of dx/dt = Ax or, if there is a `step`, the propagator over one step."""

    def __init__(self, entries: Any, step: float | None) -> None:
        self.entries = entries
        self.step = step
        # A LinearOperator is code: no file can hold it, and its adjoint may be wrong.
        self.is_stored = not isinstance(entries, scipy.sparse.linalg.LinearOperator)
        self.traits = Traits(
            explicit=self.is_stored and entries.shape[0] <= _MOST_EXPLICIT_ROWS,
            is_linear=True,
            has_forecast=True,
            is_trusted=self.is_stored,
            identity="" if self.is_stored else uuid.uuid4().hex,
            step=step,
        )

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        self.whole_steps(time)
        if isinstance(self.entries, np.ndarray):
            return self._dense_propagator(time)
        size = self.entries.shape[0]
        return Operator(
            size,
            size,
            lambda perturbations: self._evolved(self.entries, perturbations, time),
            lambda gradients: self._evolved(self.entries.T, gradients, time),
        )

    def _dense_propagator(self, time: float) -> Operator:
        with np.errstate(all="ignore"):  # an overflow is reported when the propagator is used
            if self.step is None:
                propagator = scipy.linalg.expm(self.entries * time)
            else:
                propagator = np.linalg.matrix_power(self.entries, self.whole_steps(time))
        size = len(propagator)
        return Operator(
            size,
            size,
            lambda perturbations: _finite(perturbations @ propagator.T, time),
            lambda gradients: _finite(gradients @ propagator, time),
        )

    def _evolved(self, entries: Any, block: Array, time: float) -> Array:
        """Evolve the rows of a block without forming the propagator, which would be dense."""
        if self.step is not None:
            for _ in range(self.whole_steps(time)):
                block = (entries @ block.T).T
        elif time:
            # The trace only speeds SciPy up, and a LinearOperator does not know its own.
            block = scipy.sparse.linalg.expm_multiply(entries * time, block.T, traceA=0.0).T
        return _finite(block, time)

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        # A linear model has the same propagator about every state.
        return np.array([self.propagator(layout, states[0], time)(states) for time in times])

    def forced_response(self, layout: Layout, time: float) -> Operator | None:
        if self.step is not None or not self.is_stored:
            return None
        size = layout.size
        if isinstance(self.entries, np.ndarray):
            self._dense_propagator(time)(np.ones((1, size)))  # this refuses an overflow
            return matrix(integrated_exponential(self.entries, time))

        # Append the forcing f to the state: dx/dt = Ax + f and df/dt = 0. The response is the x
        # that this larger system reaches from f alone.
        blocks = [[self.entries, scipy.sparse.eye_array(size)], [None, 0 * self.entries]]
        extended = Matrix(scipy.sparse.block_array(blocks, format="csr"), None)
        propagator = extended.propagator(layout, np.zeros(size), time)
        is_state = np.arange(2 * size) < size
        return selection(is_state) @ propagator @ selection(~is_state).T

    def generator(self) -> Operator:
        dense = self.entries @ np.eye(self.entries.shape[0])
        if self.step is None:
            return matrix(dense)
        eigenvalues = np.linalg.eigvals(dense)
        has_no_real_logarithm = (eigenvalues.imag == 0) & (eigenvalues.real <= 0)
        if has_no_real_logarithm.any():
            raise InputError(
                "the propagator has an eigenvalue that is zero or negative, so no generator"
            )
        return matrix(scipy.linalg.logm(dense).real / self.step)


def _finite(block: Array, time: float) -> Array:
    if not np.abs(block).max() < _OVERFLOW:  # NaN fails the comparison too
        raise ModelError(f"the matrix gave NaN or overflowed over a time of {time:g}")
    return block
