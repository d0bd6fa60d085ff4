"""The track and the drop points of one flight, chosen together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.conventions.times import Time, time_variable
from xsv.labelled.networks.columns import write_network
from xsv.labelled.networks.flights import Flight
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space import great_circles
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import read_hessian_vectors, routine_variance
from xsv.methods.targeting.best_sites import best_sites
from xsv.methods.targeting.candidates import at_sites
from xsv.methods.targeting.flight.airspace import Airspace
from xsv.methods.targeting.flight.arguments import RANGES, read_mission, sonde_profile
from xsv.methods.targeting.flight.gains import Gains, Signal, exact_gains
from xsv.methods.targeting.flight.mission import Mission
from xsv.methods.targeting.flight.search import Found, Search, within_reach
from xsv.methods.targeting.sensitivity import per_area

_USEFUL = 0.1
_SHORTEST = 400.0
"""Below that share of the unconstrained gain, or so many km, a flight draws a warning."""


def plan_flight(
    svs: xr.Dataset,
    base: Sequence[float],
    range: float | str,  # noqa: A002
    n: int,
    *,
    land: Sequence[float] | None = None,
    spacing: float | str | None = None,
    area: Any = None,
    avoid: Any = None,
    ceiling: float | str | None = None,
    speed: float | str | None = None,
    takeoff: Time | np.datetime64 | None = None,
    sounding: xr.Dataset | None = None,
    starts: int = 6,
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
    land
        Another airfield to land at.
    spacing
        The least distance between two sondes. The default is 100 km, or range/2n if that is less.
    area
        Where sondes may fall: a region, a shapely polygon in degrees, or a list of those. The
        aircraft may fly outside it.
    avoid
        Areas, given likewise, that the whole track keeps out of.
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
    vectors = read_hessian_vectors(svs)[0]
    mission = read_mission(
        vectors.flow, vectors.verification_time, base, range, n,
        land=land, spacing=spacing, area=area, avoid=avoid, speed=speed, takeoff=takeoff,
    )  # fmt: skip
    starts, profile = (
        whole_number(starts, "starts"),
        sonde_profile(vectors.model, sounding, ceiling),
    )
    require_memory(
        8 * (n * len(profile["error"])) ** 2, task=f"a flight of {n} sondes", remedy="drop fewer"
    )
    missions = [replace(mission, range=share * mission.range) for share in RANGES]
    lattice = within_reach(missions[-1])
    signal = Signal(
        vectors, profile, mission.takeoff, mission.takeoff + mission.pace * missions[-1].range
    )
    sensitive = _sensitive(signal, n)
    gains = Gains(signal, np.vstack([lattice, sensitive]))

    # The sums are small, and threads would only make the result depend on their number.
    with single_threaded(), progress("flight", "routes") as tick:
        search = Search(signal, gains, lattice, tick)
        anywhere = _unconstrained(search, mission, sensitive)
        found: list[Found | None] = []
        for each in missions:
            is_asked = each.range == mission.range
            shorter = found[-1] if found else None
            found.append(search.best(each, starts if is_asked else 1, shorter, anywhere))
            if is_asked and found[-1] is None:
                raise InputError(
                    f"found no track of {mission.range:g} km with {n} sondes {mission.spacing:.3g} "
                    "km apart where they may fall; lower n or spacing, or raise the range"
                )
    return _result(vectors, signal, mission, found, anywhere)


def _sensitive(signal: Signal, count: int) -> Array:
    """The grid columns among which an unconstrained design is sought."""
    order = np.argsort(-signal.strength, kind="stable")
    strong = np.count_nonzero(signal.strength > 0.1 * signal.strength.max())
    return signal.columns[order[: np.clip(strong, 3 * count, 400 + 3 * count)]]


def _unconstrained(search: Search, mission: Mission, sites: Array) -> Array:
    """The sites of `design` among some columns, moved off the grid."""
    midway = np.full(len(sites), mission.takeoff + mission.pace * mission.range / 2)
    best = best_sites(
        search.gains.selection(sites, midway),
        min(mission.count, len(sites)),
        lambda chosen: ~np.isin(np.arange(len(sites)), chosen),
        1,
        search.tick,
    )
    assert best is not None
    open_sky = Airspace(None, None, mission.ends, np.inf)
    return search.without_range(replace(mission, airspace=open_sky), sites[best[0]])


def _scored(signal: Signal, drops: Array, times: Array) -> tuple[xr.Dataset, Array]:
    """Some drops as a network, and the exact variance removed up to each."""
    vectors, sites = signal.vectors, signal.positions(drops)
    if times.any():
        sites["time"] = time_variable(("obs",), times, "time").values
    network = write_network(at_sites(signal.profile, sites))
    observations = Observations.read(vectors.model, [network]).before(vectors.verification_time)
    return network, exact_gains(vectors, observations, len(drops))


def _result(
    vectors: VectorSet, signal: Signal, mission: Mission, found: list[Found | None], anywhere: Array
) -> xr.Dataset:
    asked = RANGES.index(1.0)
    best, total = found[asked], routine_variance(vectors)[-1]
    assert best is not None
    route, times = best.route, mission.times(best.route)
    network, removed = _scored(signal, route.drops, times)
    midway = np.full(len(anywhere), min(np.median(times).round(), vectors.verification_time))
    unconstrained = max(_scored(signal, anywhere, midway)[1][-1], removed[-1])
    if removed[-1] < _USEFUL * unconstrained or mission.range < _SHORTEST:
        nearest = great_circles.apart(anywhere[:, None], mission.ends).sum(axis=1).min()
        warn(
            f"a range of {mission.range:g} km is too short to reach much of use: it removes "
            f"{100 * removed[-1] / total:.2g} % of the variance, and sondes anywhere "
            f"{100 * unconstrained / total:.2g} %; the nearest good site takes {nearest:,.0f} km, "
            "so raise the range, move the base or allow more area"
        )
    curve = (
        np.array([0 if each is None else each.gain for each in found])
        * removed[-1]
        / (best.gain or 1)
    )
    curve[:asked] = curve[:asked].clip(max=removed[-1])
    curve = np.maximum.accumulate(curve).clip(max=unconstrained)

    units, size = squared(vectors.units), len(signal.profile["error"])
    by_site = {
        "site": (np.arange(1, mission.count + 1, dtype="int32"), described("number of the drop")),
        "distance": (route.flown[route.stops[1:-1]], described("distance flown", "km")),
        "reduction": (removed, described("variance removed up to this drop", units)),
        "fraction": (
            removed / total,
            described("fraction of the variance removed up to this drop"),
        ),
    }
    plan = network.assign({name: ("obs", v.repeat(size), a) for name, (v, a) in by_site.items()})
    for name, dims, values, meaning in (
        ("range", "range", curve, "estimated for each range"),
        ("unconstrained", (), unconstrained, "by as many sondes anywhere"),
    ):
        plan[f"{name}_reduction"] = dims, values, described(f"variance removed, {meaning}", units)
        plan[f"{name}_fraction"] = dims, values / total, described(f"fraction removed, {meaning}")
    plan.coords["range"] = "range", mission.range * np.array(RANGES), described("range", "km")
    regions = [each.region for each in vectors.criteria if each.region is not None]
    flight = Flight(
        *great_circles.degrees(route.track),
        route.flown,
        route.stops,
        vectors.flow.date,
        mission.airspace.outline,
    )
    plan = plan.merge(flight.variables(per_area(vectors), regions))
    return finish(plan, "Flight plan", method="exact", range_km=mission.range)
