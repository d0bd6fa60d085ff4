"""Where sondes may fall, and the shortest ways round the areas that an aircraft must avoid.

Positions are unit vectors in rows, and distances are in km. Areas are shapely's polygons in
degrees, repeated to the east and the west so that none has an edge at 180°.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.networks.positions import region_in_axis_names
from xsv.labelled.space import near
from xsv.labelled.space.geometry import cell_edges, horizontal, latitude_and_longitude
from xsv.labelled.space.great_circles import apart, degrees, on_sphere
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import range_ends, read_region
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis

# Degrees beyond an avoided area. A great circle between two points of one ring, which are at most
# `_SIDE` apart, strays by less than the gap to the next ring.
_WALL, _DROPS, _CORNERS, _SIDE = 0.04, 0.08, 0.12, 4.0
_MOST_CORNERS = 700
_BEYOND_POLE = 100


def flight_axes(model: FullModel) -> tuple[Axis, Axis]:
    """The model's latitude and longitude, which must be its only horizontal axes."""
    axes = latitude_and_longitude(model)
    if axes is None or len(horizontal(model)) != 2:
        raise InputError("a flight needs a model on latitudes and longitudes; use design")
    return axes


def read_area(model: FullModel, area: Any, name: str) -> Any:
    """A region, a shapely polygon in degrees, or a list of those."""
    import shapely

    if isinstance(area, list | tuple) and not any(np.isscalar(each) for each in area):
        return shapely.union_all([read_area(model, each, name) for each in area])
    axes, area = model_axes(model), region_in_axis_names(model, area)
    lat_name, lon_name = (axis.name for axis in flight_axes(model))
    if isinstance(area, shapely.Polygon | shapely.MultiPolygon):
        if not area.is_valid:
            raise InputError(f"the polygon of {name} is not valid: {shapely.is_valid_reason(area)}")
        shape = area
    elif not isinstance(area, Mapping | xr.DataArray) or not set(getattr(area, "dims", area)) <= {
        lat_name,
        lon_name,
        *near.KEYS,
    }:
        raise InputError(
            f"{name} must be a region in lat and lon alone, a shapely polygon, or a list of those"
        )
    elif isinstance(area, Mapping) and all(isinstance(each, slice) for each in area.values()):
        south, north = range_ends(axes[lat_name], area.get(lat_name, slice(None)))
        west, east = range_ends(axes[lon_name], area.get(lon_name, slice(None)))
        if np.isinf([west, east]).any():
            west, east = np.clip([west, east], *axes[lon_name].values[0] + np.array([0, 360]))
        shape = shapely.box(west, max(south, -90), east, min(north, 90))
    else:
        weights = read_region(model, area)
        sizes = {dim: len(axes[dim].values) for dim in (lon_name, lat_name)}
        inside = (xr.Variable((), 1) if weights is None else weights).set_dims(sizes).values > 0
        i, j = np.nonzero(inside[np.ix_(*(np.argsort(axes[dim].values) for dim in sizes))])
        x, y = (cell_edges(axes[dim]) for dim in sizes)
        shape = shapely.union_all(shapely.box(x[i], y[j], x[i + 1], y[j + 1])).simplify(1e-9)

    def moved(turn: float) -> Any:
        def place(points: Array) -> Array:
            lat = np.where(
                np.abs(points[:, 1]) < 90, points[:, 1], _BEYOND_POLE * np.sign(points[:, 1])
            )
            return np.column_stack([points[:, 0] + turn, lat]).round(9)

        return shapely.transform(shape, place)

    return shapely.union_all([moved(turn) for turn in range(-720, 721, 360)])


