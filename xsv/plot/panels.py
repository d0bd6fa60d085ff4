"""Drawing one field as a map or a section."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.arguments import one_of
from xsv.labelled.cf import listed
from xsv.labelled.grid import locate, model_axes
from xsv.labelled.norms import Criterion
from xsv.labelled.states import States
from xsv.linalg.operators import Array
from xsv.models.protocol import Attributes, Axis, Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.contour import QuadContourSet
    from matplotlib.figure import Figure

_UNIT_NAMES = {"degrees_north": "°N", "degrees_east": "°E"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label(attrs: Attributes) -> str:
    """A name with its units, for an axis or a colour bar."""
    units = str(attrs.get("units", "1"))
    units = _UNIT_NAMES.get(units, units)
    raised = re.sub(r"(?<=[A-Za-z])-?\d+", lambda power: power[0].translate(_SUPERSCRIPTS), units)
    return plain(attrs["long_name"] + ("" if units == "1" else f" ({raised})"))


def plain(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, artists: Sequence[Any], names: Iterable[object]) -> None:
    """A legend that shows every name as it is written."""
    shown = ax.legend(artists, [" "] * len(artists), loc="best", fontsize="small")
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(plain(name))


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def subplots(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, Any]:
    """The caller's axes, or new ones of `size` inches each, as an array of rows and columns."""
    if ax is None:
        from matplotlib import pyplot

        inches = (size[0] * columns, size[1] * rows + 0.4)
        return pyplot.subplots(rows, columns, figsize=inches, layout="constrained", squeeze=False)
    if np.size(ax) != rows * columns:
        raise InputError(f"this figure needs {rows} x {columns} axes, and ax has {np.size(ax)}")
    grid = np.reshape(np.asarray(ax, object), (rows, columns))
    return grid[0, 0].get_figure(root=True), grid


