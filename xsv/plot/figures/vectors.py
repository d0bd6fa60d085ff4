"""The initial and evolved structures of singular vectors, on plain axes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xsv.labelled.conventions.arguments import flag
from xsv.labelled.conventions.times import Time
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.linalg.operators import Array
from xsv.plot.canvas.drawing import Drawing, Title, titled
from xsv.plot.canvas.shading import Shading
from xsv.plot.figures.animation import animation, frame_times
from xsv.plot.panels.grid_views import GridView
from xsv.plot.panels.results import vectors_to_draw
from xsv.plot.panels.stages import stages_of
from xsv.plot.panels.subjects import (
    Subject,
    evolved_heading,
    initial_subject,
    vector_rows,
    vector_subject,
)


def structures(
    svs: xr.Dataset,
    /,
    sv: int | Sequence[int] | None = None,
    *,
    field: str | None = None,
    cmap: Any = None,
    colour_levels: int | Sequence[float] | None = None,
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
    cmap, colour_levels, extent, title
        As for `map` or `section`.
    ax
        Axes to draw in: two for each vector.
    **selection
        The level of a map, such as `level=500`. The default is the middle one.
    levels
        Another name for `colour_levels`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = waves.sv.plot.structures(sv=[1, 2], field="v")
    """
    vectors = vectors_to_draw(svs)
    shading = Shading.read(cmap, colour_levels, levels)
    view = GridView.of(vectors.model, extent, field, selection)
    pairs = []
    for row in vector_rows(vectors, sv, default_count=3):
        growth = f"σ = {vectors.values[row]:#.4g}"
        initial = replace(initial_subject(vectors, row), notes=())
        evolved = _evolved_subject(vectors, row, vectors.evolved[row], vectors.times[row], growth)
        pairs.append((view.chart(initial), view.chart(evolved)))
    view = view.keeping_whole(evolved_chart for _, evolved_chart in pairs)

    drawing = Drawing(ax, len(pairs), 2, (5.8, 2.5))
    # The initial vectors share one scale of colours, and the evolved ones another.
    for column, charts in enumerate(zip(*pairs, strict=True)):
        view.draw(drawing.axes[column::2], charts, shading)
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
    colour_levels: int | Sequence[float] | None = None,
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
    field, cmap, colour_levels, extent, title, ax, **selection
        As for `structures`, with one axes for each time.
    levels
        Another name for `colour_levels`.

    Returns
    -------
    Drawing or matplotlib.animation.FuncAnimation
        An animation plays in a notebook, and its `save("vector.gif")` writes a file.

    Examples
    --------
    >>> drawing = waves.sv.plot.evolution(sv=1, times=["0h", "24h", "48h"])
    """
    vectors = vectors_to_draw(svs, any_kind=False)
    row = vector_rows(vectors, sv, default_count=1)[0]
    shading = Shading.read(cmap, colour_levels, levels)
    if flag(animate, "animate"):
        stages = stages_of(svs, vectors, row, frame_times(vectors, row) if times is None else times)
        return animation(vectors, row, stages, field, shading, extent, title, ax, selection)

    view = GridView.of(vectors.model, extent, field, selection)
    charts = []
    for stage in stages_of(svs, vectors, row, times):
        subject = _evolved_subject(vectors, row, stage.state, stage.lead, stage.norm_words)
        charts.append(view.chart(subject))
    view = view.keeping_whole(charts[-1:])

    drawing = Drawing(ax, len(charts), 1, (6.4, 2.0))
    for axes, chart in zip(drawing.axes, charts, strict=True):
        view.draw([axes], [chart], shading)  # the vector grows, so each time has its own colours
        axes.label_outer()
    return titled(drawing, title)


def _evolved_subject(vectors: VectorSet, row: int, state: Array, lead: float, note: str) -> Subject:
    """A vector after a lead time, with a single note. No forecast is run to contour its flow."""
    subject = vector_subject(vectors, row, state, lead, basic=None)
    return replace(subject, heading=evolved_heading(vectors, row, lead), notes=(note,))
