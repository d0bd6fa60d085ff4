"""Drawing on a map, whatever its projection."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from xsv.linalg.operators import Array
from xsv.plot.canvas.coastlines import COAST_STYLE, coastlines
from xsv.plot.canvas.graticule import graticule
from xsv.plot.canvas.outlines import joined, repeated
from xsv.plot.canvas.projections import Focus, view_of
from xsv.plot.canvas.sampling import SmoothField, is_wind_component, without_gaps
from xsv.plot.canvas.shading import Mesh
from xsv.plot.canvas.style import label_longitudes, units

_SAMPLES = 200
"""At how many points along each side of the map a field is sampled."""

_ARROWS = 22
"""How many arrows fit along the longer side of the map."""

_WEAKEST_ARROW = 0.08
"""Winds below this share of the strongest get no arrow."""

_PLAIN_MARGIN = 10  # in degrees
_GRATICULE_STYLE: dict[str, Any] = {"color": "0.45", "linewidth": 0.5, "linestyle": ":"}
_GRATICULE_LABEL_STYLE = {"size": 7.5, "color": "0.25", "ha": "center", "va": "center"}


class _SamplePoints(NamedTuple):
    """A grid that is regular in the axes, with the position (y, x) of each point on the earth."""

    x: Array
    y: Array
    lat: Array
    lon: Array


class MapAxes:
    """Cartopy's axes, or plain axes in degrees, set to show a focus.

    Fields are sampled on a grid that is regular in the figure. So cartopy never has to project or
    cut a contour, which is quick and leaves no seam.
    """

    def __init__(self, ax: Any, focus: Focus) -> None:
        self.ax = ax
        self._projection: Any = getattr(ax, "projection", None)
        self._is_cap = False
        # Limits that the user has set on the axes are kept, unless an extent overrides them.
        if ax.get_autoscale_on() or focus.is_exact:
            if self._projection is None:
                self._show_in_degrees(focus)
            else:
                self._show_projected(focus)
        ax.set_autoscale_on(False)
        self._limits = np.array([ax.get_xlim(), ax.get_ylim()])  # (x or y, lower or upper)
        self._longer_side = np.abs(np.diff(self._limits)).max()

    def placed(self, lon: Array, lat: Array) -> Array:
        """Where positions lie in the axes' own coordinates, as a row of x and a row of y."""
        if self._projection is None:
            west = self._limits[0].mean() - 180
            return np.array([(lon - west) % 360 + west, lat])
        from cartopy.crs import PlateCarree

        # `flatten` copies, because Robinson's projection overwrites the NaN in what it is given.
        points = self._projection.transform_points(PlateCarree(), lon.flatten(), lat.flatten())
        return np.where(np.isfinite(points), points, np.nan)[:, :2].T

    def sampled(self, field: xr.DataArray) -> Mesh:
        """A field on latitudes and longitudes, as the mesh that matplotlib contours."""
        x, y, lat, lon = self._sample_points
        values = SmoothField(field, is_vector=is_wind_component(field))(lat, lon)
        return Mesh(x, y, np.where(self._is_shown, values, np.nan))

    def line(self, points: Array, **style: Any) -> Any:
        """Draw a line through a row of longitudes and a row of latitudes, broken at each NaN.

        The points must lie close together, since they are joined by straight lines in the figure.
        """
        if self._projection is None:
            return self.ax.plot(*repeated(points, 360), **style)[0]
        placed = self.placed(*points)
        # A long jump means that the line has left the map at one side and come back at the other.
        is_jump = np.hypot(*np.diff(placed)) > 0.05 * np.ptp(self._projection.x_limits)
        broken = np.insert(placed, np.flatnonzero(is_jump) + 1, np.nan, axis=1)
        return self.ax.plot(*broken, **style)[0]

    def arrows(self, u: xr.DataArray, v: xr.DataArray) -> None:
        """Draw a wind at evenly spaced points, with a key."""
        lat, lon = self._arrow_positions()
        eastward = SmoothField(u, is_vector=True)(lat, lon)
        northward = SmoothField(v, is_vector=True)(lat, lon)
        speed = np.hypot(eastward, northward)
        peak = np.nanmax(speed, initial=0)
        if not peak:
            return

        # A short step downwind gives the direction on the map, in any projection.
        step = 1e-3  # in degrees of latitude
        angle = np.arctan2(northward, eastward)
        lon_ahead = lon + step * np.cos(angle) / np.cos(np.radians(lat))
        lat_ahead = lat + step * np.sin(angle)
        places = self.placed(lon, lat)
        directions = self.placed(lon_ahead, lat_ahead) - places
        arrows = directions * speed / np.hypot(*directions)

        is_drawn = speed > _WEAKEST_ARROW * peak
        quiver = self.ax.quiver(
            *places[:, is_drawn],
            *arrows[:, is_drawn],
            angles="xy",
            scale=peak * _ARROWS / 1.4,  # the longest arrow is 1.4 times their spacing
            scale_units="width",
            pivot="middle",
            width=0.003,
            zorder=2.4,
        )
        key_speed = float(f"{peak:.1g}")
        text = f"{key_speed:g} {units(u.attrs)}"
        font = {"size": 7}
        self.ax.quiverkey(quiver, 0.95, 0.03, key_speed, text, fontproperties=font, labelsep=0.04)

    def frame(self) -> None:
        """Draw the coastlines, the meridians and the parallels."""
        lat, lon = self._sample_points.lat, self._sample_points.lon
        self.line(coastlines(np.ptp(lat)), **COAST_STYLE)
        if self._projection is None:
            label_longitudes(self.ax)
            self.ax.set_ylabel("latitude (°N)")
            self.ax.grid(**_GRATICULE_STYLE)
            return
        # Cartopy's own gridlines are worked out anew at each step of a layout, for 0.7 s a panel.
        meridians, parallels = graticule(lat, lon)
        lines = joined([*meridians.values(), *parallels.values()])
        self.line(lines, label="_graticule", **_GRATICULE_STYLE)
        self._name_lines(meridians, are_meridians=True)
        self._name_lines(parallels, are_meridians=False)

    def _show_in_degrees(self, focus: Focus) -> None:
        margin = 0 if focus.is_exact else _PLAIN_MARGIN
        middle = focus.arc.middle
        half_width = min(focus.arc.width / 2 + margin, 180)
        latitudes = np.clip([focus.lat.min() - margin, focus.lat.max() + margin], -90, 90)
        self.ax.set(xlim=(middle - half_width, middle + half_width), ylim=latitudes)

    def _show_projected(self, focus: Focus) -> None:
        from matplotlib.path import Path

        box, self._is_cap = view_of(self._projection, focus)
        self.ax.set(xlim=(box.left, box.right), ylim=(box.bottom, box.top))
        if self._is_cap:
            angles = np.linspace(0, 2 * np.pi, 181)
            circle = Path(0.5 + 0.5 * np.column_stack([np.cos(angles), np.sin(angles)]))
            self.ax.set_boundary(circle, transform=self.ax.transAxes)

    def _on_earth(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The latitudes and longitudes (y, x) of a grid in the axes. Off the earth they are NaN."""
        x, y = np.meshgrid(x, y)
        if self._projection is None:
            return np.where(np.abs(y) <= 90, y, np.nan), x
        from cartopy.crs import PlateCarree

        positions = PlateCarree().transform_points(self._projection, x, y)
        lon, lat = positions[..., 0], positions[..., 1]
        # Some projections give a position even for a point off the earth. Such a position does
        # not project back to the point that it came from.
        round_trip_error = np.hypot(*(self.placed(lon, lat) - [x.ravel(), y.ravel()]))
        is_on_earth = round_trip_error.reshape(x.shape) < 1e-3 * self._longer_side
        return np.where(is_on_earth, lat, np.nan), np.where(is_on_earth, lon, np.nan)

    @cached_property
    def _sample_points(self) -> _SamplePoints:
        x, y = (np.linspace(lower, upper, _SAMPLES) for lower, upper in self._limits)
        lat, lon = self._on_earth(x, y)
        # Points off the earth repeat those at its edge, so that the colours reach the outline.
        return _SamplePoints(x, y, without_gaps(lat), without_gaps(lon))

    @cached_property
    def _is_shown(self) -> Array:
        """Which sample points lie within the outline of the map, or just beyond it."""
        lat, _ = self._on_earth(self._sample_points.x, self._sample_points.y)
        is_inside = np.isfinite(lat)
        if self._is_cap:
            from_centre = np.linspace(-1, 1, _SAMPLES)
            is_inside &= np.hypot(from_centre, from_centre[:, None]) <= 1
        return scipy.ndimage.binary_dilation(is_inside, iterations=3)

    def _arrow_positions(self) -> tuple[Array, Array]:
        """The latitudes and longitudes of points that are evenly spaced in the figure."""
        spacing = self._longer_side / _ARROWS
        x, y = (np.arange(ends.min() + spacing / 2, ends.max(), spacing) for ends in self._limits)
        lat, lon = self._on_earth(x, y)
        # At a pole there is no east. This test also drops the points off the earth, which are NaN.
        is_usable = np.abs(lat) < 89.5
        return lat[is_usable], lon[is_usable]

    def _name_lines(self, lines: dict[str, Array], *, are_meridians: bool) -> None:
        """Write the name of each meridian or parallel where it leaves the map, if there is room."""
        named_points: list[Array] = []
        for name, line in lines.items():
            spot = self._spot_for_name(line, are_meridians)
            if spot is None:
                continue
            point, outward = spot
            if any(np.hypot(*(point - other)) < 0.06 for other in named_points):
                continue
            named_points.append(point)
            offset = outward * (15, 8)  # in points
            self.ax.annotate(
                name, point, offset, "axes fraction", "offset points", **_GRATICULE_LABEL_STYLE
            )

    def _spot_for_name(self, line: Array, is_meridian: bool) -> tuple[Array, Array] | None:
        """Where a line is named, as fractions of the axes, and which way is outward from there.

        Meridians are named at the bottom, or round the rim of a polar cap, and parallels at the
        left. A line that does not come to that edge has no spot.
        """
        points = (self.placed(*line) - self._limits[:, :1]) / np.diff(self._limits)  # (2, point)
        if self._is_cap:
            from_centre = np.hypot(*(points - 0.5))
        else:
            from_centre = np.abs(points - 0.5).max(axis=0)
        is_visible = from_centre <= 0.5001
        if not is_visible.any():
            return None
        points, from_centre = points[:, is_visible], from_centre[is_visible]

        if self._is_cap and is_meridian:
            point = points[:, np.argmax(from_centre)]
            return point, 2 * (point - 0.5)
        row = 1 if is_meridian else 0  # the row of y, or that of x
        point = points[:, np.argmin(points[row])]
        # A cap and a map of the whole earth have curved edges, which lie inside the axes.
        whole_plane = [self._projection.x_limits, self._projection.y_limits]
        has_curved_edge = self._is_cap or np.allclose(self._limits, whole_plane)
        if has_curved_edge or point[row] < 0.02:
            return point, -np.eye(2)[row]
        return None
