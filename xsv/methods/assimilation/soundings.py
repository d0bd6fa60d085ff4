"""Building observation networks: single observations, soundings, grids and flight tracks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.amounts import quantity
from xsv.labelled.conventions.arguments import listed, mapping, positive, whole_number
from xsv.labelled.conventions.times import (
    Time,
    is_date,
    lead_seconds,
    read_date,
    seconds,
    time_variable,
)
from xsv.labelled.networks.columns import (
    POSITIONS,
    SURFACE,
    Columns,
    check_columns,
    numbers,
    write_network,
)
from xsv.labelled.space.great_circles import RADIUS, on_sphere
from xsv.labelled.space.regions import round_width
from xsv.linalg.operators import Array
from xsv.models.quantities import GRAVITY, SCALE_HEIGHT

Span = slice | tuple[float, float]

# Round figures typical of radiosondes, representation error included.
_PRESSURES = [100, 200, 300, 400, 500, 700, 850, 1000]
_WIND = [2.3, 2.6, 2.9, 2.6, 2.2, 1.9, 1.8, 1.8]
_HEIGHT = [20.0, 15.0, 13.0, 11.0, 9.0, 6.0, 5.0, 5.0]
_SURFACE_ERROR = 0.7
_SONDE_ERRORS = {
    "u": _WIND,
    "v": _WIND,
    "temperature": [1.4, 1.2, 1.0, 0.9, 0.9, 1.0, 1.1, 1.4],
    "height": _HEIGHT,
    "psi": [GRAVITY * error / 1e-4 for error in _HEIGHT],
}


def network(
    *, variable: ArrayLike, error: ArrayLike, time: Any = None, **columns: Any
) -> xr.Dataset:
    """A network of single observations.

    All arguments broadcast against one another, as arrays or as DataArrays.

    Parameters
    ----------
    variable
        What is observed: the name of one of the model's fields, such as "v" or "temperature".
    error
        The standard deviation of the error, in the units of the variable.
    time
        How long after the analysis the observation is made, or its date. The default is zero.
    **columns
        The position: `x` and `z` in km, or `lat`, `lon` and `level` in hPa. With
        `correlation_length` (km) or `correlation_depth` (in the units of the vertical axis), the
        errors of one variable at one time correlate as exp(-distance/length - rise/depth). Any
        other column, such as `station`, is kept.

    Returns
    -------
    xarray.Dataset
        The columns along `obs`. `xr.concat(networks, "obs")` joins networks.

    Examples
    --------
    >>> xsv.network(lat=[50, 55], lon=-30, level=300, variable="u", error=2.0).sizes["obs"]
    2
    """
    table = _broadcast({**columns, "variable": variable, "error": error, "time": _times(time)})
    return _checked(table)


def soundings(
    *,
    levels: ArrayLike | None = None,
    layer: Span | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    time: Any = None,
    **columns: Any,
) -> xr.Dataset:
    """A network of vertical profiles.

    Parameters
    ----------
    levels
        Where each sounding reports. The default is 200, 500 and 800 hPa, or every km from 0 to 10.
    layer
        Keep only the levels between these two, ends included.
    variables
        What is observed. The default is the wind and the temperature. "surface_pressure", in hPa,
        is reported once.
    errors
        Standard deviations by variable, each a number or one for each level. The defaults are a
        radiosonde's, and vary with height.
    time
        How long after the analysis each sounding is made.
    **columns
        The sites, as `lat` and `lon` or as `x`, and anything else that `network` takes, for each
        site.

    Returns
    -------
    xarray.Dataset
        A network, in order of site, variable and level.

    Examples
    --------
    >>> xsv.soundings(lat=50, lon=-30, levels=[300, 850], variables="u")["error"].values
    array([2.9, 1.8])
    """
    if {"level", "z", "variable", "error"} & columns.keys():
        raise InputError("soundings take levels=, variables= and errors=, in the plural")
    upright = "level" if _is_spherical(columns) else "z"
    if levels is None:
        levels = [200.0, 500.0, 800.0] if upright == "level" else np.arange(11.0)
    heights = np.ravel(levels).astype(float)
    names = np.ravel(_default_variables(upright) if variables is None else variables).tolist()
    errors = mapping(errors, "errors", "{'v': 2.0}")
    if unused := set(errors) - set(names):
        raise InputError(
            f"errors names {listed(unused)}, but the soundings observe {listed(names)}"
        )
    has_surface = SURFACE in names
    names = [name for name in names if name != SURFACE]
    try:
        spread = [
            np.broadcast_to(
                errors[name] if name in errors else _sonde_error(name, upright, heights),
                heights.shape,
            )
            for name in names
        ]
    except InputError:
        raise
    except ValueError:
        raise InputError(f"each of errors must be one number, or {len(heights)} of them") from None

    kept = np.ones(len(heights), bool)
    if layer is not None:
        low, high = sorted(_ends(layer, "layer"))
        kept = (heights >= low) & (heights <= high)
    if not (kept.any() and names) and not has_surface:
        raise InputError(f"the soundings observe nothing: the levels are {heights.tolist()}")
    profile = {
        upright: np.tile(heights[kept], len(names)),
        "variable": np.repeat(np.array(names, str), kept.sum()),
        "error": np.concatenate([[], *(each[kept] for each in spread)]),
    }
    if has_surface:
        surface: dict[str, Any] = {
            upright: np.nan,
            "variable": SURFACE,
            "error": errors.get(SURFACE, _SURFACE_ERROR),
        }
        if np.ndim(surface["error"]):
            raise InputError(f"a sounding has one {SURFACE}, so its error must be one number")
        profile = {name: np.append(each, surface[name]) for name, each in profile.items()}
    sites = _broadcast({**columns, "time": _times(time)})
    count = len(next(iter(sites.values())))
    return _checked(
        {name: np.repeat(values, len(profile["error"])) for name, values in sites.items()}
        | {name: np.tile(values, count) for name, values in profile.items()}
    )


def sounding_grid(
    spacing: float,
    *,
    lat: Span = (-90, 90),
    lon: Span = (0, 360),
    x: Span | None = None,
    **options: Any,
) -> xr.Dataset:
    """Evenly spaced soundings that fill a box, one at the centre of each cell.

    Parameters
    ----------
    spacing
        The distance between soundings in km, adjusted so that whole cells fit.
    lat, lon
        The box on the sphere; by default the globe. Rows nearer a pole have fewer soundings.
    x
        The stretch of an Eady channel to fill, in place of `lat` and `lon`.
    **options
        As for `soundings`.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> xsv.sounding_grid(1000, lat=(30, 60), lon=(-60, 0)).sizes["obs"]
    126
    """
    return soundings(**even_sites(positive(spacing, "spacing"), lat, lon, x), **options)


def even_sites(
    spacing: float, lat: Span = (-90, 90), lon: Span = (0, 360), x: Span | None = None
) -> dict[str, Any]:
    """The sites of a `sounding_grid`."""
    cells = (
        (abs(np.subtract(*_ends(x, "x"))) / spacing)
        if x is not None
        else abs(np.subtract(*_ends(lat, "lat"))) * 4.5e6 / spacing**2
    )
    require_memory(200 * cells, task=f"a grid {spacing:g} km apart", remedy="widen the spacing")

    def centres(start: float, width: float, km: float) -> Array:
        count = max(1, round(abs(width) * km / spacing))
        return start + (np.arange(count) + 0.5) * width / count

    if x is not None:
        start, stop = _ends(x, "x")
        if stop < start:
            raise InputError("x must ascend; to cross the channel's seam, join two grids")
        return {"x": centres(start, stop - start, 1.0)}
    (south, north), (west, east) = sorted(_ends(lat, "lat")), _ends(lon, "lon")
    width = round_width(west, east, 360)
    degree = np.radians(RADIUS)
    lats = centres(south, north - south, degree)
    lons = [centres(west, width, degree * np.cos(np.radians(each))) for each in lats]
    counts = [len(row) for row in lons]
    return {"lat": np.repeat(lats, counts), "lon": np.concatenate(lons)}


def flight_track(
    *,
    lat: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    x: ArrayLike | None = None,
    n: int | None = None,
    spacing: float | None = None,
    speed: float | str | None = None,
    time: Time | None = None,
    **options: Any,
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
    **options
        As for `soundings`.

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
    given = {"lat": lat, "lon": lon, "x": x}
    points = _broadcast({name: values for name, values in given.items() if values is not None})
    if spherical := _is_spherical(points):
        if not (np.abs(points["lat"]) <= 90).all():
            raise InputError(f"the waypoints' lat={lat!r} must lie from -90 to 90")
        corners = on_sphere(points["lat"], points["lon"])
        turns = np.linalg.norm(np.cross(corners[:-1], corners[1:]), axis=1)
        legs = RADIUS * np.arctan2(turns, np.vecdot(corners[:-1], corners[1:]))
    else:
        legs = np.abs(np.diff(points["x"]))
    if not len(legs) or not (legs > 1e-6).all() or (spherical and turns.min() < 1e-9):
        raise InputError("a track needs two or more waypoints, none at or opposite the one before")
    flown = np.r_[0, np.cumsum(legs)]
    if (n is None) == (spacing is None):
        raise InputError("give either n or spacing")
    if spacing is None:
        require_memory(
            200 * whole_number(n, "n"), task=f"a track of {n:,} sondes", remedy="lower n"
        )
        drops = np.linspace(0, flown[-1], whole_number(n, "n"))
    else:
        sondes = flown[-1] / positive(spacing, "spacing")
        require_memory(200 * sondes, task=f"{sondes:,.0f} sondes", remedy="widen the spacing")
        drops = np.arange(0, flown[-1] + 1e-6, spacing)

    if spherical:
        leg = np.clip(np.searchsorted(flown, drops) - 1, 0, len(legs) - 1)
        ahead, behind = (np.sin(abs(flown[leg + i] - drops) / RADIUS)[:, None] for i in (1, 0))
        east, north, up = (ahead * corners[leg] + behind * corners[leg + 1]).T
        sites = {
            "lat": np.degrees(np.arctan2(up, np.hypot(east, north))),
            "lon": np.degrees(np.arctan2(north, east)),
        }
    else:
        sites = {"x": np.interp(drops, flown, points["x"])}
    times: Any = time
    if speed is not None:
        elapsed = np.round(1e3 * drops / quantity(speed, "m s-1", "speed"))
        start = _times("0h" if time is None else time)
        if np.asarray(start).dtype.kind not in "mM":
            seconds(start)  # a bare number is refused there
        times = start + time_variable(("site",), elapsed, "").values
    return soundings(time=times, **sites, **options)


def _default_variables(upright: str) -> list[str]:
    """What a sounding observes on the sphere ("level") or in the Eady model ("z")."""
    return ["u", "v", "temperature"] if upright == "level" else ["v", "temperature"]


def _sonde_error(variable: str, upright: str, heights: Array) -> Array:
    """A radiosonde's error at pressures in hPa ("level") or at heights in km ("z")."""
    if variable not in _SONDE_ERRORS:
        raise InputError(
            f"there are default errors for {listed(_SONDE_ERRORS)}; give them for {variable!r} "
            "in errors="
        )
    pressures = heights if upright == "level" else 1000 * np.exp(-heights / SCALE_HEIGHT)
    return np.interp(pressures, _PRESSURES, _SONDE_ERRORS[variable])


