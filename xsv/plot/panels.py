"""Drawing one field as a map or a section."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.grid import model_axes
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
    """The two axes of a model that figures show: a map if it has one, and else a section."""

    def __init__(self, model: Model) -> None:
        self.axes = model_axes(model)
        by_role = {axis.attrs.get("axis"): axis for axis in self.axes.values()}
        if "X" not in by_role or not by_role.keys() & {"Y", "Z"}:
            raise InputError("this model has no map or section to draw")
        self.across: Axis = by_role["X"]
        self.up: Axis = by_role.get("Y") or by_role["Z"]
        self._west = -180.0 if self.across.attrs.get("standard_name") == "longitude" else 0.0
        self.others = [axis for axis in self.axes.values() if axis not in (self.across, self.up)]

    def centre_on(self, field: xr.DataArray) -> None:
        """Cut a map at Greenwich rather than the date line, if that spares more of a field."""
        if self.across.attrs.get("standard_name") == "longitude":
            nearness = np.cos(np.radians(xr.DataArray(self.across.values, dims=self.across.name)))
            self._west = -180.0 if (nearness * field**2).sum() >= 0 else 0.0

    def signed(self, ax: Axes, field: xr.DataArray) -> QuadContourSet:
        """Colours centred on zero, with dashed lines where negative and no zero line."""
        from matplotlib.ticker import MaxNLocator

        x, y, values = self._closed(field)
        peak = float(np.abs(values).max()) or 1.0
        levels = MaxNLocator(12, symmetric=True, steps=[1, 2, 4, 5, 10]).tick_values(-peak, peak)
        lines = np.asarray(levels)[np.abs(levels) > 1e-9 * peak]
        filled = ax.contourf(x, y, values, lines, cmap="RdBu_r")
        ax.contour(x, y, values, lines, colors="k", linewidths=0.4, negative_linestyles="dashed")
        self.frame(ax)
        return filled

    def context(self, ax: Axes, field: xr.DataArray) -> None:
        """Faint streamlines of the basic state, if it has any."""
        x, y, values = self._closed(field)
        if np.ptp(values) > 0:
            ax.contour(x, y, values, 12, colors="0.6", linewidths=0.4, linestyles="solid")

    def outline(self, ax: Axes, weights: xr.DataArray, colour: str = "tab:green") -> None:
        """The edge of a region, at half its largest weight."""
        x, y, values = self._closed(weights)
        if values.min() < values.max() / 2:
            ax.contour(x, y, values, [values.max() / 2], colors=colour, linewidths=1.5)

    def frame(self, ax: Axes) -> None:
        """Label the axes, with pressure increasing downward."""
        ax.set(xlabel=label(self.across.attrs), ylabel=label(self.up.attrs))
        ax.yaxis.set_inverted(self.up.attrs.get("positive") == "down")

    def where(self, selection: Mapping[str, float]) -> str:
        """A selection on the other axes, for a title."""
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
