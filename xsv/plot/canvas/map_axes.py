"""Drawing on a map, whatever its projection."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.linalg.operators import Array
from xsv.plot.canvas.coastlines import COAST, coastlines
from xsv.plot.canvas.outlines import repeated
from xsv.plot.canvas.projections import Focus, limits
from xsv.plot.canvas.sampling import Smooth, filled
from xsv.plot.canvas.style import latitude, longitude, longitude_axis, units

_POINTS = 200
_ARROWS = 22
_GRATICULE: dict[str, Any] = {"color": "0.45", "linewidth": 0.5, "linestyle": ":"}
_LABEL = {"size": 7.5, "color": "0.25", "ha": "center", "va": "center"}


class Globe:
    """Cartopy's axes, or plain ones in degrees, showing a focus unless their limits are set.

    Fields are sampled on a grid that is regular in the figure, so that no contour is projected
    or cut: that is quick, and leaves no seam.
    """

    def __init__(self, ax: Any, focus: Focus) -> None:
        self.ax = ax
        self.projection: Any = getattr(ax, "projection", None)
        self._is_cap = False
        if ax.get_autoscale_on() or focus.is_exact:
            self._show(focus)
        ax.set_autoscale_on(False)
        self._box = np.array([ax.get_xlim(), ax.get_ylim()])

    def _show(self, focus: Focus) -> None:
        from matplotlib.path import Path

        if self.projection is None:
            (middle, width), margin = focus.arc, 0 if focus.is_exact else 10
            half = min(width / 2 + margin, 180)
            north = np.clip([focus.lat.min() - margin, focus.lat.max() + margin], -90, 90)
            self.ax.set(xlim=(middle - half, middle + half), ylim=north)
            return
        box, self._is_cap = limits(self.projection, focus)
        self.ax.set(xlim=box[:2], ylim=box[2:])
        if self._is_cap:
            angles = np.linspace(0, 2 * np.pi, 181)
            rim = Path(0.5 + 0.5 * np.column_stack([np.cos(angles), np.sin(angles)]))
            self.ax.set_boundary(rim, transform=self.ax.transAxes)

    def placed(self, lon: Array, lat: Array) -> Array:
        """Where positions lie in the axes' own coordinates, as two rows."""
        if self.projection is None:
            west = self._box[0].mean() - 180
            return np.array([(lon - west) % 360 + west, lat])
        from cartopy.crs import PlateCarree

        # Copies, because Robinson's projection overwrites the NaN in what it is given.
        points = self.projection.transform_points(PlateCarree(), lon.flatten(), lat.flatten())
        return np.where(np.isfinite(points), points, np.nan)[:, :2].T

    def _positions(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The latitudes and longitudes of a grid in the axes; NaN where it is off the earth."""
        x, y = np.meshgrid(x, y)
        if self.projection is None:
            return np.where(np.abs(y) <= 90, y, np.nan), x
        from cartopy.crs import PlateCarree

        lon, lat, _ = PlateCarree().transform_points(self.projection, x, y).transpose(2, 0, 1)
        missed = np.hypot(*(self.placed(lon, lat) - [x.ravel(), y.ravel()])).reshape(x.shape)
        is_on = missed < 1e-3 * np.abs(np.diff(self._box)).max()
        return np.where(is_on, lat, np.nan), np.where(is_on, lon, np.nan)

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array, Array]:
        x, y = (np.linspace(low, high, _POINTS) for low, high in self._box)
        # Points off the earth repeat those at its edge, so that colours reach the outline.
        lat, lon = map(filled, self._positions(x, y))
        return x, y, lat, lon

    @cached_property
    def _is_shown(self) -> Array:
        """The points within the map's outline, and just beyond it."""
        inside = np.isfinite(self._positions(*self._grid[:2])[0])
        if self._is_cap:
            inside &= np.hypot(*np.meshgrid(*[np.linspace(-1, 1, _POINTS)] * 2)) <= 1
        return scipy.ndimage.binary_dilation(inside, iterations=3)

    def sampled(
        self, field: xr.DataArray, *, is_vector: bool = False
    ) -> tuple[Array, Array, Array]:
        """The x, y and values that matplotlib contours."""
        x, y, lat, lon = self._grid
        return x, y, np.where(self._is_shown, Smooth(field, is_vector=is_vector)(lat, lon), np.nan)

    def line(self, points: Array, **style: Any) -> Any:
        """Draw closely spaced longitudes and latitudes, broken at NaN and at the map's cut."""
        if self.projection is None:
            return self.ax.plot(*repeated(points, 360), **style)[0]
        placed = self.placed(*points)
        cuts = np.hypot(*np.diff(placed)) > 0.05 * np.ptp(self.projection.x_limits)
        return self.ax.plot(*np.insert(placed, np.flatnonzero(cuts) + 1, np.nan, 1), **style)[0]

    def arrows(self, u: xr.DataArray, v: xr.DataArray) -> None:
        """Draw a wind at evenly spaced points, with a key."""
        step = np.abs(np.diff(self._box)).max() / _ARROWS
        x, y = (np.arange(ends.min() + step / 2, ends.max(), step) for ends in self._box)
        lat, lon = (each[np.abs(self._positions(x, y)[0]) < 89.5] for each in self._positions(x, y))
        east, north = (Smooth(each, is_vector=True)(lat, lon) for each in (u, v))
        speed, heading = np.hypot(east, north), np.arctan2(north, east)
        if not (peak := np.nanmax(speed, initial=0)):
            return
        # A short step downwind gives the direction on the map, in any projection.
        start = self.placed(lon, lat)
        ahead = lon + 1e-3 * np.cos(heading) / np.cos(np.radians(lat)), lat + 1e-3 * np.sin(heading)
        direction = self.placed(*ahead) - start
        shown = speed > 0.08 * peak
        quiver = self.ax.quiver(
            *start[:, shown],
            *(direction * speed / np.hypot(*direction))[:, shown],
            angles="xy",
            scale=peak * _ARROWS / 1.4,
            scale_units="width",
            pivot="middle",
            width=0.003,
            zorder=2.4,
        )
        key = float(f"{peak:.1g}")
        text = f"{key:g} {units(u.attrs)}"
        self.ax.quiverkey(quiver, 0.95, 0.03, key, text, fontproperties={"size": 7}, labelsep=0.04)

    def frame(self) -> None:
        """Draw the coastlines and the graticule."""
        lat, lon = self._grid[2:]
        self.line(coastlines(bool(np.ptp(lat) < 70)), **COAST)
        if self.projection is None:
            longitude_axis(self.ax)
            self.ax.set_ylabel("latitude (°N)")
            self.ax.grid(**_GRATICULE)
            return
        # cartopy's gridlines are worked out anew at each step of a layout, for 0.7 s a panel.
        step = next(each for each in (1, 2, 5, 10, 15, 30) if np.ptp(lat) <= 6.5 * each)
        wide = min(60, step * (3 if np.abs(lat).max() > 85 and step < 15 else 2))
        norths = np.unique(np.round(lat / step)) * step
        easts = np.unique(np.round(lon / wide) * wide % 360)
        along = np.linspace(max(lat.min() - 1, -90), min(lat.max() + 1, 90), 300)
        around = np.linspace(-180, 180, 7200 // step + 1)
        meridians = {longitude(each): np.array([0 * along + each, along]) for each in easts}
        parallels = {latitude(e): np.array([around, 0 * around + e]) for e in norths if abs(e) < 90}
        lines = [np.c_[each, [np.nan] * 2] for each in (*meridians.values(), *parallels.values())]
        self.line(np.hstack(lines), label="_graticule", **_GRATICULE)
        self._label(meridians, 1)
        self._label(parallels, 0)

    def _label(self, lines: dict[str, Array], axis: int) -> None:
        """Name lines where they leave the map: at the left for axis 0, and at the bottom for 1."""
        taken: list[Array] = []
        is_whole = np.allclose(self._box, [self.projection.x_limits, self.projection.y_limits])
        for text, line in lines.items():
            points = (self.placed(*line) - self._box[:, :1]) / np.diff(self._box)
            reach = np.hypot(*(points - 0.5)) if self._is_cap else np.abs(points - 0.5).max(axis=0)
            if not (shown := reach <= 0.5001).any():
                continue
            at_rim = self._is_cap and axis
            point = points[:, shown][:, np.argmin((-reach if at_rim else points[axis])[shown])]
            is_at_edge = self._is_cap or is_whole or point[axis] < 0.02
            if not is_at_edge or any(np.hypot(*(point - each)) < 0.06 for each in taken):
                continue
            taken.append(point)
            outward = 2 * (point - 0.5) if at_rim else -np.eye(2)[axis]
            offset = outward * (15, 8)
            self.ax.annotate(text, point, offset, "axes fraction", "offset points", **_LABEL)
