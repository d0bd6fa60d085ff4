"""What is drawn over a map: regions, and the sites of networks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.networks.columns import read_columns
from xsv.labelled.networks.flights import Flight, is_plan
from xsv.labelled.networks.sets import Networks, named
from xsv.linalg.operators import Array
from xsv.models.protocol import Axis
from xsv.plot.canvas.map_axes import Globe
from xsv.plot.canvas.outlines import REGION, TARGET, outline, seen_through
from xsv.plot.canvas.style import MARKERS, legend
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import Renaming, renaming_of, usual_axes

_COLOURS = ("k", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#56b4e9")
_AVOIDED = {"color": "#5d3a9b", "linewidth": 2.2, "zorder": 2.6}
_MOST_NUMBERED = 40
_CORNERS = {
    "lower right": (1, 0),
    "lower left": (0, 0),
    "upper right": (1, 1),
    "upper left": (0, 1),
}


@dataclass(frozen=True, eq=False)
class Overlays:
    """The columns of some named networks, the outline of a target, and the tracks of flights."""

    networks: Mapping[Any, Mapping[str, Array]]
    target: Array | None = None
    flights: Mapping[Any, Flight] = field(default_factory=dict)
    region: Array | None = None

    @classmethod
    def read(
        cls, networks: Networks | None, target: xr.DataArray | None, renaming: Renaming
    ) -> Overlays:
        """Check a user's `network` and `target`."""
        given, names = ([], None) if networks is None else named(networks)
        labels = ["observations"] * len(given) if names is None else names.values.tolist()
        columns = {
            name: _usual_columns(each, renaming) for name, each in zip(labels, given, strict=True)
        }
        if not all({"lat", "lon"} <= each.keys() for each in columns.values()):
            raise InputError("a map needs a network with lat and lon; use plot.network")
        plans = {name: each for name, each in zip(labels, given, strict=True) if is_plan(each)}
        flights = {name: Flight.read(each) for name, each in plans.items()}
        return cls(columns, None if target is None else mask_outline(target), flights)

    @property
    def summary(self) -> str:
        """A title for the first network."""
        columns = next(iter(self.networks.values()))
        words = f"{_sites(columns).shape[1]} sites"
        for flight in self.flights.values():
            words = f"{len(flight.stops) - 2} sondes on {flight.flown[-1]:,.0f} km"
        if "fraction" not in columns:
            return words
        return f"{words}, which remove {100 * columns['fraction'].max():.1f} % of the variance"

    def places(self, subject: Subject) -> Array:
        """The longitudes and latitudes of all that is drawn, but for regions round the earth."""
        local = [
            each for each, _ in self._outlines(subject) if len(np.unique(each[0] % 360 // 10)) < 30
        ]
        tracks = [each.line() for each in self.flights.values()]
        points = np.hstack([*local, *tracks, self._all_sites])
        return points[:, np.isfinite(points).all(axis=0)]

    def draw(self, globe: Globe, subject: Subject, *, with_key: bool) -> None:
        """Draw everything, with a legend if there is more than the verification region."""
        keys = {
            style["label"]: globe.line(each, **style) for each, style in self._outlines(subject)
        }
        for index, (name, columns) in enumerate(self.networks.items()):
            sites, colour = _sites(columns), _COLOURS[index % len(_COLOURS)]
            if flight := self.flights.get(name):
                globe.line(flight.line(), color=colour, linewidth=1.3, zorder=2.8, label="track")
                if flight.avoided.size:
                    keys["kept out of"] = globe.line(flight.avoided, **_AVOIDED)
                ends = globe.placed(flight.lon[[0, -1]], flight.lat[[0, -1]])
                keys["airfield"] = globe.ax.plot(
                    *ends, "*", color=colour, ms=13, mec="w", zorder=3.1
                )[0]
            keys[name] = globe.ax.scatter(
                *globe.placed(*sites),
                np.clip(3000 / max(sites.shape[1], 1), 4, 26),
                colour,
                marker=MARKERS[index % len(MARKERS)],
                edgecolors="w",
                linewidths=0.4,
                zorder=3,
            )
            if "site" in columns and "reduction" in columns and sites.shape[1] <= _MOST_NUMBERED:
                _number(globe.ax, dict.fromkeys(columns["site"].tolist()), globe.placed(*sites).T)
        if with_key and (len(keys) > 1 or self.target is not None):
            legend(globe.ax, list(keys.values()), keys, self._free_corner(globe))

    @property
    def _all_sites(self) -> Array:
        return np.hstack([np.empty((2, 0)), *map(_sites, self.networks.values())])

    def _free_corner(self, globe: Globe) -> str:
        """The corner farthest from any site. Matplotlib would rather hide a site than a coast."""
        shown = globe.ax.transLimits.transform(globe.placed(*self._all_sites).T)
        shown = shown[((shown >= 0) & (shown <= 1)).all(axis=1)]
        if not len(shown):
            return "best"
        return max(_CORNERS, key=lambda name: np.hypot(*(shown - _CORNERS[name]).T).min())

    def _outlines(self, subject: Subject) -> Iterator[tuple[Array, dict[str, Any]]]:
        axes = {} if subject.snapshot is None else usual_axes(subject.snapshot.model)
        for region in seen_through(subject.regions, ("lon", "lat")):
            if (line := outline(region, axes["lon"], axes["lat"])).size:
                yield line, REGION
        if self.region is not None:
            yield self.region, REGION
        if self.target is not None:
            yield self.target, TARGET


def _usual_columns(network: xr.Dataset, renaming: Renaming) -> dict[str, Array]:
    """The columns of a network, whose positions may have the names of the model's axes."""
    columns = read_columns(network)
    variables = {name: network.variables[name] for name in columns}
    for name, usual_name in {**renaming_of({**variables}), **renaming}.items():
        if name in columns:
            columns.setdefault(usual_name, columns[name])
    return columns


def _number(ax: Any, numbers: Iterable[Any], places: Array) -> None:
    """Write beside each site, on the far side from the middle of them all."""
    for number, place in zip(numbers, places, strict=True):
        angle = np.arctan2(*(place - np.nanmean(places, axis=0))[::-1])
        offset = 9 * np.cos(angle), 8 * np.sin(angle)
        ax.annotate(
            number, place, offset, textcoords="offset points", size=7, ha="center", va="center"
        )


def mask_outline(mask: xr.DataArray) -> Array:
    """The edge of a mask on any grid of latitudes and longitudes."""
    if isinstance(mask, xr.DataArray):
        mask = on_lat_and_lon(mask)
    if not isinstance(mask, xr.DataArray) or set(mask.dims) != {"lat", "lon"}:
        raise InputError("target must be a mask over lat and lon, as from target_region")
    lat, lon = (mask[name].values for name in ("lat", "lon"))
    axes = Axis("lon", lon, {}, 360 if np.ptp(lon) > 300 else None), Axis("lat", lat, {})
    return outline(mask.variable.astype(float), *axes)


def _sites(columns: Mapping[str, Array]) -> Array:
    """Where each sounding starts, or else each different position, in order."""
    places = np.array([columns["lon"], columns["lat"]], float)
    keys = columns["site"].astype(str) if "site" in columns and "reduction" in columns else places
    return places[:, np.sort(np.unique(keys, axis=-1, return_index=True)[1])]
