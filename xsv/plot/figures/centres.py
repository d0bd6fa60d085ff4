"""Where the vectors of a set lie (Buizza et al. 1995, Fig. 3)."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.flow.states import States
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.extents import read_extent
from xsv.plot.canvas.map_axes import MapAxes
from xsv.plot.canvas.marks import write_beside
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import escaped
from xsv.plot.panels.map_panels import axes_for_maps, draw_on_maps, map_chart
from xsv.plot.panels.overlays import Overlays
from xsv.plot.panels.results import vectors_to_draw
from xsv.plot.panels.subjects import count_words, flow_subject, regions_of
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
    vectors = vectors_to_draw(svs)
    model = vectors.model
    subject = flow_subject(vectors.flow, regions_of(vectors))
    chart = map_chart(subject)
    preferred = [name for name in ("vorticity", "potential_vorticity") if name in model.fields]
    field = one_of(field or [*preferred, *model.fields][0], "field", model.fields)
    lon, lat = _peaks(vectors, field)

    # The centres are marked as the sites of a network would be.
    overlays = Overlays({"centres": {"lon": lon, "lat": lat}})
    extent = read_extent(with_renamed_keys(extent, renaming_of_model(model)))
    drawing, (axes,) = axes_for_maps([[chart]], 1, overlays, projection, extent, ax)
    draw_on_maps([axes], [chart], Shading())
    overlays.draw(axes, subject, with_legend=False)
    _write_numbers(axes, vectors.sv.values, lon, lat)
    axes.frame()

    quantity = escaped(model.fields[field].attrs["long_name"])
    heading = f"Maxima of {quantity} of {count_words(vectors)}"
    axes.ax.set_title("\n".join([heading, *subject.notes]), loc="left", fontsize=10)
    return titled(drawing, title)


def _peaks(vectors: VectorSet, field: str) -> tuple[Array, Array]:
    """The longitude and the latitude at which a field of each initial vector is largest."""
    fields = States.along(vectors.initial, vectors.sv).dataset(vectors.model, [field])
    sizes = abs(with_usual_names(fields)[field])
    spatial_dims = sizes.dims[1:]  # the first dimension is `sv`
    peaks = sizes.isel(sizes.argmax(spatial_dims))
    return peaks["lon"].values, peaks["lat"].values


def _write_numbers(axes: MapAxes, numbers: Array, lon: Array, lat: Array) -> None:
    """Write the number of each vector beside its centre. Vectors that share a centre are listed."""
    for centre_lon, centre_lat in np.unique([lon, lat], axis=1).T:
        is_here = (lon == centre_lon) & (lat == centre_lat)
        text = ", ".join(map(str, numbers[is_here]))
        place = axes.placed(lon[is_here], lat[is_here])[:, 0]
        write_beside(axes.ax, text, place, (4, 4), color="tab:red", size=8)
