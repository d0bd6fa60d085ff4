"""Polishing: moving all the drops of a route at once, off any lattice, to where they gain most.

The order of the drops stays as it is. The optimiser is SciPy's SLSQP. Its unknowns are offsets:
how far each drop has moved along the two directions of the plane that touches the earth at its
first position. They are a flat array by (direction, drop), in a unit of length of their own.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xsv.labelled.space.great_circles import RADIUS, apart
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.airspace import KM_PER_DEGREE
from xsv.methods.targeting.flight.gains import Gains
from xsv.methods.targeting.flight.lattice import tangent_planes
from xsv.methods.targeting.flight.mission import Mission, Route

_LONGEST_UNIT = 300.0
"""The unit of the offsets is a tenth of the range, but at most so many km."""

_GREATEST_OFFSET = 6
_NUDGE = 1e-4
"""The change of an offset by which slopes are found."""

_NEIGHBOURS = 5
"""The optimiser keeps each drop away from only so many others, which were nearest at the start."""

_MOST_STEPS = 80
_MOST_TRIALS = 80
"""Twice as many trials are allowed as long as none of them has kept the rules."""

_STALLED_STEPS = 4

# SLSQP nears a limit from the wrong side, so it is given limits just inside the true ones.
_SPACING_MARGIN = 1.01
_RANGE_MARGIN = 0.9995
_EDGE_MARGIN_KM = 1


def polished(
    mission: Mission, gains: Gains, start: Route, tol: float
) -> tuple[Route, float] | None:
    """The best route that keeps the rules on the way to a local optimum, and its gain for a km.

    The route at the start need not keep the rules. The result is None if no route on the way does.
    Polishing stops when a few steps together change the gain by less than the share `tol`.
    """
    problem = _Problem(mission, gains, start)
    trials = _Trials(problem, tol)
    no_offsets = np.zeros(2 * problem.drop_count)
    # SLSQP minimises, and does best if each unknown has a slope of about one.
    scale = -problem.drop_count / (trials.at(no_offsets).gain or 1)
    rules = {
        "type": "ineq",
        "fun": lambda offsets: trials.at(offsets).margins(),
        "jac": lambda offsets: trials.at(offsets).margin_slopes(),
    }
    minimize: Any = scipy.optimize.minimize
    with suppress(StopIteration):  # by which the trials end the optimisation
        minimize(
            lambda offsets: scale * trials.at(offsets).gain,
            no_offsets,
            jac=lambda offsets: scale * trials.at(offsets).gain_slopes,
            method="SLSQP",
            bounds=[(-_GREATEST_OFFSET, _GREATEST_OFFSET)] * len(no_offsets),
            constraints=rules,
            callback=trials.stop_if_stalled,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-7},
        )
    if trials.best is None:
        return None
    return trials.best.route, trials.best.gain_per_km()


class _Problem:
    """What stays the same while one route is polished."""

    def __init__(self, mission: Mission, gains: Gains, start: Route) -> None:
        self.mission = mission
        self.gains = gains
        self.drop_count = len(start.drops)
        self.unit = min(_LONGEST_UNIT, mission.range / 10)
        self._first_drops = start.drops
        self._directions = tangent_planes(start.drops) * self.unit / RADIUS

        # The times of the drops are held fixed. A route that is too long will shrink to the range,
        # so its times are shrunk beforehand.
        shrinkage = min(1, mission.range / (start.length or 1))
        self.times = mission.takeoff + shrinkage * (mission.times(start) - mission.takeoff)

        # Pairs of stops that must keep apart. The drops are the stops from 1 on, between the two
        # airfields. The first and the last drop keep off the airfields, where the length of the
        # route has a kink that would stall the optimiser.
        airfield_pairs = [(0, 1), (self.drop_count, self.drop_count + 1)]
        drop_pairs = _neighbouring_stops(start.drops)
        self.pairs = np.array([*airfield_pairs, *drop_pairs]).T  # by (member, pair)
        self.least_gaps = np.full(len(airfield_pairs) + len(drop_pairs), mission.spacing)
        self.least_gaps[: len(airfield_pairs)] = min(mission.spacing, 100) / 2

    def drops_at(self, offsets: Array) -> Array:
        moves = np.einsum("dn,ndx->nx", offsets.reshape(2, -1), self._directions)
        points = self._first_drops + moves
        return points / np.linalg.norm(points, axis=1, keepdims=True)


def _neighbouring_stops(drops: Array) -> list[tuple[int, int]]:
    """The pairs of drops of which one is among the other's nearest, numbered from 1."""
    # The nearest to each drop is the drop itself.
    nearest = np.argsort(apart(drops[:, None], drops))[:, : _NEIGHBOURS + 1] + 1
    pairs = set()
    for stop, neighbours in enumerate(nearest.tolist(), 1):
        for neighbour in neighbours:
            if neighbour != stop:
                pairs.add((min(stop, neighbour), max(stop, neighbour)))
    return sorted(pairs)


