"""Following a cyclone through forecasts.

Positions are unit vectors here, so that the poles and the date line need no special care.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.roles import PRESSURE_UNITS
from xsv.labelled.conventions.times import Clock
from xsv.labelled.conventions.units import conversion
from xsv.labelled.flow.flow import is_whole, read_flows
from xsv.labelled.space import geometry
from xsv.labelled.space.great_circles import RADIUS, apart, degrees, on_sphere, position
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Axis

_SIGMA = 0.85
"""The level at which a cyclone is followed."""

_WEAKEST = 1e-5
"""The least cyclonic vorticity that counts as a cyclone, in s-1."""

_FASTEST_SWERVE = 60 / 3600
"""In km s-1. A centre that strays faster from its course has jumped to another vortex."""

_LONGEST_GAP = 12 * 3600.0
"""The longest time between two states over which a cyclone can be followed, in seconds."""

_NARROWEST_WINDOW = 1.8
"""The least radius of the window in grid lengths. A narrower one would cling to one point."""

_MOST_MOVES = 200
_SETTLED_KM = 1e-3

_NO_TRACK = "a track needs flows or forecasts of the primitive equations"


def cyclone_track(ds: xr.Dataset, start: tuple[float, float], *, radius: float = 500) -> xr.Dataset:
    """The centre of a cyclone in a flow, a forecast or an ensemble of the primitive equations.

    The centre is the centroid of the squared cyclonic vorticity near σ = 0.85 or 850 hPa, under a
    window that moves with it. So it lies between grid points, and changes smoothly with the flow.

    Parameters
    ----------
    ds
        Whole states. Along `lead_time` they must be at most 12 hours apart.
    start
        About where the cyclone is at the first lead time, as (lat, lon).
    radius
        The window is Gaussian, with half of this in km as its standard deviation. It is never
        less than 1.8 grid lengths.

    Returns
    -------
    xarray.Dataset
        `lat`, `lon`, and the strongest cyclonic `vorticity` within the radius. All are NaN from
        when that falls below 1e-5 s-1, or the centre jumps to another vortex.
        `latitude` and `longitude` are copies of `lat` and `lon`.

    Examples
    --------
    >>> weather = xsv.primitive(xsv.sample_analysis(full=True), 21, 8)
    >>> track = weather.sv.forecast(times=["0h", "6h"]).sv.cyclone_track((-14, 101))
    >>> track["lat"].values.round()
    array([-14., -14.])
    """
    model, flows = read_flows(ds)
    if "vorticity" not in model.fields or not is_whole(ds, model):
        raise InputError(_NO_TRACK)
    tracker = _Tracker(model, position(start, "start"), positive(radius, "radius"))
    runs, gaps = _runs(model, flows.rows)

    # One value for each state. It stays NaN for the states after the cyclone is lost.
    lat, lon, vorticity = np.full((3, flows.rows.size), np.nan)
    for run in runs:
        states = (flows.block[row] for row in run)
        for row, fix in zip(run, tracker.follow(states, gaps), strict=False):
            lat[row], lon[row] = degrees(fix.centre)
            vorticity[row] = fix.vorticity
    return _write_track(flows.rows, lat, lon, vorticity)


class _Fix(NamedTuple):
    """Where a cyclone is in one state, and its strongest cyclonic vorticity."""

    centre: Array
    vorticity: float


class _Tracker:
    """Follows a cyclone from one starting position, on one model's grid."""

    def __init__(self, model: FullModel, start: tuple[float, float], radius: float) -> None:
        self._field = model.fields["vorticity"]
        on_globe = geometry.latitude_and_longitude(model)
        if on_globe is None or len(self._field.axes) != 3:
            raise InputError(_NO_TRACK)
        latitude, longitude = on_globe
        vertical, *horizontal = self._field.axes

        self._layer = _tracking_level(vertical)
        meshes = np.meshgrid(*(axis.values for axis in horizontal), indexing="ij")
        mesh_of = {axis.name: mesh for axis, mesh in zip(horizontal, meshes, strict=True)}
        self._points = on_sphere(mesh_of[latitude.name], mesh_of[longitude.name])
        self._areas = geometry.shares(horizontal).values

        grid_length = 2 * np.pi * RADIUS / len(longitude.values)
        self._radius = max(radius, _NARROWEST_WINDOW * grid_length)

        start_lat, start_lon = start
        self._start = on_sphere(np.array(start_lat), np.array(start_lon))
        # Cyclonic vorticity is positive in the northern hemisphere, and negative in the southern.
        self._cyclonic_sign = np.copysign(1, start_lat)

    def follow(self, states: Iterator[Array], gaps: Array) -> Iterator[_Fix]:
        """The cyclone in each of some states that are `gaps` seconds apart, until it is lost."""
        # How far from the first guess the centre may lie in each state, in km.
        reaches = [self._radius, *np.maximum(_FASTEST_SWERVE * gaps, self._radius / 4)]
        centre = self._start
        last_move = np.zeros(3)
        for step, (state, reach) in enumerate(zip(states, reaches, strict=True)):
            # The guess lies halfway between a cyclone that stops and a cyclone that keeps going.
            guess = centre + last_move / 2
            fix = self._fix_near(guess, state)
            if fix.vorticity < _WEAKEST or apart(fix.centre, guess) > reach:
                return
            yield fix
            if step > 0:  # the way from the user's rough position to the first fix is no motion
                last_move = fix.centre - centre
            centre = fix.centre

    def _fix_near(self, guess: Array, state: Array) -> _Fix:
        cyclonic = self._cyclonic_sign * self._field(state[None])[0, self._layer]
        centre = self._settle(guess, self._areas * cyclonic.clip(0) ** 2)
        is_inside = apart(self._points, centre) <= self._radius
        return _Fix(centre, cyclonic[is_inside].max(initial=0))

    def _settle(self, guess: Array, weights: Array) -> Array:
        """Move a Gaussian window to the centroid of the weights under it, until it stays there."""
        centre = guess / np.linalg.norm(guess)
        # Farther away the window is as good as zero.
        is_near = apart(self._points, centre) < 5 * self._radius
        points, weights = self._points[is_near], weights[is_near]
        for _ in range(_MOST_MOVES):
            window = np.exp(-2 * (apart(points, centre) / self._radius) ** 2)
            centroid = (weights * window) @ points
            if not centroid.any():  # there is no cyclonic vorticity under the window
                break
            previous = centre
            centre = centroid / np.linalg.norm(centroid)
            if apart(previous, centre) < _SETTLED_KM:
                break
        return centre


