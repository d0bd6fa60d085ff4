"""Vertical sections."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either, listed
from xsv.labelled.conventions.roles import stated_direction
from xsv.labelled.flow.states import Labelled
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.extents import read_extent
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import refuse_projection
from xsv.plot.panels.charts import LEVEL_OPTIONS
from xsv.plot.panels.painting import colour_groups
from xsv.plot.panels.requests import Request, renaming_for, rows_of_subjects
from xsv.plot.panels.section_panels import Route, draw_sections, section_panel, vertical_dims
from xsv.plot.panels.usual_names import renaming_of_data, with_renamed_keys

_PANEL_INCHES = (6.0, 3.9)


def section(
    data: Labelled,
    /,
    sv: int | Sequence[int] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    lat: float | None = None,
    field: str | xr.DataArray | None = None,
    when: str | None = None,
    perturbation: Labelled | None = None,
    contours: str | bool = True,
    cmap: Any = None,
    colour_levels: int | Sequence[float] | None = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
    **selection: Any,
) -> Drawing:
    """Draw a vertical section, over contours of the basic state's eastward wind.

    On the sphere each panel runs by default along the latitude of its field's centre, which is
    the column where the field is strongest. In a channel it is the whole channel.

    Parameters
    ----------
    data
        As for `map`; or a DataArray on a vertical dimension and one other, such as a sensitivity
        by height and wavenumber.
    sv
        The numbers of the vectors. The default is the first.
    start, end
        The ends of a great circle, each as (lat, lon). With `lat`, longitudes; in a channel, x.
    lat
        The latitude to follow.
    extent
        The left and right ends of the horizontal axis, and then those of the vertical one.
    field, when, perturbation, contours, cmap, colour_levels, title, ax, **selection
        As for `map`.
    levels
        Another name for `colour_levels`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot.section(sv=1)
    """
    shading = Shading.read(cmap, colour_levels, levels)
    renaming = renaming_for(data, field)
    selection = with_renamed_keys(selection, renaming)
    # The latitude may have been given under the data's own name for it.
    route = Route(start, end, either(lat=lat, latitude=selection.pop("lat", None)))
    if sv is not None:
        selection["sv"] = sv

    spatial_dims = _spatial_dims(field if isinstance(field, xr.DataArray) else data)
    if fixed := [name for name in selection if name in (*spatial_dims, *LEVEL_OPTIONS)]:
        raise InputError(f"a section runs along {listed(fixed)}; use start, end or extent")
    request = Request(spatial_dims, field, when, perturbation, selection, is_map=False)
    rows = rows_of_subjects(data, request)
    if ax is not None and np.size(ax) == len(rows):  # there is no room for the evolved vectors
        rows = [subjects[:1] for subjects in rows]
    panel_rows = [
        [section_panel(subject, field, contours, selection, route) for subject in subjects]
        for subjects in rows
    ]
    panels = list(chain.from_iterable(panel_rows))

    extent = read_extent(with_renamed_keys(extent, renaming), (panels[0].across, panels[0].up))
    drawing = Drawing(ax, len(rows), len(rows[0]), _PANEL_INCHES)
    for axes in drawing.axes:
        refuse_projection(axes)
    for group in colour_groups([[panel.chart for panel in row] for row in panel_rows], shading):
        group_axes = [drawing.axes[place] for place in group]
        draw_sections(group_axes, [panels[place] for place in group], shading, extent)
    return titled(drawing, title)


def _spatial_dims(data: Any) -> tuple[str, ...]:
    """The dimensions that a section shows or runs through, under their usual names."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return ()  # such data is refused later, with a message
    data = data.rename(renaming_of_data(data))
    dims = [str(dim) for dim in data.dims]
    if isinstance(data, xr.DataArray) and data.ndim == 2:
        return tuple(dims)
    eastward = [dim for dim in dims if stated_direction(data[dim].attrs) == "X"]
    return ("lat", "lon", "x", *eastward, *vertical_dims(data))
