"""Where networks observe, on plain axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.flow.flow import read_flow
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.marks import marker, marker_area
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import has_projection, in_degrees, legend
from xsv.plot.panels.grid_views import GridView
from xsv.plot.panels.subjects import flow_subject, regions_of_result


def network(
    ds: xr.Dataset,
    /,
    networks: Networks,
    *,
    cmap: Any = None,
    colour_levels: int | Sequence[float] | None = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
) -> Drawing:
    """Draw where networks observe, on a map or a section.

    Grey lines are the basic state, and a green line is the edge of the region of singular vectors.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    networks
        One network, or a mapping from names to networks.
    cmap, colour_levels
        The colours of the networks, and the contours of the basic state.
    extent
        As for `map` or `section`.
    title, ax
        A title, and the axes to draw in.
    levels
        Another name for `colour_levels`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = flow.sv.plot.network({"sondes": sondes})
    """
    flow = read_flow(ds)
    network_set = NetworkSet.read(flow.model, networks, date=flow.date)
    shading = Shading.read(cmap, colour_levels, levels)
    view = GridView.of(flow.model, extent)
    chart = view.chart(flow_subject(flow, regions_of_result(ds)))

    drawing = Drawing(ax, 1, 1, (8, 3.8))
    (axes,) = drawing.axes
    view.draw_background(axes, chart, contour_levels=shading.levels)
    # If the whole domain is shown, a site on its edge, such as the ground, keeps its whole marker.
    is_clipped = has_projection(axes) or view.axes.extent is not None
    marks = []
    for index, observations in enumerate(network_set):
        x, y = np.unique(view.places(observations.columns), axis=1)
        style = {"marker": marker(index), "zorder": 3, "clip_on": is_clipped, **in_degrees(axes)}
        if shading.cmap is not None:  # spread the networks evenly over the colour map
            style["color"] = shading.cmap(index / max(network_set.count - 1, 1))
        marks.append(axes.scatter(x, y, marker_area(len(x), largest=25), **style))
    if network_set.names is not None:
        legend(axes, marks, network_set.names.values)
    view.axes.frame(axes)
    return titled(drawing, title)
