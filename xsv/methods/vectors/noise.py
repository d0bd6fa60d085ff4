"""The forecast error variance that a pattern of white noise causes, as a sum over a few kicks.

Noise of the pattern x, acting from time 0 to T, causes the variance (1/T) ∫ |M(T, s) x|² ds. Here
M(T, s) is the propagator from s to T, and |·| is the final norm. A quadrature rule replaces the
integral by a weighted sum over a few times s. At each of those times the pattern is added to the
state as a *kick*, and is followed to the end of the forecast.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from xsv.errors import warn
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel

_USUAL_POINTS = 8
"""The points of one Gauss rule, unless the user gives a number."""

_MOST_POINTS = 512
"""The number of points at which the search for convergence gives up."""


@dataclass(frozen=True)
class Kicks:
    """A quadrature rule for the variance, in the form of an operator."""

    responses: Operator
    """From a pattern to the final responses to all its kicks, side by side.

    Each response is measured and weighted, so that the squared length of the whole is the variance.
    """

    points: int
    """The number of kicks."""

    cost: float
    """The work of applying `responses` once, counted in integrations over the whole time."""


def noise_as_kicks(model: FullModel, time: float, measure: Operator, points: int | None) -> Kicks:
    """The quadrature rule that suits a model. `points` is the user's wish, if there is one."""
    if not model.running.is_steady:
        return _kicks_on_evolving_flow(model, time, measure, points or _USUAL_POINTS)
    if model.traits.step:
        # The model can stop only after whole steps, so there is a kick at every step.
        step, weights = model.forcing.quadrature(model.state, time)
        gaps = [0.0] + [step] * (len(weights) - 1)
        return _kicks_on_steady_flow(model, gaps, weights / time, measure)
    if points:
        return _gaussian_panels(model, time, measure, 1, points)
    return _converged_panels(model, time, measure)


def _converged_panels(model: FullModel, time: float, measure: Operator) -> Kicks:
    """Double the number of panels until the variance of a random pattern stops changing."""
    noise = np.random.default_rng(0).standard_normal((1, model.state.size))
    pattern = model.norm(model.norm_names[0]).inverse(noise)
    tolerance = 1e-9 if model.traits.explicit else 1e-4  # a stored matrix makes accuracy cheap

    panels = 1
    previous_variance = np.inf
    while True:
        kicks = _gaussian_panels(model, time, measure, panels, _USUAL_POINTS)
        variance = np.sum(kicks.responses(pattern) ** 2)
        change = abs(variance - previous_variance) / (variance or 1.0)
        if change < tolerance or kicks.points >= _MOST_POINTS:
            break
        panels *= 2
        previous_variance = variance

    if change > 0.01:
        warn(f"at {kicks.points} points the integral still changes by {100 * change:.0f} %")
    return kicks


def _gaussian_panels(
    model: FullModel, time: float, measure: Operator, panels: int, points: int
) -> Kicks:
    """Cut the time into equal panels, and use Gauss's rule of some points on each.

    The gaps between the kicks repeat from panel to panel, so few different propagators are needed.
    """
    nodes, weights = legendre.leggauss(points)  # on the interval from -1 to 1
    ages = (nodes + 1) * time / panels / 2  # in the first panel
    # The nodes are symmetric, so the last one is as far from the panel's end as the first one is
    # from its start.
    gap_between_panels = 2 * ages[0]
    gaps_after_kicks = [*np.diff(ages), gap_between_panels] * panels
    gaps = [ages[0], *gaps_after_kicks[:-1]]
    return _kicks_on_steady_flow(model, gaps, np.tile(weights, panels) / (2 * panels), measure)


