"""Time steps, forecasts, and the trajectory along which the linear models run."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from xsv._system import require_memory
from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT
from xsv.models.sphere.equations import Equations

STABILITY_LIMIT = 2.8
"""The largest frequency times step at which the scheme amplifies no oscillation."""

_STORED_BYTES = 2**30
"""How much of a trajectory is kept on the grid. The rest is recomputed whenever it is needed."""

_LEG = 8
"""The steps between two checkpoints, and between two checks of stability."""


def safe_step(frequency: float) -> float:
    """The longest step that divides an hour and leaves the winds room to nearly double."""
    return 3600 / ceil(3600 * frequency / 1.5)


def steps(time: float, step: float) -> list[float]:
    """Whole steps, then a shorter one if that is needed to end exactly at `time`."""
    whole = int(time / step + 1e-9)
    rest = time - whole * step
    return [step] * whole + ([rest] if rest > 1e-9 * step else [])


def advance(equations: Equations, lengths: list[float], block: Array) -> None:
    """Run the nonlinear model in place."""
    gradients = equations.room(1, 1)
    for q in block:
        for leg in _legs(lengths):
            _checked_leg(equations, leg, gradients, q[None])


def _legs(lengths: list[float]) -> Iterator[list[float]]:
    return (lengths[start : start + _LEG] for start in range(0, len(lengths), _LEG))


def _checked_leg(equations: Equations, leg: list[float], gradients: Array, q: Array) -> Array:
    equations.integrate(NONLINEAR, leg, gradients, q)
    step, last = max(map(abs, leg)), gradients[-1, -1]
    with np.errstate(all="ignore"):
        is_stable = equations.frequency(last[:, 0], last[:, 1]) * step <= STABILITY_LIMIT
    if not is_stable:
        raise ModelError(
            f"the integration is unstable: the winds are too strong for a time step of {step:g} s; "
            "give sphere() a shorter time_step, or use a smaller perturbation"
        )
    return gradients


class Trajectory:
    """The forecast from one state, and the linear models along it.

    For each leg it keeps the gradients of every stage while they fit, and after that only q at the
    start. A frozen trajectory stays at its first state.
    """

    def __init__(self, equations: Equations, q: Array, lengths: list[float], frozen: bool) -> None:
        self._equations = equations
        self._legs: list[tuple[list[float], Array, bool]] = []
        if frozen and lengths:
            still = _checked_leg(equations.holding(q), lengths[:1], equations.room(1, 1), q.copy())
            self._legs = [(lengths, still, True)]
            return
        require_memory(
            len(lengths) / _LEG * q.size,
            task=f"a trajectory of {len(lengths):,} steps",
            remedy="shorten the time",
        )
        q, stored = q.copy(), 0
        for leg in _legs(lengths):
            start = q.copy()
            gradients = _checked_leg(equations, leg, equations.room(len(leg), 4), q)
            fits = (stored := stored + gradients.nbytes) <= _STORED_BYTES
            self._legs.append((leg, gradients if fits else start, fits))

    def run(self, block: Array, *, adjoint: bool) -> None:
        """Carry perturbations from the start to the end, or back by the transpose, in place."""
        spare = None
        for leg, kept, is_stored in self._legs[:: -1 if adjoint else 1]:
            gradients = kept
            if not is_stored:
                spare = self._equations.room(_LEG, 4) if spare is None else spare
                gradients = _checked_leg(self._equations, leg, spare[: len(leg)], kept.copy())
            self._equations.integrate(ADJOINT if adjoint else TANGENT, leg, gradients, block)
        if not np.isfinite(block).all():
            raise ModelError("the linear integration overflowed; use a shorter time")
