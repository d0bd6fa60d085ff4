"""Where sondes may fall, and the shortest ways round the areas that an aircraft must avoid.

No leg of the track may come near the `walls` along the edges of those areas. A shortest way is
either direct, or turns at some of the corners that lie just outside the bends of the walls.
"""

import numpy as np
import scipy

from xsv.errors import InputError
from xsv.labelled.space import arcs, shapes
from xsv.labelled.space.great_circles import apart, degrees, on_sphere
from xsv.labelled.space.shapes import Area
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight import walls

KM_PER_DEGREE = 100
"""Roughly. It only puts distances from an area's edge on one scale with distances in km."""

_MOST_CORNERS = 700

_PAIRS_AT_ONCE = 100_000
"""About so many pairs of a leg and a wall are tested together, which bounds the memory."""


def length_via(points: Array, airfields: Array) -> Array:
    """The km from the first airfield straight to each point, and straight on to the second."""
    return apart(points[:, None], airfields).sum(axis=1)


class Airspace:
    """The area in which sondes are `allowed` and the area to `avoid`. Either may be None.

    Walls and corners are kept only as far as a flight of `reach` km between the airfields can go.
    """

    def __init__(
        self, allowed: Area | None, avoid: Area | None, airfields: Array, reach: float
    ) -> None:
        self.allowed = allowed
        self.avoided = None if avoid is None or avoid.is_empty else avoid
        self.edges = [] if self.avoided is None else shapes.outlines(self.avoided)
        """The true edges of the areas to avoid, each by (point, lon and lat)."""
        self._walls = np.empty((2, 0, 3))  # by (end, wall, xyz)
        self._corners = np.empty((0, 3))
        # By (corner, corner): the length of the shortest way, and its last corner but one.
        self._ways_between_corners: Array = np.empty((0, 0))
        self._previous_corner: Array = np.empty((0, 0), int)
        if self.avoided is not None:
            self._build_walls(airfields, reach)
            self._connect_corners()

    def _build_walls(self, airfields: Array, reach: float) -> None:
        """Find the walls and the corners that are in reach."""
        lines = [arcs.thinned(line, walls.WALL_TOLERANCE) for line in self.edges_on_sphere]
        sides = walls.sides(lines)
        # Any point of a wall is within the wall's length of its start, both going and coming.
        allowance = 2 * (apart(*sides) + walls.STOP_MARGIN)
        self._walls = sides[:, length_via(sides[0], airfields) <= reach + allowance]
        if (self._distance_outside(airfields) < walls.STOP_MARGIN).any():
            raise InputError("an airfield lies in an area to avoid, or within 10 km of one")

        corners = np.vstack([self._corners, *(walls.corners_round(line) for line in lines)])
        corners = corners[length_via(corners, airfields) <= reach]
        corners = corners[~shapes.covers(self.avoided, *degrees(corners))]
        if len(corners) > _MOST_CORNERS:
            raise InputError(
                f"the areas to avoid have {len(corners)} corners within range, and at most "
                f"{_MOST_CORNERS} can be flown round; simplify them"
            )
        self._corners = corners[self._distance_outside(corners) >= walls.STOP_MARGIN]

    def _connect_corners(self) -> None:
        """Find the shortest way from every corner to every other."""
        if not len(self._corners):
            return
        legs = self._direct_distances(self._corners, self._corners)
        graph = np.where(np.isfinite(legs), legs, 0)  # to SciPy, zero means no edge
        self._ways_between_corners, self._previous_corner = scipy.sparse.csgraph.shortest_path(
            graph, directed=False, return_predecessors=True
        )

    @property
    def edges_on_sphere(self) -> list[Array]:
        return [on_sphere(edge[:, 1], edge[:, 0]) for edge in self.edges]

    @property
    def outline(self) -> Array:
        """A row of longitudes and a row of latitudes along the `edges`, with NaN after each."""
        broken = [np.vstack([edge, [np.nan, np.nan]]) for edge in self.edges]
        return np.vstack([np.empty((0, 2)), *broken]).T

    @property
    def is_limited(self) -> bool:
        """Whether there is anywhere in reach that sondes may not fall."""
        return self.allowed is not None or bool(self._walls.size)

    def allows(self, points: Array) -> Array:
        """At which of some points sondes may fall."""
        is_allowed = self._is_in_allowed_area(points)
        if self.avoided is not None:
            is_allowed &= self._distance_outside(points) >= walls.STOP_MARGIN
        return is_allowed

    def clearance(self, points: Array) -> Array:
        """About how many degrees inside the area for drops some points lie; negative outside it."""
        import shapely

        clearances = []
        if self.allowed is not None:
            lat, lon = degrees(points)
            distance = shapely.distance(self.allowed.boundary, shapely.points(lon, lat))
            clearances.append(np.where(self._is_in_allowed_area(points), distance, -distance))
        if self._walls.size:
            clearances.append((self._distance_outside(points) - walls.STOP_MARGIN) / KM_PER_DEGREE)
        return np.min(clearances, axis=0)

    def _is_in_allowed_area(self, points: Array) -> Array:
        import shapely

        if self.allowed is None:
            return np.ones(len(points), bool)
        shapely.prepare(self.allowed)  # builds an index the first time
        lat, lon = degrees(points)
        return shapely.contains_xy(self.allowed, lon, lat)

    def _distance_outside(self, points: Array) -> Array:
        """The km from some points to the nearest wall; negative in an area to avoid."""
        distance = arcs.distance_to_arcs(points, *self._walls)
        return np.where(shapes.covers(self.avoided, *degrees(points)), -distance, distance)

    def point_in_each_part(self) -> Array:
        """A point in each separate part of the area for drops, however small the part."""
        import shapely

        points = [part.point_on_surface() for part in self._parts()]
        lon, lat = shapely.get_coordinates(points).T
        return on_sphere(lat.clip(-90, 90), lon)

    def grid_over_each_part(self, side: int) -> Array:
        """So many rows and columns of points over the bounds of each part of the area for drops."""
        shares = (np.arange(side) + 0.5) / side
        grids = [np.empty((0, 3))]
        for part in self._parts():
            west, south, east, north = part.bounds
            if east < -180 or west > 180:  # a far copy
                continue
            south, north = max(south, -90), min(north, 90)
            east = min(east, west + 360)
            lat, lon = np.meshgrid(south + shares * (north - south), west + shares * (east - west))
            grids.append(on_sphere(lat.ravel(), lon.ravel()))
        return np.vstack(grids)

    def _parts(self) -> list[Area]:
        """The separate parts of the allowed area, if there is one, less the areas to avoid."""
        import shapely

        if self.allowed is None:
            return []
        drop_area = self.allowed if self.avoided is None else self.allowed - self.avoided
        return [part for part in shapely.get_parts(drop_area) if not part.is_empty]

    def distances(self, origins: Array, destinations: Array) -> Array:
        """The shortest ways, by (origin, destination). A way that does not exist is infinite."""
        shortest = self._direct_distances(origins, destinations)
        if not len(self._corners):
            return shortest
        first_legs = self._direct_distances(origins, self._corners)
        last_legs = self._direct_distances(destinations, self._corners)
        for origin, first_leg in enumerate(first_legs):
            to_each_corner = (first_leg[:, None] + self._ways_between_corners).min(axis=0)
            by_way_of_corners = (to_each_corner + last_legs).min(axis=1)
            shortest[origin] = np.minimum(shortest[origin], by_way_of_corners)
        return shortest

    def track(self, stops: Array) -> tuple[Array, Array] | None:
        """The shortest track through some stops in their order, or None if there is none.

        The result has the points of the track, and the index of each stop among those points.
        """
        if not self._walls.size:
            return stops, np.arange(len(stops))
        turns_after_stop = [np.empty((0, 3))] * len(stops)
        for leg in np.flatnonzero(walls.is_blocked(stops[:-1], stops[1:], self._walls)):
            turns = self._turning_points(stops[leg], stops[leg + 1])
            if turns is None:
                return None
            turns_after_stop[leg] = turns
        pieces = [np.vstack(piece) for piece in zip(stops, turns_after_stop, strict=True)]
        stop_indices = np.cumsum([0, *(len(piece) for piece in pieces[:-1])])
        return np.vstack(pieces), stop_indices

    def _turning_points(self, origin: Array, destination: Array) -> Array | None:
        """The corners on the shortest way between two points that a wall parts, if it exists."""
        first_legs, last_legs = self._direct_distances(
            np.array([origin, destination]), self._corners
        )
        ways = first_legs[:, None] + self._ways_between_corners + last_legs
        if not np.isfinite(ways).any():
            return None
        first_corner, last_corner = np.unravel_index(ways.argmin(), ways.shape)
        backward_path = [last_corner]
        while backward_path[-1] != first_corner:
            backward_path.append(self._previous_corner[first_corner, backward_path[-1]])
        return self._corners[backward_path[::-1]]

    def _direct_distances(self, origins: Array, destinations: Array) -> Array:
        """The great-circle distances by (origin, destination), but infinite through a wall."""
        distances = apart(origins[:, None], destinations)
        if not self._walls.size or not distances.size:
            return distances
        legs = np.indices(distances.shape).reshape(2, -1)  # by (origin or destination, leg)
        batch_count = distances.size * self._walls.shape[1] // _PAIRS_AT_ONCE + 1
        for start, end in np.array_split(legs, batch_count, axis=1):
            is_blocked = walls.is_blocked(origins[start], destinations[end], self._walls)
            distances[start[is_blocked], end[is_blocked]] = np.inf
        return distances
