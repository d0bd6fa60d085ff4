"""The search for a route: an orienteering problem whose gain is submodular.

Sondes are inserted among candidate points from several first sites. The route is then shortened by
2-opt, polished, and improved by exchanging one sonde at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsv.labelled.space.great_circles import RADIUS, apart, between
from xsv.linalg.greedy import Selection
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.gains import Gains, Signal
from xsv.methods.targeting.flight.mission import Mission, Route
from xsv.methods.targeting.flight.polish import polished

_LATTICE = 12_000
_CANDIDATES = 150
_ROUGH, _FINE = 3e-3, 1e-4


def within_reach(mission: Mission) -> Array:
    """A fine lattice of the points at which sondes may fall, on a way short enough to fly."""
    first, last = mission.ends
    angle = min((mission.range + float(apart(first, last))) / 2 / RADIUS, np.pi)
    # A sunflower's seeds cover a cap evenly.
    height = 1 - (1 - np.cos(angle)) * (np.arange(_LATTICE) + 0.5) / _LATTICE
    turn, width = np.arange(_LATTICE) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
    _, east, north = np.linalg.svd(first[None])[2]
    cap = np.column_stack([height, width * np.cos(turn), width * np.sin(turn)]) @ [
        first,
        east,
        north,
    ]
    direct = between(first, last, np.linspace(0, 1, 100))
    points = np.vstack([cap, direct, mission.airspace.within_parts()])
    points = points[apart(points[:, None], mission.ends).sum(axis=1) <= mission.range + 1e-6]
    return points[mission.airspace.allows(points)]


def _candidates(mission: Mission, signal: Signal, lattice: Array) -> Array:
    """Points spread over the range, more closely where the signal is strong."""
    lattice = lattice[apart(lattice[:, None], mission.ends).sum(axis=1) <= mission.range + 1e-6]
    if not len(lattice):
        return lattice
    strength = np.sqrt(np.maximum(signal.weights(lattice) @ signal.strength, 0))
    worth, gaps, chosen = strength + 0.1 * (strength.max() or 1), np.full(len(lattice), 4.0), []
    for _ in range(min(_CANDIDATES + mission.count, len(lattice))):
        chosen.append(int(np.argmax(gaps * worth**2)))
        gaps = np.minimum(gaps, 2 - 2 * lattice @ lattice[chosen[-1]])
    return lattice[np.unique(chosen)]


@dataclass(frozen=True, eq=False)
class _Board:
    """Candidate `points`, with the `ways` between them and then the two airfields."""

    mission: Mission
    points: Array
    ways: Array
    selection: Selection

    @classmethod
    def of(cls, mission: Mission, gains: Gains, points: Array, times: Array) -> "_Board":
        stops = np.vstack([points, mission.ends])
        ways = mission.airspace.distances(stops, stops)
        # What cannot be reached is merely very far, which keeps differences finite.
        return cls(mission, points, np.minimum(ways, 1e9), gains.selection(points, times))

    def closed(self, tour: list[int]) -> Array:
        return np.array([len(self.points), *tour, len(self.points) + 1])

    def length(self, tour: list[int]) -> float:
        stops = self.closed(tour)
        return float(self.ways[stops[:-1], stops[1:]].sum())

    def detours(self, tour: list[int]) -> tuple[Array, Array]:
        """The fewest km that each point adds to a tour, and where; infinite if too near a drop."""
        stops, size = self.closed(tour), len(self.points)
        added = self.ways[stops[:-1], :size] + self.ways[stops[1:], :size]
        added -= self.ways[stops[:-1], stops[1:]][:, None]
        is_free = (apart(self.points[tour][:, None], self.points) >= self.mission.spacing).all(
            axis=0
        )
        return np.where(is_free, added.min(axis=0).clip(0), np.inf), added.argmin(axis=0)

    def shortened(self, tour: list[int]) -> list[int]:
        """After 2-opt: stretches are reversed while that saves distance."""
        while len(tour) > 1:
            stops = self.closed(tour)
            legs = self.ways[stops[:-1], stops[1:]]
            crossed = (
                self.ways[np.ix_(stops[:-1], stops[:-1])] + self.ways[np.ix_(stops[1:], stops[1:])]
            )
            saved = np.triu(legs[:, None] + legs - crossed, 2)
            i, j = np.unravel_index(saved.argmax(), saved.shape)
            if saved[i, j] < 1e-3:
                break
            tour = tour[:i] + tour[i:j][::-1] + tour[j:]
        return tour

    def inserted(self, first: int, toll: float) -> list[int]:
        """A tour that grows by the most gain for its km, each sonde counting as `toll` more.

        When no more fit, it takes the smallest detours, for polishing to take back.
        """
        tour, selection = [first], self.selection.with_group(first)
        while len(tour) < self.mission.count:
            added, places = self.detours(tour)
            fits = added <= self.mission.range - self.length(tour)
            merit = np.where(fits, selection.gains() / (added + toll), -added)
            if np.isinf(merit[best := int(merit.argmax())]):
                return []
            tour.insert(places[best], best)
            tour, selection = self.shortened(tour), selection.with_group(best)
        return tour

    def through_all(self) -> list[int]:
        """A short tour of every point."""
        tour: list[int] = []
        for site in range(len(self.points)):
            tour.insert(self.detours(tour)[1][site], site)
            tour = self.shortened(tour)
        return tour

    def exchanged(self, price: float) -> list[int]:
        """The first `count` points as a tour, each swapped for any that is worth its km."""
        tour, selection = list(range(self.mission.count)), self.selection
        for site in tour:
            selection = selection.with_group(site)
        for site in range(self.mission.count):
            rest, without = [each for each in tour if each != site], selection.without_group(site)
            added, places = self.detours(rest)
            # A long detour costs the other sondes more than the first km of it does.
            excess = (self.length(rest) + added.clip(0, 1e9) - self.mission.range).clip(0)
            charged = added.clip(0, 1e9) + 5 * excess**2 / self.mission.range
            merit = np.where(added < 1e8, without.gains() - price * charged, -np.inf)
            if (best := int(merit.argmax())) != site and np.isfinite(merit[best]):
                tour, selection = rest, without.with_group(best)
                tour.insert(places[best], best)
        return self.shortened(tour)

    def firsts(self, count: int) -> Iterator[int]:
        """The best sites that lie well apart and within range."""
        reachable = self.detours([])[0] + self.length([]) <= self.mission.range + 1e-6
        merit = np.where(reachable, self.selection.gains(), -1)
        for _ in range(count):
            if merit[best := int(merit.argmax())] < 0:
                return
            yield best
            nearness = apart(self.points, self.points[best]) / min(self.mission.range / 4, 2000)
            merit = np.where(merit < 0, -1, merit * np.minimum(nearness, 1) ** 2)
            merit[best] = -1


@dataclass(frozen=True, eq=False)
class Found:
    """A route with its estimated gain, and what one more km would add."""

    route: Route
    gain: float
    price: float


@dataclass(frozen=True, eq=False)
class Search:
    """What the searches for all ranges share."""

    signal: Signal
    gains: Gains
    lattice: Array
    tick: Callable[[int], object]

    def best(
        self, mission: Mission, starts: int, shorter: Found | None, anywhere: Array
    ) -> Found | None:
        """The best route from several first sites, a `shorter` one and the sites `anywhere`."""
        if not len(points := _candidates(mission, self.signal, self.lattice)):
            return None
        midway = np.full(len(points), mission.takeoff + mission.pace * mission.range / 2)
        board, share = _Board.of(mission, self.gains, points, midway), mission.range / mission.count
        tours = [
            board.inserted(first, share * (0.5, 3)[index % 2])
            for index, first in enumerate(board.firsts(starts))
        ]
        seeds = [points[list(tour)] for tour in dict.fromkeys(map(tuple, tours)) if tour]
        if shorter is not None and mission.permits(shorter.route):
            seeds.append(shorter.route.drops)
        if len(anywhere) == mission.count and mission.airspace.allows(anywhere).all():
            free = _Board.of(mission, self.gains, anywhere, midway[:1].repeat(mission.count))
            if free.length(tour := free.through_all()) < 1.5 * mission.range:
                seeds.append(anywhere[tour])
        found = [self.polished(mission, each, _ROUGH) for each in seeds]
        if not any(found):
            found = [
                self.polished(mission, _loop(mission, points[first]), _ROUGH)
                for first in board.firsts(3)
            ]
        ranked = sorted(filter(None, found), key=lambda each: -each.gain)[: max(1, starts // 3)]
        improved = [
            self._improved(mission, each, points, midway, min(starts, 3)) for each in ranked
        ]
        return max(improved, key=lambda each: each.gain, default=None)

    def polished(self, mission: Mission, drops: Array, tol: float) -> Found | None:
        """Some drops as a route that keeps the rules, flown in the better direction."""
        self.tick(1)
        start = mission.route(drops)
        if start is None or (found := polished(mission, self.gains, start, tol)) is None:
            return None
        route, price = found
        ways = [route, mission.route(route.drops[::-1]) if mission.pace else None]
        scored = (
            Found(way, self.gains.of(way.drops, mission.times(way)), price)
            for way in ways
            if way is not None and mission.permits(way)
        )
        return max(scored, key=lambda each: each.gain)

    def _improved(
        self, mission: Mission, best: Found, points: Array, times: Array, rounds: int
    ) -> Found:
        for _ in range(rounds):
            track = best.route.track
            on_legs = between(track[:-1], track[1:], np.full(len(track) - 1, 0.5))
            on_legs = on_legs[mission.airspace.allows(on_legs)]
            sites = np.vstack([best.route.drops, on_legs, points])
            when = np.r_[mission.times(best.route), np.full(len(sites) - mission.count, times[0])]
            tour = _Board.of(mission, self.gains, sites, when).exchanged(best.price)
            again = self.polished(mission, sites[tour], _ROUGH)
            before, best = best, max(best, again or best, key=lambda each: each.gain)
            if best.gain < 1.002 * before.gain:
                break
        final = self.polished(mission, best.route.drops, _FINE) if rounds > 1 else None
        return max(best, final or best, key=lambda each: each.gain)

    def without_range(self, mission: Mission, sites: Array) -> Array:
        """Sites that no aircraft need reach, polished at the middle of the flight."""
        midway = mission.takeoff + round(mission.pace * mission.range / 2)
        free = replace(mission, range=np.inf, least_spacing=mission.spacing, takeoff=midway, pace=0)
        found = self.polished(free, sites, _ROUGH)
        return sites if found is None else found.route.drops


def _loop(mission: Mission, toward: Array) -> Array:
    """Drops evenly round a lens between the airfields and a point, for when they barely fit."""
    start, end = mission.ends
    shares = (np.arange(mission.count) + 0.5) / mission.count
    outward = between(start, toward, 2 * shares)
    points = np.where(shares[:, None] < 0.5, outward, between(toward, end, 2 * shares - 1))
    side = np.cross(start, toward)
    bulge = mission.range / 8 / RADIUS * np.sin(2 * np.pi * shares)
    points += bulge[:, None] * side / (np.linalg.norm(side) or 1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)
