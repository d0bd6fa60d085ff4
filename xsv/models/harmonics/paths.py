"""Time steps, forecasts, and the stored trajectory along which the linear models run.

A run is cut into **legs** of up to a few dozen steps. A scheme takes a leg in one call. Between
legs the run checks that it is stable and still wanted, and a trajectory keeps a checkpoint.

A run to several times has a **trunk** and a **branch** for each time. The trunks are the whole
steps that all later times share, and a branch is the short step that ends exactly at its own time.

`lengths` are always those of time steps, in seconds. `basic` is what a nonlinear run stores of each
step for the linear models.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from xsv._limits import require_at_most, require_memory
from xsv._progress import stop_if_abandoned
from xsv._threads import side_by_side
from xsv.errors import ModelError
from xsv.linalg.operators import Array

_STORED_BYTES = 2**30
"""How much of a trajectory is kept on the grid. The rest is recomputed whenever it is needed."""

_LEG_BYTES = 2**27
"""How much of a trajectory one leg should hold."""

# Each leg costs a start of its threads, so a leg must not be very short.
_SHORTEST_LEG, _LONGEST_LEG = 8, 48


class Scheme(Protocol):
    """A one-step time scheme. It changes blocks of states, in its own layout, in place."""

    @property
    def bulk(self) -> float:
        """The memory that a stored trajectory may take, as a multiple of `_STORED_BYTES`."""

    def room(self, steps: int) -> Array:
        """A new array to serve as `basic` for some steps. Its first axis is the step."""

    def advance(self, lengths: list[float], block: Array, basic: Array | None) -> None:
        """Take nonlinear steps of one state, filling `basic` if given. Instability raises."""

    def linear(
        self,
        lengths: list[float],
        block: Array,
        basic: Array,
        *,
        adjoint: bool,
        forcing: Array | None = None,
    ) -> None:
        """Take the tangent-linear form of those steps, or its transpose, as precisely as `basic`.

        Each row of `forcing` is added to that row's tendency. The transpose adds to it instead.
        """


class Path(Protocol):
    """The basic state over some time, along which the linear models run."""

    end: Array
    """The basic state at the end, in the layout of the scheme."""

    def run(self, block: Array, *, adjoint: bool, forcing: Array | None = None) -> None:
        """Carry perturbations from the start to the end, or back by the transpose, in place."""


def steps(time: float, step: float) -> list[float]:
    """Whole steps, then a shorter one if that is needed to end exactly at `time`."""
    require_at_most(
        time / step, "STEPS", task=f"a run of {time / 86400:,.0f} days", remedy="shorten the time"
    )
    count = int(time / step + 1e-9)
    lengths = [step] * count
    remainder = time - count * step
    if remainder > 1e-9 * step:
        lengths.append(remainder)
    return lengths


def advance(scheme: Scheme, lengths: list[float], block: Array) -> None:
    """Run the nonlinear model in place."""
    for state in block:
        for leg in _legs(scheme, lengths):
            scheme.advance(leg, state[None], basic=None)


def forecasts(scheme: Scheme, step: float, block: Array, times: Sequence[float]) -> Array:
    """The nonlinear forecasts of a block, by time and then by state."""

    def advanced(lengths: list[float], start: Array) -> Array:
        end = start.copy()
        side_by_side(partial(advance, scheme, lengths), end)
        return end

    results = np.empty((len(times), *block.shape))
    rising = np.argsort(times)
    for index, (trunk, branch) in zip(rising, branches(np.sort(times), step), strict=True):
        block = advanced(trunk, block)
        results[index] = advanced(branch, block)
    return results


def branches(times: Iterable[float], step: float) -> Iterator[tuple[list[float], list[float]]]:
    """The lengths of the steps of a trunk and of a branch, for each of some rising times.

    The trunk has the whole steps since the previous time. The branch has the short step that is
    left, if any. The next trunk goes on from before that short step, so that no time's result
    depends on which other times are asked for.
    """
    steps_taken = 0
    for time in times:
        lengths = steps(time, step)
        whole_steps = lengths.count(step)
        yield lengths[steps_taken:whole_steps], lengths[whole_steps:]
        steps_taken = whole_steps


def require_finite(block: Array) -> None:
    """Refuse perturbations that have outgrown their precision."""
    if not np.isfinite(block).all():
        raise ModelError("the linear integration overflowed; use a shorter time")


def _legs(scheme: Scheme, lengths: list[float]) -> Iterator[list[float]]:
    """The lengths of the steps in each leg of a run."""
    count = _steps_in_a_leg(scheme)
    for start in range(0, len(lengths), count):
        stop_if_abandoned()
        yield lengths[start : start + count]


def _steps_in_a_leg(scheme: Scheme) -> int:
    bytes_in_a_step = 8 * np.prod(scheme.room(steps=0).shape[1:])
    return int(np.clip(_LEG_BYTES // bytes_in_a_step, _SHORTEST_LEG, _LONGEST_LEG))


class _Leg(NamedTuple):
    lengths: list[float]
    start: Array | None
    """The basic state at the start of the leg, if `basic` has to be recomputed from it."""
    basic: Array | None
    """What the linear models need to know of each step, if that fitted in the budget."""


class Trajectory:
    """The `Path` of a forecast from one state.

    The early legs keep all that the linear models need, as long as that fits in `byte_budget`.
    The later legs keep only the state at their start. `bytes_left` is what remains of the budget,
    and is negative once a leg has not fitted.
    """

    def __init__(
        self, scheme: Scheme, state: Array, lengths: list[float], byte_budget: float | None = None
    ) -> None:
        require_memory(
            len(lengths) / _steps_in_a_leg(scheme) * state.size,
            task=f"a trajectory of {len(lengths):,} steps",
            remedy="shorten the time",
        )
        self._scheme = scheme
        self._legs: list[_Leg] = []
        self.bytes_left = _STORED_BYTES * scheme.bulk if byte_budget is None else byte_budget
        state = state.copy()
        for leg_lengths in _legs(scheme, lengths):
            start = state.copy()
            basic = scheme.room(len(leg_lengths))
            scheme.advance(leg_lengths, state, basic)
            self.bytes_left -= basic.nbytes
            if self.bytes_left >= 0:
                self._legs.append(_Leg(leg_lengths, start=None, basic=basic))
            else:
                self._legs.append(_Leg(leg_lengths, start=start, basic=None))
        self.end = state

    def run(self, block: Array, *, adjoint: bool, forcing: Array | None = None) -> None:
        scratch = None  # one array serves every leg that is recomputed
        for lengths, start, basic in reversed(self._legs) if adjoint else self._legs:
            stop_if_abandoned()
            if basic is None:
                assert start is not None
                if scratch is None:
                    scratch = self._scheme.room(max(len(leg.lengths) for leg in self._legs))
                basic = scratch[: len(lengths)]
                self._scheme.advance(lengths, start.copy(), basic)
            self._scheme.linear(lengths, block, basic, adjoint=adjoint, forcing=forcing)
        require_finite(block)


def shared_trajectory(
    scheme: Scheme, state: Array, step: float, times: Sequence[float]
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """The trunk and the branch for each of some rising times, along one forecast."""
    byte_budget = _STORED_BYTES * scheme.bulk  # for all the trunks together
    for trunk_lengths, branch_lengths in branches(times, step):
        trunk = Trajectory(scheme, state, trunk_lengths, byte_budget)
        state = trunk.end
        byte_budget = trunk.bytes_left
        # A branch is one step at most, and is cheap to recompute.
        yield trunk, Trajectory(scheme, state, branch_lengths, byte_budget=0)


def responding(run: Callable[..., None]) -> Callable[..., None]:
    """Turn the `run` of a `Path` into the map from a constant forcing to its response.

    Like `run`, the result changes a block in place, and has a transpose.
    """

    def respond(block: Array, *, adjoint: bool) -> None:
        result = np.zeros(block.shape)
        if adjoint:  # the gradient runs back, and its sum along the way collects in the result
            run(block, adjoint=True, forcing=result)
        else:  # the perturbation starts from zero, and the block forces it
            run(result, adjoint=False, forcing=block)
        block[...] = result

    return respond
