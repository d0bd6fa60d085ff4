"""The sensitive area on plain axes, with the sites chosen in it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.observations import Observations
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.marks import write_beside
from xsv.plot.canvas.outlines import REGION_STYLE, TARGET_STYLE
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import in_degrees, legend
from xsv.plot.panels.grid_views import GridView
from xsv.plot.panels.overlays import first_rows
from xsv.plot.panels.results import vectors_to_draw
from xsv.plot.panels.subjects import sensitivity_subject
from xsv.plot.panels.usual_names import with_renamed_dims

_WORTH_SHOWING = 0.05
"""A map is narrowed to where the sensitivity exceeds this share of its maximum."""


def sensitivity(
    svs: xr.Dataset,
    /,
    network: xr.Dataset | None = None,
    *,
    target: xr.DataArray | None = None,
    cmap: Any = None,
    colour_levels: int | Sequence[float] | None = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
) -> Drawing:
    """Draw the sensitivity per unit area, on plain axes in the model's coordinates.

    Parameters
    ----------
    svs
        A set of singular vectors. Its region is outlined in green.
    network
        Observations to mark. The sites of a design are numbered.
    target
        A mask from `target_region`, to outline in blue.
    cmap, colour_levels, extent, title
        As for `map` or `section`.
    ax
        The axes to draw in.
    levels
        Another name for `colour_levels`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = hessian.sv.plot.sensitivity(network=sondes)
    """
    from matplotlib.lines import Line2D

    vectors = vectors_to_draw(svs)
    shading = Shading.read(cmap, colour_levels, levels)
    view = GridView.of(vectors.model, extent)
    subject = sensitivity_subject(svs, vectors, view.axes.dims)
    heading = f"Sensitivity of the {Clock(vectors.model).words(vectors.times.max())} forecast"
    chart = view.chart(replace(subject, heading=heading, notes=()))
    assert chart.shaded is not None
    view = view.keeping_whole([chart])

    drawing = Drawing(ax, 1, 1, (9, 4.2))
    (axes,) = drawing.axes
    view.draw([axes], [chart], shading)
    entries: dict[str, Any] = {}  # the artists of the legend, by name
    if subject.regions:
        entries[REGION_STYLE["label"]] = Line2D([], [], color=REGION_STYLE["color"])
    if target is not None:
        weights = with_renamed_dims(target.variable.astype(float), view.renaming)
        view.axes.outline(axes, weights, TARGET_STYLE)
        entries[TARGET_STYLE["label"]] = Line2D([], [], color=TARGET_STYLE["color"])
    if network is not None:
        entries["observations"] = _mark_sites(axes, view, network, vectors.flow.date)
    view.axes.zoom(axes, [chart.shaded.variable > _WORTH_SHOWING, *view.regions(chart)])
    if entries:
        legend(axes, list(entries.values()), entries)
    return titled(drawing, title)


def _mark_sites(ax: Any, view: GridView, network: xr.Dataset, date: Any) -> Any:
    """Mark where a network observes, and number its sites if it has numbers for them."""
    places = view.places(Observations.read(view.model, [network], date=date).columns)  # (2, row)
    marks = ax.scatter(*np.unique(places, axis=1), 12, "k", zorder=3, **in_degrees(ax))
    if "site" in network:
        sites = np.ravel(network["site"].values)
        for row in first_rows(sites.astype(str)):
            write_beside(ax, sites[row], places[:, row], (3, 3), size=8, **in_degrees(ax))
    return marks
