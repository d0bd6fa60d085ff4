"""Fourth-order Runge-Kutta integration of the nonlinear, tangent-linear and adjoint models."""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil

import numpy as np

from xsv._system import require_memory
from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.sphere.equations import Equations

STABILITY_LIMIT = 2.8
"""The largest frequency times step at which the scheme amplifies no oscillation."""

_STORED_BYTES = 2**30
"""How much of a trajectory is kept on the grid. The rest is recomputed whenever it is needed."""


def safe_step(frequency: float) -> float:
    """The longest step that divides an hour and leaves the winds room to nearly double."""
    return 3600 / ceil(3600 * frequency / 1.5)


def steps(time: float, step: float) -> list[float]:
    """Whole steps, then a shorter one if that is needed to end exactly at `time`."""
    whole = int(time / step + 1e-9)
    rest = time - whole * step
    return [step] * whole + ([rest] if rest > 1e-9 * step else [])


def runge_kutta(stages: Sequence[Callable[[Array], Array]], q: Array, step: float) -> Array:
    """One step, with a tendency function for each of the four stages.

    The transpose of a linear step is the same step with the stages transposed and in reverse.
    """
    k1 = stages[0](q)
    k2 = stages[1](q + step / 2 * k1)
    k3 = stages[2](q + step / 2 * k2)
    k4 = stages[3](q + step * k3)
    return q + step / 6 * (k1 + 2 * (k2 + k3) + k4)


def advance(
    equations: Equations, q: Array, step: float, forcing: Array | float = 0.0
) -> tuple[Array, list[Array]]:
    """One nonlinear step, and the gradients at each of its stages."""
    seen: list[Array] = []

    def tendency(stage: Array) -> Array:
        change, gradients = equations.tendency(stage)
        if not seen:
            require_stable(equations.frequency(gradients[:, 0]), abs(step))
        seen.append(gradients)
        return change + forcing

    return runge_kutta([tendency] * 4, q, step), seen


def require_stable(frequency: float, step: float) -> None:
    """Stop an integration whose winds are too strong for its step."""
    if not frequency * step <= STABILITY_LIMIT:
        raise ModelError(
            f"the integration is unstable: the winds are too strong for a time step of {step:g} s; "
            "give sphere() a shorter time_step, or use a smaller perturbation"
        )


class Trajectory:
    """The forecast from one state, and the linear models along it.

    A frozen trajectory stays at its first state.
    """

    def __init__(self, equations: Equations, q: Array, lengths: list[float], frozen: bool) -> None:
        self.equations, self.lengths = equations, lengths
        self._starts: dict[int, Array] = {}
        self._stored: list[list[Array]] = []
        if frozen:
            gradients = advance(equations, q, max(lengths, default=0.0))[1][0]
            self._stored = [[equations.linearise(gradients)] * 4] * len(lengths)
            return
        require_memory(
            len(lengths) * q.size,
            task=f"a trajectory of {len(lengths):,} steps",
            remedy="shorten the time",
        )
        for index, step in enumerate(lengths):
            start = q
            q, stages = advance(equations, start, step)
            if 4 * stages[0].nbytes * (index + 1) <= _STORED_BYTES:
                self._stored.append([equations.linearise(stage) for stage in stages])
            else:
                self._starts[index] = start

    def tangent(self, q: Array) -> Array:
        """Carry perturbations from the start to the end."""
        for index, step in enumerate(self.lengths):
            stages = [partial(self.equations.tangent, each) for each in self._factors(index)]
            q = runge_kutta(stages, q, step)
        return _finite(q)

    def adjoint(self, q: Array) -> Array:
        """The transpose of `tangent`."""
        for index, step in reversed(list(enumerate(self.lengths))):
            stages = [partial(self.equations.adjoint, each) for each in self._factors(index)]
            q = runge_kutta(stages[::-1], q, step)
        return _finite(q)

    def _factors(self, index: int) -> list[Array]:
        if index < len(self._stored):
            return self._stored[index]
        stages = advance(self.equations, self._starts[index], self.lengths[index])[1]
        return [self.equations.linearise(stage) for stage in stages]


def _finite(q: Array) -> Array:
    if not np.isfinite(q).all():
        raise ModelError("the linear integration overflowed; use a shorter time")
    return q
