"""The sensitive area, with the sites chosen in it."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.observations import Observations
from xsv.labelled.times import Clock
from xsv.labelled.vectors import read_vectors
from xsv.methods.targeting.sensitivity import per_area, sensitivity_map
from xsv.plot.plane import Plane
from xsv.plot.style import Drawing, degrees, legend


def sensitivity(
    svs: xr.Dataset,
    /,
    network: xr.Dataset | None = None,
    *,
    target: xr.DataArray | None = None,
    ax: Any = None,
) -> Drawing:
    """Draw the sensitivity per unit area, as a map or a section.

    Parameters
    ----------
    svs
        A set of singular vectors. Its region is outlined in green.
    network
        Observations to mark. The sites of a design are numbered.
    target
        A mask from `target_region`, to outline in blue.
    ax
        The axes to draw in.

    Returns
    -------
    Drawing
    """
    from matplotlib.lines import Line2D

    vectors = read_vectors(svs)
    plane = Plane(vectors.model)
    shown = per_area(
        vectors, sensitivity_map(svs, list(dict.fromkeys([plane.up.name, plane.across.name])))
    )
    shown = (shown / shown.max()).assign_attrs(long_name="sensitivity over its maximum", units="1")
    plane.centre_on(shown)
    drawing = Drawing(ax, 1, 1, (9, 4.2))
    (panel,) = drawing.axes
    plane.positive(panel, shown)
    plane.context(panel)
    plane.outlines(panel, vectors.criteria)
    keys: dict[str, Any] = {}
    if any(each.region is not None for each in vectors.criteria):
        keys["verification region"] = Line2D([], [], color="tab:green")
    if target is not None:
        plane.outline(panel, target.astype(float), "tab:blue")
        keys["target region"] = Line2D([], [], color="tab:blue")
    if network is not None:
        places = plane.place(Observations.read(vectors.model, [network]).columns)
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
    return drawing
