"""The integral over the times at which noise acts, as an operator.

Its rows are a pattern's responses to kicks at some times, each measured and weighted, so their
squared length is the variance (1/T) ∫ |M(T, s) x|² ds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsv.errors import warn
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel

_MOST_POINTS = 512


@dataclass(frozen=True)
class Kicks:
    """The `responses` at some `points` in time, which cost so many whole runs."""

    responses: Operator
    points: int
    cost: float


def kicks(model: FullModel, time: float, measure: Operator, points: int | None) -> Kicks:
    """The quadrature: with so many points, or on a steady flow with enough to converge."""
    if not model.running.is_steady:
        return _evolving(model, time, measure, points or 8)
    if model.traits.step:
        length, weights = model.forcing.quadrature(model.state, time)
        return _steady(model, [0.0] + [length] * (len(weights) - 1), weights / time, measure)
    if points:
        return _panels(model, time, measure, 1, points)
    probe = np.random.default_rng(0).standard_normal((1, model.state.size))
    probe = model.norm(model.norm_names[0]).inverse(probe)
    panels, before = 1, np.inf
    while True:
        found = _panels(model, time, measure, panels, 8)
        variance = np.sum(found.responses(probe) ** 2)
        change = abs(variance - before) / (variance or 1.0)
        if change < (1e-9 if model.traits.explicit else 1e-4) or found.points >= _MOST_POINTS:
            if change > 0.01:
                warn(f"at {found.points} points the integral still changes by {100 * change:.0f} %")
            return found
        panels, before = 2 * panels, variance


def _panels(model: FullModel, time: float, measure: Operator, panels: int, points: int) -> Kicks:
    """Gauss's rule on equal panels, so that few different propagators are needed."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    nodes = (nodes + 1) * time / panels / 2
    gaps = [*np.diff(nodes), 2 * nodes[0]] * panels
    return _steady(model, [nodes[0], *gaps[:-1]], np.tile(weights, panels) / (2 * panels), measure)


def _steady(model: FullModel, gaps: Sequence[float], weights: Array, measure: Operator) -> Kicks:
    """The response to a kick depends only on its age, so one run passes through them all."""
    steps, roots = model.running.successive_propagators(gaps), np.sqrt(weights)

    def forward(block: Array) -> Array:
        return np.hstack(
            [root * measure(block := step(block)) for step, root in zip(steps, roots, strict=True)]
        )

    def backward(rows: Array) -> Array:
        total, parts = np.zeros((len(rows), measure.inputs)), np.split(rows, len(steps), axis=1)
        for step, root, part in reversed(list(zip(steps, roots, parts, strict=True))):
            total = step.T(total + root * measure.T(part))
        return total

    return Kicks(
        Operator(measure.inputs, len(steps) * measure.outputs, forward, backward), len(steps), 1.0
    )


def _evolving(model: FullModel, time: float, measure: Operator, points: int) -> Kicks:
    """Each kick has a path of its own. They join one block as it runs along one trajectory."""
    ends = model.running.step_ends(time)
    chosen, shares = _nearly_gaussian(ends / time, points, is_discrete=bool(model.traits.step))
    starts = ends[chosen]
    later = [*starts[starts < ends[-1]], time]
    steps = model.running.propagators_between(later)
    size, roots = measure.inputs, np.sqrt(shares)[:, None, None]

    def forward(block: Array) -> Array:
        running = block[:0]
        for step in steps:
            running = step(np.vstack([running, block]))
        running = np.vstack([running, block])[: len(roots) * len(block)]
        return np.hstack(list(roots * measure(running).reshape(len(roots), len(block), -1)))

    def backward(rows: Array) -> Array:
        parts = roots * np.array(np.split(rows, len(roots), axis=1))
        running, total = measure.T(parts.reshape(-1, measure.outputs)), np.zeros((len(rows), size))
        if len(roots) > len(steps):  # the last kick comes at the very end
            running, total = running[: -len(rows)], running[-len(rows) :]
        for step in steps[::-1]:
            running = step.T(running)
            running, total = running[: -len(rows)], total + running[-len(rows) :]
        return total

    responses = Operator(size, len(roots) * measure.outputs, forward, backward)
    return Kicks(responses, len(roots), float(np.sum(1 - starts / time)))


def _nearly_gaussian(ends: Array, points: int, *, is_discrete: bool) -> tuple[Array, Array]:
    """Which of some times from 0 to 1 lie nearest to Gauss's, and their weights.

    If there are too few to choose from, all are taken with the weights of the trapezium.
    """
    nodes = (np.polynomial.legendre.leggauss(points)[0] + 1) / 2
    chosen = np.unique(np.abs(ends[:, None] - nodes).argmin(axis=0))
    if len(chosen) == points and not (is_discrete and len(ends) <= 2 * points):
        polynomials = np.polynomial.legendre.legvander(2 * ends[chosen] - 1, points - 1)
        if (weights := np.linalg.solve(polynomials.T, np.eye(points)[0])).min() > 0:
            return chosen, weights
    return np.arange(len(ends)), np.convolve(np.diff(ends), [0.5, 0.5])
