"""The panels of a map: the chart at one level, and axes with a projection that suits it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.flow.pressure_levels import read_levels
from xsv.labelled.space.grid import locate
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.plot.canvas.drawing import Drawing
from xsv.plot.canvas.extents import WHOLE_GLOBE, Extent
from xsv.plot.canvas.map_axes import MapAxes
from xsv.plot.canvas.projections import Focus, projection_for, view_of
from xsv.plot.canvas.shading import Shading, scale_of
from xsv.plot.panels.charts import LEVEL_OPTIONS, Chart
from xsv.plot.panels.overlays import Overlays
from xsv.plot.panels.painting import Panel, paint
from xsv.plot.panels.snapshots import Pressures
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import usual_axes

HORIZONTAL = ("lat", "lon")

_DEFAULT_LEVEL = 500.0  # hPa

_STRONG = 0.22
"""A map is made to show the places where its field reaches this share of its peak."""

# The height that a panel needs for its title, and that a colour bar needs with its words.
_INCHES_FOR_TITLE = 0.85
_INCHES_FOR_KEY = 0.9


def map_chart(
    subject: Subject,
    field: Any = None,
    selection: Mapping[str, Any] | None = None,
    contours: str | bool = True,
    wind: bool = False,
) -> Chart:
    """The chart of a subject at the level of a selection, by default 500 hPa."""
    selection = selection or {}
    level, pressures = _level_and_pressures(subject, selection)
    default_contours = ["height", "psi"]
    is_at_surface = isinstance(field, str) and field.endswith("pressure")
    if is_at_surface and "level" not in selection:
        default_contours.insert(0, "sea_level_pressure")
        if field == "log_surface_pressure":  # which is not among the fields on pressure levels
            pressures = None

    chart = Chart.of(subject, field, pressures, contours, default_contours, wind)
    _check_dimensions(chart, selection)
    array = subject.array
    has_single_level = array is not None and "level" in array.coords and not array["level"].ndim
    if array is not None and has_single_level and "level" in selection:
        # Make the level a dimension, so that the cut refuses any other level than this one.
        chart = replace(chart, shaded=array.expand_dims("level"))
    if level is not None:
        selection = {**selection, "level": level}
    return chart.cut(HORIZONTAL, selection)


def axes_for_maps(
    rows: list[list[Chart]],
    columns: int,
    overlays: Overlays,
    projection: Any,
    extent: Extent | None,
    ax: Any,
    key_count: int = 1,
) -> tuple[Drawing, list[MapAxes]]:
    """The axes for rows of charts, with so many panels in a row.

    The panels of a row share a view that suits all the row's charts. For an animation the row
    has all the frames, and there is one column. Room is left for `key_count` colour bars.
    """
    if ax is not None and projection is not None:
        raise InputError("axes keep the projection that they were made with; give ax or projection")
    foci = [Focus.of(extent) if extent else _focus(charts, overlays) for charts in rows]
    projections = [projection_for(focus, projection) for focus in foci]

    aspect = max(map(_aspect, projections, foci))
    is_one_wide_panel = len(rows) * columns == 1 and aspect < 0.9
    width = 8.0 if is_one_wide_panel else 6.0
    layout = len(rows), columns
    if columns == 1 and len(rows) % 2 == 0:  # set single panels in pairs
        layout = len(rows) // 2, 2
    keys_in_a_row = 1 / layout[0] if key_count <= columns else 1  # shared keys lie below all rows
    height = 0.95 * width * aspect + _INCHES_FOR_TITLE + keys_in_a_row * _INCHES_FOR_KEY

    row_of_panel = [row for row in range(len(rows)) for _ in range(columns)]
    drawing = Drawing(ax, *layout, (width, height), [projections[row] for row in row_of_panel])
    maps = [MapAxes(axes, foci[row]) for axes, row in zip(drawing.axes, row_of_panel, strict=True)]
    return drawing, maps


def draw_on_maps(
    maps: Sequence[MapAxes], charts: Sequence[Chart], shading: Shading, **options: Any
) -> float | None:
    """Draw charts in the same colours, with their wind. Options and result are those of `paint`."""
    pairs = list(zip(maps, charts, strict=True))
    panels = [Panel(chart, axes.ax, axes.sampled) for axes, chart in pairs]
    interval = paint(panels, shading, **options)
    for axes, chart in pairs:
        if chart.wind:
            axes.arrows(*chart.wind)
    return interval


def _level_and_pressures(subject: Subject, selection: Mapping[str, Any]) -> tuple[Any, Pressures]:
    """The level to show, if there is one, and the pressures to which fields are interpolated."""
    level = selection.get("level")
    array, snapshot = subject.array, subject.snapshot
    if level is None and array is not None and "level" in array.coords:
        levels = array["level"].values.ravel()
        level = levels[np.abs(levels - _DEFAULT_LEVEL).argmin()]
    if snapshot is None or not snapshot.has_pressures or "sigma" in selection:
        return level, None
    pressures = read_levels(_DEFAULT_LEVEL if level is None else level)
    if _is_own_level(snapshot.model, pressures):
        return pressures[0], None
    return pressures[0], tuple(pressures)


def _is_own_level(model: FullModel, pressures: Array) -> bool:
    """Whether the first of some pressures is a level of the model, which needs no interpolation."""
    axis = usual_axes(model).get("level")
    return axis is not None and locate(axis, pressures)[0] >= 0


def _check_dimensions(chart: Chart, selection: Mapping[str, Any]) -> None:
    arrays = [array for array in (chart.shaded, chart.contours) if array is not None]
    for array in arrays:
        if not all(dim in array.dims and dim in array.coords for dim in HORIZONTAL):
            raise InputError(
                f"a map needs latitude and longitude, and this has {listed(array.dims)}; "
                "use plot.section or plot.structures"
            )
    for name in LEVEL_OPTIONS:
        if name in selection and not any(name in array.coords for array in arrays):
            raise InputError(f"these fields have no {name!r} to select along")


def _aspect(projection: Any, focus: Focus) -> float:
    """The height of a map over its width, within the limits that suit a page."""
    box = view_of(projection, focus).box
    return float(np.clip((box.top - box.bottom) / (box.right - box.left), 0.3, 1.1))


def _focus(charts: Sequence[Chart], overlays: Overlays) -> Focus:
    """What some charts must show: their regions and sites, and where their fields are strong."""
    places = [overlays.places(charts[0].subject)]
    if not overlays.flights:  # a flight is shown close up, whatever the field does elsewhere
        places += [_strong_places(chart.shaded) for chart in charts if chart.shaded is not None]
    lon, lat = np.hstack(places)
    if not len(lat):
        return Focus.of(WHOLE_GLOBE)
    return Focus(lat, lon)


def _strong_places(field: xr.DataArray) -> Array:
    """The grid points at which a field is strong, as a row of longitudes and one of latitudes."""
    values = field.transpose(*HORIZONTAL).values.astype(float)
    if not np.isfinite(values).any():
        return np.empty((2, 0))
    strength = np.abs(values)
    # A field that lies far from zero, such as a temperature, matters everywhere.
    threshold = 0 if scale_of(values) == "range" else _STRONG * np.nanmax(strength)
    rows, columns = np.nonzero(strength >= threshold)
    return np.array([field["lon"].values[columns], field["lat"].values[rows]])
