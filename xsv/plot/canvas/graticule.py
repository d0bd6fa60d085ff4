"""The meridians and parallels that a map shows."""

import numpy as np

from xsv.linalg.operators import Array
from xsv.plot.canvas.style import latitude_words, longitude_words

_SPACINGS = (1, 2, 5, 10, 15, 30)  # in degrees
_MOST_PARALLELS = 6.5
_WIDEST_BETWEEN_MERIDIANS = 60


def graticule(lat: Array, lon: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The meridians and the parallels that cross some positions, each under its name.

    Each line is a row of longitudes and a row of latitudes.
    """
    lat_spacing = next(step for step in _SPACINGS if np.ptp(lat) <= _MOST_PARALLELS * step)
    # Meridians crowd together toward a pole, so a close-up of a pole gets fewer of them.
    is_polar_close_up = np.abs(lat).max() > 85 and lat_spacing < 15
    lon_spacing = lat_spacing * (3 if is_polar_close_up else 2)
    lon_spacing = min(lon_spacing, _WIDEST_BETWEEN_MERIDIANS)

    northward = np.linspace(max(lat.min() - 1, -90), min(lat.max() + 1, 90), 300)
    meridians = {}
    for longitude in np.unique(np.round(lon / lon_spacing) * lon_spacing % 360):
        line = np.array([np.full_like(northward, longitude), northward])
        meridians[longitude_words(longitude)] = line

    # Twenty points in each spacing make a parallel look smooth.
    eastward = np.linspace(-180, 180, 20 * 360 // lat_spacing + 1)
    parallels = {}
    for latitude in np.unique(np.round(lat / lat_spacing)) * lat_spacing:
        if abs(latitude) < 90:
            line = np.array([eastward, np.full_like(eastward, latitude)])
            parallels[latitude_words(latitude)] = line
    return meridians, parallels