def _tracking_level(vertical: Axis) -> int:
    """The index of the level nearest to σ = 0.85, on an axis of sigma or of pressure."""
    units = str(vertical.attrs.get("units", "1"))
    if units in ("", "1"):
        sigma = vertical.values
    elif units.lower() in PRESSURE_UNITS:
        to_hectopascals = conversion(xr.DataArray(1.0, attrs={"units": units}), "hPa")
        sigma = vertical.values * to_hectopascals / 1000
    else:
        raise InputError(
            f"a cyclone is followed near 850 hPa, and {vertical.name!r} is in {units}; the "
            "model's levels must be pressures or sigma"
        )
    return int(np.abs(sigma - _SIGMA).argmin())


def _runs(model: FullModel, rows: xr.DataArray) -> tuple[Array, Array]:
    """The numbers of the states by (forecast, lead time), and the seconds between lead times."""
    if "lead_time" not in rows.dims:
        return rows.values.reshape(-1, 1), np.zeros(0)
    gaps = np.diff(np.sort(Clock(model).stored(rows["lead_time"])))
    if (gaps > _LONGEST_GAP).any():
        raise InputError("to follow a cyclone, the lead times must be at most 12 hours apart")
    in_order = rows.sortby("lead_time").transpose(..., "lead_time")
    return in_order.values.reshape(-1, rows.sizes["lead_time"]), gaps


def _write_track(rows: xr.DataArray, lat: Array, lon: Array, vorticity: Array) -> xr.Dataset:
    """The values for each state as a Dataset, along the dimensions of the states."""

    def along_rows(values: Array, attrs: dict[str, str]) -> xr.Variable:
        return xr.Variable(rows.dims, values.reshape(rows.shape).copy(), attrs)

    north = described("latitude of the centre", "degrees_north", standard_name="latitude")
    east = described("longitude of the centre", "degrees_east", standard_name="longitude")
    variables = {
        "lat": along_rows(lat, north),
        "lon": along_rows(lon, east),
        "vorticity": along_rows(vorticity, described("strongest cyclonic vorticity", "s-1")),
        "latitude": along_rows(lat, north),
        "longitude": along_rows(lon, east),
    }
    return finish(xr.Dataset(variables, rows.coords), "Cyclone track")
