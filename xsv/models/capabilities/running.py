"""Ways to run a model besides one forecast and one propagator."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.protocol import Model, Traits

_PIECE_COUNTS = (32, 20, 24, 16, 12, 10, 8, 6, 4)
"""Into how many pieces to try to cut a run. A model may have a step that it does not tell of."""

Derivatives = Literal["written", "automatic", "differenced"]
"""By an author's own code, by automatic differentiation, or by differences of the forecast."""


class Runnable(Model, Protocol):
    """What the defaults of this package need of a `FullModel`."""

    @property
    def traits(self) -> Traits: ...

    @property
    def running(self) -> "Running": ...

    def starting_from(self, state: Array) -> Self: ...

    def forecast(self, states: Array, times: Sequence[float]) -> Array: ...


class Stage(NamedTuple):
    """The part of a tangent-linear run that leads to one of several output times.

    The trunk continues the run that all the times share, and the branch leaves that run to end
    at this time. So the propagator to time k is `branch[k] @ trunk[k] @ ... @ trunk[0]`. None
    stands for a part that takes no step.
    """

    trunk: Operator | None
    branch: Operator | None


class Running:
    """The defaults, which use nothing but the model's forecast and propagator."""

    def __init__(self, model: Runnable) -> None:
        self.model = model

    @property
    def derivatives(self) -> Derivatives:
        """Where the tangent-linear model and the adjoint come from."""
        return "written"

    def derivative_fault(self, time: float) -> str | None:
        """What in the forecast's code may spoil automatic derivatives, and the remedy, if known."""
        return None

    @property
    def is_steady(self) -> bool:
        """Whether the propagator depends only on the length of a run, and not on its start."""
        return self.model.traits.is_linear

    @property
    def is_zonal(self) -> bool:
        """Whether each zonal wave evolves by itself, so that a solver may take one at a time."""
        return False

    @property
    def gains_from_single(self) -> bool:
        """Whether a solve is long enough to repay compiling and checking single precision."""
        return False

    def single_propagator(self, time: float) -> Operator:
        """The propagator, computed in single precision."""
        raise InputError("only sphere() and primitive() can run in single precision")

    def hindcast(self, time: float) -> Array:
        """The earlier state from which a forecast over `time` leads to the basic state."""
        raise InputError("this model cannot run backward; give its earlier flow as earlier=")

    def generator(self) -> Operator:
        """The map from a perturbation to its tendency, at time zero."""
        raise InputError("this model has only a propagator, and normal modes need its tendency")

    def linearised(self, time: float) -> tuple[Array, Operator]:
        """The forecast of the basic state, and the propagator along that forecast."""
        model = self.model
        return model.forecast(model.state[None], [time])[0, 0], model.propagator(time)

    def stages(self, times: Sequence[float]) -> list[Stage]:
        """A `Stage` for each of some rising times. By default the times share nothing."""
        return [
            Stage(trunk=None, branch=self.model.propagator(time) if time else None)
            for time in times
        ]

    def step_ends(self, time: float) -> Array:
        """The times, from zero to `time`, at which a run can be stopped and taken up again."""
        length, count = self.equal_pieces(self.model.state, time)
        return np.r_[0, np.cumsum([length] * count)]

    def propagators_between(self, times: Sequence[float]) -> list[Operator]:
        """The propagator from each of some rising `step_ends` to the next."""
        lengths = np.diff(times, prepend=0).tolist()
        return self.successive_propagators(lengths)[1:]  # the first only leads up to the times

    def successive_propagators(self, lengths: Sequence[float]) -> list[Operator]:
        """The propagator over each of some lengths of time, which follow one another from zero."""
        model = self.model
        if self.is_steady:
            by_length = {length: model.propagator(length) for length in set(lengths)}
            return [by_length[length] for length in lengths]
        state = model.state
        propagators = []
        for length in lengths:
            try:
                propagators.append(model.starting_from(state).propagator(length))
            except InputError as error:
                raise InputError(
                    f"this needs a model that can start from a later time: {error}"
                ) from None
            state = model.forecast(state[None], [length])[0, 0]
        return propagators

    def equal_pieces(self, state: Array, time: float) -> tuple[float, int]:
        """The length and the number of equal pieces into which a run from `state` can be cut.

        The pieces are the model's steps if it has a fixed step. Otherwise their number is even.
        """
        traits = self.model.traits
        if traits.step:
            count = round(time / traits.step)
            if abs(count * traits.step - time) > 1e-9 * time:
                raise InputError(
                    f"the time {time:g} is no multiple of the model's step, {traits.step:g}"
                )
            return traits.step, count
        if self.is_steady:
            count = _PIECE_COUNTS[0]
        elif traits.has_forecast:
            count = self._count_that_works(state, time)
        else:
            raise InputError(
                "this needs a model that can start from a later time, and this one has no forecast"
            )
        return time / count, count

    def _count_that_works(self, state: Array, time: float) -> int:
        """The first number of pieces whose forecasts, one after another, give the whole one."""
        # The trial starts off the basic state, which may be steady and would then prove nothing.
        noise = np.random.default_rng(0).standard_normal((1, len(state)))
        typical_size = np.abs(state) + 1e-3 * (np.abs(state).max() or 1)
        start = state + 1e-3 * noise * typical_size
        whole_forecast = self.model.forecast(start, [time])[0]
        whole_change = np.linalg.norm(whole_forecast - start) or 1.0

        misses = []
        for count in _PIECE_COUNTS:
            end = start
            for _ in range(count):
                end = self.model.forecast(end, [time / count])[0]
            misses.append(float(np.linalg.norm(end - whole_forecast) / whole_change))
            if misses[-1] < 1e-3:
                return count
        raise InputError(
            "this needs a model that can start from a later time, and forecasts in pieces miss "
            f"the whole one by {100 * min(misses):.2g} % or more; use a time that is 4, 6 or 10 "
            "of its steps, or a multiple"
        )
