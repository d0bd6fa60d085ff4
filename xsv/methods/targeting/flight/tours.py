"""Building tours among a fixed set of candidate points.

A tour is a list of the numbers of some candidates, in flying order. The airfields at its two ends
are left understood. A tour may be too long for the range; polishing shortens it afterwards.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsv.labelled.space.great_circles import apart
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.gains import Gains
from xsv.methods.targeting.flight.lattice import ROUNDING_KM
from xsv.methods.targeting.flight.mission import Mission

Tour = list[int]

_UNREACHABLE = 1e9
"""The km that stand for a way that does not exist. Infinity would give NaN in differences."""

_LEAST_SAVING = 1e-3
"""A tour is not rearranged to save fewer km than this."""

_OVERRUN_PENALTY = 5
"""The weight of the squared km by which an exchange would take a tour over the range."""

_WELL_APART = 2000
"""The km from which two first sites count as wholly different, unless the range is short."""


class _Insertions(NamedTuple):
    """For each candidate, the shortest way to add it to a tour."""

    detours: Array
    """The km that are added. They are infinite for a candidate that is too near a drop."""
    places: Array
    """The index in the tour at which the candidate goes."""


class TourBuilder:
    """Makes tours among candidate points, at which sondes would fall at some times."""

    def __init__(self, mission: Mission, gains: Gains, points: Array, times: Array) -> None:
        self.mission = mission
        self.points = points
        # The shortest ways between all stops: the candidates, and after them the two airfields.
        stops = np.vstack([points, mission.airfields])
        self.ways = np.minimum(mission.airspace.distances(stops, stops), _UNREACHABLE)
        self.nothing_chosen = gains.selection(points, times)

    def _legs(self, tour: Tour) -> tuple[Array, Array]:
        """The stops at which the legs of a tour start, and those at which they end."""
        base, destination = len(self.points), len(self.points) + 1
        return np.array([base, *tour]), np.array([*tour, destination])

    def length(self, tour: Tour) -> float:
        starts, ends = self._legs(tour)
        return float(self.ways[starts, ends].sum())

    def _insertions(self, tour: Tour) -> _Insertions:
        starts, ends = self._legs(tour)
        to_candidates = self.ways[:, : len(self.points)]
        detours = to_candidates[starts] + to_candidates[ends]  # by (leg, candidate)
        detours -= self.ways[starts, ends][:, None]
        gaps = apart(self.points[tour][:, None], self.points)  # by (drop, candidate)
        is_spaced = (gaps >= self.mission.spacing).all(axis=0)
        shortest = np.where(is_spaced, detours.min(axis=0).clip(0), np.inf)
        return _Insertions(shortest, detours.argmin(axis=0))

    def _shortened(self, tour: Tour) -> Tour:
        """A tour after 2-opt, which reverses a stretch of it for as long as that saves distance."""
        while len(tour) > 1:
            starts, ends = self._legs(tour)
            legs = self.ways[starts, ends]
            # Reversing the stretch between two legs replaces them by a leg that joins their starts
            # and a leg that joins their ends. Two adjacent legs have no stretch between them.
            replacements = self.ways[np.ix_(starts, starts)] + self.ways[np.ix_(ends, ends)]
            savings = np.triu(legs[:, None] + legs - replacements, 2)
            first, last = np.unravel_index(savings.argmax(), savings.shape)
            if savings[first, last] < _LEAST_SAVING:
                break
            tour = tour[:first] + tour[first:last][::-1] + tour[last:]
        return tour

    def first_sites(self, count: int) -> Iterator[int]:
        """Up to so many good candidates to grow tours from, in range and well apart."""
        lone_trips = self._insertions([]).detours + self.length([])
        is_in_range = lone_trips <= self.mission.range + ROUNDING_KM
        # A negative merit marks a candidate that is ruled out.
        merit = np.where(is_in_range, self.nothing_chosen.gains(), -1)
        well_apart = min(self.mission.range / 4, _WELL_APART)
        for _ in range(count):
            best = int(merit.argmax())
            if merit[best] < 0:
                return
            yield best
            remoteness = np.minimum(apart(self.points, self.points[best]) / well_apart, 1)
            merit = np.where(merit < 0, -1, merit * remoteness**2)
            merit[best] = -1

    def grown_from(self, first: int, toll: float) -> Tour | None:
        """A tour that grows from one site, always by the candidate that gains most for its km.

        Every sonde is charged `toll` km on top of its detour, so a high toll favours gain over
        nearness. Once no candidate fits in the range, the shortest detours are taken. The result is
        None if the spacing leaves no candidate.
        """
        tour = [first]
        selection = self.nothing_chosen.with_group(first)
        while len(tour) < self.mission.sondes:
            detours, places = self._insertions(tour)
            fits = detours <= self.mission.range - self.length(tour)
            merit = np.where(fits, selection.gains() / (detours + toll), -detours)
            best = int(merit.argmax())
            if np.isinf(merit[best]):
                return None
            tour.insert(places[best], best)
            tour = self._shortened(tour)
            selection = selection.with_group(best)
        return tour

    def through_all(self) -> Tour:
        """A short tour of every candidate."""
        tour: Tour = []
        for site in range(len(self.points)):
            tour.insert(self._insertions(tour).places[site], site)
            tour = self._shortened(tour)
        return tour

    def exchanged(self, gain_per_km: float) -> Tour:
        """A tour in which each drop in turn is replaced by the candidate that is worth most.

        The tour to improve is the first candidates in their order, one for each sonde. A candidate
        is worth its gain, less what the km of its detour would gain elsewhere.
        """
        mission = self.mission
        tour = list(range(mission.sondes))
        selection = self.nothing_chosen
        for site in tour:
            selection = selection.with_group(site)

        for site in range(mission.sondes):
            other_sites = [other for other in tour if other != site]
            without_site = selection.without_group(site)
            detours, places = self._insertions(other_sites)
            is_possible = detours < _UNREACHABLE / 10
            detours = detours.clip(0, _UNREACHABLE)
            # Km beyond the range must be taken from the other sondes, at an ever greater loss.
            overrun = (self.length(other_sites) + detours - mission.range).clip(0)
            charged_km = detours + _OVERRUN_PENALTY * overrun**2 / mission.range
            merit = np.where(is_possible, without_site.gains() - gain_per_km * charged_km, -np.inf)
            best = int(merit.argmax())
            if best != site and np.isfinite(merit[best]):
                tour = other_sites
                tour.insert(places[best], best)
                selection = without_site.with_group(best)
        return self._shortened(tour)
