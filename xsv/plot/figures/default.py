"""The figure that `ds.sv.plot()` draws."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xsv.labelled.kinds import Kind, kind_of
from xsv.plot.canvas.drawing import Drawing
from xsv.plot.figures import maps
from xsv.plot.figures.curves import growth, spread
from xsv.plot.figures.impact import reduction, sweep
from xsv.plot.figures.vectors import structures

_USUAL_FIGURES: dict[Kind, Callable[..., Drawing]] = {
    Kind.FLIGHT_PLAN: maps.map,
    Kind.SWEEP: sweep,
    Kind.GROWTH: growth,
    Kind.SCORES: spread,
    Kind.REDUCTION: reduction,
}


def default(ds: xr.Dataset, /, *args: Any, **kwargs: Any) -> Drawing:
    """Draw a result by `structures`, `reduction`, `spread`, `sweep`, `growth` or `map`.

    Parameters
    ----------
    ds
        The result.
    *args, **kwargs
        As for the function that draws it.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> drawing = svs.sv.plot()
    """
    draw: Callable[..., Drawing] = _USUAL_FIGURES.get(kind_of(ds), structures)
    return draw(ds, *args, **kwargs)
