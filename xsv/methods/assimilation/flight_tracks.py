"""Dropsondes along the path of an aircraft.

The path joins some waypoints. A leg is the part of the path from one waypoint to the next.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.amounts import quantity
from xsv.labelled.conventions.arguments import positive, whole_number
from xsv.labelled.conventions.times import Time, seconds, time_variable
from xsv.labelled.networks.columns import Columns
from xsv.labelled.space import great_circles
from xsv.linalg.operators import Array
from xsv.methods.assimilation.networks import broadcast_columns, parse_times
from xsv.methods.assimilation.soundings import NUMBERS_PER_SITE, Span, are_on_sphere, soundings

_NEGLIGIBLE_KM = 1e-6
_NEGLIGIBLE_SINE = 1e-9


def flight_track(
    *,
    lat: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    x: ArrayLike | None = None,
    n: int | None = None,
    spacing: float | None = None,
    speed: float | str | None = None,
    time: Time | None = None,
    levels: ArrayLike | None = None,
    layer: Span | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    **columns: Any,
) -> xr.Dataset:
    """Dropsondes along a path through waypoints, on great circles.

    Parameters
    ----------
    lat, lon, x
        Two or more waypoints, on the sphere or in an Eady channel.
    n, spacing
        Either the number of sondes, from the first waypoint to the last, or the distance between
        them in km.
    speed
        The aircraft's speed in m s-1, or such as "450 kt". Without it, all sondes fall at once.
    time
        How long after the analysis the first sonde falls, or the date.
    levels
        Where each sonde reports. The default is 200, 500 and 800 hPa, or every km from 0 to 10.
    layer
        Keep only the levels between these two, ends included.
    variables
        What is observed. The default is the wind and the temperature.
    errors
        Standard deviations by variable, each a number or one for each level. The defaults are a
        radiosonde's.
    **columns
        Any other keyword becomes a column of the network, and takes one value or one for each
        sonde. `correlation_length` and `correlation_depth` correlate the errors, as in `network`.
        Any other column, such as `aircraft="G-IV"`, is only a label.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> track = xsv.flight_track(lat=[40, 50], lon=[-50, -30], n=3, levels=[500], variables="u")
    >>> track["lat"].values.round(1)
    array([40. , 45.4, 50. ])
    """
    waypoints = broadcast_columns({"lat": lat, "lon": lon, "x": x})
    if are_on_sphere(waypoints) and not (np.abs(waypoints["lat"]) <= 90).all():
        raise InputError(f"the waypoints' lat={lat!r} must lie from -90 to 90")

    # Both are distances in km along the path, from the first waypoint.
    to_waypoints = np.append(0, np.cumsum(_leg_lengths(waypoints)))
    to_drops = _drop_distances(to_waypoints[-1], n, spacing)

    sites = _positions(waypoints, to_waypoints, to_drops)
    drop_times = time if speed is None else _drop_times(time, to_drops, speed)
    return soundings(
        levels=levels,
        layer=layer,
        variables=variables,
        errors=errors,
        time=drop_times,
        **sites,
        **columns,
    )


def _leg_lengths(waypoints: Columns) -> Array:
    """The length of each leg in km. Waypoints that make no one path are refused."""
    if are_on_sphere(waypoints):
        corners = great_circles.on_sphere(waypoints["lat"], waypoints["lon"])
        starts, ends = corners[:-1], corners[1:]
        lengths = great_circles.apart(starts, ends)
        # Between opposite points the sine of the angle is zero, and any way round is as short.
        sines = np.linalg.norm(np.cross(starts, ends), axis=1)
        is_valid = (lengths > _NEGLIGIBLE_KM) & (sines >= _NEGLIGIBLE_SINE)
    else:
        lengths = np.abs(np.diff(waypoints["x"]))
        is_valid = lengths > _NEGLIGIBLE_KM
    if len(lengths) == 0 or not is_valid.all():
        raise InputError("a track needs two or more waypoints, none at or opposite the one before")
    return lengths


def _drop_distances(path_length: float, n: int | None, spacing: float | None) -> Array:
    """How far along the path each sonde is dropped, in km."""
    if (n is None) == (spacing is None):
        raise InputError("give either n or spacing")
    if spacing is None:
        count = whole_number(n, "n")
        require_memory(NUMBERS_PER_SITE * count, task=f"a track of {n:,} sondes", remedy="lower n")
        return np.linspace(0, path_length, count)

    rough_count = path_length / positive(spacing, "spacing")
    require_memory(
        NUMBERS_PER_SITE * rough_count,
        task=f"{rough_count:,.0f} sondes",
        remedy="widen the spacing",
    )
    # The margin keeps a last sonde that falls right at the end of the path.
    return np.arange(0, path_length + _NEGLIGIBLE_KM, spacing)


def _positions(waypoints: Columns, to_waypoints: Array, to_drops: Array) -> dict[str, Any]:
    """The position of each drop, from the distances along the path to the waypoints and drops."""
    if not are_on_sphere(waypoints):
        return {"x": np.interp(to_drops, to_waypoints, waypoints["x"])}

    corners = great_circles.on_sphere(waypoints["lat"], waypoints["lon"])
    last_leg = len(corners) - 2
    leg = np.clip(np.searchsorted(to_waypoints, to_drops) - 1, 0, last_leg)
    share_of_leg = (to_drops - to_waypoints[leg]) / np.diff(to_waypoints)[leg]
    points = great_circles.between(corners[leg], corners[leg + 1], share_of_leg)
    lat, lon = great_circles.degrees(points)
    return {"lat": lat, "lon": lon}


def _drop_times(first_drop: Time | None, to_drops: Array, speed: float | str) -> Array:
    """When each sonde is dropped, to the nearest second."""
    seconds_flown = np.round(1e3 * to_drops / quantity(speed, "m s-1", "speed"))
    start = parse_times("0h" if first_drop is None else first_drop)
    if np.asarray(start).dtype.kind not in "mM":
        # The start is a bare number, to which no seconds can be added. This raises the usual error.
        seconds(start)
    return start + time_variable(("site",), seconds_flown, "").values
