"""Charts of a model's grid values on plain axes: matplotlib's own, with no map projection.

These charts serve any model, whatever its dimensions. A `Subject` says what one panel is about,
such as a vector and its basic state. A `GridView` turns the subject into a `Chart`, which holds the
arrays to shade and to contour, and then draws the chart.

An `Axis` is a dimension of the model's grid, and `ax` is where matplotlib draws. A complex field
has the extra axis `PART`, with the labels "real" and "imaginary".
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.roles import stated_direction
from xsv.labelled.flow.states import States
from xsv.labelled.space.grid import coordinates, locate, true_positions
from xsv.linalg.operators import Array, stack
from xsv.models.capabilities import FullModel
from xsv.models.protocol import PART, Axis, Field
from xsv.plot.canvas.outlines import REGION_STYLE, seen_through
from xsv.plot.canvas.plain_axes import PlainAxes
from xsv.plot.canvas.shading import Shading
from xsv.plot.panels.charts import Chart
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import (
    Renaming,
    renamed,
    renamed_axes,
    renaming_of_model,
    with_renamed_keys,
    with_usual_columns,
)

_PREFERENCE = {"X": 0, "Y": 1, None: 2, "Z": 3}
"""The order in which axes are chosen to be shown, by their direction: a map before a section."""


@dataclass(frozen=True, eq=False)
class GridView:
    """Which field of a model is drawn on plain axes, along which axes, and at which level.

    The view is a map if the field has one, and otherwise a section or a line. `selection` has the
    labels at which the other axes are cut; an axis that it omits is cut in the middle.
    `renaming` takes the model's names for its axes to those that figures use, such as `lat`.
    """

    model: FullModel
    field_name: str
    field: Field
    axes: PlainAxes
    selection: Mapping[str, Any]
    renaming: Renaming

    @classmethod
    def of(
        cls,
        model: FullModel,
        extent: Any,
        field_name: str | None = None,
        selection: Mapping[str, Any] | None = None,
    ) -> GridView:
        """The view for a user's options. The default field is the model's first variable."""
        field_name = one_of(field_name or model.variables[0], "field", model.fields)
        field = model.fields[field_name]
        if not field.axes:  # one number makes no chart, so all such variables are drawn together
            field = _scalars_as_one_field(model)

        renaming = renaming_of_model(model)
        field_axes = renamed_axes(field.axes, renaming)
        across, up = _axes_to_show(field_axes.values())
        axes = PlainAxes.of(across, up, with_renamed_keys(extent, renaming))

        hidden = {name: axis for name, axis in field_axes.items() if name not in axes.dims}
        labels = _grid_labels(model, hidden, with_renamed_keys(selection or {}, renaming))
        # A line shows both parts of a complex field, but colours can show only one.
        if PART in hidden.values() and up is not None:
            labels.setdefault(PART.name, "real")
        return cls(model, field_name, field, axes, labels, renaming)

    def chart(self, subject: Subject) -> Chart:
        """The chart that shades a subject's field, over contours of its basic state if known."""
        snapshot = subject.snapshot
        assert snapshot is not None
        if snapshot.states is None:
            # With no state to shade, the subject brings a ready-made array: a sensitivity.
            chart = Chart(subject, subject.array, scale="positive")
        else:
            shaded = self._array(self.field_name, self.field, snapshot.states[0])
            chart = Chart(subject, shaded, scale="signed")
        if snapshot.basic is not None and self.axes.up is not None:
            chart = replace(chart, contours=self._basic_field(snapshot.basic))

        shown_dims = list(self.axes.dims)
        if PART in self.field.axes and PART.name not in self.selection:
            shown_dims.append(PART.name)
        return chart.cut(shown_dims, self.selection)

    def keeping_whole(self, charts: Iterable[Chart]) -> GridView:
        """The view in which the edge of the map does not split the patterns in these charts.

        The edge is put at the date line or at Greenwich, whichever is further from the patterns.
        """
        fields = [chart.shaded for chart in charts if chart.shaded is not None]
        return replace(self, axes=self.axes.keeping_whole(fields))

    def draw(self, axes: Sequence[Any], charts: Sequence[Chart], shading: Shading) -> None:
        """Draw charts of one field in the same colours, each with its frame and its short title."""
        fields = [chart.shaded for chart in charts if chart.shaded is not None]
        scale = charts[0].scale
        assert scale is not None
        span = np.concatenate([chart.span for chart in charts], axis=None)
        self.axes.shade(axes, fields, scale, shading, span)
        for ax, chart in zip(axes, charts, strict=True):
            self.axes.frame(ax)
            self.draw_background(ax, chart)
            ax.set_title(chart.short_title, loc="left")

    def draw_background(self, ax: Any, chart: Chart, contour_levels: Any = None) -> None:
        """Draw the basic state of a chart in grey, and the outlines of its regions."""
        if chart.contours is not None:
            self.axes.faint_contours(ax, chart.contours, contour_levels)
        for region in self.regions(chart):
            self.axes.outline(ax, region, REGION_STYLE)

    def regions(self, chart: Chart) -> list[xr.Variable]:
        """A chart's verification regions, each as its greatest weight along the hidden axes."""
        return seen_through(chart.subject.regions, self.axes.dims)

    def places(self, columns: Mapping[str, Array]) -> Array:
        """Where the rows of a network lie in the figure, as a row of x and a row of y."""
        return self.axes.placed(with_usual_columns(columns, self.renaming))

    def _basic_field(self, basic: Array) -> xr.DataArray:
        """The field to contour: the first variable, such as the streamfunction, if that fits."""
        first_name = self.model.variables[0]
        first = self.model.fields[first_name]
        if first.dims == self.field.dims:
            return self._array(first_name, first, basic)
        return self._array(self.field_name, self.field, basic)

    def _array(self, name: str, field: Field, state: Array) -> xr.DataArray:
        """One field of a state, on the whole of its grid."""
        # A field that holds between the levels of its grid gains a coordinate that says where.
        coords = coordinates(field.axes) | true_positions(self.model, [name])
        array = xr.DataArray(States.single(state).variable(field), coords, name=name)
        return renamed(array, self.renaming)


