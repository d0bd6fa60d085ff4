"""The initial and evolved structures of singular vectors."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import xarray as xr

from xsv.labelled.conventions.arguments import flag
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.states import read_states
from xsv.labelled.optimals.kinds import KINDS
from xsv.labelled.optimals.vectors import read_vectors
from xsv.methods.vectors import structure
from xsv.plot.canvas.shading import Shading
from xsv.plot.canvas.style import Drawing, Title, titled
from xsv.plot.figures.animation import animation, frame_times
from xsv.plot.panels.plane import Plane
from xsv.plot.panels.subjects import initial_words, vector_rows


def structures(
    svs: xr.Dataset,
    /,
    sv: int | Sequence[int] | None = None,
    *,
    field: str | None = None,
    cmap: Any = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
    **selection: float,
) -> Drawing:
    """Draw initial and evolved vectors side by side, on plain axes in the model's coordinates.

    Grey lines are the basic state at time zero, and a green line is the region's edge.

    Parameters
    ----------
    svs
        A set of singular vectors.
    sv
        The numbers of the vectors to draw. The default is the first three.
    field
        Any of the model's fields. The default is the streamfunction.
    cmap, levels, extent, title
        As for `map` or `section`.
    ax
        Axes to draw in: two for each vector.
    **selection
        The level of a map, such as `level=500`. The default is the middle one.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = waves.sv.plot.structures(sv=[1, 2], field="v")
    """
    vectors = read_vectors(svs, any_kind=True)
    plane = Plane(
        vectors.model, selection, field, shading=Shading.read(cmap, levels), extent=extent
    )
    chosen = vector_rows(vectors, sv, 3)
    pairs = [[plane.cut(b[row]) for b in (vectors.initial, vectors.evolved)] for row in chosen]
    plane.centre_on(xr.concat([evolved for _, evolved in pairs], "sv"))
    drawing = Drawing(ax, len(chosen), 2, (5.8, 2.5))
    for row, panels, pair in zip(
        chosen, zip(drawing.axes[::2], drawing.axes[1::2], strict=True), pairs, strict=True
    ):
        for panel, shown in zip(panels, pair, strict=True):
            plane.shade(panel, shown, "signed")
            plane.outlines(panel, compress(vectors.criteria, vectors.weights[row]))
        plane.context(panels[0])
        number, time = (
            f"{KINDS[vectors.kind].short} {vectors.sv.values[row]}",
            Clock(vectors.model).words(vectors.times[row]),
        )
        panels[0].set_title(f"{number}{initial_words(vectors)}{plane.where}", loc="left")
        panels[1].set_title(
            f"{number} after {time}{plane.where}, σ = {vectors.values[row]:#.4g}", loc="left"
        )
    return titled(drawing, title)


def evolution(
    svs: xr.Dataset,
    /,
    sv: int | None = None,
    times: Sequence[Time] | None = None,
    *,
    animate: bool = False,
    field: str | None = None,
    cmap: Any = None,
    levels: int | Sequence[float] | None = None,
    extent: Any = None,
    title: Title = None,
    ax: Any = None,
    **selection: float,
) -> Any:
    """Draw one vector at several times: one below another, or as an animation.

    Parameters
    ----------
    svs
        A set of singular vectors.
    sv
        The number of the vector. The default is the first.
    times
        As for `evolution`.
    animate
        Whether to play the times in one map or section, 17 of them by default. Each is
        divided by its peak, which the title gives, so that one colour bar serves throughout.
    field, cmap, levels, extent, title, ax, **selection
        As for `structures`, with one axes for each time.

    Returns
    -------
    Drawing or matplotlib.animation.FuncAnimation
        An animation plays in a notebook, and its `save("vector.gif")` writes a file.

    Examples
    --------
    >>> drawing = waves.sv.plot.evolution(sv=1, times=["0h", "24h", "48h"])
    """
    vectors = read_vectors(svs)
    row, shading = vector_rows(vectors, sv, 1)[0], Shading.read(cmap, levels)
    one = svs.isel(sv=[row]) if "sv" in svs.dims else svs
    if flag(animate, "animate"):
        evolved = structure.evolution(one, frame_times(vectors, row) if times is None else times)
        return animation(
            vectors, row, evolved.isel(sv=0), field, shading, extent, title, ax, selection
        )
    plane = Plane(vectors.model, selection, field, shading=shading, extent=extent)
    evolved = structure.evolution(one, times).isel(sv=0)
    shown = [plane.cut(state) for state in read_states(vectors.model, evolved, "it").block]
    plane.centre_on(shown[-1])
    drawing = Drawing(ax, len(shown), 1, (6.4, 2.0))
    lengths = Clock(vectors.model).stored(evolved["lead_time"])
    for panel, values, length, size in zip(
        drawing.axes, shown, lengths, evolved["amplitude"].values, strict=True
    ):
        plane.shade(panel, values, "signed")
        plane.outlines(panel, compress(vectors.criteria, vectors.weights[row]))
        time = Clock(vectors.model).words(length)
        words = f"SV {vectors.sv.values[row]} after {time}{plane.where}, norm {size:.3g}"
        panel.set_title(words, loc="left")
        panel.label_outer()
    return titled(drawing, title)
