"""What an aircraft may do, and the routes that it could fly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xsv.labelled.space.great_circles import apart
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.airspace import Airspace

RANGE_MULTIPLES = (0.25, 0.5, 0.75, 1.0, 1.25)
"""A flight is planned for these multiples of its range, to show what range is worth."""

_USUAL_SPACING = 100.0


@dataclass(frozen=True, eq=False)
class Route:
    """A way from one airfield through some drops to the other."""

    track: Array
    """The airfields, the drops and any turning points, in flying order."""
    stops: Array
    """The indices in the track of the first airfield, the drops and the last airfield."""

    @property
    def drops(self) -> Array:
        return self.track[self.stops[1:-1]]

    @property
    def flown(self) -> Array:
        """The km up to each point of the track."""
        legs = apart(self.track[1:], self.track[:-1])
        return np.r_[0, np.cumsum(legs)]

    @property
    def flown_to_drops(self) -> Array:
        return self.flown[self.stops[1:-1]]

    @property
    def length(self) -> float:
        return float(self.flown[-1])


@dataclass(frozen=True, eq=False)
class Mission:
    """The rules of a flight."""

    airfields: Array
    """Where the aircraft takes off and where it lands."""
    range: float
    """The greatest length of the track."""
    sondes: int
    least_spacing: float | None
    """The spacing that the user asked for, if any."""
    airspace: Airspace
    takeoff: float
    seconds_per_km: float
    """Zero if the user gave no speed, so that all sondes fall at the time of take-off."""

    @property
    def spacing(self) -> float:
        """The least km between two sondes. Without it they would pile up on the best spots."""
        return self.least_spacing or min(_USUAL_SPACING, self.range / self.sondes / 2)

    @property
    def midway_time(self) -> float:
        """When half the range is flown. It stands for the time of a drop that has no route yet."""
        return self.takeoff + self.seconds_per_km * self.range / 2

    def stops(self, drops: Array) -> Array:
        """The first airfield, some drops, and the last airfield."""
        return np.vstack([self.airfields[0], drops, self.airfields[1]])

    def route(self, drops: Array) -> Route | None:
        """The shortest way through some drops in their order, if there is any."""
        track = self.airspace.track(self.stops(drops))
        if track is None:
            return None
        return Route(*track)

    def times(self, route: Route) -> Array:
        """When each sonde falls, to the second."""
        return self.takeoff + np.round(self.seconds_per_km * route.flown_to_drops)

    def permits(self, route: Route) -> bool:
        """Whether a route keeps all the rules."""
        drops = route.drops
        pairs = np.triu_indices(len(drops), 1)
        are_spaced = (apart(drops[:, None], drops)[pairs] >= self.spacing).all()
        is_in_range = route.length <= self.range
        return bool(is_in_range and are_spaced and self.airspace.allows(drops).all())
