"""The time scheme: steps of the dynamics, each followed by the physics, and their length."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xsv._threads import by_slices, single_threaded
from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT, Team
from xsv.models.harmonics.teams import as_team
from xsv.models.primitive.dissipation import Dissipation
from xsv.models.primitive.imex_step import Stepper
from xsv.models.primitive.moisture import Moisture, Sea
from xsv.models.primitive.space import Space

STABILITY_LIMIT = 3**0.5
"""The largest frequency times step at which the scheme amplifies no oscillation."""

_MINUTES = (60, 45, 40, 36, 30, 24, 20, 18, 15, 12, 10, 9, 8, 6, 5, 4, 3, 2, 1)


def safe_step(frequency: float) -> float:
    """The longest step of whole minutes that divides six hours, and lets the winds grow a third."""
    return 60.0 * next((m for m in _MINUTES if 60 * m * frequency <= 1.3), 1)


@dataclass(frozen=True, eq=False)
class SemiImplicit:
    """The `Scheme` of some equations. What it keeps of a step are the spectra of its stages.

    Putting them on the grid again costs little more than reading grids back from memory would,
    and they are a seventh of the size. With no `dissipation` there is no moist physics either.
    `forcing` is a block of one tendency, for the nonlinear steps.
    """

    space: Space
    ground: Array | None
    dissipation: Dissipation | None
    sea: Sea | None = None
    forcing: Array | None = None

    def stepper(self, *, single: bool = False) -> Stepper:
        """Room for the steps of one run."""
        return Stepper(self.space.equations, self.ground, single=single)

    def _in_team(
        self,
        work: Callable[[Stepper, Moisture | None, Dissipation | None], None],
        *,
        single: bool = False,
    ) -> None:
        """Run on the cores that there are. The first member alone does the dissipation."""
        stepper, moisture = self.stepper(single=single), self.moisture()

        def member(team: Team) -> None:
            physics = moisture and moisture.of(team), None if team.member else self.dissipation
            with np.errstate(all="ignore"):
                work(stepper.of(team), *physics)

        # The sums are too small for BLAS's threads.
        with single_threaded(only_blas=True):
            as_team(member, len(self.space.grid.banded))

    @property
    def _rains(self) -> bool:
        return self.space.equations.column.is_moist and self.dissipation is not None

    @property
    def bulk(self) -> float:
        # A moist step has a third more rows and stages, and should be recomputed no sooner.
        return 16 / 9 if self._rains else 1.0

    def moisture(self) -> Moisture | None:
        """The moist physics for the calling thread, if there is any."""
        return Moisture(self.space.equations, self.sea) if self._rains else None

    def room(self, steps: int) -> Array:
        return np.empty((steps, 3 + self._rains, *self.space.equations.kept.shape))

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        stages = self.room(1) if basic is None else basic
        push = None if self.forcing is None else self.forcing.copy()

        def run(
            stepper: Stepper, moisture: Moisture | None, dissipation: Dissipation | None
        ) -> None:
            if push is not None:
                stepper.make_virtual(push)
            for index, length in enumerate(lengths):
                stepper.step(NONLINEAR, block, length, stages[index % len(stages)], push)
                if moisture:
                    moisture.step(NONLINEAR, block, length, stages[index % len(stages), 3])
                if dissipation:
                    dissipation.apply(block, length)

        self._in_team(run)
        with np.errstate(all="ignore"):
            step, wind = max(map(abs, lengths)), self.space.strongest_wind(block)
        if not self.space.equations.frequency(wind) * step <= STABILITY_LIMIT:
            raise ModelError(
                f"the integration is unstable: the winds are too strong for a time step of "
                f"{step:g} s; give primitive() a shorter time_step, or use a smaller perturbation"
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
        steps = list(zip(lengths, basic, strict=True))

        def run(
            share: slice,
            stepper: Stepper,
            moisture: Moisture | None,
            dissipation: Dissipation | None,
        ) -> None:
            rows, push = block[share], None if forcing is None else forcing[share]
            if push is not None:
                stepper.make_virtual(push, adjoint=adjoint)
            for length, stages in reversed(steps) if adjoint else steps:
                if not adjoint:
                    stepper.step(TANGENT, rows, length, stages, push)
                elif dissipation:
                    dissipation.apply_adjoint(rows, length)
                if moisture:
                    before = np.asarray(stages[3], float)
                    moisture.step(ADJOINT if adjoint else TANGENT, rows, length, before)
                if adjoint:
                    stepper.step(ADJOINT, rows, length, stages, push)
                elif dissipation:
                    dissipation.apply(rows, length)
            if push is not None:
                stepper.make_virtual(push, adjoint=adjoint, sign=-1)

        single = basic.dtype != float
        by_slices(lambda share: self._in_team(partial(run, share), single=single), len(block))