class Plane:
    """The two axes of a model that figures show: a map if it has one, and else a section.

    `selection` fixes the other axes, each by default at its middle.
    """

    def __init__(self, model: Model, selection: Mapping[str, float] | None = None) -> None:
        self.model, self.axes = model, model_axes(model)
        by_role = {axis.attrs.get("axis"): axis for axis in self.axes.values()}
        if "X" not in by_role or not by_role.keys() & {"Y", "Z"}:
            raise InputError("this model has no map or section to draw")
        self.across: Axis = by_role["X"]
        self.up: Axis = by_role.get("Y") or by_role["Z"]
        is_globe = self.across.attrs.get("standard_name") == "longitude"
        self._west = -180.0 if is_globe else float(self.across.values.min())
        self.others = [axis for axis in self.axes.values() if axis not in (self.across, self.up)]
        self.at = {axis.name: len(axis.values) // 2 for axis in self.others}
        for name, value in (selection or {}).items():
            axis = self.axes[one_of(name, "a selection", self.at)]
            self.at[name] = int(locate(axis, np.ravel(value))[0])
            if self.at[name] < 0:
                raise InputError(
                    f"there is no {name} {value!r}, only {listed(axis.values.tolist())}"
                )

    def cut(self, state: Array, field: str | None = None) -> xr.DataArray:
        """One field of a state in the plane."""
        name = one_of(field or self.model.variables[0], "field", self.model.fields)
        array = xr.DataArray(States(state[None], xr.DataArray(0)).variable(self.model.fields[name]))
        return array.isel(self.at, missing_dims="ignore")

    def place(self, positions: Mapping[str, Array]) -> Array:
        """Where positions lie in the figure, as two rows."""
        x, period = positions[self.across.name], self.across.period
        return np.array(
            [(x - self._west) % period + self._west if period else x, positions[self.up.name]]
        )

    def centre_on(self, field: xr.DataArray) -> None:
        """Cut a map at Greenwich rather than the date line, if that spares more of a field."""
        if self.across.attrs.get("standard_name") == "longitude":
            nearness = np.cos(np.radians(xr.DataArray(self.across.values, dims=self.across.name)))
            self._west = -180.0 if (nearness * field**2).sum() >= 0 else 0.0

    def signed(self, ax: Axes, field: xr.DataArray) -> None:
        """Colours centred on zero, with dashed lines where negative and no zero line."""
        from matplotlib.ticker import MaxNLocator

        x, y, values = self._closed(field)
        peak = float(np.abs(values).max()) or 1.0
        levels = MaxNLocator(12, symmetric=True, steps=[1, 2, 4, 5, 10]).tick_values(-peak, peak)
        lines = np.asarray(levels)[np.abs(levels) > 1e-9 * peak]
        filled = ax.contourf(x, y, values, lines, cmap="RdBu_r")
        ax.contour(x, y, values, lines, colors="k", linewidths=0.4, negative_linestyles="dashed")
        self._finish(ax, filled, field)

    def positive(self, ax: Axes, field: xr.DataArray) -> None:
        """Colours from white at zero."""
        from matplotlib.ticker import MaxNLocator

        x, y, values = self._closed(field)
        levels = np.asarray(MaxNLocator(10).tick_values(0, float(np.nanmax(values)) or 1.0))
        self._finish(ax, ax.contourf(x, y, values, levels[1:], cmap="YlOrRd"), field)

    def zoom(self, ax: Axes, mask: xr.DataArray, criteria: Iterable[Criterion]) -> None:
        """Narrow a map to a mask and the regions of some criteria, with a margin."""
        if self.up.attrs.get("axis") != "Y":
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
        return [xr.DataArray(r.max([dim for dim in r.dims if dim in self.at])) for r in regions]

    def _finish(self, ax: Axes, filled: QuadContourSet, field: xr.DataArray) -> None:
        bar = ax.figure.colorbar(filled, ax=ax, label=label(field.attrs), pad=0.02)
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        self.frame(ax)

    def context(self, ax: Axes) -> None:
        """Faint streamlines of the basic state, if it has any."""
        x, y, values = self._closed(self.cut(self.model.state))
        if np.ptp(values) > 0:
            ax.contour(x, y, values, 12, colors="0.6", linewidths=0.4, linestyles="solid")

    def outlines(self, ax: Axes, criteria: Iterable[Criterion]) -> None:
        """The edges of the regions of some criteria, seen through all levels."""
        for region in self._regions(criteria):
            self.outline(ax, region)

    def outline(self, ax: Axes, weights: xr.DataArray, colour: str = "tab:green") -> None:
        """The edge of a region, at half its largest weight."""
        x, y, values = self._closed(weights)
        if values.min() < values.max() / 2:
            ax.contour(x, y, values, [values.max() / 2], colors=colour, linewidths=1.5)

    def frame(self, ax: Axes) -> None:
        """Label the axes, with pressure increasing downward."""
        ax.set(xlabel=label(self.across.attrs), ylabel=label(self.up.attrs))
        x, y, _ = self._closed(xr.DataArray(0.0))
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        ax.yaxis.set_inverted(self.up.attrs.get("positive") == "down")

    @property
    def where(self) -> str:
        """The selection on the other axes, for a title."""
        selection = {name: self.axes[name].values[index] for name, index in self.at.items()}
        return "".join(
            f", {value:g} {self.axes[name].attrs['units']}" for name, value in selection.items()
        )

    def _closed(self, field: xr.DataArray) -> tuple[Any, Any, Any]:
        """Coordinates and values, with a periodic axis closed."""
        sizes = {axis.name: len(axis.values) for axis in (self.up, self.across)}
        x, values = self.across.values, field.variable.set_dims(sizes).values
        if period := self.across.period:
            x = (x - self._west) % period + self._west
            order = np.argsort(x)
            x, values = np.append(x[order], x.min() + period), values[:, np.append(order, order[0])]
        return x, self.up.values, values
