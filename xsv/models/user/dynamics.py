"""The dynamics of a user's model: what all kinds share, and those that are given as functions.

A block is a stack of states along a first axis. The rest of xsv sees a block as one array of
(state, element). A user's code sees an array for each variable, and the `Layout` converts.
"""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities.running import Derivatives
from xsv.models.protocol import Traits
from xsv.models.user.layout import Layout

Block = Mapping[str, Array]
"""Several states, as an array of (state, *grid) for each variable."""

Run = Callable[[Layout, Block, float], Block]
"""A forecast, tangent-linear model or adjoint, which takes a block over some length of time."""

_PRECISIONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}
"""The relative rounding errors of the types that are coarser than double."""


class Dynamics:
    """How a state evolves.

    This base class stands in for code that a reopened file does not hold, and so it refuses to run.
    """

    traits = Traits(has_forecast=True)
    derivatives: Derivatives = "written"

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        """The tangent-linear model about a basic state, from time zero."""
        raise detached()

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        """The nonlinear forecasts of some states, as an array of (time, state, element)."""
        raise detached()

    def generator(self) -> Operator | None:
        """The matrix A of dx/dt = Ax, if it is known."""
        return None

    def forced_response(self, layout: Layout, time: float) -> Operator | None:
        """The response to a constant forcing, if it is known exactly."""
        return None

    def derivative_fault(self, layout: Layout, state: Array, time: float) -> str | None:
        """What in the forecast's code may spoil automatic derivatives, and the remedy, if known."""
        return None

    def whole_steps(self, time: float) -> int:
        """How many of the model's steps make a time; zero if the model has no fixed step.

        A time that is no multiple of the step is refused.
        """
        step = self.traits.step
        if step is None:
            return 0
        steps = round(time / step)
        if abs(steps * step - time) > 1e-9 * time:
            raise InputError(f"the time {time:g} is no multiple of the model's step, {step:g}")
        return steps


def detached() -> InputError:
    """The error for a method that needs code which no file holds."""
    return InputError(
        "this needs the model itself, and a file holds no code; make the flow again as before, "
        "and use ds.sv.attach(flow)"
    )


class Code(Dynamics):
    """Dynamics that call a user's code, and check what the code returns."""

    def __init__(self, step: float | None = None, *, has_forecast: bool = True) -> None:
        # Two pieces of code cannot be compared, so every model counts as different from any other.
        self.traits = Traits(has_forecast=has_forecast, identity=uuid.uuid4().hex, step=step)

    def _forecasts(
        self, forecast: Run, layout: Layout, states: Array, times: Sequence[float]
    ) -> Array:
        return np.array(
            [self._checked_run(forecast, layout, states, time, "the forecast") for time in times]
        )

    def _operator(self, tangent: Run, adjoint: Run, layout: Layout, time: float) -> Operator:
        """A tangent and its adjoint as one operator. Their runs are numbered for messages."""
        tangent_numbers = itertools.count(1)
        adjoint_numbers = itertools.count(1)

        def forward(perturbations: Array) -> Array:
            what = f"tangent-linear run {next(tangent_numbers)}"
            return self._checked_run(tangent, layout, perturbations, time, what)

        def backward(gradients: Array) -> Array:
            what = f"adjoint run {next(adjoint_numbers)}"
            return self._checked_run(adjoint, layout, gradients, time, what)

        return Operator(layout.size, layout.size, forward, backward)

    def _checked_run(
        self, run: Run, layout: Layout, states: Array, time: float, what: str
    ) -> Array:
        self.whole_steps(time)
        returned = run(layout, layout.arrays(states, 0.0), time)
        # Only its results show the precision of the code. Solvers set their tolerance by it.
        for array in returned.values():
            self._note_precision(_PRECISIONS.get(np.asarray(array).dtype.name, 0.0))
        return layout.states(returned, f"{what}, over a time of {time:g},")

    def _note_precision(self, precision: float) -> None:
        """A model is as precise as the coarsest of its parts."""
        if precision > self.traits.precision:
            self.traits = replace(self.traits, precision=precision)


class Functions(Code):
    """Tangent and adjoint functions about one basic state, and perhaps a nonlinear forecast."""

    def __init__(
        self, layout: Layout, state: Array, tangent: Run, adjoint: Run, forecast: Run | None
    ) -> None:
        super().__init__(has_forecast=forecast is not None)
        self._layout = layout
        self._state = state
        self._tangent = tangent
        self._adjoint = adjoint
        self._forecast = forecast

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        if layout is not self._layout:  # an attached result keeps the layout that it stored
            state = self._layout.states(layout.arrays(state[None], 0.0), "the state")[0]
        if np.linalg.norm(state - self._state) > 1e-6 * np.linalg.norm(self._state):
            raise InputError(
                "the tangent function belongs to the state that it was given with; call "
                "from_functions again for another one"
            )
        return self._operator(self._tangent, self._adjoint, layout, time)

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        if self._forecast is None:
            raise InputError("this needs the nonlinear model; give from_functions a forecast=")
        return self._forecasts(self._forecast, layout, states, times)


def block_length(block: Block) -> int:
    """How many states a block holds."""
    return len(next(iter(block.values())))
