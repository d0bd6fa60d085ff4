"""Warnings for an analysis whose heights, orography and surface pressure contradict one another.

Pressures come as ln p, with p in Pa, by (case, 1, lat, lon) on the model's grid.
"""

import numpy as np

from xsv.errors import warn
from xsv.linalg.operators import Array
from xsv.models.harmonics.fitting import Fit
from xsv.models.primitive.space import Space

_BROAD_SCALES = 10
"""The truncation at which two surface pressures are compared. At finer scales they differ without
any fault, if the orography comes on another grid than the pressure."""

# In hPa.
_LARGEST_DIFFERENCE = 20.0  # real analyses differ by up to 8
_LOWEST_AT_SEA_LEVEL = 870.0  # the record, in a typhoon
_HIGHEST_AT_SEA_LEVEL = 1130.0  # above the record, as the air under high ground is a guess

_REMEDY = (
    "check the units of the orography, that it is the analysis's own, and that the surface "
    "pressure is not the pressure at sea level"
)


def warn_of_other_surface_pressure(derived: Array, own: Array, space: Space) -> None:
    """Warn if the heights meet the orography far from the analysis's own surface pressure."""
    difference = (np.exp(derived) - np.exp(own)) / 100
    lat, lon = (axis.values for axis in space.grid.axes)
    broad = Fit(lat, lon, min(space.grid.truncation, _BROAD_SCALES)).on_grid(difference)
    if abs(broad).max() > _LARGEST_DIFFERENCE:
        warn(
            "the analysis contradicts itself: where its heights meet its orography, the pressure "
            f"is up to {abs(difference).max():.0f} hPa off its own surface pressure, "
            f"{_where_largest(abs(difference), space)}; {_REMEDY}"
        )


def warn_of_impossible_sea_level(at_sea_level: Array, space: Space) -> None:
    """Warn if the air would have a pressure at sea level that the earth has never seen."""
    pressure = np.exp(at_sea_level) / 100
    excess = np.maximum(_LOWEST_AT_SEA_LEVEL - pressure, pressure - _HIGHEST_AT_SEA_LEVEL)
    if excess.max() > 0:
        warn(
            f"the analysis implies {pressure.flat[excess.argmax()]:.0f} hPa at sea level "
            f"{_where_largest(excess, space)}, so its surface pressure or its heights do not fit "
            f"the ground; {_REMEDY}"
        )


def _where_largest(values: Array, space: Space) -> str:
    lat, lon = (axis.values for axis in space.grid.axes)
    row, column = np.unravel_index(values.argmax(), values.shape)[-2:]
    return f"at latitude {lat[row]:.0f}, longitude {lon[column]:.0f}"
