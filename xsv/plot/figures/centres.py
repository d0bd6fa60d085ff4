"""Where the vectors of a set lie (Buizza et al. 1995, Fig. 3)."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.flow.states import States
from xsv.labelled.optimals.kinds import KINDS
from xsv.labelled.optimals.vectors import read_vectors
from xsv.plot.canvas.projections import read_extent
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import Drawing, Title, plain, titled
from xsv.plot.figures.maps import draw_chart, map_axes, map_chart
from xsv.plot.panels.overlays import Overlays
from xsv.plot.panels.subjects import backdrop
from xsv.plot.panels.usual_names import renaming_of_model, with_renamed_keys, with_usual_names


def centres(
    svs: xr.Dataset,
    /,
    projection: Any = None,
    extent: Any = None,
    ax: Any = None,
    *,
    field: str | None = None,
    title: Title = None,
) -> Drawing:
    """Mark on a map where each initial vector is strongest, with its number.

    Parameters
    ----------
    svs
        A set of singular vectors on the sphere.
    field
        The field whose largest size, at any level, is the centre. The default is the vorticity,
        or in the quasi-geostrophic model the potential vorticity.
    projection, extent, ax, title
        As for `map`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> svs.sv.plot.centres().savefig("centres.png")
    """
    vectors, subject = read_vectors(svs, any_kind=True), backdrop(svs)
    chart, fields = map_chart(subject, None, {}, True, False), vectors.model.fields
    usual = (name for name in ("vorticity", "potential_vorticity", *fields) if name in fields)
    name = one_of(field or next(usual), "field", fields)
    sizes = abs(States.along(vectors.initial, vectors.sv).dataset(vectors.model, [name])[name])
    sizes = with_usual_names(sizes)
    extent = with_renamed_keys(extent, renaming_of_model(vectors.model))
    peaks = sizes.isel(sizes.argmax(sizes.dims[1:]))
    places = np.array([peaks["lon"], peaks["lat"]])
    overlays = Overlays({"centres": dict(zip(("lon", "lat"), places, strict=True))})
    drawing, (globe,) = map_axes([[chart]], 1, overlays, projection, read_extent(extent), ax)
    draw_chart(globe, chart, Shading())
    overlays.draw(globe, subject, with_key=False)
    for place in np.unique(places, axis=1).T:
        numbers = ", ".join(map(str, vectors.sv.values[(place == places.T).all(axis=1)]))
        point = globe.placed(*place[:, None])[:, 0]
        globe.ax.annotate(
            numbers, point, (4, 4), textcoords="offset points", color="tab:red", size=8
        )
    globe.frame()
    many = f"{len(vectors)} {KINDS[vectors.kind].short}s"
    heading = f"Maxima of {plain(sizes.attrs['long_name'])} of {many}"
    globe.ax.set_title("\n".join([heading, *subject.notes]), loc="left", fontsize=10)
    return titled(drawing, title)