class _Trial:
    """The route for one set of offsets. Slopes are worked out only if the optimiser asks."""

    def __init__(self, problem: _Problem, offsets: Array) -> None:
        mission = problem.mission
        self._problem = problem
        self.offsets = offsets.copy()  # the optimiser overwrites its own array
        drops = problem.drops_at(offsets)
        self._stops = mission.stops(drops)
        route = mission.route(drops)
        self.is_permitted = route is not None and mission.permits(route)
        if route is None:  # a drop is walled in; straight legs still give the optimiser a length
            route = Route(self._stops, np.arange(len(self._stops)))
        self.route = route
        self.gain, self._gain_changes = problem.gains.with_changes(drops, problem.times)

    @cached_property
    def _nudged_drops(self) -> Array:
        """All drops nudged along each of their two directions, by (direction, drop, xyz)."""
        nudges = _NUDGE * np.eye(2).repeat(self._problem.drop_count, axis=1)
        return np.array([self._problem.drops_at(self.offsets + nudge) for nudge in nudges])

    @cached_property
    def gain_slopes(self) -> Array:
        """The gradient of the gain with respect to the offsets."""
        return self._gain_changes(self._nudged_drops).ravel() / _NUDGE

    @cached_property
    def length_slopes(self) -> Array:
        """The gradient of the route's length. A drop changes only the two legs that meet at it."""
        route = self.route
        drop_indices = route.stops[1:-1]
        neighbours = route.track[[drop_indices - 1, drop_indices + 1]]  # by (side, drop, xyz)
        legs = apart(route.drops, neighbours)
        nudged_legs = apart(self._nudged_drops[:, None], neighbours)  # by (direction, side, drop)
        return (nudged_legs - legs).sum(axis=1).ravel() / _NUDGE

    def gain_per_km(self) -> float:
        """What one more km of range would gain.

        Where the range holds the drops back, the gradient of the gain is this multiple of the
        gradient of the length. The multiple is fitted by least squares.
        """
        length_slopes = self.length_slopes
        return max(self.gain_slopes @ length_slopes / (length_slopes @ length_slopes or 1), 0.0)

    def margins(self) -> Array:
        """How far the route is within each rule, in the problem's unit; negative if it is not.

        The rules are the gap of each pair, the range, and the edge of the area for each drop.
        """
        problem = self._problem
        mission = problem.mission
        margins = [self._gaps() - _SPACING_MARGIN * problem.least_gaps]
        if np.isfinite(mission.range):
            margins.append(np.array([_RANGE_MARGIN * mission.range - self.route.length]))
        if mission.airspace.is_limited:
            clearance = mission.airspace.clearance(self.route.drops)
            margins.append(KM_PER_DEGREE * clearance - _EDGE_MARGIN_KM)
        return np.concatenate(margins) / problem.unit

    def margin_slopes(self) -> Array:
        """The Jacobian of the `margins`, by (rule, offset)."""
        mission = self._problem.mission
        slopes = [self._gap_slopes()]
        if np.isfinite(mission.range):
            slopes.append(-self.length_slopes[None])
        if mission.airspace.is_limited:
            slopes.append(self._clearance_slopes())
        return np.vstack(slopes) / self._problem.unit

    def _gaps(self) -> Array:
        first, second = self._problem.pairs
        return apart(self._stops[first], self._stops[second])

    def _gap_slopes(self) -> Array:
        mission = self._problem.mission
        first, second = self._problem.pairs
        nudged_stops = np.array([mission.stops(drops) for drops in self._nudged_drops])
        gaps = self._gaps()
        slopes = np.zeros((len(gaps), 2, len(self._stops)))  # by (pair, direction, stop)
        for moved, fixed in ((first, second), (second, first)):
            changes = apart(nudged_stops[:, moved], self._stops[fixed]) - gaps
            slopes[np.arange(len(gaps)), :, moved] = changes.T / _NUDGE
        return slopes[..., 1:-1].reshape(len(gaps), -1)  # the airfields have no offsets

    def _clearance_slopes(self) -> Array:
        airspace = self._problem.mission.airspace
        clearance = airspace.clearance(self.route.drops)
        # The clearance of a drop depends on its own offsets alone.
        changes = [np.diag(airspace.clearance(drops) - clearance) for drops in self._nudged_drops]
        return KM_PER_DEGREE * np.hstack(changes) / _NUDGE


class _Trials:
    """The trials that the optimiser asks for, with the `best` that has kept the rules.

    The optimiser asks several questions about each set of offsets, so the latest trial is kept.
    StopIteration is raised when it is time to stop.
    """

    def __init__(self, problem: _Problem, tol: float) -> None:
        self.best: _Trial | None = None
        self._problem = problem
        self._tol = tol
        self._latest: _Trial | None = None
        self._count = 0
        self._gain_after_step: list[float] = []

    def at(self, offsets: Array) -> _Trial:
        if self._latest is not None and self._latest.offsets.tobytes() == offsets.tobytes():
            return self._latest
        self._count += 1
        limit = 2 * _MOST_TRIALS if self.best is None else _MOST_TRIALS
        if self._count > limit:
            raise StopIteration
        trial = _Trial(self._problem, offsets)
        if trial.is_permitted and (self.best is None or trial.gain > self.best.gain):
            self.best = trial
        self._latest = trial
        return trial

    def stop_if_stalled(self, offsets: Array) -> None:
        """Stop if the last few steps of the optimiser were all about as good as the best."""
        self._gain_after_step.append(self.at(offsets).gain)
        recent = self._gain_after_step[-_STALLED_STEPS:]
        if self.best is None or len(recent) < _STALLED_STEPS:
            return
        if np.ptp([*recent, self.best.gain]) < self._tol * self.best.gain:
            raise StopIteration
