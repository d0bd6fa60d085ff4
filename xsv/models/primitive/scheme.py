"""The time scheme of the primitive equations, and the choice of its step.

Each time step has three parts in turn: the dynamics, the moist physics if there is any, and the
dissipation. The adjoint takes their transposes in the opposite order.

A block is (vector, row, entry). A **row** is the spectrum of one variable in one layer, and an
**entry** is one number of that spectrum. The **stages** of a step are the states at which its
Runge-Kutta scheme takes the tendency. A **team** is the threads that share one run, each with its
own bands of latitudes.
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
"""A moist step stores one more state after its stages: the state that enters the moist physics.
This is the index of that state."""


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
        # The moist physics needs double precision, so a state stored in single is copied. A
        # nonlinear run stores doubles, and makes no copy: the physics fills in the stored state.
        before = np.asarray(basic[_BEFORE_PHYSICS], float)
        self.moist_physics.step(mode, block, length, before)


@dataclass(frozen=True, eq=False)
class SemiImplicit:
    """Takes the time steps of the primitive equations, as a `Scheme` of `harmonics/paths.py`.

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
        """A new stepper of the dynamics, with work arrays for one run, single or double."""
        return Stepper(self.space.equations, self.ground, single=single)

    def moist_physics(self) -> MoistPhysics | None:
        """New moist physics with work arrays for one run, or None if the model has none."""
        if not self._has_moist_physics:
            return None
        return MoistPhysics(self.space.equations, self.sea)

    @property
    def _has_moist_physics(self) -> bool:
        return self.space.column.is_moist and self.dissipation is not None

    @property
    def bulk(self) -> float:
        """How much memory a stored trajectory may take, as a multiple of the usual limit."""
        # A moist step stores 4 variables for 3, in 4 states for 3. With (4/3)² times the memory,
        # as many steps are kept as in a dry run.
        return 16 / 9 if self._has_moist_physics else 1.0

    def room(self, steps: int) -> Array:
        """An empty array for the basic states of some steps: (step, state, row, entry)."""
        states_in_a_step = STAGES + 1 if self._has_moist_physics else STAGES
        state_shape = self.space.equations.kept.shape
        return np.empty((steps, states_in_a_step, *state_shape))

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        """Take nonlinear steps of these lengths in place, and store their stages in `basic`."""
        # If nothing is to be kept, every step writes its stages to the same place.
        stored = self.room(steps=1) if basic is None else basic
        forcing = None if self.forcing is None else self.forcing.copy()

        def run(processes: _Processes) -> None:
            if forcing is not None:  # the dynamics works in the virtual temperature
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
        """Take tangent-linear or adjoint steps in place, about the stages that `advance` stored.

        The forcing has a constant tendency for each vector. The adjoint does not read the forcing
        as a tendency, but adds to it the gradient with respect to that tendency.
        """
        steps = list(zip(lengths, basic, strict=True))

        def run_share(share: slice) -> None:
            vectors = block[share]
            their_forcing = None if forcing is None else forcing[share]

            def run(processes: _Processes) -> None:
                if their_forcing is not None:  # the dynamics works in the virtual temperature
                    processes.dynamics.make_virtual(their_forcing, adjoint=adjoint)
                if adjoint:
                    for length, stages in reversed(steps):
                        processes.step_back(vectors, length, stages, their_forcing)
                else:
                    for length, stages in steps:
                        processes.step(TANGENT, vectors, length, stages, their_forcing)
                if their_forcing is not None:
                    processes.dynamics.undo_virtual(their_forcing, adjoint=adjoint)

            is_single_precision = basic.dtype != float
            self._run_as_team(run, single=is_single_precision)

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
            band_count = len(self.space.grid.banded)
            as_team(work, band_count)
