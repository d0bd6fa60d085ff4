"""The figure that `ds.sv.plot()` draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from xsv.plot.observations import reduction
from xsv.plot.vectors import structures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def default(ds: xr.Dataset, /, *args: Any, **kwargs: Any) -> Figure:
    """Draw `structures` for singular vectors, and `reduction` for a result along `rank`."""
    return (reduction if "rank" in ds.dims else structures)(ds, *args, **kwargs)
