"""Shading and contouring charts. The panels of one field share their colours and their key."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.linalg.operators import Array
from xsv.plot.canvas.colour_bars import colour_bar
from xsv.plot.canvas.shading import Mesh, Shading, labelled_contours, scale_of, sign_lines
from xsv.plot.panels.charts import Chart

_WEAKEST_LEVEL = 0.2
"""Levels of a positive field share their colours if each reaches this share of the highest peak."""


class Panel(NamedTuple):
    """A chart, its axes, and the function that places an array in them."""

    chart: Chart
    ax: Any
    mesh_of: Callable[[xr.DataArray], Mesh]


def colour_groups(rows: Sequence[Sequence[Chart]], shading: Shading) -> list[list[int]]:
    """Which charts share their colours, as lists of their places in reading order.

    Only a vector has two charts in a row. Those differ in size by its growth, and the initial one
    would be blank in the colours of the evolved one. So each column has colours of its own.
    """
    charts = [chart for row in rows for chart in row]
    columns = len(rows[0])
    has_given_edges = isinstance(shading.levels, np.ndarray)
    splits_levels = not has_given_edges and not _levels_are_alike(charts)

    groups: dict[Hashable, list[int]] = defaultdict(list)
    for place, chart in enumerate(charts):
        level = chart.level_words if splits_levels else None
        groups[place % columns, chart.colour_words, level].append(place)
    return list(groups.values())


def paint(
    panels: Sequence[Panel],
    shading: Shading,
    *,
    with_key: bool = True,
    span: Array | None = None,
    interval: float | None = None,
) -> float | None:
    """Shade panels in the same colours, contour them, and return the first one's interval.

    The frames of an animation give `span`, the values that the colours cover, and `interval`, so
    that all frames share one key.
    """
    first = panels[0].chart
    filled = None if first.shaded is None else _shade(panels, shading, span)

    intervals = _contour(panels, interval)
    notes = [panel.chart.contour_words(intervals.get(panel.chart.level_words)) for panel in panels]

    # Contours that differ among the panels are explained in their titles, and not in the key.
    has_one_note = len(set(notes)) == 1
    for (chart, ax, _), note in zip(panels, notes, strict=True):
        title = chart.title if has_one_note else f"{chart.title}\n{note}".strip()
        ax.set_title(title, loc="left", fontsize=10, pad=12)
    if with_key:
        _draw_key(panels, filled, notes[0] if has_one_note else "")
    return intervals.get(first.level_words)


def _contour(panels: Sequence[Panel], interval: float | None) -> dict[str, float]:
    """Contour the panels of each level at one interval, and return the intervals by level."""
    meshes = [
        (chart.level_words, ax, mesh_of(chart.contours))
        for chart, ax, mesh_of in panels
        if chart.contours is not None
    ]
    # The field that varies most sets the interval, so that no panel is crowded with lines.
    meshes.sort(key=lambda entry: _variation(entry[-1]), reverse=True)
    intervals: dict[str, float] = {}
    for level, ax, mesh in meshes:
        if used := labelled_contours(ax, mesh, intervals.get(level, interval)):
            intervals[level] = used
    return intervals


def _variation(mesh: Mesh) -> float:
    known = mesh.values[np.isfinite(mesh.values)]
    return float(np.ptp(known)) if known.size else 0.0


def _shade(panels: Sequence[Panel], shading: Shading, span: Array | None) -> Any:
    """Shade some panels, and return the filled contours of the last."""
    charts = [panel.chart for panel in panels]
    meshes = [_shaded_mesh(panel) for panel in panels]
    if span is None:
        span = np.concatenate(list(map(_span_in_view, charts, meshes)), axis=None)
    shown = np.concatenate([mesh.values for mesh in meshes], axis=None)
    colours = shading.colours(charts[0].scale or scale_of(_all_values(charts)), shown, span)
    for (chart, ax, _), mesh in zip(panels, meshes, strict=True):
        filled = colours.fill(ax, mesh)
        if colours.scale == "signed" and chart.contours is None:  # two sets of lines would confuse
            sign_lines(ax, mesh, filled)
    return filled


def _shaded_mesh(panel: Panel) -> Mesh:
    shaded = panel.chart.shaded
    assert shaded is not None
    mesh = panel.mesh_of(shaded)
    if not np.isfinite(mesh.values).any():
        raise InputError(
            f"{shaded.name} has no value in the figure: it lies below the ground, "
            "beyond the model's levels or outside the extent"
        )
    return mesh


def _span_in_view(chart: Chart, mesh: Mesh) -> Array:
    """The values that the colours must cover: those in view, unless the chart leaves some out."""
    assert chart.shaded is not None
    return chart.span if chart.span.size < chart.shaded.size else mesh.values


def _draw_key(panels: Sequence[Panel], filled: Any, contour_words: str) -> None:
    """Say below some panels what their colours and their contours are."""
    axes = [panel.ax for panel in panels]
    if filled is not None:
        text = f"{panels[0].chart.colour_words}\n{contour_words}".strip()
        colour_bar(axes, filled, text, below=True)
    elif contour_words:
        axes[-1].annotate(
            contour_words,
            xy=(0.5, 0),
            xycoords="axes fraction",
            xytext=(0, -18),
            textcoords="offset points",
            ha="center",
            va="top",
        )


def _levels_are_alike(charts: Sequence[Chart]) -> bool:
    """Whether one scale can show every level among some charts.

    It can for a perturbation, whose size at each level is worth comparing, and for the wind speed.
    A whole temperature, height or humidity would leave each level with one or two colours.
    """
    by_level = defaultdict(list)
    for chart in charts:
        if chart.shaded is not None and np.isfinite(chart.shaded.values).any():
            by_level[chart.level_words].append(chart)
    if len(by_level) < 2:
        return True

    values = [_all_values(at_level) for at_level in by_level.values()]
    scales = {charts[0].scale or scale_of(at_level) for at_level in values}
    if "range" in scales:
        return False
    peaks = [np.nanmax(np.abs(at_level)) for at_level in values]
    return "signed" in scales or bool(min(peaks) >= _WEAKEST_LEVEL * max(peaks))


def _all_values(charts: Sequence[Chart]) -> Array:
    """The values that some charts shade, in view or not, as one flat array."""
    arrays = [chart.shaded.values for chart in charts if chart.shaded is not None]
    return np.concatenate(arrays, axis=None).astype(float)
