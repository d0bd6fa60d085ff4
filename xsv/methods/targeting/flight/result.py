"""The routes that the search found, scored exactly and made into a flight plan."""

import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.conventions.times import time_variable
from xsv.labelled.networks.columns import write_network
from xsv.labelled.networks.flights import Flight
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import long_names, score_columns, variance_in_vectors
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space import great_circles
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import routine_variance
from xsv.methods.targeting.candidates import at_sites
from xsv.methods.targeting.flight.airspace import length_via
from xsv.methods.targeting.flight.gains import Signal, exact_gains
from xsv.methods.targeting.flight.mission import RANGE_MULTIPLES, Mission, Route
from xsv.methods.targeting.flight.safety import require_safe
from xsv.methods.targeting.flight.search import ScoredRoute
from xsv.methods.targeting.sensitivity import per_area

# A flight draws a warning if it has less than this share of the unconstrained gain, or fewer km.
_USEFUL_SHARE = 0.1
_USEFUL_RANGE = 400.0

_OWN_RANGE = RANGE_MULTIPLES.index(1.0)
"""The place, among the routes for all ranges, of the route for the range that the user gave."""


def flight_plan(
    vectors: VectorSet,
    signal: Signal,
    mission: Mission,
    routes: list[ScoredRoute | None],
    unconstrained_sites: Array,
) -> xr.Dataset:
    """The result of `plan_flight`, from the best route for each of the `RANGE_MULTIPLES`."""
    best = routes[_OWN_RANGE]
    assert best is not None
    route = best.route
    times = mission.times(route)
    network = _network(signal, route.drops, times)
    removed = _removed(signal, network, mission.sondes)
    gain = removed[-1]
    # The search for the unconstrained sites is a heuristic too, and the flight may beat it.
    unconstrained_gain = max(_unconstrained_gain(signal, unconstrained_sites, times), gain)

    total = routine_variance(vectors)[-1]
    whole = variance_in_vectors(len(vectors))
    if gain < _USEFUL_SHARE * unconstrained_gain or mission.range < _USEFUL_RANGE:
        nearest = length_via(unconstrained_sites, mission.airfields).min()
        warn(
            f"a range of {mission.range:g} km is too short to reach much of use: it removes "
            f"{100 * gain / total:.2g} % of {whole}, and sondes anywhere "
            f"{100 * unconstrained_gain / total:.2g} %; the nearest good site takes "
            f"{nearest:,.0f} km, so raise the range, move the base or allow more area"
        )

    units = squared(vectors.units)
    plan = _with_drop_columns(network, route, removed, vectors)
    names = long_names(whole)
    by_range = xr.Variable("range", _gains_by_range(routes, gain, unconstrained_gain))
    anywhere = xr.Variable((), unconstrained_gain)
    for prefix, reduction, meaning in (
        ("range", by_range, "estimated for each range"),
        ("unconstrained", anywhere, "by as many sondes anywhere"),
    ):
        reduction_attrs = described(f"{names['reduction']}, {meaning}", units)
        fraction_attrs = described(f"{names['fraction']}, {meaning}")
        plan[f"{prefix}_reduction"] = reduction.dims, reduction.values, reduction_attrs
        plan[f"{prefix}_fraction"] = reduction.dims, reduction.values / total, fraction_attrs
    ranges = mission.range * np.array(RANGE_MULTIPLES)
    plan.coords["range"] = "range", ranges, described("range", "km")
    plan = plan.merge(_track_and_chart(vectors, mission, route))
    return finish(plan, "Flight plan", method="exact", range_km=mission.range)


def _network(signal: Signal, drops: Array, times: Array) -> xr.Dataset:
    """The observations of sondes that fall at some points and times."""
    sites = signal.positions(drops)
    if times.any():
        sites["time"] = time_variable(("obs",), times, "time").values
    return write_network(at_sites(signal.profile, sites))


def _removed(signal: Signal, network: xr.Dataset, sondes: int) -> Array:
    """The exact variance that is removed up to each sonde of a network."""
    vectors = signal.vectors
    observations = Observations.read(vectors.model, [network]).before(vectors.verification_time)
    return exact_gains(vectors, observations, sondes)


def _unconstrained_gain(signal: Signal, sites: Array, drop_times: Array) -> float:
    """The exact gain of sondes that all fall at the time of the flight's middle drop."""
    time = min(np.median(drop_times).round(), signal.vectors.verification_time)
    network = _network(signal, sites, np.full(len(sites), time))
    return _removed(signal, network, len(sites))[-1]


def _gains_by_range(
    routes: list[ScoredRoute | None], exact_gain: float, unconstrained_gain: float
) -> Array:
    """The search's estimates for all ranges, scaled so that the user's range has its exact gain."""
    estimates = np.array([0 if scored is None else scored.gain for scored in routes])
    gains = estimates * exact_gain / (estimates[_OWN_RANGE] or 1)
    # More range can never gain less, though the quick searches might make it seem so.
    gains[:_OWN_RANGE] = gains[:_OWN_RANGE].clip(max=exact_gain)
    return np.maximum.accumulate(gains).clip(max=unconstrained_gain)


def _with_drop_columns(
    network: xr.Dataset, route: Route, removed: Array, vectors: VectorSet
) -> xr.Dataset:
    """The network of a route, with what is known of each drop repeated in all the drop's rows."""
    rows_per_drop = network.sizes["obs"] // len(removed)

    def column(by_drop: Array, long_name: str, column_units: str = "1") -> xr.Variable:
        return xr.Variable("obs", by_drop.repeat(rows_per_drop), described(long_name, column_units))

    network = network.assign(
        site=column(np.arange(1, len(removed) + 1, dtype="int32"), "number of the drop"),
        distance=column(route.flown_to_drops, "distance flown", "km"),
    )
    total, units = routine_variance(vectors)[-1], squared(vectors.units)
    return network.assign(score_columns(removed.repeat(rows_per_drop), total, units, len(vectors)))


def _track_and_chart(vectors: VectorSet, mission: Mission, route: Route) -> xr.Dataset:
    lat, lon = great_circles.degrees(route.track)
    flight = Flight(lat, lon, route.flown, route.stops, vectors.flow.date, mission.airspace.outline)
    require_safe(flight, mission.airspace)
    regions = [criterion.region for criterion in vectors.criteria if criterion.region is not None]
    return flight.variables(per_area(vectors), regions)
