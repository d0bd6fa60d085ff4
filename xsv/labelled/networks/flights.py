"""A flight plan as a Dataset: a network with its track, and a chart to draw it on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.networks.columns import POSITIONS, Columns, is_network, read_columns
from xsv.labelled.space import great_circles
from xsv.labelled.space.great_circles import on_sphere
from xsv.labelled.space.grid import without_copies
from xsv.linalg.operators import Array

_CHART = {"lat": "chart_lat", "lon": "chart_lon"}
_DATE = "analysis_time"


def is_plan(ds: object) -> bool:
    """Whether something is a whole flight plan, and not one that has been cut, joined or edited."""
    if not (isinstance(ds, xr.Dataset) and is_network(ds) and "track_site" in ds and "site" in ds):
        return False
    if ds["track_site"].ndim != 1:
        return False
    drops, track = drops_of(ds), ds.isel(waypoint=ds["track_site"].values > 0).sortby("waypoint")
    return all(np.array_equal(drops[name], track[f"track_{name}"]) for name in ("site", "lat"))


@dataclass(frozen=True, eq=False)
class Flight:
    """The points of a track with the km `flown` to each, and where the airfields and drops are."""

    lat: Array
    lon: Array
    flown: Array
    stops: Array
    date: Any
    avoided: Array

    @classmethod
    def read(cls, plan: xr.Dataset) -> Flight:
        """The track of a plan."""
        if not is_plan(plan):
            raise InputError(
                "this needs a whole plan from svs.sv.plan_flight; one from xsv.network or design "
                "has no track"
            )
        plan = plan.sortby("waypoint")
        lat, lon, flown, site = (
            plan[f"track_{n}"].values for n in ("lat", "lon", "distance", "site")
        )
        stops = np.r_[0, np.flatnonzero(site), len(site) - 1]
        date = plan[_DATE].values[()] if _DATE in plan else None
        avoided = np.array([plan.get(f"avoided_{name}", []) for name in ("lon", "lat")])
        return cls(lat, lon, flown, stops, date, avoided)

    def variables(self, sensitivity: xr.DataArray, regions: Sequence[xr.Variable]) -> xr.Dataset:
        """What a plan holds beside its observations."""
        site = np.zeros(len(self.lat), "int32")
        site[self.stops[1:-1]] = np.arange(1, len(self.stops) - 1)
        along = {
            "lat": (
                self.lat,
                described(
                    "latitude of the track", POSITIONS["lat"]["units"], standard_name="latitude"
                ),
            ),
            "lon": (
                self.lon,
                described(
                    "longitude of the track", POSITIONS["lon"]["units"], standard_name="longitude"
                ),
            ),
            "distance": (self.flown, described("distance flown", "km")),
            "site": (site, described("number of the drop; 0 at an airfield or a turn")),
        }
        chart = (sensitivity / (sensitivity.max() or 1)).assign_attrs(
            described("sensitivity over its maximum")
        )
        ds = chart.to_dataset(name="sensitivity")
        if regions:
            flat = [each.max([d for d in each.dims if d not in chart.dims]) for each in regions]
            weights = reduce(lambda a, b: a.where(a > b, b), flat).set_dims(dict(chart.sizes))
            ds["verification_weight"] = (
                weights.dims,
                weights.values,
                described("weight of the final norm"),
            )
        ds = on_lat_and_lon(ds).rename(_CHART)
        ds = ds.assign({f"track_{n}": ("waypoint", *v) for n, v in along.items()})
        for name, values in zip(("lon", "lat"), self.avoided, strict=True):
            if values.size:
                attrs = POSITIONS[name] | {"long_name": "edge of the areas to avoid"}
                ds[f"avoided_{name}"] = "avoided_point", values, attrs
        if isinstance(self.date, np.datetime64):
            ds[_DATE] = (), self.date, {"long_name": "date from which the times count"}
        return ds.assign_coords(waypoint=numbered("waypoint", len(site), "point of the track"))

    def line(self, step: float = 25.0) -> Array:
        """Longitudes and latitudes along the great circles, at most `step` km apart."""
        points = on_sphere(self.lat, self.lon)
        legs = [
            great_circles.between(a, b, np.linspace(0, 1, int(length // step) + 1, endpoint=False))
            for a, b, length in zip(points[:-1], points[1:], np.diff(self.flown), strict=True)
        ]
        return np.array(great_circles.degrees(np.vstack([*legs, points[-1]]))[::-1])


def drops_of(plan: xr.Dataset) -> Columns:
    """The first row of each drop, in flying order."""
    columns = read_columns(plan)
    rows = np.unique(columns["site"], return_index=True)[1]
    return {name: values[rows] for name, values in columns.items()}


def chart_of(plan: xr.Dataset) -> xr.Dataset:
    """The `sensitivity`, and the `verification_weight` if there is one, on lat and lon."""
    kept = {
        n: without_copies(plan[n], "obs")
        for n in ("sensitivity", "verification_weight")
        if n in plan
    }
    chart = xr.Dataset(kept).reset_coords(drop=True)
    return chart.rename({own: name for name, own in _CHART.items() if own in chart.dims})
