"""What is drawn over a map: regions, the sites of networks, and the tracks of flights.

A *network* is a table of observations, held here as a mapping of columns. A *design* is a network
whose sites xsv chose one by one. Its column `site` numbers the sites, and its column `fraction` is
the share of the variance that the sites so far remove. The *verification region* is where the
forecast is judged, and the *target* is where to observe. A `Subject` is what a panel shows beneath
the overlays.

Lines and sets of places are arrays of shape (2, point): the longitudes, and then the latitudes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.networks.columns import read_columns
from xsv.labelled.networks.flights import Flight, is_plan
from xsv.labelled.networks.reductions import variance_scored_on
from xsv.labelled.networks.sets import Networks, named
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis
from xsv.plot.canvas.map_axes import MapAxes
from xsv.plot.canvas.marks import marker, marker_area, number_outward
from xsv.plot.canvas.outlines import REGION_STYLE, TARGET_STYLE, outline, region_outlines
from xsv.plot.canvas.style import legend
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import Renaming, renaming_of, usual_axes, with_usual_columns

_NETWORK_COLOURS = ("k", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#56b4e9")
_AVOIDED_STYLE = {"color": "#5d3a9b", "linewidth": 2.2, "zorder": 2.6}
_MOST_NUMBERED = 40
_CORNERS = {
    "lower right": (1, 0),
    "lower left": (0, 0),
    "upper right": (1, 1),
    "upper left": (0, 1),
}


@dataclass(frozen=True, eq=False)
class Overlays:
    """Everything that lies over the fields of a map.

    Attributes
    ----------
    networks
        The columns of each network, under the name that the legend gives it.
    flights
        The flight of each of those networks that is a flight plan.
    target, region
        The outlines of a target and of a verification region. Any regions that the `Subject`
        has are drawn as well.
    """

    networks: Mapping[Any, Mapping[str, Array]] = field(default_factory=dict)
    flights: Mapping[Any, Flight] = field(default_factory=dict)
    target: Array | None = None
    region: Array | None = None

    @classmethod
    def read(
        cls, networks: Networks | None, target: xr.DataArray | None, renaming: Renaming
    ) -> Overlays:
        """The overlays for the user's networks and target.

        `renaming` maps the axis names of the plotted data to `lat`, `lon` and `level`.
        """
        by_name = _by_name(networks)
        columns = {name: _columns(network, renaming) for name, network in by_name.items()}
        flights = {name: Flight.read(plan) for name, plan in by_name.items() if is_plan(plan)}
        return cls(columns, flights, None if target is None else mask_outline(target))

    @property
    def summary(self) -> str:
        """A title for a map that shows a network and nothing else."""
        columns = next(iter(self.networks.values()))
        if self.flights:
            flight = list(self.flights.values())[-1]
            sonde_count = len(flight.stops) - 2  # the first and the last stop are airfields
            words = f"{sonde_count} sondes on {flight.flown[-1]:,.0f} km"
        else:
            words = f"{_sites(columns).shape[1]} sites"
        if not _has_own_gain(columns):
            return words
        percentage = 100 * columns["fraction"].max()
        return f"{words}, which remove {percentage:.1f} % of {variance_scored_on(columns)}"

    def places(self, subject: Subject) -> Array:
        """The places that a map must show for its overlays, as longitudes and latitudes in rows."""
        # A region that circles the earth says nothing about where to look.
        regions = [line for line, _ in self._outlines(subject) if not _circles_earth(line)]
        tracks = [flight.line() for flight in self.flights.values()]
        points = np.hstack([*regions, *tracks, self._all_sites])
        return points[:, np.isfinite(points).all(axis=0)]

    def draw(self, axes: MapAxes, subject: Subject, *, with_legend: bool) -> None:
        """Draw everything. A legend is left out if it would only name a region or one network."""
        entries = {}  # the artists of the legend, by name
        for line, style in self._outlines(subject):
            entries[style["label"]] = axes.line(line, **style)
        for index, (name, columns) in enumerate(self.networks.items()):
            colour = _NETWORK_COLOURS[index % len(_NETWORK_COLOURS)]
            if name in self.flights:
                entries |= _draw_flight(axes, self.flights[name], colour)
            entries[name] = _draw_sites(axes, columns, colour, marker(index))
        if with_legend and (len(entries) > 1 or self.target is not None):
            legend(axes.ax, list(entries.values()), entries, self._free_corner(axes))

    @property
    def _all_sites(self) -> Array:
        return np.hstack([np.empty((2, 0)), *map(_sites, self.networks.values())])

    def _free_corner(self, axes: MapAxes) -> str:
        """The corner for the legend: the one farthest from any site.

        Matplotlib's own choice, "best", would sooner cover a site than a coastline.
        """
        # The sites (site, 2), as fractions of the axes.
        sites = axes.ax.transLimits.transform(axes.placed(*self._all_sites).T)
        in_view = sites[((sites >= 0) & (sites <= 1)).all(axis=1)]
        if not len(in_view):
            return "best"
        clearance = {name: np.hypot(*(in_view - xy).T).min() for name, xy in _CORNERS.items()}
        return max(clearance, key=lambda name: clearance[name])

    def _outlines(self, subject: Subject) -> Iterator[tuple[Array, dict[str, Any]]]:
        """Each outline with its style."""
        if subject.snapshot is not None and subject.regions:
            axes = usual_axes(subject.snapshot.model)
            for line in region_outlines(subject.regions, axes["lon"], axes["lat"]):
                if line.size:  # a region that only limits the levels has no edge on a map
                    yield line, REGION_STYLE
        if self.region is not None:
            yield self.region, REGION_STYLE
        if self.target is not None:
            yield self.target, TARGET_STYLE


def mask_outline(mask: xr.DataArray) -> Array:
    """The edge of a mask on any grid of latitudes and longitudes."""
    if isinstance(mask, xr.DataArray):
        mask = on_lat_and_lon(mask)
    if not isinstance(mask, xr.DataArray) or set(mask.dims) != {"lat", "lon"}:
        raise InputError("target must be a mask over lat and lon, as from target_region")
    lat, lon = mask["lat"].values, mask["lon"].values
    period = 360 if np.ptp(lon) > 300 else None  # so wide a grid is taken to circle the earth
    return outline(mask.variable.astype(float), Axis("lon", lon, {}, period), Axis("lat", lat, {}))


def first_rows(keys: Array) -> Array:
    """The index at which each distinct key first appears, in rising order.

    The keys have one entry for each row of a network, along their last axis. A key may be a site's
    number, or a longitude and a latitude.
    """
    _, rows = np.unique(keys, axis=-1, return_index=True)
    return np.sort(rows)


def _by_name(networks: Networks | None) -> dict[Any, xr.Dataset]:
    if networks is None:
        return {}
    datasets, names = named(networks)
    if names is None:
        return {"observations": datasets[0]}
    return dict(zip(names.values.tolist(), datasets, strict=True))


def _columns(network: xr.Dataset, renaming: Renaming) -> dict[str, Array]:
    """The columns of a network, whose positions may go by the names of the model's axes."""
    columns = read_columns(network)
    own_renaming = renaming_of({name: network.variables[name] for name in columns})
    columns = with_usual_columns(columns, {**own_renaming, **renaming})
    if "lat" not in columns or "lon" not in columns:
        raise InputError("a map needs a network with lat and lon; use plot.network")
    return columns


