"""The time scheme of the quasi-geostrophic model: fourth-order Runge-Kutta steps.

`harmonics/paths.py` describes the two protocols that the classes here follow: a `Scheme` takes time
steps, and a `Path` is a stored basic state along which the linear models run. A block is potential
vorticity, as (vector, level, entry of a spectrum). All that the linear models need to know of a
basic state are its **gradients**: the eastward and the northward derivatives of ψ and of q on the
grid. `compiled/layout.py` shows their array.
"""

from copy import copy
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np

from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT
from xsv.models.harmonics.paths import require_finite
from xsv.models.sphere.compiled.layout import PSI_EAST, PSI_NORTH
from xsv.models.sphere.equations import Equations

STABILITY_LIMIT = 2.8
"""The largest frequency times step at which the scheme amplifies no oscillation."""

_SAFE_LIMIT = 1.5
"""The frequency times step that leaves the winds room to nearly double."""

_STAGES = 4
_HOUR = 3600


def safe_step(frequency: float) -> float:
    """The longest step, in seconds, that divides an hour and is safe for the highest frequency."""
    steps_in_an_hour = ceil(_HOUR * frequency / _SAFE_LIMIT)
    return _HOUR / steps_in_an_hour


@dataclass(frozen=True)
class RungeKutta:
    """The `Scheme` of some equations. It keeps the gradients of every stage of a step."""

    equations: Equations

    bulk = 1.0
    """The memory that a stored trajectory may take, as a multiple of the usual limit."""

    def room(self, steps: int) -> Array:
        """A new array in which `advance` can store the gradients of some steps."""
        return self.equations.room_for_gradients(steps, _STAGES)

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        gradients = basic
        if gradients is None:  # nothing is to be kept, so each stage overwrites the one before
            gradients = self.equations.room_for_gradients()
        self.equations.integrate(NONLINEAR, lengths, gradients, block)
        self._require_stable(gradients[-1, -1], step=max(map(abs, lengths)))

    def _require_stable(self, gradients: Array, step: float) -> None:
        """Check the winds of one stage, whose gradients are (band, level, gradient, point)."""
        east, north = gradients[:, :, PSI_EAST], gradients[:, :, PSI_NORTH]
        # A run that has blown up has infinite winds or NaN, and either fails the comparison.
        with np.errstate(all="ignore"):
            is_stable = self.equations.frequency(east, north) * step <= STABILITY_LIMIT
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
        mode = ADJOINT if adjoint else TANGENT
        self.equations.integrate(mode, lengths, basic, block, forcing)


class Standstill:
    """The `Path` of a state `q` that a constant forcing holds still.

    One set of gradients serves every stage of every step, so no trajectory has to be stored.
    """

    def __init__(
        self, equations: Equations, q: Array, lengths: list[float], *, single: bool = False
    ) -> None:
        self._scheme = RungeKutta(equations.holding(q))
        self._lengths = lengths
        self.end = q

        self._gradients = equations.room_for_gradients()
        if lengths:  # one nonlinear step writes the gradients, and checks that the step is stable
            self._scheme.advance([lengths[0]], q.copy(), self._gradients)
        if single:
            self._gradients = self._gradients.astype("float32")

    def over(self, lengths: list[float]) -> Self:
        """The path of the same state over other time steps."""
        path = copy(self)
        path._lengths = lengths
        return path

    def run(self, block: Array, *, adjoint: bool, forcing: Array | None = None) -> None:
        self._scheme.linear(self._lengths, block, self._gradients, adjoint=adjoint, forcing=forcing)
        require_finite(block)
