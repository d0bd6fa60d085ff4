"""Fourth-order Runge-Kutta steps of potential vorticity, and the limit on their length."""

from copy import copy
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np

from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT
from xsv.models.harmonics.paths import require_finite
from xsv.models.sphere.equations import Equations

STABILITY_LIMIT = 2.8
"""The largest frequency times step at which the scheme amplifies no oscillation."""


def safe_step(frequency: float) -> float:
    """The longest step that divides an hour and leaves the winds room to nearly double."""
    return 3600 / ceil(3600 * frequency / 1.5)


@dataclass(frozen=True)
class RungeKutta:
    """The `Scheme` of some equations. What it keeps of a step are the gradients of each stage."""

    equations: Equations

    bulk = 1.0

    def room(self, steps: int) -> Array:
        return self.equations.room(steps, 4)

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        gradients = self.equations.room(1, 1) if basic is None else basic
        self.equations.integrate(NONLINEAR, lengths, gradients, block)
        step, last = max(map(abs, lengths)), gradients[-1, -1]
        with np.errstate(all="ignore"):
            is_stable = (
                self.equations.frequency(last[:, :, 0], last[:, :, 1]) * step <= STABILITY_LIMIT
            )
        if not is_stable:
            raise ModelError(
                f"the integration is unstable: the winds are too strong for a time step of "
                f"{step:g} s; give sphere() a shorter time_step, or use a smaller perturbation"
            )

    def linear(
        self,
        lengths: list[float],
        block: Array,
        basic: Array,
        *,
        adjoint: bool,
        forcing: Array | None = None,
    ) -> None:
        self.equations.integrate(ADJOINT if adjoint else TANGENT, lengths, basic, block, forcing)


class Standstill:
    """The `Path` of a state that a constant forcing holds still."""

    def __init__(
        self, equations: Equations, q: Array, lengths: list[float], *, single: bool = False
    ) -> None:
        self._scheme, self._lengths = RungeKutta(equations.holding(q)), lengths
        self.end = q
        self._gradients = equations.room(1, 1)
        if lengths:
            self._scheme.advance(lengths[:1], q.copy(), self._gradients)
        if single:
            self._gradients = self._gradients.astype("float32")

    def over(self, lengths: list[float]) -> Self:
        """The same for other steps."""
        other = copy(self)
        other._lengths = lengths
        return other

    def run(self, block: Array, *, adjoint: bool, forcing: Array | None = None) -> None:
        self._scheme.linear(self._lengths, block, self._gradients, adjoint=adjoint, forcing=forcing)
        require_finite(block)