def _is_design(columns: Mapping[str, Array]) -> bool:
    """Whether a network was chosen site by site, and so has numbers worth showing."""
    return "site" in columns and "reduction" in columns


def _has_own_gain(columns: Mapping[str, Array]) -> bool:
    """Whether the greatest `fraction` is the share of variance that just these sites remove.

    The fraction is cumulative. So the answer is yes for the first few sites of one design, but no
    for any other selection of sites, and for a design that has been joined to another network.
    """
    if not _is_design(columns) or "fraction" not in columns or columns["site"].dtype == object:
        return False
    # In one design the distinct pairs of site and fraction have the sites 1, 2, 3, ..., once each.
    scored_sites, _ = np.unique([columns["site"], columns["fraction"]], axis=1)
    return np.array_equal(scored_sites, np.arange(1, len(scored_sites) + 1))


def _sites(columns: Mapping[str, Array]) -> Array:
    """The sites of a network in order, as a row of longitudes and a row of latitudes."""
    places = np.array([columns["lon"], columns["lat"]], float)
    if _is_design(columns):  # a sonde drifts, and its site is where it starts
        return places[:, first_rows(columns["site"].astype(str))]
    return places[:, first_rows(places)]


def _circles_earth(line: Array) -> bool:
    """Whether a line passes through at least 30 of the 36 sectors of ten degrees of longitude."""
    return len(np.unique(line[0] % 360 // 10)) >= 30


def _draw_flight(axes: MapAxes, flight: Flight, colour: str) -> dict[str, Any]:
    """Draw a track, its airfields and the airspace that it avoids. Return the legend's entries."""
    entries = {}
    axes.line(flight.line(), color=colour, linewidth=1.3, zorder=2.8, label="track")
    if flight.avoided.size:
        entries["kept out of"] = axes.line(flight.avoided, **_AVOIDED_STYLE)
    airfields = axes.placed(flight.lon[[0, -1]], flight.lat[[0, -1]])
    (entries["airfield"],) = axes.ax.plot(
        *airfields, "*", color=colour, markersize=13, markeredgecolor="w", zorder=3.1
    )
    return entries


def _draw_sites(axes: MapAxes, columns: Mapping[str, Array], colour: str, shape: str) -> Any:
    """Mark the sites of a network, with their numbers if it is a small design."""
    places = axes.placed(*_sites(columns))
    count = places.shape[1]
    area = marker_area(count, largest=26)
    marks = axes.ax.scatter(
        *places, area, colour, marker=shape, edgecolors="w", linewidths=0.4, zorder=3
    )
    if _is_design(columns) and count <= _MOST_NUMBERED:
        number_outward(axes.ax, dict.fromkeys(columns["site"].tolist()), places.T)
    return marks
