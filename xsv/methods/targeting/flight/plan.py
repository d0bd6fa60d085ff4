"""The track and the drop points of one flight, chosen together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.times import Time
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import read_hessian_vectors
from xsv.methods.targeting.flight.arguments import read_mission, sonde_profile
from xsv.methods.targeting.flight.gains import Gains, Signal
from xsv.methods.targeting.flight.lattice import within_reach
from xsv.methods.targeting.flight.mission import RANGE_MULTIPLES, Mission
from xsv.methods.targeting.flight.result import flight_plan
from xsv.methods.targeting.flight.search import ScoredRoute, Search

# The unconstrained sites are sought among the grid columns with this share of the strongest signal,
# but among at least so many for each sonde, and at most so many more than that.
_STRONG_SHARE = 0.1
_COLUMNS_PER_SONDE = 3
_MOST_SPARE_COLUMNS = 400


def plan_flight(
    svs: xr.Dataset,
    base: Sequence[float],
    range: float | str,  # noqa: A002
    n: int,
    *,
    destination: Sequence[float] | None = None,
    spacing: float | str | None = None,
    within: Any = None,
    avoid: Any = None,
    ceiling: float | str | None = None,
    speed: float | str | None = None,
    takeoff: Time | np.datetime64 | None = None,
    sounding: xr.Dataset | None = None,
    starts: int = 6,
    land: Sequence[float] | None = None,
    area: Any = None,
) -> xr.Dataset:
    """Plan the flight whose dropsondes remove the most forecast error variance.

    Parameters
    ----------
    svs
        Singular vectors on the sphere, whose initial norm is the routine analysis error.
    base
        The airfield, as (lat, lon).
    range
        The longest track, in km or with its units, such as "3000 nmi".
    n
        How many sondes to drop.
    destination
        Another airfield to land at.
    spacing
        The least distance between two sondes. The default is 100 km, or range/2n if that is less.
    within
        Where sondes may fall: a region, a shapely polygon in degrees, or a list of those. The
        aircraft may fly outside it. A polygon has vertices (lon, lat), and edges that are straight
        in those and take the short way round.
    avoid
        Areas, given likewise, that the whole track keeps out of, by 3 km or more.
    ceiling
        The aircraft's level, above which a sonde sees nothing: hPa, "FL410" or "12 km".
    speed
        The ground speed in m s-1 or with its units, such as "450 kt". Without it, all sondes fall
        at the time of take-off.
    takeoff
        How long after the analysis the aircraft leaves, or the date. The default is zero.
    sounding
        A network with one site: what each sonde observes. The default is as for `design`.
    starts
        How many first sites the search starts from.
    land, area
        Other names for `destination` and `within`.

    Returns
    -------
    xarray.Dataset
        A network whose `site` counts the drops in flying order, with the `distance` flown and the
        exact `reduction` and `fraction` up to each. The track is `track_lat` and `track_lon`.
        `range_fraction` estimates the gain for other ranges, and `unconstrained_fraction` is that
        of as many sondes anywhere. `write_csv`, `write_geojson` and `plot.map` take it.

    Examples
    --------
    >>> plan = hessian.sv.plan_flight((52.7, -8.9), range=4000, n=4, starts=1)
    >>> round(float(plan["fraction"][-1]), 1)
    0.2
    """
    vectors, _ = read_hessian_vectors(svs)
    mission = read_mission(
        vectors.flow,
        vectors.verification_time,
        base,
        range,
        n,
        destination=destination,
        spacing=spacing,
        within=within,
        avoid=avoid,
        speed=speed,
        takeoff=takeoff,
        land=land,
        area=area,
    )
    starts = whole_number(starts, "starts")
    profile = sonde_profile(vectors.model, sounding, ceiling)
    observation_count = n * len(profile["error"])
    require_memory(8 * observation_count**2, task=f"a flight of {n} sondes", remedy="drop fewer")

    # The lattice and the estimates of the gain are made once, for the longest of the ranges.
    longest = replace(mission, range=max(RANGE_MULTIPLES) * mission.range)
    lattice = within_reach(longest)
    latest_landing = mission.takeoff + mission.seconds_per_km * longest.range
    signal = Signal(vectors, profile, mission.takeoff, latest_landing)
    sensitive_columns = _sensitive_columns(signal, n)
    gains = Gains(signal, np.vstack([lattice, sensitive_columns]))

    # The sums are small, and threads would only make the result depend on their number.
    with single_threaded(), progress("flight", "routes") as tick:
        search = Search(signal, gains, lattice, tick)
        unconstrained_sites = search.unconstrained_sites(mission, sensitive_columns)
        routes = _routes_by_range(search, mission, starts, unconstrained_sites)
    return flight_plan(vectors, signal, mission, routes, unconstrained_sites)


def _sensitive_columns(signal: Signal, sondes: int) -> Array:
    """The grid columns with the strongest signal, wherever on the earth they are."""
    strongest_first = np.argsort(-signal.strength, kind="stable")
    strong_count = np.count_nonzero(signal.strength > _STRONG_SHARE * signal.strength.max())
    least = _COLUMNS_PER_SONDE * sondes
    count = np.clip(strong_count, least, least + _MOST_SPARE_COLUMNS)
    return signal.columns[strongest_first[:count]]


def _routes_by_range(
    search: Search, mission: Mission, starts: int, unconstrained_sites: Array
) -> list[ScoredRoute | None]:
    """The best route for each of the `RANGE_MULTIPLES`, or None where the sondes do not fit.

    Only the user's own range gets the full search. Each search also starts from the route before.
    """
    routes = []
    route = None
    for multiple in RANGE_MULTIPLES:
        is_own_range = multiple == 1
        route = search.best(
            replace(mission, range=multiple * mission.range),
            starts=starts if is_own_range else 1,
            shorter=route,
            unconstrained=unconstrained_sites,
        )
        if is_own_range and route is None:
            raise InputError(
                f"found no track of {mission.range:g} km with {mission.sondes} sondes "
                f"{mission.spacing:.3g} km apart where they may fall; lower n or spacing, or raise "
                "the range"
            )
        routes.append(route)
    return routes
