"""A singular vector's growth as a film."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.states import read_states
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.plot.canvas.projections import read_extent
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import Drawing, Title, titled, units
from xsv.plot.figures.maps import draw_chart, map_axes, map_chart
from xsv.plot.figures.sections import section_panel
from xsv.plot.panels.charts import Chart
from xsv.plot.panels.overlays import Overlays
from xsv.plot.panels.subjects import Subject, basics_after, vector_subject
from xsv.plot.panels.usual_names import renaming_of_model, usual_axes, with_renamed_keys

_FRAMES = 17


def frame_times(vectors: VectorSet, row: int) -> Any:
    """Even times up to a vector's optimisation time, on whole steps if the model needs those."""
    times = np.linspace(0, vectors.times[row], _FRAMES)
    if step := vectors.model.traits.step:
        times = np.round(times / step) * step
    return xr.DataArray(Clock(vectors.model).lead_time(np.unique(times)))


def animation(
    vectors: VectorSet,
    row: int,
    evolved: xr.Dataset,
    field: str | None,
    shading: Shading,
    extent: Any,
    title: Title,
    ax: Any,
    selection: Mapping[str, Any],
) -> Any:
    """The `evolution` of one vector, on a map if the model has one and else in a section."""
    from xsv.plot.figures.film import Film

    frames, axes = _frames(vectors, row, evolved), usual_axes(vectors.model)
    renaming = renaming_of_model(vectors.model)
    selection = with_renamed_keys(selection, renaming)
    extent = with_renamed_keys(extent, renaming)
    if unknown := selection.keys() - {*axes, "level"}:
        raise InputError(f"there is no dimension {listed(unknown)} to select along")
    painters: list[Any]
    if {"lat", "lon"} <= axes.keys():
        charts = [_scaled(map_chart(each, field, selection, True, False)) for each in frames]
        overlays = Overlays.read(None, None, {})
        drawing, (globe,) = map_axes([charts], 1, overlays, None, read_extent(extent), ax)
        overlays.draw(globe, frames[0], with_key=False)
        globe.frame()
        painters = [partial(draw_chart, globe, each, shading) for each in charts]
    else:
        panels = [section_panel(each, field, True, selection, (None,) * 3) for each in frames]
        panels = [replace(each, chart=_scaled(each.chart)) for each in panels]
        bounds = read_extent(extent, (panels[0].across, panels[0].up))
        drawing = Drawing(ax, 1, 1, (7, 4.2))
        painters = [partial(each.draw, drawing.axes[0], shading, bounds) for each in panels]
    intervals: list[float | None] = [None]

    def paint(index: int, *, bar: bool) -> None:
        intervals[0] = painters[index](bar=bar, span=np.array([-1, 1]), interval=intervals[0])
        titled(drawing, title)

    return Film(drawing.axes[0], paint, len(frames))


def _frames(vectors: VectorSet, row: int, evolved: xr.Dataset) -> list[Subject]:
    states = read_states(vectors.model, evolved, "it").block
    leads = Clock(vectors.model).stored(evolved["lead_time"]).tolist()
    frames = []
    for state, lead, basic, size in zip(
        states, leads, basics_after(vectors.model, leads), evolved["amplitude"].values, strict=True
    ):
        subject = vector_subject(vectors, row, state, lead, basic)
        frames.append(replace(subject, notes=(*subject.notes, f"norm {size:.3g}")))
    return frames


def _scaled(chart: Chart) -> Chart:
    """A chart over its peak, which the title gives."""
    assert chart.shaded is not None
    peak, attrs = np.nanmax(np.abs(chart.span)), chart.shaded.attrs
    shaded = (chart.shaded / (peak or 1)).assign_attrs(long_name=attrs["long_name"], units="1")
    notes = (*chart.subject.notes, f"peak {peak:.3g} {units(attrs)}".rstrip())
    return replace(
        chart, shaded=shaded, subject=replace(chart.subject, notes=notes, measure="over its peak")
    )
