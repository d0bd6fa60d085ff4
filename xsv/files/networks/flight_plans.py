"""A flight plan as a drop sheet and as GeoJSON."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike, whole_file
from xsv.labelled.conventions.amounts import in_minutes
from xsv.labelled.networks.flights import Flight, drops_of
from xsv.labelled.networks.reductions import variance_scored_on
from xsv.linalg.operators import Array


def drop_sheet(plan: xr.Dataset) -> dict[str, list[Any]]:
    """The table that a crew flies by, as columns under their titles, with a row for each drop.

    The column `via` lists the turns on the way to a drop, and `home_via` those after the last drop.
    """
    flight = Flight.read(plan)
    drops = drops_of(plan)
    waypoints = [
        f"{in_minutes(lat, 'lat')} {in_minutes(lon, 'lon')}"
        for lat, lon in zip(flight.lat, flight.lon, strict=True)
    ]
    # `flight.stops` holds indexes of waypoints: the take-off, each drop, and the landing.
    drop_waypoints = flight.stops[1:-1]
    leads = drops.get("time", np.zeros(len(drops["site"]), "timedelta64[s]"))

    columns: dict[str, Any] = {"drop": drops["site"]}
    if flight.date is not None:
        columns["time_utc"] = np.datetime_as_string(flight.date + leads, unit="s", timezone="UTC")
    columns |= {
        "lead (s)": leads // np.timedelta64(1, "s"),
        "lat": drops["lat"].round(4),
        "lon": ((drops["lon"] + 180) % 360 - 180).round(4),
        "position": np.array(waypoints)[drop_waypoints],
        "leg (km)": np.diff(drops["distance"], prepend=0).round(1),
        "distance (km)": drops["distance"].round(1),
        "gain (%)": (100 * drops["fraction"]).round(2),
    }
    sheet = {title: values.tolist() for title, values in columns.items()}
    sheet["gain_of"] = [variance_scored_on(drops)] * len(drop_waypoints)

    # Any waypoint between two stops is a turn.
    turns_by_leg = ["; ".join(waypoints[start + 1 : end]) for start, end in pairwise(flight.stops)]
    *turns_to_drops, turns_home = turns_by_leg
    if any(turns_to_drops):
        sheet["via"] = turns_to_drops
    if turns_home:
        sheet["home_via"] = [""] * (len(turns_to_drops) - 1) + [turns_home]
    return sheet


def write_geojson(plan: xr.Dataset, path: PathLike) -> None:
    """Write a flight plan as GeoJSON (RFC 7946), whole or not at all.

    The track comes first, as points along its great circles, cut at 180°. They are 25 km apart, or
    closer near a pole. A point for each drop follows, with its row of the drop sheet.

    Parameters
    ----------
    plan
        From `plan_flight`.
    path
        The file to write or replace.

    Examples
    --------
    >>> plan = hessian.sv.plan_flight((52.7, -8.9), range=4000, n=4, starts=1)
    >>> plan.sv.write_geojson("flight.geojson")
    """
    features = [_track_feature(Flight.read(plan))]
    sheet = drop_sheet(plan)
    for values in zip(*sheet.values(), strict=True):
        drop = dict(zip(sheet, values, strict=True))
        properties = {"name": f"drop {drop['drop']}", **drop}
        features.append(_feature("Point", [drop["lon"], drop["lat"]], properties))

    text = json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False)
    with whole_file(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _track_feature(flight: Flight) -> dict[str, Any]:
    points = flight.line().T.round(5)  # axes: point, then (lon, lat); rounded to about a metre
    lines = _cut_at_180(points)
    properties = {"name": "track", "distance (km)": round(flight.flown[-1], 1)}
    if len(lines) == 1:
        return _feature("LineString", lines[0], properties)
    return _feature("MultiLineString", lines, properties)


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _cut_at_180(points: Array) -> list[list[list[float]]]:
    """Cut a line of (lon, lat) where it crosses the date line, as GeoJSON asks.

    At a crossing, one part ends at 180° and the next begins at -180°, or the other way round.
    """
    lines = [[points[0].tolist()]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points.tolist()):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            lon_step = next_lon + 2 * edge - lon  # the short way, across the edge
            # The step is zero if both points lie on the date line.
            share_before_edge = (edge - lon) / lon_step if lon_step else 0.0
            crossing_lat = round(lat + share_before_edge * (next_lat - lat), 5)
            lines[-1].append([edge, crossing_lat])
            lines.append([[-edge, crossing_lat]])
        lines[-1].append([next_lon, next_lat])
    return lines
