"""Where sondes may fall, and the shortest ways round the areas that an aircraft must avoid.

Three rings surround each area to avoid. The innermost is made of walls, which no leg of the track
may cross. No sonde falls inside the second. The corners of the outermost are where the aircraft may
turn. A shortest way is either direct, or runs from corner to corner along legs that cross no wall.
"""

import numpy as np
import scipy

from xsv.errors import InputError
from xsv.labelled.space.great_circles import apart, degrees, on_sphere
from xsv.linalg.operators import Array
from xsv.methods.targeting.flight.areas import BEYOND_POLE, Area

# How many degrees each ring lies outside the area to avoid.
_WALL_MARGIN = 0.04
_DROP_MARGIN = 0.08
_CORNER_MARGIN = 0.12

_LONGEST_SIDE = 4.0
"""In degrees. A ring is straight in latitude and longitude, while walls and legs are great circles.
Over a side this short, the two differ by less than the gap between the rings."""

_WALL_ALLOWANCE = 1000
"""A wall counts if its first end is within so many km more than the range, since its other end may
be in range."""

_MOST_CORNERS = 700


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
        import shapely

        self._drop_area: Area = allowed
        self._walls = np.empty((2, 0, 3))  # by (end, wall, xyz)
        self._corners = np.empty((0, 3))
        # By (corner, corner): the length of the shortest way, and its last corner but one.
        self._ways_between_corners: Array = np.empty((0, 0))
        self._previous_corner: Array = np.empty((0, 0), int)
        if avoid is None or avoid.is_empty:
            return

        no_drops = _widened(avoid, _DROP_MARGIN)
        lat, lon = degrees(airfields)
        if shapely.intersects_xy(no_drops, lon, lat).any():
            raise InputError("an airfield lies in an area to avoid, or within 10 km of one")
        if allowed is None:
            allowed = shapely.box(-400, -BEYOND_POLE, 400, BEYOND_POLE)  # more than the world
        self._drop_area = allowed - no_drops

        walls = _ring_sides(avoid, _WALL_MARGIN)
        self._walls = walls[:, length_via(walls[0], airfields) <= reach + _WALL_ALLOWANCE]
        # Copies of the area to the east and the west give some corners twice.
        corners = np.unique(_ring_sides(avoid, _CORNER_MARGIN)[0].round(12), axis=0)
        self._corners = corners[length_via(corners, airfields) <= reach]
        self._connect_corners()

    def _connect_corners(self) -> None:
        """Find the shortest way from every corner to every other."""
        if len(self._corners) > _MOST_CORNERS:
            raise InputError(
                f"the areas to avoid have {len(self._corners)} corners within range, and at most "
                f"{_MOST_CORNERS} can be flown round; simplify them"
            )
        if not len(self._corners):
            return
        legs = self._direct_distances(self._corners, self._corners)
        graph = np.where(np.isfinite(legs), legs, 0)  # to SciPy, zero means no edge
        self._ways_between_corners, self._previous_corner = scipy.sparse.csgraph.shortest_path(
            graph, directed=False, return_predecessors=True
        )

    @property
    def outline(self) -> Array:
        """A row of longitudes and a row of latitudes along the walls, with NaN after each wall."""
        starts, ends = self._walls
        breaks = np.full_like(starts, np.nan)
        lat, lon = degrees(np.stack([starts, ends, breaks], axis=1).reshape(-1, 3))
        return np.array([lon, lat])

    @property
    def is_limited(self) -> bool:
        """Whether there is anywhere that sondes may not fall."""
        return self._drop_area is not None

    def allows(self, points: Array) -> Array:
        """At which of some points sondes may fall."""
        import shapely

        if self._drop_area is None:
            return np.ones(len(points), bool)
        shapely.prepare(self._drop_area)  # builds an index the first time
        lat, lon = degrees(points)
        return shapely.contains_xy(self._drop_area, lon, lat)

    def clearance(self, points: Array) -> Array:
        """How many degrees inside the area for drops some points lie; negative outside it."""
        import shapely

        lat, lon = degrees(points)
        distance = shapely.distance(self._drop_area.boundary, shapely.points(lon, lat))
        return np.where(self.allows(points), distance, -distance)

    def point_in_each_part(self) -> Array:
        """A point in each separate part of the area for drops, however small the part."""
        import shapely

        if self._drop_area is None:
            return np.empty((0, 3))
        parts = shapely.get_parts(self._drop_area)
        lon, lat = shapely.get_coordinates(shapely.point_on_surface(parts)).T
        return on_sphere(lat.clip(-90, 90), lon)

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
        for leg in np.flatnonzero(self._is_blocked(stops[:-1], stops[1:])):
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
        if self._walls.size:
            for index, origin in enumerate(origins):
                distances[index, self._is_blocked(origin, destinations)] = np.inf
        return distances

    def _is_blocked(self, starts: Array, ends: Array) -> Array:
        """Which legs cross a wall.

        The arcs AB and CD cross if the triangles ACB, BDA, CBD and DAC all turn the same way. The
        sign of a triple product tells which way a triangle turns.
        """
        wall_starts, wall_ends = self._walls
        leg_poles = np.cross(starts, ends)
        wall_poles = np.cross(wall_starts, wall_ends)
        # AB is the leg and CD the wall. The triple products are by (leg, wall).
        acb = -leg_poles @ wall_starts.T
        bda = leg_poles @ wall_ends.T
        cbd = -ends @ wall_poles.T
        dac = starts @ wall_poles.T
        crosses = (acb * bda > 0) & (acb * cbd > 0) & (acb * dac > 0)
        return np.asarray(crosses.any(axis=-1))


def _widened(area: Area, margin: float) -> Area:
    return area.buffer(margin, join_style="mitre")  # rounded joins would add many corners


def _ring_sides(area: Area, margin: float) -> Array:
    """The short sides of the rings that lie some degrees outside an area, by (end, side, xyz)."""
    import shapely

    boundary = shapely.segmentize(_widened(area, margin).boundary, _LONGEST_SIDE)
    sides = []
    for ring in shapely.get_parts(boundary):
        vertices = shapely.get_coordinates(ring)
        sides.append(np.array([vertices[:-1], vertices[1:]]))
    lon, lat = np.moveaxis(np.concatenate(sides, axis=1), -1, 0)  # each by (end, side)
    # Leave out the sides of the far copies of the area, and those wholly beyond a pole.
    is_on_first_copy = np.abs(lon).min(axis=0) <= 180 + _LONGEST_SIDE
    is_on_earth = np.abs(lat).min(axis=0) < 90
    is_kept = is_on_first_copy & is_on_earth
    return on_sphere(lat[:, is_kept].clip(-90, 90), lon[:, is_kept])
