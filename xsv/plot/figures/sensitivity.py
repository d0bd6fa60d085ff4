"""The sensitive area, with the sites chosen in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.vectors import read_vectors
from xsv.methods.targeting.sensitivity import per_area, sensitivity_map
from xsv.plot.canvas.outlines import REGION, TARGET
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import Drawing, Title, degrees, legend, titled
from xsv.plot.panels.plane import Plane


def sensitivity(
    svs: xr.Dataset,
    /,
    network: xr.Dataset | None = None,
    *,
    target: xr.DataArray | None = None,
    cmap: Any = None,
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
    cmap, levels, extent, title
        As for `map` or `section`.
    ax
        The axes to draw in.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = hessian.sv.plot.sensitivity(network=sondes)
    """
    from matplotlib.lines import Line2D

    vectors = read_vectors(svs, any_kind=True)
    plane = Plane(vectors.model, shading=Shading.read(cmap, levels), extent=extent)
    shown = per_area(
        vectors, sensitivity_map(svs, list(dict.fromkeys([plane.up.name, plane.across.name])))
    )
    shown = (shown / shown.max()).assign_attrs(long_name="sensitivity over its maximum", units="1")
    plane.centre_on(shown)
    drawing = Drawing(ax, 1, 1, (9, 4.2))
    (panel,) = drawing.axes
    plane.shade(panel, shown, "positive")
    plane.context(panel)
    plane.outlines(panel, vectors.criteria)
    keys: dict[str, Any] = {}
    if any(each.region is not None for each in vectors.criteria):
        keys["verification region"] = Line2D([], [], color=REGION["color"])
    if target is not None:
        plane.outline(panel, target.astype(float), TARGET)
        keys["target region"] = Line2D([], [], color=TARGET["color"])
    if network is not None:
        places = plane.place(
            Observations.read(vectors.model, [network], date=vectors.flow.date).columns
        )
        keys["observations"] = panel.scatter(
            *np.unique(places, axis=1), 12, "k", zorder=3, **degrees(panel)
        )
        if "site" in network:
            for site, row in zip(*np.unique(network["site"], return_index=True), strict=True):
                panel.annotate(
                    site,
                    places[:, row],
                    (3, 3),
                    textcoords="offset points",
                    size=8,
                    **degrees(panel),
                )
    plane.zoom(panel, shown > 0.05, vectors.criteria)
    if keys:
        legend(panel, list(keys.values()), keys)
    panel.set_title(
        f"Sensitivity of the {Clock(vectors.model).words(vectors.times.max())} forecast", loc="left"
    )
    return titled(drawing, title)
