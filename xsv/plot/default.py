"""The figure that `ds.sv.plot()` draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from xsv.plot.curves import spread
from xsv.plot.observations import reduction, sweep
from xsv.plot.vectors import structures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def default(ds: xr.Dataset, /, *args: Any, **kwargs: Any) -> Figure:
    """Draw the usual figure of a result: `structures`, `reduction`, `spread` or `sweep`."""
    if "optimisation_time" in ds.dims:
        return sweep(ds, *args, **kwargs)
    if "spread" in ds:
        return spread(ds, *args, **kwargs)
    return (reduction if "rank" in ds.dims else structures)(ds, *args, **kwargs)
