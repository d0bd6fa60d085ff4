"""The figure that `ds.sv.plot()` draws."""

from typing import Any

import xarray as xr

from xsv.labelled.networks.flights import is_plan
from xsv.plot.canvas.style import Drawing
from xsv.plot.figures import maps
from xsv.plot.figures.curves import growth, spread
from xsv.plot.figures.impact import reduction, sweep
from xsv.plot.figures.vectors import structures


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
    if is_plan(ds):
        return maps.map(ds, *args, **kwargs)
    if "optimisation_time" in ds.dims:
        return (sweep if "fraction" in ds else growth)(ds, *args, **kwargs)
    if "spread" in ds:
        return spread(ds, *args, **kwargs)
    return (reduction if "rank" in ds.dims else structures)(ds, *args, **kwargs)
