"""The initial and evolved structures of singular vectors."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import listed
from xsv.labelled.states import read_states
from xsv.labelled.times import Clock, Time
from xsv.labelled.vectors import VectorSet, read_vectors
from xsv.methods.vectors import structure
from xsv.plot.plane import Plane
from xsv.plot.style import Drawing


def structures(
    svs: xr.Dataset,
    /,
    sv: int | Sequence[int] | None = None,
    *,
    field: str | None = None,
    ax: Any = None,
    **selection: float,
) -> Drawing:
    """Draw initial and evolved vectors side by side, as maps or as sections.

    Grey lines are the basic state at time zero, and a green line is the region's edge.

    Parameters
    ----------
    svs
        A set of singular vectors.
    sv
        The numbers of the vectors to draw. The default is the first three.
    field
        Any of the model's fields. The default is the streamfunction.
    ax
        Axes to draw in: two for each vector.
    **selection
        The level of a map, such as `level=500`. The default is the middle one.

    Returns
    -------
    Drawing
    """
    vectors = read_vectors(svs)
    plane, chosen = Plane(vectors.model, selection, field), _rows(vectors, sv)
    pairs = [[plane.cut(b[row]) for b in (vectors.initial, vectors.evolved)] for row in chosen]
    plane.centre_on(xr.concat([evolved for _, evolved in pairs], "sv"))
    drawing = Drawing(ax, len(chosen), 2, (5.8, 2.5))
    for row, panels, pair in zip(
        chosen, zip(drawing.axes[::2], drawing.axes[1::2], strict=True), pairs, strict=True
    ):
        for panel, shown in zip(panels, pair, strict=True):
            plane.signed(panel, shown)
            plane.outlines(panel, compress(vectors.criteria, vectors.weights[row]))
        plane.context(panels[0])
        number, time = (
            f"SV {vectors.sv.values[row]}",
            Clock(vectors.model).words(vectors.times[row]),
        )
        panels[0].set_title(f"{number}, initial{plane.where}", loc="left")
        panels[1].set_title(
            f"{number} after {time}{plane.where}, σ = {vectors.values[row]:#.4g}", loc="left"
        )
    return drawing


def _rows(vectors: VectorSet, sv: int | Sequence[int] | None) -> list[int]:
    numbers = vectors.sv.values.tolist()
    wanted = numbers[:3] if sv is None else np.ravel(sv).tolist()
    if not wanted or not set(wanted) <= set(numbers):
        raise InputError(f"cannot draw sv={wanted}: the set has {listed(numbers)}")
    return [numbers.index(number) for number in wanted]


def evolution(
    svs: xr.Dataset,
    /,
    sv: int | None = None,
    times: Sequence[Time] | None = None,
    *,
    field: str | None = None,
    ax: Any = None,
    **selection: float,
) -> Drawing:
    """Draw one vector at several times, one below another.

    Parameters
    ----------
    svs
        A set of singular vectors.
    sv
        The number of the vector. The default is the first.
    times
        As for `evolution`.
    field, ax, **selection
        As for `structures`, with one axes for each time.

    Returns
    -------
    Drawing
    """
    vectors = read_vectors(svs)
    plane, row = Plane(vectors.model, selection, field), _rows(vectors, sv)[0]
    evolved = structure.evolution(svs.isel(sv=[row]) if "sv" in svs.dims else svs, times).isel(sv=0)
    shown = [plane.cut(state) for state in read_states(vectors.model, evolved, "it").block]
    plane.centre_on(shown[-1])
    drawing = Drawing(ax, len(shown), 1, (6.4, 2.0))
    lengths = Clock(vectors.model).stored(evolved["lead_time"])
    for panel, values, length, size in zip(
        drawing.axes, shown, lengths, evolved["amplitude"].values, strict=True
    ):
        plane.signed(panel, values)
        plane.outlines(panel, compress(vectors.criteria, vectors.weights[row]))
        time = Clock(vectors.model).words(length)
        title = f"SV {vectors.sv.values[row]} after {time}{plane.where}, norm {size:.3g}"
        panel.set_title(title, loc="left")
        panel.label_outer()
    return drawing
