"""Time steps, forecasts, and the stored trajectory along which linear models run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from xsv._limits import require_at_most, require_memory
from xsv._progress import stop_if_abandoned
from xsv._threads import side_by_side
from xsv.errors import ModelError
from xsv.linalg.operators import Array

_STORED_BYTES = 2**30
"""How much of a trajectory is kept on the grid. The rest is recomputed whenever it is needed."""

_LEG_BYTES = 2**27
"""What a leg keeps at most, unless it is very short. Each leg costs a start of its threads."""


class Scheme(Protocol):
    """A one-step time scheme. It changes blocks of states, in its own layout, in place."""

    @property
    def bulk(self) -> float:
        """How many times `_STORED_BYTES` of a trajectory may be kept."""

    def room(self, steps: int) -> Array:
        """An array for what the linear models need to know of some nonlinear steps."""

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
    whole = int(time / step + 1e-9)
    rest = time - whole * step
    return [step] * whole + ([rest] if rest > 1e-9 * step else [])


def advance(scheme: Scheme, lengths: list[float], block: Array) -> None:
    """Run the nonlinear model in place."""
    for state in block:
        for leg in _legs(scheme, lengths):
            scheme.advance(leg, state[None], None)


def forecasts(scheme: Scheme, step: float, block: Array, times: Sequence[float]) -> Array:
    """The nonlinear forecasts of a block, by time and then by state."""

    def advanced(lengths: list[float], start: Array) -> Array:
        end = start.copy()
        side_by_side(partial(advance, scheme, lengths), end)
        return end

    results, order = np.empty((len(times), *block.shape)), np.argsort(times)
    for index, (trunk, branch) in zip(order, branches(np.sort(times), step), strict=True):
        block = advanced(trunk, block)
        results[index] = advanced(branch, block)
    return results


def branches(times: Iterable[float], step: float) -> Iterator[tuple[list[float], list[float]]]:
    """For each of some rising times, the whole steps since the last, and the short one to end on.

    The short step branches off, so that no time's result depends on which others are asked for.
    """
    done = 0
    for time in times:
        lengths = steps(time, step)
        whole = lengths.count(step)
        yield lengths[done:whole], lengths[whole:]
        done = whole


def require_finite(block: Array) -> None:
    """Refuse perturbations that have outgrown their precision."""
    if not np.isfinite(block).all():
        raise ModelError("the linear integration overflowed; use a shorter time")


def _legs(scheme: Scheme, lengths: list[float]) -> Iterator[list[float]]:
    """The steps between two checkpoints, and between two checks of stability."""
    count = _leg_length(scheme)
    for start in range(0, len(lengths), count):
        stop_if_abandoned()
        yield lengths[start : start + count]


def _leg_length(scheme: Scheme) -> int:
    return int(np.clip(_LEG_BYTES // (8 * np.prod(scheme.room(0).shape[1:])), 8, 48))


class Trajectory:
    """The `Path` of a forecast from one state.

    For each leg it keeps all that the linear models need while that fits in `room` bytes, and
    after that only the state at the start.
    """

    def __init__(
        self, scheme: Scheme, state: Array, lengths: list[float], room: float | None = None
    ) -> None:
        require_memory(
            len(lengths) / _leg_length(scheme) * state.size,
            task=f"a trajectory of {len(lengths):,} steps",
            remedy="shorten the time",
        )
        self._scheme = scheme
        self._legs: list[tuple[list[float], Array, bool]] = []
        state, self.room = state.copy(), _STORED_BYTES * scheme.bulk if room is None else room
        for leg in _legs(scheme, lengths):
            start, basic = state.copy(), scheme.room(len(leg))
            scheme.advance(leg, state, basic)
            self.room -= basic.nbytes
            self._legs.append((leg, basic if self.room >= 0 else start, self.room >= 0))
        self.end = state

    def run(self, block: Array, *, adjoint: bool, forcing: Array | None = None) -> None:
        spare, longest = None, max((len(leg) for leg, *_ in self._legs), default=0)
        for leg, kept, is_stored in self._legs[:: -1 if adjoint else 1]:
            stop_if_abandoned()
            basic = kept
            if not is_stored:
                spare = self._scheme.room(longest) if spare is None else spare
                basic = spare[: len(leg)]
                self._scheme.advance(leg, kept.copy(), basic)
            self._scheme.linear(leg, block, basic, adjoint=adjoint, forcing=forcing)
        require_finite(block)


def shared_trajectory(
    scheme: Scheme, state: Array, step: float, times: Sequence[float]
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """The `branches` along one forecast. A branch is one step, and is recomputed when it is run."""
    room = _STORED_BYTES * scheme.bulk
    for whole, short in branches(times, step):
        trunk = Trajectory(scheme, state, whole, room)
        state, room = trunk.end, trunk.room
        yield trunk, Trajectory(scheme, state, short, 0)


def responding(run: Callable[..., None]) -> Callable[..., None]:
    """From a linear run to one that replaces a forcing by its response, or does the transpose."""

    def respond(block: Array, *, adjoint: bool) -> None:
        other = np.zeros(block.shape)
        changes, forcing = (block, other) if adjoint else (other, block)
        run(changes, adjoint=adjoint, forcing=forcing)
        block[...] = other

    return respond
