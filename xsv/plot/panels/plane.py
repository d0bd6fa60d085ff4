"""Drawing one field as a map, a section or a line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import role_of_axis, stated_direction
from xsv.labelled.flow.states import States
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.space.grid import locate
from xsv.linalg.operators import Array, stack
from xsv.models.capabilities import FullModel
from xsv.models.protocol import PART, Axis, Field
from xsv.plot.canvas.coastlines import COAST, coastlines
from xsv.plot.canvas.map_axes import Globe
from xsv.plot.canvas.outlines import REGION, outline, repeated, seen_through
from xsv.plot.canvas.projections import Focus, read_extent
from xsv.plot.canvas.shading import Scale, Shading, colour_bar, interior, sign_lines
from xsv.plot.canvas.style import degrees, label, longitude_axis, plain
from xsv.plot.panels.usual_names import renaming_of_model, with_renamed_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plane:
    """The axes of a field that figures show: a map if it has one, or else a section or a line.

    `selection` fixes the other axes, each by default at its middle.
    """

    def __init__(
        self,
        model: FullModel,
        selection: Mapping[str, float] | None = None,
        field: str | None = None,
        *,
        shading: Shading,
        extent: Any,
    ) -> None:
        self.model, self.shading = model, shading
        self.field = model.fields[one_of(field or model.variables[0], "field", model.fields)]
        if not self.field.axes:
            self.field = _indices(model)
        self._has_sheets = self.field.has_sheets
        self.axes = {axis.name: axis for axis in self.field.axes}
        order = {"X": 0, "Y": 1, "Z": 3}
        innermost_first = [a for a in self.field.axes[::-1] if a is not PART] or [PART]
        ranked = sorted(
            innermost_first, key=lambda axis: order.get(stated_direction(axis.attrs) or "", 2)
        )
        self.across, self.up = ranked[0], ranked[min(1, len(ranked) - 1)]
        self.is_line = len(ranked) == 1
        is_globe = role_of_axis(self.across) == "longitude"
        self._west = -180.0 if is_globe else self.across.values.min() if self.across.period else 0
        self.is_map = is_globe and role_of_axis(self.up) == "latitude"
        dims = ("lon", "lat") if self.is_map else (self.across.name, self.up.name)
        renaming = renaming_of_model(model)
        own_names = {usual_name: name for name, usual_name in renaming.items()}
        selection = with_renamed_keys(selection, own_names)
        extent = with_renamed_keys(extent, renaming if self.is_map else own_names)
        self.extent = read_extent(extent, dims)
        if self.extent is not None and self.is_map:
            self._west = (self.extent[0] + self.extent[1]) / 2 - 180
        self.others = [axis for axis in self.axes.values() if axis not in (self.across, self.up)]
        self.at = {a.name: 0 if a is PART else len(a.values) // 2 for a in self.others}
        for name, value in (selection or {}).items():
            if name == "level" and name not in self.at and model.levels.follow_surface:
                raise InputError(
                    "this figure shows the model's own levels, sigma=; plot.map takes level="
                )
            axis = self.axes[one_of(name, "a selection", self.at)]
            self.at[name] = int(locate(axis, np.ravel(value))[0])
            if self.at[name] < 0:
                raise InputError(
                    f"there is no {name} {value!r}, only {listed(axis.values.tolist())}"
                )
        if self.is_line and PART in self.others and PART.name not in (selection or {}):
            del self.at[PART.name]

    def cut(self, state: Array, field: Field | None = None) -> xr.DataArray:
        """The field of a state in the plane."""
        array = xr.DataArray(States.single(state).variable(field or self.field))
        return array.isel(self.at, missing_dims="ignore")

    def place(self, positions: Mapping[str, Array]) -> Array:
        """Where positions lie in the figure, as two rows."""
        x, period = positions[self.across.name], self.across.period
        y = np.zeros(len(x)) if self.is_line else positions[self.up.name]
        return np.array([(x - self._west) % period + self._west if period else x, y])

    def centre_on(self, field: xr.DataArray) -> None:
        """Cut a map at Greenwich rather than the date line, if that spares more of a field."""
        if self.is_map and self.extent is None:
            nearness = np.cos(np.radians(xr.DataArray(self.across.values, dims=self.across.name)))
            self._west = -180.0 if (nearness * field**2).sum() >= 0 else 0.0

    def shade(self, ax: Axes, field: xr.DataArray, scale: Scale) -> None:
        """Colours, with lines between them if the field is signed."""
        if self.is_line:
            return self._line(ax, field)
        grid = self._closed(field)
        span = interior(grid[2]) if self._has_sheets else None
        filled = self.shading.fill(ax, grid, scale, span=span, **degrees(ax))
        if scale == "signed":
            sign_lines(ax, grid, filled, **degrees(ax))
        colour_bar(ax, filled, label(field.attrs))
        return self.frame(ax)

    def zoom(self, ax: Axes, mask: xr.DataArray, criteria: Iterable[Criterion]) -> None:
        """Narrow a map to a mask and the regions of some criteria, with a margin."""
        if stated_direction(self.up.attrs) != "Y" or degrees(ax) or self.extent is not None:
            return
        x, y, inside = self._closed(mask)
        for region in self._regions(criteria):
            inside = inside | (self._closed(region)[2] > 0)
        for values, used, limit in (
            (x, inside.any(axis=0), ax.set_xlim),
            (y, inside.any(axis=1), ax.set_ylim),
        ):
            margin = 0.06 * np.ptp(values)
            limit(
                max(values[used].min() - margin, values.min()),
                min(values[used].max() + margin, values.max()),
            )

    def _regions(self, criteria: Iterable[Criterion]) -> list[xr.DataArray]:
        regions = [each.region for each in criteria if each.region is not None]
        return [xr.DataArray(r) for r in seen_through(regions, (self.across.name, self.up.name))]

    def _line(self, ax: Axes, field: xr.DataArray) -> None:
        if self.across.values.dtype.kind == "U" and field.ndim == 1:
            ax.bar([plain(name) for name in self.across.values], field)
            ax.tick_params(axis="x", labelrotation=45)
        else:
            lines = ax.plot(self.across.values, field, marker=".")
            if len(lines) > 1:
                ax.legend(lines, PART.values, frameon=False)
        ax.axhline(0, color="0.5", linewidth=0.6)
        ax.set_ylabel(label(field.attrs))
        self.frame(ax)

    def context(self, ax: Axes, levels: Any = None) -> None:
        """Faint streamlines of the basic state, if it has any."""
        if self.is_line:
            return
        first = self.model.fields[self.model.variables[0]]
        field = first if first.dims == self.field.dims else self.field
        x, y, values = self._closed(self.cut(self.model.state, field))
        if np.nanmax(values) > np.nanmin(values):
            ax.contour(
                x,
                y,
                values,
                12 if levels is None else levels,
                colors="0.7",
                linewidths=0.4,
                linestyles="solid",
                **degrees(ax),
            )

    def outlines(self, ax: Axes, criteria: Iterable[Criterion]) -> None:
        """The edges of the regions of some criteria, seen through all levels."""
        for region in self._regions(criteria):
            self.outline(ax, region)

    def outline(self, ax: Axes, weights: xr.DataArray, style: Mapping[str, Any] = REGION) -> None:
        """The edge of a region, at half its largest weight."""
        if self.is_line:
            inside = (
                weights.variable.set_dims({self.across.name: len(self.across.values)})
                >= weights.variable.max() / 2
            )
            ax.fill_between(
                self.across.values,
                0,
                1,
                inside.values.tolist(),
                color=style["color"],
                alpha=0.15,
                transform=ax.get_xaxis_transform(),
            )
            return
        self._draw_lines(ax, outline(weights.variable, self.across, self.up), style)

    def _draw_lines(self, ax: Axes, lines: Array, style: Mapping[str, Any]) -> None:
        from matplotlib.collections import LineCollection

        points = (lines if degrees(ax) else repeated(lines, self.across.period)).T
        parts = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)
        drawn = LineCollection([part[:-1] for part in parts[:-1]], **style, **degrees(ax))
        ax.add_collection(drawn, autolim=False)

    def frame(self, ax: Axes) -> None:
        """Label the axes, with pressure increasing downward."""
        if self.is_map:
            is_close_up = self.extent is not None and self.extent[3] - self.extent[2] < 70
            self._draw_lines(ax, coastlines(is_close_up), COAST)
        if degrees(ax):
            if not self.is_map:
                raise InputError("this figure is no map, so it cannot be drawn on cartopy axes")
            if self.extent is not None:
                Globe(ax, Focus.of(self.extent))
            elif ax.get_autoscale_on():
                ax.set_global()  # type: ignore[attr-defined]
            return
        ax.set_xlabel(label(self.across.attrs))
        if self.is_map:
            longitude_axis(ax)
        ends = [*ax.get_xlim(), *ax.get_ylim()]
        if not self.is_line:
            ax.set_ylabel(label(self.up.attrs))
            x, y, _ = self._closed(xr.DataArray(0.0))
            ends = [x.min(), x.max(), y.min(), y.max()]
        if self.extent is not None:
            ends = np.where(np.isnan(self.extent), ends, self.extent).tolist()
        falls = not self.is_line and self.up.attrs.get("positive") == "down"
        ax.set(xlim=ends[:2], ylim=sorted(ends[2:], reverse=falls))

    @property
    def where(self) -> str:
        """The selection on the other axes, for a title."""
        words = []
        true = {axis.name: axis for axis in self.field.true_axes}
        for name, index in self.at.items():
            value, units = true[name].values[index], true[name].attrs.get("units", "1")
            value = value if true[name] is self.axes[name] else round(value)
            shown = value if isinstance(value, str) else f"{value:.4g}"
            words.append(f", {name} {shown}" if units == "1" else f", {shown} {units}")
        return plain("".join(words))

    def _closed(self, field: xr.DataArray) -> tuple[Any, Any, Any]:
        """Coordinates and values, with a periodic axis closed."""
        sizes = {axis.name: len(axis.values) for axis in (self.up, self.across)}
        x, values = self.across.values, field.variable.set_dims(sizes).values
        if period := self.across.period:
            x = (x - self._west) % period + self._west
            order = np.argsort(x)
            x, values = np.append(x[order], x.min() + period), values[:, np.append(order, order[0])]
        return x, self.up.values, values


def _indices(model: FullModel) -> Field:
    """The variables that are single numbers, side by side, each weighted as in the first norm."""
    terms = [each for each in model.norm(model.norm_names[0]).density if not each.axes]
    if not terms:
        raise InputError("this field has no dimension to draw it along")
    axis = Axis("variable", np.array([each.attrs["kind"] for each in terms]), described("variable"))
    attrs = described("weighted amplitude", model.norm(model.norm_names[0]).units)
    return Field((axis,), stack([each.operator for each in terms]), attrs)
