"""What an aircraft may do, and the routes that it could fly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xsv.labelled.space.great_circles import apart
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.airspace import Airspace

_USUAL_SPACING = 100.0


@dataclass(frozen=True, eq=False)
class Route:
    """A `track` of unit vectors, and where along it the airfields and the drops are (`stops`)."""

    track: Array
    stops: Array

    @property
    def drops(self) -> Array:
        return self.track[self.stops[1:-1]]

    @property
    def flown(self) -> Array:
        """The km up to each point of the track."""
        return np.r_[0, np.cumsum(apart(self.track[1:], self.track[:-1]))]

    @property
    def length(self) -> float:
        return float(self.flown[-1])


@dataclass(frozen=True, eq=False)
class Mission:
    """`count` sondes on at most `range` km between two `ends`, at `pace` seconds a km."""

    ends: Array
    range: float
    count: int
    least_spacing: float | None
    airspace: Airspace
    takeoff: float
    pace: float

    @property
    def spacing(self) -> float:
        """The least km between two sondes. Without one they would pile up on the best spots."""
        return self.least_spacing or min(_USUAL_SPACING, self.range / self.count / 2)

    def route(self, drops: Array) -> Route | None:
        """The shortest way through some drops in their order, if there is any."""
        track = self.airspace.track(self.stops(drops))
        return None if track is None else Route(*track)

    def stops(self, drops: Array) -> Array:
        """The drops between the airfields."""
        return np.vstack([self.ends[0], drops, self.ends[1]])

    def times(self, route: Route) -> Array:
        """When each sonde falls, to the second."""
        return self.takeoff + np.round(self.pace * route.flown[route.stops[1:-1]])

    def permits(self, route: Route) -> bool:
        """Whether a route keeps all the rules."""
        gaps = apart(route.drops[:, None], route.drops)[np.triu_indices(len(route.drops), 1)]
        is_spaced = (gaps >= self.spacing).all()
        return bool(
            route.length <= self.range and is_spaced and self.airspace.allows(route.drops).all()
        )