def _axes_to_show(axes: Iterable[Axis]) -> tuple[Axis, Axis | None]:
    """Which of a field's axes runs across the page, and which, if there is another, runs up it."""
    # Among axes that state no direction, the last one runs across, as in an image.
    candidates = [axis for axis in reversed(list(axes)) if axis is not PART]
    if not candidates:  # the field is a single complex number
        return PART, None
    candidates.sort(key=lambda axis: _PREFERENCE[stated_direction(axis.attrs)])
    if len(candidates) == 1:
        return candidates[0], None
    return candidates[0], candidates[1]


def _grid_labels(
    model: FullModel, axes: Mapping[str, Axis], selection: Mapping[str, Any]
) -> dict[str, Any]:
    """The grid's own label for each value that the user selected. Nothing is interpolated."""
    labels = {}
    for name, value in selection.items():
        if name == "level" and name not in axes and model.levels.follow_surface:
            raise InputError(
                "this figure shows the model's own levels, sigma=; plot.map takes level="
            )
        axis = axes[one_of(name, "a selection", axes)]
        index = int(locate(axis, np.ravel(value))[0])
        if index < 0:
            raise InputError(f"there is no {name} {value!r}, only {listed(axis.values.tolist())}")
        labels[name] = axis.values[index]
    return labels


def _scalars_as_one_field(model: FullModel) -> Field:
    """The variables that are single numbers, side by side along a new axis called "variable".

    Their units may differ, so each is weighted as in the model's first norm.
    """
    norm = model.norm(model.norm_names[0])
    # A norm's density is a list of fields, whose squares sum to the square of the norm.
    terms = [term for term in norm.density if not term.axes]
    if not terms:
        raise InputError("this field has no dimension to draw it along")
    names = np.array([term.attrs["kind"] for term in terms])
    axis = Axis("variable", names, described("variable"))
    operator = stack([term.operator for term in terms])
    return Field((axis,), operator, described("weighted amplitude", norm.units))
