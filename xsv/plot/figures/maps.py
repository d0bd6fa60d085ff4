"""Weather charts of any result on the sphere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import flag, listed
from xsv.labelled.flow.pressure_levels import read_levels
from xsv.labelled.flow.states import Labelled
from xsv.labelled.networks.columns import is_network
from xsv.labelled.networks.flights import Flight, chart_of, is_plan
from xsv.labelled.networks.sets import Networks
from xsv.labelled.space.grid import locate
from xsv.plot.canvas.labels import valid_words
from xsv.plot.canvas.map_axes import Globe
from xsv.plot.canvas.projections import Extent, Focus, limits, projection_for, read_extent
from xsv.plot.canvas.shading import Shading, scale_of
from xsv.plot.canvas.style import Drawing, Title, titled
from xsv.plot.panels.charts import Chart
from xsv.plot.panels.overlays import Overlays, mask_outline
from xsv.plot.panels.subjects import Request, Subject, renaming_for, subjects
from xsv.plot.panels.usual_names import usual_axes, with_renamed_keys, with_usual_names

_PLANE = ("lat", "lon")
_UPRIGHT = ("level", "sigma")
_USUAL_LEVEL = 500.0


def map(  # noqa: A001
    data: Labelled,
    /,
    projection: Any = None,
    extent: Any = None,
    ax: Any = None,
    *,
    field: str | xr.DataArray | None = None,
    when: str | None = None,
    perturbation: Labelled | None = None,
    contours: str | bool = True,
    wind: bool = False,
    network: Networks | None = None,
    target: xr.DataArray | None = None,
    cmap: Any = None,
    levels: int | Sequence[float] | None = None,
    title: Title = None,
    **selection: Any,
) -> Drawing:
    """Draw a map: a shaded field over contours of the basic state at the same time.

    Parameters
    ----------
    data
        A DataArray on latitude and longitude; singular vectors, which are drawn initial and
        evolved; a flow; perturbations; an ensemble, whose spread is drawn; a network or a flight
        plan; or any Dataset with a `field` on latitude and longitude.
    projection
        "polar", "conic", "global", the name of one of cartopy's projections, or such an object.
        The default suits the place and the size of what is drawn.
    extent
        West, east, south and north in degrees, a region of slices, or "global".
    ax
        Axes to draw in, one for each panel. Plain axes are drawn on in degrees. With only one for
        each vector, the initial vectors are drawn.
    field
        One of the model's `fields`, "wind_speed", "sensitivity" for singular vectors, a variable
        of `data`, or a DataArray such as an `impact_map` to draw over its flow.
    when
        "initial" or "evolved", for one of a vector's two panels.
    perturbation
        What to draw over a flow, as for `propagate`.
    contours
        The field of the basic state to contour, or False. The default is the height.
    wind
        Whether to draw arrows: of the perturbation if one is shaded, and else of the flow.
    network
        Observations to mark, or a mapping from names to networks. A design is numbered, and a
        flight plan has its track.
    target
        A mask from `target_region`, to outline in blue. A verification region is green.
    cmap, levels
        The colour map, and the count of colours or their edges.
    title
        A title for each panel, or one above them all.
    **selection
        Labels such as `sv=1`, `level=700` (hPa; the default is 500), `lead_time="48h"` or
        `realization=3`. A list gives a panel for each.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.map(sv=1, field="temperature", level=700, wind=True)
    """
    renaming = renaming_for(data, field)
    shading, bounds = Shading.read(cmap, levels), read_extent(with_renamed_keys(extent, renaming))
    selection = with_renamed_keys(selection, renaming)
    if is_network(data):
        assert isinstance(data, xr.Dataset)
        shown, overlays = _network_alone(
            data, network, target, field, when, perturbation, *selection
        )
        rows = [[shown]]
    else:
        request = Request((*_PLANE, *_UPRIGHT), field, when, perturbation, selection)
        rows, overlays = subjects(data, request), Overlays.read(network, target, renaming)
    charts = [
        [map_chart(each, field, selection | level, contours, flag(wind, "wind")) for each in row]
        for row in rows
        for level in _each_level(selection)
    ]
    if ax is not None and np.size(ax) == len(charts):
        charts = [row[:1] for row in charts]
    drawing, globes = map_axes(charts, len(charts[0]), overlays, projection, bounds, ax)
    for index, (globe, chart) in enumerate(zip(globes, sum(charts, []), strict=True)):  # noqa: RUF017
        draw_chart(globe, chart, shading)
        overlays.draw(globe, chart.subject, with_key=index == 0)
        globe.frame()
    return titled(drawing, title)


def _network_alone(
    sites: xr.Dataset, others: Networks | None, target: Any, *options: Any
) -> tuple[Subject, Overlays]:
    if others is not None or any(each is not None for each in options):
        raise InputError(
            "a network has no field to draw; use svs.sv.plot.map(field=..., network=...), where "
            "network may be a mapping of several"
        )
    overlays = Overlays.read(sites, target, {})
    if not is_plan(sites):
        return Subject(overlays.summary, ()), overlays
    chart, date = chart_of(sites), Flight.read(sites).date
    if "verification_weight" in chart:
        overlays = replace(overlays, region=mask_outline(chart["verification_weight"]))
    notes = valid_words({} if date is None else {"time": xr.Variable((), date)}, None, 0.0)
    return Subject(
        overlays.summary, notes, array=with_usual_names(chart["sensitivity"]), has_own_title=True
    ), overlays


def _each_level(selection: Mapping[str, Any]) -> list[dict[str, Any]]:
    given = [name for name in _UPRIGHT if name in selection]
    if len(given) > 1 or not set(_PLANE).isdisjoint(selection):
        raise InputError("a map takes either level= or sigma=, and extent= in place of lat and lon")
    return [{name: each} for name in given for each in np.ravel(selection[name]).tolist()] or [{}]


def map_chart(
    subject: Subject, field: Any, selection: Mapping[str, Any], contours: str | bool, wind: bool
) -> Chart:
    """A subject at the level of a selection."""
    snapshot, array, pressures = subject.snapshot, subject.array, None
    level = selection.get("level")
    if array is not None and level is None and "level" in array.coords:
        level = array["level"].values.flat[np.abs(array["level"].values - _USUAL_LEVEL).argmin()]
    if snapshot is not None and snapshot.has_pressures and "sigma" not in selection:
        pressures = tuple(read_levels(_USUAL_LEVEL if level is None else level))
        upright, level = usual_axes(snapshot.model).get("level"), pressures[0]
        if upright and locate(upright, np.array(pressures))[0] >= 0:
            pressures = None
    is_surface = isinstance(field, str) and field.endswith("pressure") and "level" not in selection
    usual = ["sea_level_pressure"] * is_surface + ["height", "psi"]
    if is_surface and field == "log_surface_pressure":
        pressures = None
    chart = Chart.of(subject, field, pressures, contours, usual, wind)
    arrays = [each for each in (chart.shaded, chart.contours) if each is not None]
    for each in arrays:
        if not set(_PLANE) <= set(each.dims) & set(each.coords):
            raise InputError(
                f"a map needs latitude and longitude, and this has {listed(each.dims)}; "
                "use plot.section or plot.structures"
            )
    for name in selection.keys() & set(_UPRIGHT):
        if not any(name in each.coords for each in arrays):
            raise InputError(f"these fields have no {name!r} to select along")
    if (
        array is not None
        and "level" in selection
        and "level" in array.coords
        and not array["level"].ndim
    ):
        chart = replace(chart, shaded=array.expand_dims("level"))
    return chart.cut(_PLANE, {**selection, **({} if level is None else {"level": level})})


def map_axes(
    charts: list[list[Chart]],
    columns: int,
    overlays: Overlays,
    projection: Any,
    extent: Extent | None,
    ax: Any,
) -> tuple[Drawing, list[Globe]]:
    """Axes for rows of charts. Those of one row share their view, in so many `columns`."""
    if ax is not None and projection is not None:
        raise InputError("axes keep the projection that they were made with; give ax or projection")
    foci = [Focus.of(extent) if extent else _focus(row, overlays) for row in charts]
    chosen = [projection_for(each, projection) for each in foci]
    boxes = [limits(*each)[0] for each in zip(chosen, foci, strict=True)]
    shape = max(
        np.clip((top - bottom) / (right - left), 0.3, 1.1) for left, right, bottom, top in boxes
    )
    count = len(charts)
    grid = (count // 2, 2) if columns == 1 and count % 2 == 0 else (count, columns)
    width = 8.0 if count * columns == 1 and shape < 0.9 else 6.0
    each_panel = [each for each in chosen for _ in range(columns)]
    drawing = Drawing(ax, *grid, (width, 0.95 * width * shape + 1.75), each_panel)
    return drawing, [Globe(panel, foci[i // columns]) for i, panel in enumerate(drawing.axes)]


def draw_chart(globe: Globe, chart: Chart, shading: Shading, **options: Any) -> float | None:
    """Draw the fields of a chart on a map."""
    interval = chart.draw(
        globe.ax,
        lambda each: globe.sampled(each, is_vector=each.name in ("u", "v")),
        shading,
        **options,
    )
    if chart.wind:
        globe.arrows(*chart.wind)
    return interval


def _focus(charts: Sequence[Chart], overlays: Overlays) -> Focus:
    """The regions and the sites and, unless there is a flight, where the fields are strong."""
    places = [overlays.places(charts[0].subject)]
    fields = [] if overlays.flights else [chart.shaded for chart in charts]
    for shaded in (each for each in fields if each is not None):
        values = shaded.transpose(*_PLANE).values.astype(float)
        if not np.isfinite(values).any():
            continue
        strength = np.abs(values)
        is_local = scale_of(values) != "range"
        rows, columns = np.nonzero(strength >= 0.22 * np.nanmax(strength) * is_local)
        places.append(np.array([shaded["lon"].values[columns], shaded["lat"].values[rows]]))
    lon, lat = np.hstack(places)
    return Focus(lat, lon) if len(lat) else Focus.of((-180, 180, -90, 90))
