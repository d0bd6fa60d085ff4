"""Drawing the values of a grid as they are, on axes in the grid's own coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.roles import role_of_axis, stated_direction
from xsv.linalg.operators import Array
from xsv.models.protocol import PART, Axis
from xsv.plot.canvas.coastlines import COAST_STYLE, coastlines
from xsv.plot.canvas.colour_bars import colour_bar
from xsv.plot.canvas.extents import MAP_DIMS, Extent, completed, read_extent, set_limits
from xsv.plot.canvas.map_axes import MapAxes
from xsv.plot.canvas.outlines import cells_inside, outline, repeated
from xsv.plot.canvas.projections import Focus
from xsv.plot.canvas.shading import Mesh, Scale, Shading, sign_lines
from xsv.plot.canvas.style import (
    escaped,
    has_projection,
    in_degrees,
    label,
    label_longitudes,
    refuse_projection,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTOUR_COUNT = 12
_ZOOM_MARGIN = 0.06  # as a share of the whole axis


@dataclass(frozen=True, eq=False)
class PlainAxes:
    """The axes of a grid that a figure shows: one `across` the page and one `up` the page.

    A grid with a single axis has no `up`, and is drawn as a line. A periodic axis across the page
    is cut open at the value `seam`. A map may also be drawn in cartopy's axes, if the user gives
    those.
    """

    across: Axis
    up: Axis | None
    extent: Extent | None = None
    seam: float = 0.0

    @classmethod
    def of(cls, across: Axis, up: Axis | None, extent: Any) -> PlainAxes:
        """Check the user's extent, and place the seam."""
        axes = cls(across, up)
        if axes.is_map:
            extent = read_extent(extent, MAP_DIMS)
        else:
            # Up the page, a line has its values.
            extent = read_extent(extent, (across.name, "values" if up is None else up.name))

        if axes.is_map and extent is not None:
            seam = (extent.left + extent.right) / 2 - 180  # opposite the middle of the extent
        elif role_of_axis(across) == "longitude":
            seam = -180.0
        elif across.period:
            seam = across.values.min()
        else:
            seam = 0.0
        return cls(across, up, extent, seam)

    @property
    def is_map(self) -> bool:
        """Whether the axes are longitude and latitude."""
        if self.up is None:
            return False
        return role_of_axis(self.across) == "longitude" and role_of_axis(self.up) == "latitude"

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes that are shown, in the order of a mesh's values."""
        if self.up is None:
            return (self.across.name,)
        return self.up.name, self.across.name

    def keeping_whole(self, fields: Iterable[xr.DataArray]) -> PlainAxes:
        """A map cut at Greenwich, and not at the date line, if some fields lie in the Pacific."""
        if not self.is_map or self.extent is not None:
            return self
        # The cosine is 1 at Greenwich and -1 at the date line.
        cosine = xr.Variable(self.across.name, np.cos(np.radians(self.across.values)))
        nearness = sum(float((cosine * field.variable**2).sum()) for field in fields)
        return replace(self, seam=-180.0 if nearness >= 0 else 0.0)

    def placed(self, positions: Mapping[str, Array]) -> Array:
        """Where positions lie in the figure, as a row of x and a row of y."""
        x = self._from_seam(positions[self.across.name])
        y = np.zeros(len(x)) if self.up is None else positions[self.up.name]
        return np.array([x, y])

    def shade(
        self,
        axes: Sequence[Axes],
        fields: Sequence[xr.DataArray],
        scale: Scale,
        shading: Shading,
        span: Array,
    ) -> None:
        """Draw a field in each of some axes, in shared colours that cover `span`, or as a line."""
        if self.up is None:
            for ax, field in zip(axes, fields, strict=True):
                self._draw_curve(ax, field)
            return
        meshes = [self._mesh(field.variable) for field in fields]
        colours = shading.colours(scale, np.array([mesh.values for mesh in meshes]), span)
        for ax, mesh in zip(axes, meshes, strict=True):
            filled = colours.fill(ax, mesh, **in_degrees(ax))
            if scale == "signed":
                sign_lines(ax, mesh, filled, **in_degrees(ax))
        colour_bar(axes, filled, label(fields[0].attrs))

    def faint_contours(self, ax: Axes, field: xr.DataArray, levels: Any = None) -> None:
        """Draw a field as a grey background, unless it is uniform."""
        mesh = self._mesh(field.variable)
        if levels is None:
            levels = _CONTOUR_COUNT
        if np.nanmax(mesh.values) > np.nanmin(mesh.values):
            style: dict[str, Any] = {"colors": "0.7", "linewidths": 0.4, "linestyles": "solid"}
            ax.contour(*mesh, levels, **style, **in_degrees(ax))

    def outline(self, ax: Axes, weights: xr.Variable, style: Mapping[str, Any]) -> None:
        """Draw the edge of a region, or behind a line a tinted band."""
        if self.up is not None:
            self._draw_lines(ax, outline(weights, self.across, self.up), style)
            return
        ax.fill_between(
            self.across.values,
            0,
            1,
            where=cells_inside(weights, [self.across]).tolist(),
            color=style["color"],
            alpha=0.15,
            transform=ax.get_xaxis_transform(),  # y runs from 0 at the bottom to 1 at the top
        )

    def frame(self, ax: Axes) -> None:
        """Label the axes and set their limits. A map also gets its coastlines."""
        if self.is_map:
            latitude_span = 180 if self.extent is None else self.extent.top - self.extent.bottom
            self._draw_lines(ax, coastlines(latitude_span), COAST_STYLE)
        else:
            refuse_projection(ax)

        if not has_projection(ax):
            self._frame_plain(ax)
        elif self.extent is not None:
            MapAxes(ax, Focus.of(self.extent))  # making it sets the limits
        elif ax.get_autoscale_on():
            ax.set_global()  # type: ignore[attr-defined]

    def zoom(self, ax: Axes, masks: Iterable[xr.Variable]) -> None:
        """Narrow a horizontal plane to where some masks are positive, with a margin.

        An extent or a projection that the user has chosen is left alone.
        """
        is_horizontal = self.up is not None and stated_direction(self.up.attrs) == "Y"
        if not is_horizontal or has_projection(ax) or self.extent is not None:
            return
        meshes = [self._mesh(mask) for mask in masks]
        is_wanted = np.any([mesh.values > 0 for mesh in meshes], axis=0)  # (y, x)
        ax.set_xlim(*_range_with_margin(meshes[0].x, is_wanted.any(axis=0)))
        ax.set_ylim(*_range_with_margin(meshes[0].y, is_wanted.any(axis=1)))

    def _frame_plain(self, ax: Axes) -> None:
        ax.set_xlabel(label(self.across.attrs))
        if self.is_map:
            label_longitudes(ax)
        if self.up is None:
            whole = Extent(*ax.get_xlim(), *ax.get_ylim())
            increases_downward = False
        else:
            ax.set_ylabel(label(self.up.attrs))
            x, y, _ = self._mesh(xr.Variable((), 0.0))
            whole = Extent(x.min(), x.max(), y.min(), y.max())
            increases_downward = self.up.attrs.get("positive") == "down"
        set_limits(ax, completed(self.extent, whole), increases_downward=increases_downward)

    def _draw_curve(self, ax: Axes, field: xr.DataArray) -> None:
        """Draw a field with one axis: as bars if the labels are names, and else as a line."""
        if self.across.values.dtype.kind == "U" and field.ndim == 1:
            ax.bar([escaped(name) for name in self.across.values], field.values)
            ax.tick_params(axis="x", labelrotation=45)
        else:
            lines = ax.plot(self.across.values, field.values, marker=".")
            if len(lines) > 1:  # a complex field has a line for each of its parts
                ax.legend(lines, PART.values, frameon=False)
        zero_line(ax)
        ax.set_ylabel(label(field.attrs))

    def _draw_lines(self, ax: Axes, lines: Array, style: Mapping[str, Any]) -> None:
        """Draw lines that each end in NaN, without letting them widen the limits of the axes."""
        from matplotlib.collections import LineCollection

        if not has_projection(ax):
            lines = repeated(lines, self.across.period)
        points = lines.T
        ends = np.flatnonzero(np.isnan(points[:, 0]))
        starts = np.concatenate([[0], ends + 1])
        pieces = [points[start:end] for start, end in zip(starts, ends, strict=False)]
        ax.add_collection(LineCollection(pieces, **style, **in_degrees(ax)), autolim=False)

    def _from_seam(self, x: Array) -> Array:
        """Positions on a periodic axis, moved into the period that starts at the seam."""
        if not self.across.period:
            return x
        return (x - self.seam) % self.across.period + self.seam

    def _mesh(self, field: xr.Variable) -> Mesh:
        """A field as matplotlib contours it. A periodic axis ends with its first column again."""
        assert self.up is not None
        sizes = {axis.name: len(axis.values) for axis in (self.up, self.across)}
        x = self._from_seam(self.across.values)
        values = field.set_dims(sizes).values
        if self.across.period:
            order = np.argsort(x)
            x = np.append(x[order], x.min() + self.across.period)
            values = values[:, np.append(order, order[0])]
        return Mesh(x, self.up.values, values)


def _range_with_margin(positions: Array, is_wanted: Array) -> tuple[float, float]:
    """The range of the wanted positions, with a margin that stays within all the positions."""
    margin = _ZOOM_MARGIN * np.ptp(positions)
    wanted = positions[is_wanted]
    return max(wanted.min() - margin, positions.min()), min(wanted.max() + margin, positions.max())
