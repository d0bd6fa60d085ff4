"""The growth of a singular vector as an animation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import Clock
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space.geometry import latitude_and_longitude
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.extents import read_extent
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import units
from xsv.plot.panels.charts import Chart
from xsv.plot.panels.map_panels import axes_for_maps, draw_on_maps, map_chart
from xsv.plot.panels.overlays import Overlays
from xsv.plot.panels.section_panels import Route, draw_sections, section_panel
from xsv.plot.panels.stages import Stage
from xsv.plot.panels.subjects import Subject, basic_states_after, vector_subject
from xsv.plot.panels.usual_names import renaming_of_model, usual_axes, with_renamed_keys

_FRAME_COUNT = 17

_Painter = Callable[..., float | None]
"""A function that draws one frame. It has the options and the result of `painting.paint`."""


def frame_times(vectors: VectorSet, row: int) -> Any:
    """Evenly spaced times up to a vector's optimisation time, on whole steps if need be."""
    times = np.linspace(0, vectors.times[row], _FRAME_COUNT)
    if step := vectors.model.traits.step:
        times = np.round(times / step) * step
    return xr.DataArray(Clock(vectors.model).lead_time(np.unique(times)))


def animation(
    vectors: VectorSet,
    row: int,
    stages: list[Stage],
    field: str | None,
    shading: Shading,
    extent: Any,
    title: Title,
    ax: Any,
    selection: Mapping[str, Any],
) -> Any:
    """Animate the stages of a vector, on a map if the model has one and else in a section."""
    from xsv.plot.canvas.film import Film

    renaming = renaming_of_model(vectors.model)
    selection = with_renamed_keys(selection, renaming)
    extent = with_renamed_keys(extent, renaming)
    if unknown := selection.keys() - {*usual_axes(vectors.model), "level"}:
        raise InputError(f"there is no dimension {listed(unknown)} to select along")

    frames = _frames(vectors, row, stages)
    if latitude_and_longitude(vectors.model):
        drawing, painters = _on_map(frames, field, selection, shading, extent, ax)
    else:
        drawing, painters = _in_section(frames, field, selection, shading, extent, ax)

    # Every frame is divided by its peak, and takes over the contour interval of the first frame.
    span = np.array([-1, 1])
    interval = None

    def paint(index: int, *, with_key: bool) -> None:
        nonlocal interval
        interval = painters[index](with_key=with_key, span=span, interval=interval)
        titled(drawing, title)

    return Film(drawing.axes[0], paint, len(frames))


def _frames(vectors: VectorSet, row: int, stages: list[Stage]) -> list[Subject]:
    """The subject of each frame: the vector over the basic state of the same time."""
    basics = basic_states_after(vectors.model, [stage.lead for stage in stages])
    frames = []
    for stage, basic in zip(stages, basics, strict=True):
        subject = vector_subject(vectors, row, stage.state, stage.lead, basic)
        frames.append(replace(subject, notes=(*subject.notes, stage.norm_words)))
    return frames


def _on_map(
    frames: list[Subject],
    field: str | None,
    selection: Mapping[str, Any],
    shading: Shading,
    extent: Any,
    ax: Any,
) -> tuple[Drawing, list[_Painter]]:
    """A map with all that stays the same drawn on it, and a painter for each frame."""
    charts = [_over_its_peak(map_chart(frame, field, selection)) for frame in frames]
    overlays = Overlays()
    drawing, (axes,) = axes_for_maps([charts], 1, overlays, None, read_extent(extent), ax)
    overlays.draw(axes, frames[0], with_legend=False)  # the verification region
    axes.frame()
    return drawing, [partial(draw_on_maps, [axes], [chart], shading) for chart in charts]


def _in_section(
    frames: list[Subject],
    field: str | None,
    selection: Mapping[str, Any],
    shading: Shading,
    extent: Any,
    ax: Any,
) -> tuple[Drawing, list[_Painter]]:
    """Empty axes for a section, and a painter for each frame."""
    panels = []
    for frame in frames:
        panel = section_panel(frame, field, contours=True, selection=selection, route=Route())
        panels.append(replace(panel, chart=_over_its_peak(panel.chart)))
    extent = read_extent(extent, (panels[0].across, panels[0].up))
    drawing = Drawing(ax, 1, 1, (7, 4.2))
    painters: list[_Painter] = [
        partial(draw_sections, drawing.axes, [panel], shading, extent) for panel in panels
    ]
    return drawing, painters


def _over_its_peak(chart: Chart) -> Chart:
    """A chart whose shaded field is divided by its peak. The title gives the peak."""
    assert chart.shaded is not None
    attrs = chart.shaded.attrs
    peak = np.nanmax(np.abs(chart.span))
    shaded = (chart.shaded / (peak or 1)).assign_attrs(long_name=attrs["long_name"], units="1")
    notes = (*chart.subject.notes, f"peak {peak:.3g} {units(attrs)}".rstrip())
    subject = replace(chart.subject, notes=notes, measure="over its peak")
    return replace(chart, shaded=shaded, subject=subject)