def _is_spherical(columns: Mapping[str, Any]) -> bool:
    place = columns.keys() & {"lat", "lon", "x"}
    if place not in ({"lat", "lon"}, {"x"}):
        raise InputError(f"sites need lat and lon, or else x; they have {listed(sorted(place))}")
    return "lat" in place


def _ends(span: Span, name: str) -> tuple[float, float]:
    try:
        start, stop = (span.start, span.stop) if isinstance(span, slice) else span
        return float(start), float(stop)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, or a slice of them, not {span!r}") from None


def _times(time: Any) -> Any:
    """Words as timedelta64 or as dates. Numbers are left for the model to judge."""
    if time is None or np.asarray(time).dtype.kind in "Mmfiu":
        return time
    values = np.asarray(time, object)
    if values.size and all(map(is_date, values.flat)):
        dates = np.reshape([read_date(each, "time") for each in values.flat], values.shape)
        return time.copy(data=dates) if isinstance(time, xr.DataArray) else dates
    lengths = [lead_seconds(each, f"the time of row {row}") for row, each in enumerate(values.flat)]
    spans = time_variable(("obs",), lengths, "").values.reshape(values.shape)
    return time.copy(data=spans) if isinstance(time, xr.DataArray) else spans


def _broadcast(columns: Mapping[str, Any]) -> Columns:
    """Arguments as flat arrays of one length; DataArrays broadcast by their dimensions."""
    given = {name: value for name, value in columns.items() if value is not None or name == "error"}
    named = {name: value for name, value in given.items() if isinstance(value, xr.DataArray)}
    try:
        aligned = xr.broadcast(*xr.align(*named.values(), join="exact")) if named else ()
        given |= dict(zip(named, aligned, strict=True))
        arrays = np.broadcast_arrays(*map(np.asarray, given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in given.items())
        raise InputError(f"the columns do not broadcast together: {shapes}") from None
    return {name: array.flatten() for name, array in zip(given, arrays, strict=True)}


def _checked(table: Columns) -> xr.Dataset:
    def row_name(row: int) -> str:
        return f"row {row} of the network"

    check_columns(table, row_name)
    table |= {
        name: numbers(table, name, row_name) for name in (*POSITIONS, "error") if name in table
    }
    return write_network(table | {"variable": table["variable"].astype(str)})
