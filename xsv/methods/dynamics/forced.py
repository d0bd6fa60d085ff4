"""Runs with a constant tendency: by the model itself if it can, and otherwise piece by piece."""

from collections.abc import Sequence

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel

_COUNTS = (32, 20, 24, 16, 12, 10, 8, 6, 4)
"""Numbers of pieces to try. A model may have a step of its own that it does not tell of."""


def is_steady(model: FullModel) -> bool:
    """Whether the propagator depends only on the length of a run, and not on its start."""
    return model.traits.is_linear or model.is_steady


def pieces(model: FullModel, state: Array, time: float) -> tuple[float, Array]:
    """The length of equal pieces that make up a run, and the weight of each of their ends.

    The weights are Simpson's, or for a model with a fixed step those of the trapezium.
    """
    if step := model.traits.step:
        if abs((count := round(time / step)) * step - time) > 1e-9 * time:
            raise InputError(f"the time {time:g} is no multiple of the model's step, {step:g}")
        return step, step * np.r_[0.5, np.ones(count - 1), 0.5]
    if not model.traits.has_forecast and not is_steady(model):
        raise InputError(
            "this needs a model that can start from a later time, and this one has no forecast"
        )
    count = _COUNTS[0] if is_steady(model) else _count(model, state, time)
    return time / count, time / count / 3 * np.r_[1, np.tile([4, 2], count // 2)[:-1], 1]


def _count(model: FullModel, state: Array, time: float) -> int:
    """The first number of pieces whose forecasts, one after another, make the whole forecast."""
    # Off the basic state, which may be steady and so prove nothing.
    noise = np.random.default_rng(0).standard_normal((1, len(state)))
    start = state + 1e-3 * noise * (np.abs(state) + 1e-3 * (np.abs(state).max() or 1))
    whole, errors = model.forecast(start, [time])[0], {}
    for count in _COUNTS:
        end = start
        for _ in range(count):
            end = model.forecast(end, [time / count])[0]
        errors[count] = np.linalg.norm(end - whole) / (np.linalg.norm(whole - start) or 1.0)
        if errors[count] < 1e-3:
            return count
    raise InputError(
        "this needs a model that can start from a later time, and forecasts in pieces miss the "
        f"whole one by {100 * min(errors.values()):.2g} % or more; use a time that is 4, 6 or 10 "
        f"of its steps, or a multiple"
    )


def propagators(model: FullModel, lengths: Sequence[float]) -> list[Operator]:
    """The propagator over each of some lengths of time, one after another."""
    if is_steady(model):
        known = {length: model.propagator(length) for length in set(lengths)}
        return [known[length] for length in lengths]
    state, found = model.state, []
    for length in lengths:
        try:
            found.append(model.starting_from(state).propagator(length))
        except InputError as error:
            raise InputError(
                f"this needs a model that can start from a later time: {error}"
            ) from None
        state = model.forecast(state[None], [length])[0, 0]
    return found


def response(model: FullModel, time: float) -> Operator:
    """The map from a constant tendency to the perturbation that it makes by `time`."""
    if (own := model.forced_response(time)) is not None:
        return own
    length, weights = pieces(model, model.state, time)
    steps = propagators(model, [length] * (len(weights) - 1))

    def forward(block: Array) -> Array:
        total = weights[0] * block
        for step, weight in zip(steps, weights[1:], strict=True):
            total = step(total) + weight * block
        return total

    def backward(block: Array) -> Array:
        total = weights[-1] * block
        for step, weight in zip(steps[::-1], weights[-2::-1], strict=True):
            block = step.T(block)
            total = total + weight * block
        return total

    return Operator(model.state.size, model.state.size, forward, backward)


def forced_forecast(
    model: FullModel, state: Array, times: Sequence[float], forcing: Array
) -> Array:
    """The nonlinear forecasts of one state, by time, with a constant tendency added."""
    if (own := model.forced_forecast(state, times, forcing)) is not None:
        return own
    return np.array([_forced(model, state, time, forcing) if time else state for time in times])


def _forced(model: FullModel, state: Array, time: float, forcing: Array) -> Array:
    if model.traits.is_linear:
        return (model.forecast(state[None], [time])[0] + response(model, time)(forcing[None]))[0]
    length, weights = pieces(model, state, time)
    state = state + weights[0] * forcing
    for weight in weights[1:]:
        state = model.forecast(state[None], [length])[0, 0] + weight * forcing
    return state