def _kicks_on_steady_flow(
    model: FullModel, gaps: Sequence[float], weights: Array, measure: Operator
) -> Kicks:
    """Kicks whose ages at the final time are the running sums of some gaps.

    On a steady flow the response to a kick depends only on the kick's age. So a single run gives
    all the responses, by being measured after each gap.
    """
    propagators = model.running.successive_propagators(gaps)
    factors = np.sqrt(weights)
    count = len(propagators)

    def forward(patterns: Array) -> Array:
        states = patterns
        responses = []
        for propagator, factor in zip(propagators, factors, strict=True):
            states = propagator(states)
            responses.append(factor * measure(states))
        return np.hstack(responses)

    def backward(responses: Array) -> Array:
        by_kick = np.split(responses, count, axis=1)
        gradients = np.zeros((len(responses), measure.inputs))
        for kick in reversed(range(count)):
            gradients = propagators[kick].T(gradients + factors[kick] * measure.T(by_kick[kick]))
        return gradients

    operator = Operator(measure.inputs, count * measure.outputs, forward, backward)
    return Kicks(operator, points=count, cost=1.0)


def _kicks_on_evolving_flow(model: FullModel, time: float, measure: Operator, points: int) -> Kicks:
    """Kicks that each need an integration of their own, from their own time to the end.

    They share one pass along the trajectory. At the time of each kick, a copy of the patterns is
    appended to the block of states that are being integrated. So the rows of that block are ordered
    by kick, earliest first, and then by pattern.
    """
    step_ends = model.running.step_ends(time)
    chosen, weights = _nearly_gaussian(
        step_ends / time, points, is_discrete=bool(model.traits.step)
    )
    kick_times = step_ends[chosen]
    count = len(kick_times)
    # A leg is the propagator from one kick to the next, or from the last kick to the end. A kick at
    # the very end has no leg.
    legs = model.running.propagators_between([*kick_times[kick_times < step_ends[-1]], time])
    has_kick_at_end = count > len(legs)
    factors = np.sqrt(weights)[:, None, None]  # for arrays by (kick, pattern, measured element)

    def forward(patterns: Array) -> Array:
        states = patterns[:0]
        for leg in legs:
            states = leg(np.vstack([states, patterns]))
        if has_kick_at_end:
            states = np.vstack([states, patterns])
        by_kick = factors * measure(states).reshape(count, len(patterns), -1)
        return np.hstack(list(by_kick))

    def backward(responses: Array) -> Array:
        rows = len(responses)
        by_kick = factors * np.array(np.split(responses, count, axis=1))
        gradients = measure.T(by_kick.reshape(-1, measure.outputs))
        # Going back in time, the last rows leave the block at their kick, and add to the total.
        total = np.zeros((rows, measure.inputs))
        if has_kick_at_end:
            total = gradients[-rows:]
            gradients = gradients[:-rows]
        for leg in reversed(legs):
            gradients = leg.T(gradients)
            total = total + gradients[-rows:]
            gradients = gradients[:-rows]
        return total

    operator = Operator(measure.inputs, count * measure.outputs, forward, backward)
    return Kicks(operator, points=count, cost=float(np.sum(1 - kick_times / time)))


def _nearly_gaussian(times: Array, points: int, *, is_discrete: bool) -> tuple[Array, Array]:
    """A quadrature rule from 0 to 1 that may use only the given times: their indices and weights.

    The rule takes the times nearest to Gauss's nodes. If there are too few times to choose from, it
    is the trapezium rule on all of them.
    """
    nodes = (legendre.leggauss(points)[0] + 1) / 2
    nearest = np.unique(np.abs(times[:, None] - nodes).argmin(axis=0))
    # For a model of fixed steps, a kick at every step is exact, and is taken if it is affordable.
    takes_every_step = is_discrete and len(times) <= 2 * points
    if len(nearest) == points and not takes_every_step:
        # The weights integrate the first Legendre polynomials exactly. The mean of the constant
        # polynomial is 1, and the mean of every other is 0.
        polynomials = legendre.legvander(2 * times[nearest] - 1, points - 1)  # by (time, degree)
        means = np.eye(points)[0]
        weights = np.linalg.solve(polynomials.T, means)
        if weights.min() > 0:  # their square roots are needed
            return nearest, weights
    trapezium_weights = np.convolve(np.diff(times), [0.5, 0.5])
    return np.arange(len(times)), trapezium_weights
