"""Whether a dropsonde reached the surface, and which of its heights can be believed.

ASPEN takes a sonde's last sample to be at the surface, and integrates the heights `alt` upward from
there. Its attribute `DropsondeHitSfc` is only the setting that says so, and is 1 even for a sonde
that never left the aircraft. So it is GPS that tells how high the sonde ended.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xsv.files.networks.sonde_samples import Samples
from xsv.linalg.operators import Array
from xsv.models.quantities import EARTH_RADIUS, GRAVITY

_GPS_ERROR = 30.0
"""In m: how far from the surface GPS may put a sonde that has landed."""
_LAST_FIXES = 20
"""How many of the last fixes of GPS tell the height at the end."""
_LOW_SCALE_HEIGHT = 8400.0
"""In m: the scale height of the air near the surface."""
_LOWEST_SEA_PRESSURE = 950.0
"""In hPa. A sonde without GPS that ends at a lower pressure is taken to have stopped aloft."""


class Landing(NamedTuple):
    """A sonde's surface pressure in hPa, and its geopotential heights in m; NaN where unknown.

    If there is something to say of them, `remark` says it.
    """

    surface_pressure: float
    heights: Array
    remark: str = ""


def landing(samples: Samples, attrs: Mapping[Any, Any], last_moment: float) -> Landing:
    """What the end of a sonde's fall gives. `attrs` are those of its file."""
    last = np.searchsorted(samples.times, last_moment)
    last_pressure = float(samples["pres"][last])
    gps_heights = _geopotential_heights(samples["gpsalt"], float(np.nanmedian(samples["lat"])))
    last_height = _last_height(samples, gps_heights, last)
    may_have_landed = _setting(attrs, "DropsondeHitSfc", 1) == 1
    end = f"it ends at {last_pressure:.0f} hPa"

    if np.isnan(last_height):
        if may_have_landed and last_pressure >= _LOWEST_SEA_PRESSURE:
            remark = f"{end}, which is taken for the surface, though no GPS height confirms it"
            return Landing(last_pressure, samples["alt"], remark)
        return Landing(np.nan, gps_heights, f"{end}, and no GPS height shows it at the surface")

    ground = _setting(attrs, "SfcAltitude", 0)
    if not may_have_landed or abs(last_height - ground) > _GPS_ERROR:
        remark = f"{end} and by GPS at {last_height:,.0f} m, so not surely at the surface"
        return Landing(np.nan, gps_heights, f"{remark}, which the file has at {ground:,.0f} m")

    # Integrated heights are the more exact, provided that they start from the right ground.
    integrated = samples["alt"][: last + 1]
    integrated = integrated[np.isfinite(integrated)]
    if len(integrated) and abs(integrated[-1] - last_height) <= _GPS_ERROR:
        return Landing(last_pressure, samples["alt"])
    return Landing(last_pressure, gps_heights)


def _setting(attrs: Mapping[Any, Any], name: str, default: float) -> float:
    """One of ASPEN's settings, which it writes as text."""
    try:
        return float(attrs.get(name, default))
    except ValueError:
        return default


def _geopotential_heights(altitudes: Array, lat: float) -> Array:
    """Geometric altitudes as geopotential heights, which are some 60 m less at 14 km and 10°."""
    gravity_at_sea_level = 9.78033 * (1 + 0.0053024 * np.sin(np.radians(lat)) ** 2)
    return gravity_at_sea_level / GRAVITY * altitudes * EARTH_RADIUS / (EARTH_RADIUS + altitudes)


def _last_height(samples: Samples, gps_heights: Array, last: np.intp) -> float:
    """The height at the sample `last`: that of the last fixes, less the fall since. Or NaN."""
    # Only the differences of these heights are used, so their zero does not matter.
    relative = samples["alt"]
    if np.isnan(relative[last]):
        relative = -_LOW_SCALE_HEIGHT * np.log(samples["pres"])
    offsets = (gps_heights - samples.at(samples.times, relative))[: last + 1]
    offsets = offsets[np.isfinite(offsets)]
    if not len(offsets):
        return np.nan
    return float(relative[last] + np.median(offsets[-_LAST_FIXES:]))
