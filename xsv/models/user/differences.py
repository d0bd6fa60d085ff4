"""A tangent-linear model by finite differences, for a forecast that is a black box."""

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
from xsv.models.user.dynamics import Functions, Step
from xsv.models.user.layout import Layout

SMALL = 500
"""The largest state that gets its whole Jacobian."""

_KEPT_BYTES = 2**30
_STEPS = 10.0 ** np.arange(-7, 0)
_GOOD, _POOR = 1e-4, 1e-2
"""How far differences of two sizes may disagree: to be taken at once, and without a warning."""


class BlackBox(Functions):
    """A forecast alone. `increment` is the size of a difference; None finds one for each time."""

    def __init__(
        self, forecast: Step, state: Array, increment: float | None, step: float | None
    ) -> None:
        super().__init__(state, forecast, forecast, forecast, step)
        is_small = state.size <= SMALL
        self.traits = replace(
            self.traits, explicit=is_small, has_adjoint=is_small, is_large=not is_small
        )
        self._increment = increment
        self._increments: dict[bytes, float] = {}
        self._jacobians: dict[bytes, Array] = {}
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_runs", "_locks")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._runs: OrderedDict[bytes, Array] = OrderedDict()
        self._locks: dict[bytes, Any] = {}

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return np.array([self._ends(layout, states, time) for time in times])

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        self.whole_steps(time)
        key = _key(state, time)

        def jacobian() -> Array:
            if not self.traits.has_adjoint:
                raise InputError(
                    "this needs an adjoint, which a large model from from_forecast does not have"
                )
            with self._locks.setdefault(key, threading.RLock()):
                if (known := self._jacobians.get(key)) is None:
                    known = self._images(layout, state, time, np.eye(len(state)))
                    if len(self._jacobians) * known.nbytes > _KEPT_BYTES / 4:
                        self._jacobians.clear()
                    self._jacobians[key] = known
            return known

        def forward(block: Array) -> Array:
            if self.traits.has_adjoint:
                return block @ jacobian()
            return self._images(layout, state, time, block)

        if not time:
            return Operator(layout.size, layout.size, np.copy, np.copy)
        return Operator(layout.size, layout.size, forward, lambda y: y @ jacobian().T)

    def _images(self, layout: Layout, state: Array, time: float, block: Array) -> Array:
        """The differences along some directions, at an increment that has been checked."""
        with self._locks.setdefault(key := _key(state, time), threading.RLock()):
            if key not in self._increments:
                self._increments[key] = self._checked(layout, state, time, block)
        return self._differences(layout, state, time, block, self._increments[key])

    def _differences(
        self, layout: Layout, state: Array, time: float, block: Array, increment: float | Array
    ) -> Array:
        """No point moves by more than the increment times its variable's root mean square."""
        arrays = layout.arrays(state[None], np.nan)
        sizes = {
            n: np.sqrt(np.nanmean(x**2)) if np.nan_to_num(x).any() else 1.0
            for n, x in arrays.items()
        }
        scales = layout.states(
            {n: np.full(x.shape, sizes[n]) for n, x in arrays.items()}, "the state"
        )
        peaks = np.abs(block / scales).max(axis=1, keepdims=True)
        lengths = increment / np.where(peaks > 0, peaks, 1)
        ends = self._ends(layout, np.vstack([state, state + lengths * block]), time)
        return (ends[1:] - ends[0]) / lengths

    def _checked(self, layout: Layout, state: Array, time: float, block: Array) -> float:
        """An increment at which a difference is the same as at ten times that."""
        probe = np.random.default_rng(0).standard_normal((1, len(block))) @ block

        def disagreement(increment: float) -> float:
            pair = np.round([[increment], [10 * increment]], 15)
            small, large = self._differences(layout, state, time, probe[[0, 0]], pair)
            size = min(np.linalg.norm(small), np.linalg.norm(large))
            return float(np.linalg.norm(small - large) / size) if size else np.inf

        errors: dict[float, float] = {}
        for increment in [self._increment] if self._increment else _STEPS.tolist():
            try:
                errors[increment] = disagreement(increment)
            except ModelError:  # too large a perturbation for this model
                if not errors:
                    raise
                break
            if (
                errors[increment] < _GOOD
                or errors[increment] > 5 * min(errors.values()) < 5 * _POOR
            ):
                break
        best = min(errors, key=errors.__getitem__)
        if np.isinf(errors[best]):
            raise ModelError(
                "the forecast does not change when its state does; check that it uses the state "
                "that it is given, and keeps enough digits"
            )
        if errors[best] > _POOR:
            warn(
                f"the forecast's differences are noisy or nonlinear: at increments of {best:g} and "
                f"{10 * best:g} they disagree by {100 * errors[best]:.2g} %, and results may be as "
                f"far out; keep more digits, fix any random seed, shorten the time or change "
                f"increment="
            )
        return best

    def _ends(self, layout: Layout, states: Array, time: float) -> Array:
        """Forecasts. Those that are new run side by side, and each is kept as it arrives."""
        self.whole_steps(time)
        keys = [_key(state, time) for state in states]
        ends = {key: end for key in keys if (end := self._runs.get(key)) is not None}
        new = {key: state for key, state in zip(keys, states, strict=True) if key not in ends}
        order = list(new)

        def keep(index: int, end: Array) -> None:
            ends[order[index]] = self._runs[order[index]] = end
            if len(self._runs) * end.nbytes > _KEPT_BYTES:
                self._runs.popitem(last=False)

        mapped(
            partial(_one, self._forecast, layout, time), [*new.values()], "forecasts", "runs", keep
        )
        return np.array([ends[key] for key in keys])


def _one(forecast: Any, layout: Layout, time: float, state: Array) -> Array:
    arrays = forecast(layout.arrays(state[None], 0.0), time)
    return layout.states(arrays, f"the forecast, over a time of {time:g},")[0]


def _key(state: Array, time: float) -> bytes:
    return hashlib.sha256(np.append(state + 0.0, time).tobytes()).digest()
