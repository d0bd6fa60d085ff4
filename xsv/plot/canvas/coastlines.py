"""The coastlines of Natural Earth, which come with the package."""

from functools import cache

import xarray as xr

from xsv._files import bundled
from xsv.linalg.operators import Array

# A label that starts with an underscore keeps the coasts out of a legend that the user adds.
COAST_STYLE = {"color": "#7a5c2e", "linewidth": 0.6, "zorder": 2.2, "label": "_coastlines"}

_CLOSE_UP_DEGREES = 70
"""A map that spans fewer degrees of latitude than this gets the detailed coastlines."""


def coastlines(latitude_span: float) -> Array:
    """The coasts, in the detail that suits a map which spans so many degrees of latitude.

    The result has a row of longitudes and a row of latitudes, with NaN after each stretch of coast.
    """
    if latitude_span < _CLOSE_UP_DEGREES:
        return _read("coast_50m")
    return _read("coast_110m")


@cache
def _read(name: str) -> Array:
    with xr.open_dataset(bundled("coastlines.nc")) as file:
        return file[name].values.astype(float)
