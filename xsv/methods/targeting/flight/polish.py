"""Moving all the drops of a route at once, off any lattice, to where they remove most."""

from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from xsv.labelled.space.great_circles import RADIUS, apart
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.gains import Gains
from xsv.methods.targeting.flight.mission import Mission, Route

_NUDGE = 1e-4
_NEIGHBOURS = 5
_MOST_TRIALS = 80


def polished(
    mission: Mission, gains: Gains, start: Route, tol: float
) -> tuple[Route, float] | None:
    """The best route that keeps the rules on the way to a local optimum, and what a km is worth.

    The start need not keep them. The optimiser is SLSQP, which stops when a few steps together
    gain less than the share `tol`.
    """
    problem = _Problem(mission, gains, start)
    kept: list[_Trial] = []
    history: list[float] = []

    @lru_cache(maxsize=1)
    def trial(key: bytes) -> _Trial:
        if trial.cache_info().misses > _MOST_TRIALS * (1 if kept else 2):
            raise StopIteration
        made = _Trial(problem, np.frombuffer(key))
        if made.is_permitted and (not kept or made.gain > kept[0].gain):
            kept[:] = [made]
        return made

    def stop_if_stalled(offsets: Array) -> None:
        history.append(trial(offsets.tobytes()).gain)
        recent = history[-4:]
        if kept and len(recent) == 4 and np.ptp([*recent, kept[0].gain]) < tol * kept[0].gain:
            raise StopIteration

    scale = -problem.count / (trial((origin := np.zeros(2 * problem.count)).tobytes()).gain or 1)
    rules: Any = {
        "type": "ineq",
        "fun": lambda x: trial(x.tobytes()).rooms(),
        "jac": lambda x: trial(x.tobytes()).room_slopes(),
    }
    minimize: Any = scipy.optimize.minimize
    with suppress(StopIteration):
        minimize(
            lambda x: scale * trial(x.tobytes()).gain,
            origin,
            jac=lambda x: scale * trial(x.tobytes()).rises,
            method="SLSQP",
            bounds=[(-6, 6)] * len(origin),
            constraints=rules,
            callback=stop_if_stalled,
            options={"maxiter": 80, "ftol": 1e-7},
        )
    if not kept:
        return None
    longer = kept[0].lengthening
    return kept[0].route, max(kept[0].rises @ longer / (longer @ longer or 1), 0.0)


class _Problem:
    """The unknowns are each drop's two offsets in its tangent plane, in `unit` km."""

    def __init__(self, mission: Mission, gains: Gains, start: Route) -> None:
        self.mission, self.gains, self.count = mission, gains, len(start.drops)
        self.unit, self._start = min(300.0, mission.range / 10), start.drops
        self._across = np.linalg.svd(start.drops[:, None])[2][:, 1:] * self.unit / RADIUS
        shrink = min(1, mission.range / (start.length or 1))
        self.times = mission.takeoff + shrink * (mission.times(start) - mission.takeoff)
        # Drops keep off their neighbours, and off the airfields, where the length has a kink.
        nearest = np.argsort(apart(start.drops[:, None], start.drops))[:, : _NEIGHBOURS + 1] + 1
        pairs = {
            (min(a, b), max(a, b))
            for a, row in enumerate(nearest.tolist(), 1)
            for b in row
            if a != b
        }
        self.pairs = np.array([(0, 1), (self.count, self.count + 1), *sorted(pairs)]).T
        self.gaps = np.r_[[min(mission.spacing, 100) / 2] * 2, [mission.spacing] * len(pairs)]

    def placed(self, offsets: Array) -> Array:
        points = self._start + np.einsum("dn,ndx->nx", offsets.reshape(2, -1), self._across)
        return points / np.linalg.norm(points, axis=1, keepdims=True)


class _Trial:
    """One set of offsets. The rules aim just inside each limit, which SLSQP nears from outside."""

    def __init__(self, problem: _Problem, offsets: Array) -> None:
        self._problem, self._offsets, mission = problem, offsets, problem.mission
        self._stops = mission.stops(drops := problem.placed(offsets))
        found = mission.route(drops)
        self.route = found or Route(self._stops, np.arange(len(self._stops)))
        self.is_permitted = found is not None and mission.permits(found)
        self.gain, self._changes = problem.gains.with_changes(drops, problem.times)

    @cached_property
    def _nudged(self) -> Array:
        steps = _NUDGE * np.eye(2).repeat(self._problem.count, axis=1)
        return np.array([self._problem.placed(self._offsets + step) for step in steps])

    @cached_property
    def rises(self) -> Array:
        """The gradient of the gain."""
        return self._changes(self._nudged).ravel() / _NUDGE

    @cached_property
    def lengthening(self) -> Array:
        """The gradient of the length."""
        route = self.route
        beside = route.track[route.stops[1:-1] + np.array([[-1], [1]])]
        change = apart(self._nudged[:, None], beside) - apart(route.drops, beside)
        return change.sum(axis=1).ravel() / _NUDGE

    def rooms(self) -> Array:
        """How far within each rule the route is, in the unit."""
        problem, mission = self._problem, self._problem.mission
        rooms = [apart(*self._stops[problem.pairs]) - 1.01 * problem.gaps]
        if np.isfinite(mission.range):
            rooms.append(np.array([0.9995 * mission.range - self.route.length]))
        if mission.airspace.is_limited:
            rooms.append(100 * mission.airspace.clearance(self.route.drops) - 1)
        return np.concatenate(rooms) / problem.unit

    def room_slopes(self) -> Array:
        """The Jacobian of `rooms`."""
        problem, mission = self._problem, self._problem.mission
        nudged = np.array([mission.stops(each) for each in self._nudged])
        wider = np.zeros((problem.pairs.shape[1], 2, len(self._stops)))
        for own, other in (problem.pairs, problem.pairs[::-1]):
            change = apart(nudged[:, own], self._stops[other]) - apart(*self._stops[problem.pairs])
            wider[np.arange(len(own)), :, own] = change.T / _NUDGE
        slopes = [wider[..., 1:-1].reshape(len(wider), -1)]
        if np.isfinite(mission.range):
            slopes.append(-self.lengthening[None])
        if mission.airspace.is_limited:
            inside, *moved = map(mission.airspace.clearance, (self.route.drops, *self._nudged))
            slopes.append(100 * np.hstack([np.diag(each - inside) for each in moved]) / _NUDGE)
        return np.vstack(slopes) / problem.unit
