"""The ways in which a user can give a model's dynamics."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import scipy

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator, integrated_exponential, matrix, selection
from xsv.models.protocol import Traits
from xsv.models.user.layout import Layout

Step = Callable[[Mapping[str, Array], float], Mapping[str, Array]]
"""From a block of states, as an array for each variable, and a time, to another such block."""


class Dynamics:
    """Dynamics that stayed behind when a result was saved. Subclasses are the real ones."""

    traits = Traits(has_forecast=True)

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        raise detached()

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        raise detached()

    def generator(self) -> Operator | None:
        return None

    def forced_response(self, layout: Layout, time: float) -> Operator | None:
        return None

    def whole_steps(self, time: float) -> int:
        """How many of the model's steps make a time; zero if it has no fixed step."""
        step = self.traits.step
        count = 0 if step is None else round(time / step)
        if step is not None and abs(count * step - time) > 1e-9 * time:
            raise InputError(f"the time {time:g} is no multiple of the model's step, {step:g}")
        return count


def detached() -> InputError:
    """The error for a method that needs code which no file holds."""
    return InputError(
        "this needs the model itself, and a file holds no code; make the flow again as before, "
        "and use ds.sv.attach(flow)"
    )


class Matrix(Dynamics):
    """A linear model: the generator of dx/dt = Ax, or with `step` the propagator over one step."""

    def __init__(self, entries: Any, step: float | None) -> None:
        self.entries, self.step = entries, step
        self.is_stored = not isinstance(entries, scipy.sparse.linalg.LinearOperator)
        self.traits = Traits(
            explicit=self.is_stored and entries.shape[0] <= 2000,
            is_linear=True,
            has_forecast=True,
            is_trusted=self.is_stored,
            identity="" if self.is_stored else uuid.uuid4().hex,
            step=step,
        )

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        entries, size = self.entries, self.entries.shape[0]
        steps = self.whole_steps(time)
        whole = None
        if isinstance(entries, np.ndarray):
            with np.errstate(all="ignore"):
                whole = (
                    scipy.linalg.expm(entries * time)
                    if self.step is None
                    else np.linalg.matrix_power(entries, steps)
                )

        def run(block: Array, adjoint: bool) -> Array:
            if whole is not None:
                result = block @ (whole if adjoint else whole.T)
            elif self.step is None:
                one = entries.T if adjoint else entries
                result = (
                    scipy.sparse.linalg.expm_multiply(one * time, block.T, traceA=0.0).T
                    if time
                    else block
                )
            else:
                result = block
                for _ in range(steps):
                    result = ((entries.T if adjoint else entries) @ result.T).T
            if not np.abs(result).max() < 1e150:
                raise ModelError(f"the matrix gave NaN or overflowed over a time of {time:g}")
            return result

        return Operator(size, size, lambda x: run(x, False), lambda y: run(y, True))

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return np.array([self.propagator(layout, states[0], time)(states) for time in times])

    def forced_response(self, layout: Layout, time: float) -> Operator | None:
        if self.step is not None or not self.is_stored:
            return None
        size, state = layout.size, np.zeros(layout.size)
        if isinstance(self.entries, np.ndarray):
            self.propagator(layout, state, time)(np.ones((1, size)))  # which refuses an overflow
            return matrix(integrated_exponential(self.entries, time))
        # The forcing is a second state, which feeds the first and never changes.
        blocks = [[self.entries, scipy.sparse.eye_array(size)], [None, 0 * self.entries]]
        both = Matrix(scipy.sparse.block_array(blocks, format="csr"), None)
        first = np.arange(2 * size) < size
        return selection(first) @ both.propagator(layout, state, time) @ selection(~first).T

    def generator(self) -> Operator:
        dense = self.entries @ np.eye(self.entries.shape[0])
        if self.step is None:
            return matrix(dense)
        values = np.linalg.eigvals(dense)
        if ((values.imag == 0) & (values.real <= 0)).any():
            raise InputError(
                "the propagator has an eigenvalue that is zero or negative, so no generator"
            )
        return matrix(scipy.linalg.logm(dense).real / self.step)


class Functions(Dynamics):
    """Tangent and adjoint functions about one `state`, and perhaps a nonlinear forecast."""

    def __init__(
        self,
        state: Array,
        tangent: Step,
        adjoint: Step,
        forecast: Step | None,
        step: float | None = None,
    ) -> None:
        self._state, self._tangent, self._adjoint, self._forecast = (
            state,
            tangent,
            adjoint,
            forecast,
        )
        self.traits = Traits(
            has_forecast=forecast is not None, identity=uuid.uuid4().hex, step=step
        )

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        if np.linalg.norm(state - self._state) > 1e-6 * np.linalg.norm(self._state):
            raise InputError(
                "the tangent function belongs to the state that it was given with; call "
                "from_functions again for another one"
            )
        return self._linear(layout, self._tangent, self._adjoint, time)

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        if self._forecast is None:
            raise InputError("this needs the nonlinear model; give from_functions a forecast=")
        return np.array(
            [self._run(layout, self._forecast, states, t, "the forecast") for t in times]
        )

    def _linear(self, layout: Layout, tangent: Step, adjoint: Step, time: float) -> Operator:
        forward, backward = count(1), count(1)
        return Operator(
            layout.size,
            layout.size,
            lambda x: self._run(layout, tangent, x, time, f"tangent-linear run {next(forward)}"),
            lambda y: self._run(layout, adjoint, y, time, f"adjoint run {next(backward)}"),
        )

    def _run(self, layout: Layout, step: Step, states: Array, time: float, name: str) -> Array:
        self.whole_steps(time)
        arrays = step(layout.arrays(states, 0.0), time)
        if any(np.asarray(each).dtype == np.float32 for each in arrays.values()):
            self.traits = replace(self.traits, precision=float(np.finfo(np.float32).eps))
        return layout.states(arrays, f"{name}, over a time of {time:g},")
