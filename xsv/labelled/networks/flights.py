"""A flight plan as a Dataset: a network with its track, and a chart to draw it on.

A drop is the release of one sonde. The network has a row for each thing that a sonde observes, and
its column `site` numbers the drops. The track runs along `waypoint`, through the airfields, the
drops and any turning points. The chart is the sensitivity and the verification region.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, numbered
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.networks.columns import POSITIONS, Columns, is_network, read_columns, take_rows
from xsv.labelled.space import arcs, great_circles
from xsv.labelled.space.grid import without_copies
from xsv.linalg.operators import Array

_CHART_DIMS = {"lat": "chart_lat", "lon": "chart_lon"}
"""The chart's dimensions have names of their own, because `lat` and `lon` run along `obs`."""

_DATE = "analysis_time"

_LINE_TOLERANCE = 0.25
"""How many km the track may stray from its great circles when it is drawn or written."""


def is_plan(ds: object) -> bool:
    """Whether something is a whole flight plan, and not one that has been cut, joined or edited."""
    if not isinstance(ds, xr.Dataset) or not is_network(ds):
        return False
    if "site" not in ds or "track_site" not in ds or ds["track_site"].ndim != 1:
        return False
    # In a whole plan, the network and the track tell of the same drops.
    drops = drops_of(ds)
    on_track = ds.isel(waypoint=ds["track_site"].values > 0).sortby("waypoint")
    same_numbers = np.array_equal(drops["site"], on_track["track_site"])
    return same_numbers and np.array_equal(drops["lat"], on_track["track_lat"])


@dataclass(frozen=True, eq=False)
class Flight:
    """The track of a flight."""

    lat: Array
    lon: Array
    flown: Array
    """The distance in km up to each point of the track."""
    stops: Array
    """Which points of the track are the first airfield, the drops and the last airfield."""
    date: Any
    """The date of the analysis, from which times count, or None."""
    avoided: Array
    """The outline of the areas to avoid, as a row of longitudes and a row of latitudes."""

    @classmethod
    def read(cls, plan: xr.Dataset) -> Flight:
        """The track of a plan."""
        if not is_plan(plan):
            raise InputError(
                "this needs a whole plan from svs.sv.plan_flight; one from xsv.network or design "
                "has no track"
            )
        plan = plan.sortby("waypoint")
        drop_numbers = plan["track_site"].values
        return cls(
            lat=plan["track_lat"].values,
            lon=plan["track_lon"].values,
            flown=plan["track_distance"].values,
            stops=np.r_[0, np.flatnonzero(drop_numbers), len(drop_numbers) - 1],
            date=plan[_DATE].values[()] if _DATE in plan else None,
            avoided=np.array([plan.get("avoided_lon", []), plan.get("avoided_lat", [])]),
        )

    def variables(self, sensitivity: xr.DataArray, regions: Sequence[xr.Variable]) -> xr.Dataset:
        """What a plan holds beside its observations, given the maps for its chart."""
        ds = _chart(sensitivity, regions).assign(self._track_variables())
        for name, outline in zip(("lon", "lat"), self.avoided, strict=True):
            if outline.size:
                attrs = POSITIONS[name] | {"long_name": "edge of the areas to avoid"}
                ds[f"avoided_{name}"] = "avoided_point", outline, attrs
        if isinstance(self.date, np.datetime64):
            ds[_DATE] = (), self.date, {"long_name": "date from which the times count"}
        return ds.assign_coords(waypoint=numbered("waypoint", len(self.lat), "point of the track"))

    def _track_variables(self) -> dict[str, xr.Variable]:
        drops = self.stops[1:-1]
        drop_numbers = np.zeros(len(self.lat), "int32")
        drop_numbers[drops] = np.arange(1, len(drops) + 1)
        lat_attrs = POSITIONS["lat"] | {"long_name": "latitude of the track"}
        lon_attrs = POSITIONS["lon"] | {"long_name": "longitude of the track"}
        site_attrs = described("number of the drop; 0 at an airfield or a turn")
        return {
            "track_lat": xr.Variable("waypoint", self.lat, lat_attrs),
            "track_lon": xr.Variable("waypoint", self.lon, lon_attrs),
            "track_distance": xr.Variable(
                "waypoint", self.flown, described("distance flown", "km")
            ),
            "track_site": xr.Variable("waypoint", drop_numbers, site_attrs),
        }

    def line(self, step: float = 25.0) -> Array:
        """A row of longitudes and a row of latitudes along the track, at most `step` km apart.

        Near a pole they are closer, so that straight lines between them still follow the track.
        """
        points = great_circles.on_sphere(self.lat, self.lon)
        legs = []
        for start, end, length in zip(points[:-1], points[1:], np.diff(self.flown), strict=True):
            # The end of a leg is left to the next leg, which starts there.
            shares = np.linspace(0, 1, int(length // step) + 1, endpoint=False)
            legs.append(great_circles.between(start, end, shares))
        line = arcs.filled_in(np.vstack([*legs, points[-1]]), _LINE_TOLERANCE)
        lat, lon = great_circles.degrees(line)
        return np.array([lon, lat])


def _chart(sensitivity: xr.DataArray, regions: Sequence[xr.Variable]) -> xr.Dataset:
    """The maps that a plan is drawn on, along the `_CHART_DIMS`."""
    relative = sensitivity / (sensitivity.max() or 1)
    relative = relative.assign_attrs(described("sensitivity over its maximum"))
    chart = relative.to_dataset(name="sensitivity")
    if regions:
        weights = _greatest_weights(regions, sensitivity).set_dims(dict(sensitivity.sizes))
        attrs = described("weight of the final norm")
        chart["verification_weight"] = weights.dims, weights.values, attrs
    return on_lat_and_lon(chart).rename(_CHART_DIMS)


def _greatest_weights(regions: Sequence[xr.Variable], horizontal: xr.DataArray) -> xr.Variable:
    """At each point of a horizontal map, the greatest weight of any region at any level."""
    flattened = []
    for region in regions:
        other_dims = [dim for dim in region.dims if dim not in horizontal.dims]
        flattened.append(region.max(other_dims))
    greatest = flattened[0]
    for weights in flattened[1:]:
        greatest = greatest.where(greatest > weights, weights)
    return greatest


def drops_of(plan: xr.Dataset) -> Columns:
    """The first row of each drop, in flying order."""
    columns = read_columns(plan)
    _, first_rows = np.unique(columns["site"], return_index=True)
    return take_rows(columns, first_rows)


def chart_of(plan: xr.Dataset) -> xr.Dataset:
    """The `sensitivity`, and the `verification_weight` if there is one, on lat and lon."""
    maps = {}
    for name in ("sensitivity", "verification_weight"):
        if name in plan:
            # Joining plans along `obs` may have repeated a map for every row.
            maps[name] = without_copies(plan[name], "obs")
    chart = xr.Dataset(maps).reset_coords(drop=True)
    return chart.rename({dim: usual for usual, dim in _CHART_DIMS.items() if dim in chart.dims})
