"""The time scheme of the primitive equations, and the choice of its step.

Each time step has three parts in turn: the dynamics, the moist physics if there is any, and the
dissipation. The adjoint takes their transposes in the opposite order. A block is (vector, row,
entry), and `harmonics/paths.py` describes the methods of a `Scheme`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsv._threads import by_slices, single_threaded
from xsv.errors import ModelError
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT, Team
from xsv.models.harmonics.teams import as_team
from xsv.models.primitive.dissipation import Dissipation
from xsv.models.primitive.imex_step import STAGES, Stepper
from xsv.models.primitive.moisture import MoistPhysics, Sea
from xsv.models.primitive.space import Space

STABILITY_LIMIT = 3**0.5
"""The largest frequency times step at which the scheme amplifies no oscillation."""

_SAFE_LIMIT = 1.3
"""The frequency times step that leaves the winds room to grow by a third."""

_STEPS_IN_MINUTES = (60, 45, 40, 36, 30, 24, 20, 18, 15, 12, 10, 9, 8, 6, 5, 4, 3, 2, 1)
"""The steps of up to an hour that divide six hours."""

_BEFORE_PHYSICS = STAGES
"""Among the stored states of a moist step: the place of the state before the moist physics."""


def safe_step(frequency: float) -> float:
    """The longest of the usual steps that is safe for the highest frequency, in seconds."""
    for minutes in _STEPS_IN_MINUTES:
        if 60 * minutes * frequency <= _SAFE_LIMIT:
            return 60.0 * minutes
    return 60.0


class _Processes(NamedTuple):
    """The three parts of a time step, as one thread takes them.

    In each method, `basic` is the whole state at the stages of the step: (stage, row, entry).
    """

    dynamics: Stepper
    moist_physics: MoistPhysics | None
    dissipation: Dissipation | None

    def step(
        self, mode: int, block: Array, length: float, basic: Array, forcing: Array | None
    ) -> None:
        """Take a nonlinear or a tangent-linear step."""
        self.dynamics.step(mode, block, length, basic, forcing)
        self._step_moist_physics(mode, block, length, basic)
        if self.dissipation is not None:
            self.dissipation.apply(block, length)

    def step_back(self, block: Array, length: float, basic: Array, forcing: Array | None) -> None:
        """Take the transpose of a tangent-linear step."""
        if self.dissipation is not None:
            self.dissipation.apply_adjoint(block, length)
        self._step_moist_physics(ADJOINT, block, length, basic)
        self.dynamics.step(ADJOINT, block, length, basic, forcing)

    def _step_moist_physics(self, mode: int, block: Array, length: float, basic: Array) -> None:
        if self.moist_physics is None:
            return
        # The moist physics always works in double precision. A nonlinear run is in double too, so
        # this is then the stored state itself, which the physics writes.
        before = np.asarray(basic[_BEFORE_PHYSICS], float)
        self.moist_physics.step(mode, block, length, before)


@dataclass(frozen=True, eq=False)
class SemiImplicit:
    """The `Scheme` of the primitive equations.

    For the linear models it keeps the spectra of each step's stages, and not their grids. Spectra
    are a seventh of the size, and transforming them again costs little more than reading grids
    back from memory would.
    """

    space: Space

    ground: Array | None
    """The spectrum of the surface geopotential."""

    dissipation: Dissipation | None
    """With no dissipation there is no moist physics either, and the model can run backwards."""

    sea: Sea | None = None

    forcing: Array | None = None
    """A block of one constant tendency, which the nonlinear steps add."""

    def stepper(self, *, single: bool = False) -> Stepper:
        """New room for the steps of the dynamics, for one run."""
        return Stepper(self.space.equations, self.ground, single=single)

    def moist_physics(self) -> MoistPhysics | None:
        """New room for the steps of the moist physics, if the model has any."""
        if not self._has_moist_physics:
            return None
        return MoistPhysics(self.space.equations, self.sea)

    @property
    def _has_moist_physics(self) -> bool:
        return self.space.column.is_moist and self.dissipation is not None

    @property
    def bulk(self) -> float:
        # A moist step stores a third more rows, in a third more states. Its trajectory is allowed
        # that much more memory, so that as many steps are kept as in a dry run.
        return 16 / 9 if self._has_moist_physics else 1.0

    def room(self, steps: int) -> Array:
        states_in_a_step = STAGES + 1 if self._has_moist_physics else STAGES
        return np.empty((steps, states_in_a_step, *self.space.equations.kept.shape))

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        # If nothing is to be kept, every step writes its stages to the same place.
        stored = self.room(1) if basic is None else basic
        forcing = None if self.forcing is None else self.forcing.copy()

        def run(processes: _Processes) -> None:
            if forcing is not None:
                processes.dynamics.make_virtual(forcing)
            for index, length in enumerate(lengths):
                processes.step(NONLINEAR, block, length, stored[index % len(stored)], forcing)

        self._run_as_team(run)
        self._require_stable(block, step=max(map(abs, lengths)))

    def _require_stable(self, block: Array, step: float) -> None:
        # A run that has blown up has infinite winds or NaN, and either fails the comparison.
        with np.errstate(all="ignore"):
            wind = self.space.strongest_wind(block)
        is_stable = self.space.equations.frequency(wind) * step <= STABILITY_LIMIT
        if not is_stable:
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

        def run_share(share: slice) -> None:
            vectors = block[share]
            their_forcing = None if forcing is None else forcing[share]

            def run(processes: _Processes) -> None:
                if their_forcing is not None:
                    processes.dynamics.make_virtual(their_forcing, adjoint=adjoint)
                if adjoint:
                    for length, stages in reversed(steps):
                        processes.step_back(vectors, length, stages, their_forcing)
                else:
                    for length, stages in steps:
                        processes.step(TANGENT, vectors, length, stages, their_forcing)
                if their_forcing is not None:
                    processes.dynamics.undo_virtual(their_forcing, adjoint=adjoint)

            self._run_as_team(run, single=basic.dtype != float)

        # The cores share out the vectors first. Where a share has several cores, they form a team.
        by_slices(run_share, len(block))

    def _run_as_team(self, run: Callable[[_Processes], None], *, single: bool = False) -> None:
        """Call `run` on each thread of a team, with that thread's own processes."""
        stepper = self.stepper(single=single)
        moist_physics = self.moist_physics()

        def work(team: Team) -> None:
            processes = _Processes(
                dynamics=stepper.for_member(team),
                moist_physics=None if moist_physics is None else moist_physics.for_member(team),
                # The dissipation is not shared out. The first member does all of it.
                dissipation=self.dissipation if team.member == 0 else None,
            )
            with np.errstate(all="ignore"):  # the callers check afterwards for an overflow
                run(processes)

        # The products of matrices are too small to gain from the threads of BLAS.
        with single_threaded(only_blas=True):
            as_team(work, len(self.space.grid.banded))
