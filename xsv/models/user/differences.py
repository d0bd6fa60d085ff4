"""A tangent-linear model by finite differences, for a forecast that is a black box.

The tangent along a direction d is (M(x + εd) - M(x)) / ε. The length ε is set by the increment:
the largest change of any point, relative to the root mean square of its variable. Too small an
increment drowns in the forecast's rounding errors, and too large an increment is not linear.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xsv._scheduling import mapped
from xsv.errors import InputError, ModelError, warn
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Code, Run
from xsv.models.user.layout import Layout

SMALL = 500
"""The largest state that gets its whole Jacobian, and with the Jacobian an adjoint."""

_BYTES_OF_FORECASTS = 2**30
_BYTES_OF_JACOBIANS = 2**28
"""How much a model remembers."""

_INCREMENTS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
"""The increments that are tried, in this order, if the user gives none."""

LEAST_INCREMENT = 1e-14
"""A smaller change of a state keeps under two digits in double precision."""

_GOOD_DISAGREEMENT = 1e-4
"""An increment whose difference is this close to one ten times as large is taken at once."""

_POOR_DISAGREEMENT = 1e-2
"""If even the best increment disagrees by more than this, there is a warning."""


class BlackBox(Code):
    """A forecast alone. Without an `increment`, one is found for each basic state and time."""

    derivatives = "differenced"

    def __init__(
        self, forecast: Run, state_size: int, increment: float | None, step: float | None
    ) -> None:
        super().__init__(step)
        is_small = state_size <= SMALL
        self.traits = replace(
            self.traits, explicit=is_small, has_adjoint=is_small, is_large=not is_small
        )
        self._forecast = forecast
        self._given_increment = increment
        # All that is remembered is filed under the `_key` of a state and a time.
        self._increments: dict[bytes, float] = {}
        self._jacobians: dict[bytes, Array] = {}
        self._final_states: OrderedDict[bytes, Array] = OrderedDict()
        self._locks: dict[bytes, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        # Locks cannot be pickled, and the forecasts are too large to send to a worker.
        return vars(self) | {"_final_states": OrderedDict(), "_locks": {}}

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return np.array([self._remembered_forecasts(layout, states, time) for time in times])

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        self.whole_steps(time)
        if not time:
            return Operator(layout.size, layout.size, np.copy, np.copy)

        def forward(perturbations: Array) -> Array:
            if self.traits.has_adjoint:
                return perturbations @ self._jacobian(layout, state, time)
            return self._tangents(layout, state, time, perturbations)

        def backward(gradients: Array) -> Array:
            if not self.traits.has_adjoint:
                raise InputError(
                    "this needs an adjoint, which a large model from from_forecast does not have"
                )
            return gradients @ self._jacobian(layout, state, time).T

        return Operator(layout.size, layout.size, forward, backward)

    def _lock_of(self, key: bytes) -> Any:
        """The lock by which only one thread works on a state and time, while the others wait."""
        return self._locks.setdefault(key, threading.RLock())

    def _jacobian(self, layout: Layout, state: Array, time: float) -> Array:
        """The Jacobian as an array of (initial element, final element)."""
        key = _key(state, time)
        with self._lock_of(key):
            jacobian = self._jacobians.get(key)
            if jacobian is None:
                jacobian = self._tangents(layout, state, time, np.eye(len(state)))
                if len(self._jacobians) * jacobian.nbytes > _BYTES_OF_JACOBIANS:
                    self._jacobians.clear()
                self._jacobians[key] = jacobian
        return jacobian

    def _tangents(self, layout: Layout, state: Array, time: float, directions: Array) -> Array:
        """The differences along some directions, at an increment that has been checked."""
        key = _key(state, time)
        with self._lock_of(key):
            if key not in self._increments:
                self._increments[key] = self._best_increment(layout, state, time, directions)
        return self._differences(layout, state, time, directions, self._increments[key])

    def _differences(
        self, layout: Layout, state: Array, time: float, directions: Array, increment: float | Array
    ) -> Array:
        """One difference for each direction. `increment` may be a column, with a row for each."""
        largest_changes = np.abs(directions / _scales(layout, state)).max(axis=1, keepdims=True)
        lengths = increment / np.where(largest_changes > 0, largest_changes, 1)
        starts = np.vstack([state, state + lengths * directions])
        finals = self._remembered_forecasts(layout, starts, time)
        return (finals[1:] - finals[0]) / lengths

    def _best_increment(
        self, layout: Layout, state: Array, time: float, directions: Array
    ) -> float:
        """The increment whose difference agrees best with a difference ten times as large."""
        # One random mixture of the directions stands for them all.
        probe = np.random.default_rng(0).standard_normal((1, len(directions))) @ directions
        candidates = (self._given_increment,) if self._given_increment else _INCREMENTS

        disagreements: dict[float, float] = {}
        for increment in candidates:
            try:
                disagreement = self._disagreement(layout, state, time, probe, increment)
            except ModelError:
                if not disagreements:
                    raise
                break  # the model ran with smaller increments, so this one is too large
            disagreements[increment] = disagreement
            least = min(disagreements.values())
            # Past the best increment, nonlinearity makes every larger one worse.
            is_past_the_best = least < _POOR_DISAGREEMENT and disagreement > 5 * least
            if disagreement < _GOOD_DISAGREEMENT or is_past_the_best:
                break

        best = min(disagreements, key=lambda increment: disagreements[increment])
        if disagreements[best] > _POOR_DISAGREEMENT:
            self._report_disagreement(layout, state, time, best, disagreements[best])
        return best

    def _report_disagreement(
        self, layout: Layout, state: Array, time: float, increment: float, disagreement: float
    ) -> None:
        if np.isinf(disagreement) and self._given_increment:
            raise ModelError(
                f"the forecast does not change when its state does by increment={increment:g}, "
                "which may be lost in rounding; raise it, or leave it out"
            )
        if np.isinf(disagreement):
            raise ModelError(
                "the forecast does not change when its state does; check that it uses the state "
                "that it is given, and keeps enough digits"
            )
        remedy = "keep more digits, shorten the time or change increment="
        # Any randomness that matters spoils the differences, so only now is a run repeated.
        remembered = self._remembered_forecasts(layout, state[None], time)[0]
        if not np.array_equal(remembered, _forecast_of_one(self._forecast, layout, time, state)):
            remedy = (
                "the forecast is random, for two runs from one state differ, so fix its seed, or "
                "call eval() on a network with dropout"
            )
        warn(
            f"the forecast's differences are noisy or nonlinear: at increments of {increment:g} "
            f"and {10 * increment:g} they disagree by {100 * disagreement:.2g} %, and results may "
            f"be as far out; {remedy}"
        )

    def _disagreement(
        self, layout: Layout, state: Array, time: float, probe: Array, increment: float
    ) -> float:
        """The relative gap between the differences at an increment and at ten times that."""
        # Rounded, ten times this increment is exactly the next candidate, whose run is then known.
        increments = np.array([[increment], [float(f"{10 * increment:.12g}")]])
        small, large = self._differences(layout, state, time, np.vstack([probe, probe]), increments)
        size = min(np.linalg.norm(small), np.linalg.norm(large))
        if not size:
            return np.inf
        return float(np.linalg.norm(small - large) / size)

    def _remembered_forecasts(self, layout: Layout, states: Array, time: float) -> Array:
        """The forecasts of some states. Those that have not been made before run side by side."""
        self.whole_steps(time)
        keys = [_key(state, time) for state in states]
        finals: dict[bytes, Array] = {}
        new_states: dict[bytes, Array] = {}
        for key, state in zip(keys, states, strict=True):
            final = self._final_states.get(key)
            if final is None:
                new_states[key] = state
            else:
                finals[key] = final
        new_keys = list(new_states)

        # A forecast is remembered as it arrives, so that a later failure does not lose it.
        def remember(index: int, final: Array) -> None:
            finals[new_keys[index]] = final
            self._final_states[new_keys[index]] = final
            if len(self._final_states) * final.nbytes > _BYTES_OF_FORECASTS:
                self._final_states.popitem(last=False)  # the oldest

        run = partial(_forecast_of_one, self._forecast, layout, time)
        mapped(run, list(new_states.values()), "forecasts", "runs", remember)
        return np.array([finals[key] for key in keys])


def _scales(layout: Layout, state: Array) -> Array:
    """For every element, the root mean square of its variable; 1 for a variable that is zero."""
    scales = {}
    for name, values in layout.arrays(state[None], np.nan).items():
        scale = 1.0
        if np.nan_to_num(values).any():
            scale = np.sqrt(np.nanmean(values**2))
        scales[name] = np.full(values.shape, scale)
    return layout.states(scales, "the state")


def _forecast_of_one(forecast: Run, layout: Layout, time: float, state: Array) -> Array:
    final = forecast(layout, layout.arrays(state[None], 0.0), time)
    return layout.states(final, f"the forecast, over a time of {time:g},")[0]


def _key(state: Array, time: float) -> bytes:
    # Adding zero turns -0.0 into 0.0, which is the same number in other bytes.
    return hashlib.sha256(np.append(state + 0.0, time).tobytes()).digest()
