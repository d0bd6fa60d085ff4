"""The last check of a flight, against the areas themselves and not the walls of the search."""

import numpy as np

from xsv.errors import XsvError
from xsv.labelled.networks.flights import Flight
from xsv.labelled.space import arcs, shapes
from xsv.labelled.space.great_circles import on_sphere
from xsv.methods.targeting.flight import walls
from xsv.methods.targeting.flight.airspace import Airspace

_LEAST_DISTANCE = 1.0
"""In km. It is far more than the 0.1 km by which the edge of an area may differ from the user's."""


def require_safe(flight: Flight, airspace: Airspace) -> None:
    """Refuse a flight that enters an area to avoid, or drops a sonde where it may not."""
    drops = flight.stops[1:-1]
    allowed, avoided = airspace.allowed, airspace.avoided
    if (
        allowed is not None
        and not shapes.covers(allowed, flight.lat[drops], flight.lon[drops]).all()
    ):
        raise _no_plan("drops a sonde outside the allowed area")
    if avoided is None:
        return
    if _touches_as_flown(flight, airspace) or _enters_as_written(flight, avoided):
        raise _no_plan("enters an area to avoid")


def _no_plan(fault: str) -> XsvError:
    return XsvError(
        f"the best track that was found {fault}, so there is no plan; this is a fault of xsv, "
        "which a slightly different area or range may get round"
    )


def _touches_as_flown(flight: Flight, airspace: Airspace) -> bool:
    """Whether any great circle of the track comes near the true edge of an area to avoid."""
    track = on_sphere(flight.lat, flight.lon)
    edges = walls.sides(airspace.edges_on_sphere)
    if (arcs.distance_to_arcs(track, *edges) < _LEAST_DISTANCE).any():
        return True
    return bool(walls.is_blocked(track[:-1], track[1:], edges, _LEAST_DISTANCE).any())


def _enters_as_written(flight: Flight, area: shapes.Area) -> bool:
    """Whether the track meets an area when its points are joined as GeoJSON joins them."""
    import shapely

    points = flight.line().T
    starts, ends = points[:-1], points[1:].copy()
    ends[:, 0] = starts[:, 0] + arcs.short_way(ends[:, 0] - starts[:, 0])
    pieces = shapely.linestrings(np.stack([starts, ends], axis=1))
    return bool(shapely.intersects(area, pieces).any())
