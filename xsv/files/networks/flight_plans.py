"""A flight plan as a drop sheet and as GeoJSON."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike, whole_file
from xsv.labelled.conventions.amounts import in_minutes
from xsv.labelled.networks.flights import Flight, drops_of
from xsv.linalg.operators import Array


def drop_sheet(plan: xr.Dataset) -> dict[str, list[Any]]:
    """A row for each drop. `via` lists the turns on the way to it, and `home_via` those after."""
    flight, drops = Flight.read(plan), drops_of(plan)
    places = [
        f"{in_minutes(a, 'lat')} {in_minutes(o, 'lon')}"
        for a, o in zip(flight.lat, flight.lon, strict=True)
    ]
    lead = drops.get("time", np.zeros(len(drops["site"]), "m8[s]"))
    sheet: dict[str, Any] = {"drop": drops["site"]}
    if flight.date is not None:
        sheet["time_utc"] = np.datetime_as_string(flight.date + lead, "s", "UTC")
    sheet |= {
        "lead (s)": lead // np.timedelta64(1, "s"),
        "lat": drops["lat"].round(4),
        "lon": ((drops["lon"] + 180) % 360 - 180).round(4),
        "position": np.array(places)[flight.stops[1:-1]],
        "leg (km)": np.diff(drops["distance"], prepend=0).round(1),
        "distance (km)": drops["distance"].round(1),
        "gain (%)": (100 * drops["fraction"]).round(2),
    }
    *outward, home = ("; ".join(places[a + 1 : b]) for a, b in pairwise(flight.stops))
    turns = {"via": outward, "home_via": [""] * (len(outward) - 1) + [home]}
    return {n: v.tolist() for n, v in sheet.items()} | {n: v for n, v in turns.items() if any(v)}


def write_geojson(plan: xr.Dataset, path: PathLike) -> None:
    """Write a flight plan as GeoJSON (RFC 7946), whole or not at all.

    The track comes first, as points 25 km apart along its great circles and cut at 180°. A point
    for each drop follows, with its row of the drop sheet.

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
    flight, sheet = Flight.read(plan), drop_sheet(plan)
    parts = _cut_at_180(flight.line().T.round(5))
    kind, line = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
    features = [
        _feature(kind, line, {"name": "track", "distance (km)": round(flight.flown[-1], 1)})
    ]
    for values in zip(*sheet.values(), strict=True):
        row = dict(zip(sheet, values, strict=True))
        features.append(
            _feature("Point", [row["lon"], row["lat"]], {"name": f"drop {row['drop']}", **row})
        )
    text = json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False)
    with whole_file(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _cut_at_180(points: Array) -> list[list[list[float]]]:
    """A line of (lon, lat) in parts, which meet on the meridian at both of its names."""
    parts = [[points[0].tolist()]]
    for (lon, lat), after in pairwise(points.tolist()):
        if abs(after[0] - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            share = (edge - lon) / ((after[0] + 2 * edge - lon) or 1)
            crossing = round(lat + share * (after[1] - lat), 5)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append(after)
    return parts
