"""Weather charts of any result on the sphere.

A map is made in three steps. The data become a `Subject` for each panel, which says what the panel
is about. Each subject becomes a `Chart`: the arrays to shade and to contour at one level. The
charts are then drawn, with `Overlays` such as observations and the outlines of regions on top.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either, flag
from xsv.labelled.flow.states import Labelled
from xsv.labelled.networks.columns import is_network
from xsv.labelled.networks.flights import Flight, chart_of, is_plan
from xsv.labelled.networks.sets import Networks
from xsv.labelled.space import geometry
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.extents import read_extent
from xsv.plot.canvas.shading import Shading
from xsv.plot.panels.charts import LEVEL_OPTIONS
from xsv.plot.panels.labels import valid_words
from xsv.plot.panels.map_panels import HORIZONTAL, axes_for_maps, draw_on_maps, map_chart
from xsv.plot.panels.overlays import Overlays, mask_outline
from xsv.plot.panels.painting import colour_groups
from xsv.plot.panels.requests import Request, renaming_for, rows_of_subjects
from xsv.plot.panels.subjects import Subject
from xsv.plot.panels.usual_names import with_renamed_keys, with_usual_names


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
    networks: Networks | None = None,
    network: Networks | None = None,
    target: xr.DataArray | None = None,
    cmap: Any = None,
    colour_levels: int | Sequence[float] | None = None,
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
    networks
        Observations to mark, or a mapping from names to networks. A design is numbered, and a
        flight plan has its track.
    target
        A mask from `target_region`, to outline in blue. A verification region is green.
    cmap, colour_levels
        The colour map, and the count of colours or their edges. Panels share one scale, except
        initial with evolved vectors, and levels whose whole values lie far apart.
    title
        A title for each panel, or one above them all.
    **selection
        Labels such as `sv=1`, `level=700` (hPa; the default is 500), `lead_time="48h"` or
        `realization=3`. A list gives a panel for each.
    network, levels
        Other names for `networks` and `colour_levels`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.map(sv=1, field="temperature", level=700, wind=True)
    """
    shading = Shading.read(cmap, colour_levels, levels)
    networks = either(networks=networks, network=network)
    wind = flag(wind, "wind")
    # The drawing code says `lat`, `lon` and `level`, whatever the data call their axes.
    renaming = renaming_for(data, field)
    extent = read_extent(with_renamed_keys(extent, renaming))
    selection = with_renamed_keys(selection, renaming)

    if isinstance(data, xr.Dataset) and is_network(data):
        options = networks, field, when, perturbation
        if selection or any(option is not None for option in options):
            raise InputError(
                "a network has no field to draw; use svs.sv.plot.map(field=..., networks=...), "
                "where networks may be a mapping of several"
            )
        subject, overlays = _network_alone(data, target)
        subject_rows = [[subject]]
    else:
        spatial_dims = (*HORIZONTAL, *LEVEL_OPTIONS)
        request = Request(spatial_dims, field, when, perturbation, selection)
        subject_rows = rows_of_subjects(data, request)
        overlays = Overlays.read(networks, target, renaming)

    # A row has one panel, or two for a vector: initial and evolved. Each level gets its own row.
    rows = []
    for subjects in subject_rows:
        for at_level in _one_for_each_level(selection, subjects[0]):
            rows.append(
                [map_chart(subject, field, at_level, contours, wind) for subject in subjects]
            )
    # If the user gave axes for only one panel in each row, the evolved vectors are left out.
    if ax is not None and np.size(ax) == len(rows):
        rows = [charts[:1] for charts in rows]

    column_count = len(rows[0])
    groups = colour_groups(rows, shading)
    drawing, maps = axes_for_maps(rows, column_count, overlays, projection, extent, ax, len(groups))
    charts = list(chain.from_iterable(rows))
    for group in groups:
        draw_on_maps([maps[place] for place in group], [charts[place] for place in group], shading)
    for axes, chart in zip(maps, charts, strict=True):
        overlays.draw(axes, chart.subject, with_legend=axes is maps[0])
        axes.frame()
    return titled(drawing, title)


def _network_alone(network: xr.Dataset, target: Any) -> tuple[Subject, Overlays]:
    """What the map of a network shows. A flight plan is drawn over its own sensitivity."""
    overlays = Overlays.read(network, target, renaming={})
    if not is_plan(network):
        return Subject(heading=overlays.summary, notes=()), overlays

    fields = with_usual_names(chart_of(network))
    if "verification_weight" in fields:
        overlays = replace(overlays, region=mask_outline(fields["verification_weight"]))
    date = Flight.read(network).date
    notes: tuple[str, ...] = ()
    if date is not None:  # the title then says when the map is valid
        notes = valid_words({"time": xr.Variable((), date)}, clock=None, lead=0.0)
    subject = Subject(overlays.summary, notes, array=fields["sensitivity"], has_own_title=True)
    return subject, overlays


def _one_for_each_level(selection: Mapping[str, Any], subject: Subject) -> list[dict[str, Any]]:
    """A selection that may list several levels, as one selection for each of those levels."""
    vertical_names = set(LEVEL_OPTIONS)
    # A model may have another vertical, such as a depth. A ready-made array needs no splitting
    # along that, because `rows_of_subjects` has made a subject for each of its depths.
    if subject.array is None and subject.snapshot is not None:
        vertical = geometry.vertical(subject.snapshot.model)
        if vertical is not None:
            vertical_names.add(vertical.name)

    selected = vertical_names.intersection(selection)
    if len(selected) > 1 or any(dim in selection for dim in HORIZONTAL):
        raise InputError("a map takes either level= or sigma=, and extent= in place of lat and lon")
    if not selected:
        return [dict(selection)]
    (name,) = selected
    levels = np.ravel(selection[name]).tolist()
    if not levels:  # an empty list is passed on, to be refused where the level is read
        return [dict(selection)]
    return [{**selection, name: level} for level in levels]