class Airspace:
    """An allowed `area` and one to `avoid`, either of which may be None, near some `ends`."""

    def __init__(self, area: Any, avoid: Any, ends: Array, reach: float) -> None:
        import shapely

        self.avoid: Any = None if avoid is None or avoid.is_empty else avoid
        self._open, self._walls, self._corners = area, np.empty((2, 0, 3)), np.empty((0, 3))
        if self.avoid is None:
            return
        world = shapely.box(-400, -_BEYOND_POLE, 400, _BEYOND_POLE)
        self._open = (world if area is None else area) - self._widened(_DROPS)
        lat, lon = degrees(ends)
        if shapely.intersects_xy(self._widened(_DROPS), lon, lat).any():
            raise InputError("an airfield lies in an area to avoid, or within 10 km of one")

        def is_near(points: Array, margin: float) -> Array:
            return apart(points[..., None, :], ends).sum(axis=-1) <= reach + margin

        walls, corners = self._sides(_WALL), np.unique(self._sides(_CORNERS)[0].round(12), axis=0)
        self._walls, self._corners = walls[:, is_near(walls[0], 1000)], corners[is_near(corners, 0)]
        if len(self._corners) > _MOST_CORNERS:
            raise InputError(
                f"the areas to avoid have {len(self._corners)} corners within range, and at most "
                f"{_MOST_CORNERS} can be flown round; simplify them"
            )
        sight = self._in_sight(self._corners, self._corners)
        self._between: Array = sight
        if len(sight):
            self._between, self._previous = scipy.sparse.csgraph.shortest_path(
                np.where(np.isfinite(sight), sight, 0), directed=False, return_predecessors=True
            )

    def _widened(self, margin: float) -> Any:
        return self.avoid.buffer(margin, join_style="mitre")

    def _sides(self, margin: float) -> Array:
        """The two ends of each short side of a ring round the avoided areas."""
        import shapely

        rings = shapely.get_parts(shapely.segmentize(self._widened(margin).boundary, _SIDE))
        points = [shapely.get_coordinates(ring) for ring in rings]
        lon, lat = np.hstack([np.array([each[:-1], each[1:]]) for each in points]).transpose(
            2, 0, 1
        )
        kept = (np.abs(lon).min(axis=0) <= 180 + _SIDE) & (np.abs(lat).min(axis=0) < 90)
        return on_sphere(lat[:, kept].clip(-90, 90), lon[:, kept])

    @property
    def outline(self) -> Array:
        """Longitudes and latitudes round the avoided areas within reach, NaN after each side."""
        left, right = self._walls
        sides = np.stack([left, right, np.full_like(left, np.nan)], axis=1)
        return np.array(degrees(sides.reshape(-1, 3))[::-1])

    @property
    def is_limited(self) -> bool:
        """Whether there is anywhere that sondes may not fall."""
        return self._open is not None

    def allows(self, points: Array) -> Array:
        """Where sondes may fall."""
        import shapely

        if self._open is None:
            return np.ones(len(points), bool)
        shapely.prepare(self._open)
        return shapely.contains_xy(self._open, *degrees(points)[::-1])

    def clearance(self, points: Array) -> Array:
        """How many degrees inside the allowed area some points lie; negative outside it."""
        import shapely

        distance = shapely.distance(self._open.boundary, shapely.points(*degrees(points)[::-1]))
        return np.where(self.allows(points), distance, -distance)

    def within_parts(self) -> Array:
        """A point in each separate part of the allowed area, however small."""
        import shapely

        parts = [] if self._open is None else shapely.get_parts(self._open)
        lon, lat = shapely.get_coordinates(shapely.point_on_surface(parts)).T
        return on_sphere(lat.clip(-90, 90), lon)

    def _in_sight(self, first: Array, second: Array) -> Array:
        """The great-circle distances between two sets of points; infinite through a wall."""
        direct = apart(first[:, None], second)
        if self._walls.size:
            for row, point in zip(direct, first, strict=True):
                row[self._is_blocked(point, second)] = np.inf
        return direct

    def _is_blocked(self, first: Array, second: Array) -> Array:
        """Two arcs cross if the four triangles of their ends all turn the same way."""
        left, right = self._walls
        legs, walls = np.cross(first, second), np.cross(left, right)
        turn = -legs @ left.T
        others = (legs @ right.T, -second @ walls.T, first @ walls.T)
        return np.asarray(np.all([turn * each > 0 for each in others], axis=0).any(axis=-1))

    def distances(self, first: Array, second: Array) -> Array:
        """The shortest ways from some points to others; infinite where there is none."""
        direct = self._in_sight(first, second)
        if len(self._corners):
            leaving, arriving = (self._in_sight(each, self._corners) for each in (first, second))
            for row, to_corners in zip(direct, leaving, strict=True):
                onward = (to_corners[:, None] + self._between).min(axis=0)
                np.minimum(row, (onward + arriving).min(axis=1), out=row)
        return direct

    def track(self, stops: Array) -> tuple[Array, Array] | None:
        """The stops with the turning points between them, and where the stops are among those."""
        if not self._walls.size:
            return stops, np.arange(len(stops))
        turns = [np.empty((0, 3))] * len(stops)
        for leg in np.flatnonzero(self._is_blocked(stops[:-1], stops[1:])):
            leaving, arriving = self._in_sight(stops[leg : leg + 2], self._corners)
            ways = leaving[:, None] + self._between + arriving
            if not np.isfinite(ways).any():
                return None
            first, last = np.unravel_index(ways.argmin(), ways.shape)
            path = [last]
            while path[-1] != first:
                path.append(self._previous[first, path[-1]])
            turns[leg] = self._corners[path[::-1]]
        points = np.vstack([np.vstack(pair) for pair in zip(stops, turns, strict=True)])
        return points, np.cumsum([0, *(1 + len(each) for each in turns[:-1])])
