"""The search for the route that gains most within a range.

This is an orienteering problem, in which each sonde gains less the more there are already. The
search is a heuristic. It makes several first tours, polishes each, and improves the best of them by
exchanging one sonde at a time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xsv.labelled.space.great_circles import RADIUS, between
from xsv.linalg.operators import Array
from xsv.methods.targeting.best_sites import best_sites, not_yet_chosen
from xsv.methods.targeting.flight.airspace import Airspace
from xsv.methods.targeting.flight.areas import domain_area
from xsv.methods.targeting.flight.gains import Gains, Signal
from xsv.methods.targeting.flight.lattice import candidate_points
from xsv.methods.targeting.flight.mission import Mission, Route
from xsv.methods.targeting.flight.polish import polished
from xsv.methods.targeting.flight.tours import Tour, TourBuilder

# Polishing stops when a few steps together add less than such a share of the gain.
_ROUGH = 3e-3
_FINE = 1e-4

_TOLLS = (0.5, 3)
"""The tolls with which tours are grown by turns, in units of the range for each sonde."""

_MOST_ROUNDS = 3
_WORTH_ANOTHER_ROUND = 1.002
"""Exchanges go on while a round multiplies the gain by at least this."""

_CAN_BE_SHORTENED = 1.5
"""A tour of the unconstrained sites is polished if it is shorter than so many ranges."""


@dataclass(frozen=True, eq=False)
class ScoredRoute:
    """A route that keeps the rules, with its estimated gain and what one more km would add."""

    route: Route
    gain: float
    gain_per_km: float


@dataclass(frozen=True, eq=False)
class Search:
    """What the searches for all ranges share. `tick` counts the routes that are tried."""

    signal: Signal
    gains: Gains
    lattice: Array
    tick: Callable[[int], object]

    def best(
        self, mission: Mission, starts: int, shorter: ScoredRoute | None, unconstrained: Array
    ) -> ScoredRoute | None:
        """The best route that can be found for a mission, if any.

        The search begins from `starts` first sites, from the best route for a `shorter` range, and
        from the `unconstrained_sites`.
        """
        candidates = candidate_points(mission, self.signal, self.lattice)
        if not len(candidates):
            return None
        builder = self._builder_at_midway(mission, candidates)

        first_guesses = [candidates[tour] for tour in _grown_tours(builder, starts)]
        if shorter is not None and mission.permits(shorter.route):
            first_guesses.append(shorter.route.drops)
        tour = self._tour_of_unconstrained(mission, unconstrained)
        if tour is not None:
            first_guesses.append(unconstrained[tour])
        routes = self._all_polished(mission, first_guesses)
        if not routes:
            loops = [_loop(mission, candidates[site]) for site in builder.first_sites(3)]
            routes = self._all_polished(mission, loops)

        routes.sort(key=lambda scored: -scored.gain)
        finalists = routes[: max(1, starts // 3)]
        rounds = min(starts, _MOST_ROUNDS)
        improved = [self._improved(mission, scored, candidates, rounds) for scored in finalists]
        return max(improved, key=lambda scored: scored.gain, default=None)

    def unconstrained_sites(self, mission: Mission, columns: Array) -> Array:
        """The best places for a mission's sondes if no aircraft had to reach them.

        They are chosen among some grid columns as `design` would, and then moved off the grid.
        """
        selection = self.gains.selection(columns, np.full(len(columns), mission.midway_time))
        count = min(mission.sondes, len(columns))
        allowed = partial(not_yet_chosen, len(columns))
        best = best_sites(selection, count, allowed, rounds=1, tick=self.tick)
        assert best is not None
        sites = columns[best.sites]

        # Only the spacing remains of the rules, and all sondes fall in the middle of the flight.
        without_aircraft = replace(
            mission,
            airspace=Airspace(None, None, mission.airfields, np.inf),
            range=np.inf,
            least_spacing=mission.spacing,
            takeoff=mission.takeoff + round(mission.seconds_per_km * mission.range / 2),
            seconds_per_km=0,
        )
        scored = self._polished(without_aircraft, sites, _ROUGH)

        # A model that is regional, or stops short of the poles, observes nothing beyond its grid.
        domain = Airspace(domain_area(self.signal.vectors.model), None, mission.airfields, np.inf)
        if scored is not None and not domain.allows(scored.route.drops).all():
            scored = self._polished(replace(without_aircraft, airspace=domain), sites, _ROUGH)
        if scored is None:
            return sites
        return scored.route.drops

    def _builder_at_midway(self, mission: Mission, points: Array) -> TourBuilder:
        return TourBuilder(mission, self.gains, points, np.full(len(points), mission.midway_time))

    def _tour_of_unconstrained(self, mission: Mission, sites: Array) -> Tour | None:
        """A tour of the unconstrained sites, if polishing has a chance to make it flyable."""
        if len(sites) != mission.sondes or not mission.airspace.allows(sites).all():
            return None
        builder = self._builder_at_midway(mission, sites)
        tour = builder.through_all()
        if builder.length(tour) < _CAN_BE_SHORTENED * mission.range:
            return tour
        return None

    def _all_polished(self, mission: Mission, guesses: Iterable[Array]) -> list[ScoredRoute]:
        """The routes that come of polishing several sets of drops roughly."""
        routes = [self._polished(mission, drops, _ROUGH) for drops in guesses]
        return [scored for scored in routes if scored is not None]

    def _polished(self, mission: Mission, drops: Array, tol: float) -> ScoredRoute | None:
        """Some drops as a polished route, flown in the better direction. None if that fails."""
        self.tick(1)
        start = mission.route(drops)
        if start is None:
            return None
        result = polished(mission, self.gains, start, tol)
        if result is None:
            return None
        route, gain_per_km = result
        scored = self._scored(mission, route, gain_per_km)
        if not mission.seconds_per_km:  # all sondes fall at once, so their order gains nothing
            return scored
        backward = mission.route(route.drops[::-1])
        if backward is None or not mission.permits(backward):
            return scored
        return _better(scored, self._scored(mission, backward, gain_per_km))

    def _scored(self, mission: Mission, route: Route, gain_per_km: float) -> ScoredRoute:
        return ScoredRoute(route, self.gains.of(route.drops, mission.times(route)), gain_per_km)

    def _improved(
        self, mission: Mission, best: ScoredRoute, candidates: Array, rounds: int
    ) -> ScoredRoute:
        """A route after some rounds of exchanging its sondes and polishing it again."""
        for _ in range(rounds):
            before = best
            drops = self._exchanged(mission, best, candidates)
            best = _better(best, self._polished(mission, drops, _ROUGH))
            if best.gain < _WORTH_ANOTHER_ROUND * before.gain:
                break
        if rounds > 1:  # a quick search does without the last polish
            best = _better(best, self._polished(mission, best.route.drops, _FINE))
        return best

    def _exchanged(self, mission: Mission, scored: ScoredRoute, candidates: Array) -> Array:
        """The drops of a route, after each has had its chance to be exchanged."""
        route = scored.route
        # The middles of the legs are candidates too, since a sonde there costs no detour.
        halves = np.full(len(route.track) - 1, 0.5)
        middles = between(route.track[:-1], route.track[1:], halves)
        middles = middles[mission.airspace.allows(middles)]
        points = np.vstack([route.drops, middles, candidates])
        times = np.full(len(points), mission.midway_time)
        times[: mission.sondes] = mission.times(route)
        tour = TourBuilder(mission, self.gains, points, times).exchanged(scored.gain_per_km)
        return points[tour]


def _better(holder: ScoredRoute, challenger: ScoredRoute | None) -> ScoredRoute:
    if challenger is not None and challenger.gain > holder.gain:
        return challenger
    return holder


def _grown_tours(builder: TourBuilder, starts: int) -> list[Tour]:
    """The different tours that grow from so many first sites."""
    km_per_sonde = builder.mission.range / builder.mission.sondes
    tours = []
    for index, first in enumerate(builder.first_sites(starts)):
        tour = builder.grown_from(first, toll=km_per_sonde * _TOLLS[index % len(_TOLLS)])
        if tour is not None and tour not in tours:
            tours.append(tour)
    return tours


def _loop(mission: Mission, far_point: Array) -> Array:
    """Drops spread evenly round a lens, from the base out to a point and back to the destination.

    This is the last resort, for sondes that barely fit in the range at their spacing.
    """
    base, destination = mission.airfields
    shares = (np.arange(mission.sondes) + 0.5) / mission.sondes  # of the whole loop
    outward = between(base, far_point, 2 * shares)
    homeward = between(far_point, destination, 2 * shares - 1)
    points = np.where(shares[:, None] < 0.5, outward, homeward)
    # The way out bulges to one side and the way home to the other, which keeps them apart.
    sideways = np.cross(base, far_point)
    bulge = mission.range / 8 / RADIUS * np.sin(2 * np.pi * shares)
    points += bulge[:, None] * sideways / (np.linalg.norm(sideways) or 1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)
