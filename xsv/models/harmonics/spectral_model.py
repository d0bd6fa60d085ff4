"""What the quasi-geostrophic model and the primitive equations share: how they are run.

Both keep a state as spherical harmonics, and step it in place with a time `Scheme`. A subclass
supplies the scheme and the conversion between its states and the arrays that the scheme steps.

A `Path` is the stored basic state along which the linear models run. A run to several times has a
**trunk** for each time, which is the whole steps since the time before, and a **branch**, which is
any short step that is left. `paths.py` has the details.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.running import Running, Stage
from xsv.models.harmonics.paths import (
    Path,
    Scheme,
    Trajectory,
    forecasts,
    responding,
    shared_trajectory,
    steps,
)
from xsv.models.harmonics.single import Single
from xsv.models.quantities import ROTATION


class SpectralModel(FullModel):
    """A model on the sphere with a fixed `time_step` in seconds."""

    time_unit = 1 / ROTATION
    shear = None
    time_step: float

    @abstractmethod
    def time_scheme(self, tendency: Array | None = None) -> Scheme:
        """The scheme that steps the model, with a constant `tendency` of the state if given."""

    @abstractmethod
    def to_scheme(self, states: Array, *, adjoint: bool = False) -> Array:
        """A block of states in the scheme's layout, as a new array that the scheme may change.

        With `adjoint`, this is the transpose of `from_scheme`.
        """

    @abstractmethod
    def from_scheme(self, block: Array, *, adjoint: bool = False) -> Array:
        """The inverse of `to_scheme`, or with `adjoint` its transpose."""

    def start_of_run(self, states: Array) -> Array:
        """Whole states in the scheme's layout. A model may refuse those that it cannot run."""
        return self.to_scheme(states)

    def path(self, time: float, *, single: bool = False) -> Path:
        """The basic state from time zero to `time`, along which the linear models run."""
        scheme = self.time_scheme()
        if single:
            scheme = Single(scheme)
        return Trajectory(scheme, self.start_of_run(self.state[None]), steps(time, self.time_step))

    def staged_paths(self, times: Sequence[float]) -> Iterable[tuple[Path, Path]]:
        """The paths of the trunk and of the branch of the `Stage` for each of some rising times."""
        start = self.start_of_run(self.state[None])
        return shared_trajectory(self.time_scheme(), start, self.time_step, times)

    def as_operator(self, linear_run: Callable[..., None]) -> Operator:
        """The operator on states for `linear_run(block, adjoint=...)`, which works in place."""

        def apply(states: Array, adjoint: bool) -> Array:
            block = self.to_scheme(states, adjoint=adjoint)
            linear_run(block, adjoint=adjoint)
            return self.from_scheme(block, adjoint=adjoint)

        size = self.state.size
        return Operator(size, size, partial(apply, adjoint=False), partial(apply, adjoint=True))

    def propagator(self, time: float) -> Operator:
        return self.as_operator(self.path(time).run)

    def forecast(
        self, states: Array, times: Sequence[float], tendency: Array | None = None
    ) -> Array:
        scheme = self.time_scheme(tendency)
        blocks = forecasts(scheme, self.time_step, self.start_of_run(states), times)
        return np.array([self.from_scheme(block) for block in blocks])

    @property
    def forcing(self) -> Forcing:
        return _ForcingInTheStep(self)


class SpectralRunning(Running):
    """Runs that share one stored path. A subclass adds what depends on the equations."""

    model: SpectralModel

    def single_propagator(self, time: float) -> Operator:
        return self.model.as_operator(self.model.path(time, single=True).run)

    def linearised(self, time: float) -> tuple[Array, Operator]:
        path = self.model.path(time)
        return self.model.from_scheme(path.end)[0], self.model.as_operator(path.run)

    def stages(self, times: Sequence[float]) -> list[Stage]:
        if not any(times):  # nothing has to run
            return super().stages(times)
        return [Stage(trunk, branch) for trunk, branch in self._trunks_and_branches(times)]

    def step_ends(self, time: float) -> Array:
        return np.r_[0, np.cumsum(steps(time, self.model.time_step))]

    def propagators_between(self, times: Sequence[float]) -> list[Operator]:
        # Only the last time can lie between two steps, so the branches before it are empty.
        return [branch @ trunk for trunk, branch in self._trunks_and_branches(times)[1:]]

    def backward_steps(self, time: float) -> list[float]:
        """The negative steps that retrace a run over `time`."""
        return [-step for step in reversed(steps(time, self.model.time_step))]

    def _trunks_and_branches(self, times: Sequence[float]) -> list[tuple[Operator, Operator]]:
        model = self.model
        return [
            (model.as_operator(trunk.run), model.as_operator(branch.run))
            for trunk, branch in model.staged_paths(times)
        ]


class _ForcingInTheStep(Forcing):
    """The schemes add a tendency within each step, which is more exact than kicks between steps."""

    model: SpectralModel

    def response(self, time: float) -> Operator:
        return self.model.as_operator(responding(self.model.path(time).run))

    def forecast(self, state: Array, times: Sequence[float], tendency: Array) -> Array:
        return self.model.forecast(state[None], times, tendency)[:, 0]
