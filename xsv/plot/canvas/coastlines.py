"""The coastlines of Natural Earth, which come with the package."""

from functools import cache

import xarray as xr

from xsv._files import bundled
from xsv.linalg.operators import Array

COAST = {"color": "#7a5c2e", "linewidth": 0.6, "zorder": 2.2, "label": "_coastlines"}


@cache
def coastlines(is_close_up: bool) -> Array:
    """Longitudes and latitudes as two rows, with NaN after each stretch of coast."""
    with xr.open_dataset(bundled("coastlines.nc")) as file:
        return file["coast_50m" if is_close_up else "coast_110m"].values.astype(float)
