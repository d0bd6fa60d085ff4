"""The options of a flight, checked before any long work."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv.errors import InputError
from xsv.labelled.conventions.amounts import pressure, quantity
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.dates import since
from xsv.labelled.conventions.times import Clock, is_date, lead_seconds, read_date
from xsv.labelled.flow.flow import Flow
from xsv.labelled.networks.columns import Columns
from xsv.labelled.space import great_circles
from xsv.labelled.space.great_circles import RADIUS, on_sphere
from xsv.methods.targeting.candidates import profile_of
from xsv.methods.targeting.flight.airspace import Airspace, flight_axes, read_area
from xsv.methods.targeting.flight.mission import Mission
from xsv.methods.targeting.flight.search import within_reach
from xsv.models.capabilities import FullModel

RANGES = (0.25, 0.5, 0.75, 1.0, 1.25)
"""The multiples of its range for which a flight is planned."""


def read_mission(
    flow: Flow,
    deadline: float,
    base: Any,
    reach: Any,
    n: int,
    *,
    land: Any = None,
    spacing: Any = None,
    area: Any = None,
    avoid: Any = None,
    speed: Any = None,
    takeoff: Any = None,
) -> Mission:
    """The arguments of `plan_flight` that need no vectors, checked."""
    model = flow.model
    latitude, longitude = flight_axes(model)
    places = (
        great_circles.position(base, "base"),
        great_circles.position(base if land is None else land, "land"),
    )
    ends, most = on_sphere(*np.transpose(places)), quantity(reach, "km", "range")
    if great_circles.apart(*ends) > np.pi * RADIUS - 1:
        raise InputError("the airfields are opposite each other, so no one great circle joins them")
    allowed = None if area is None else read_area(model, area, "area")
    if not longitude.period or not latitude.has_poles:
        spans = {
            axis.name: slice(axis.values.min(), axis.values.max())
            for axis in (latitude, longitude)
            if not axis.period
        }
        domain = read_area(model, spans, "the model")
        allowed = domain if allowed is None else allowed & domain
    avoided = None if avoid is None else read_area(model, avoid, "avoid")
    if is_date(takeoff):
        takeoff = since(read_date(takeoff, "takeoff"), flow.date, "the flight's times")
    clock = Clock(model)
    mission = Mission(
        ends,
        most,
        whole_number(n, "n"),
        None if spacing is None else quantity(spacing, "km", "spacing"),
        Airspace(allowed, avoided, ends, RANGES[-1] * most),
        0.0 if takeoff is None else lead_seconds(takeoff, "takeoff"),
        0.0 if speed is None else 1e3 / quantity(speed, "m s-1", "speed"),
    )
    if (mission.takeoff or mission.pace) and not model.traits.is_dimensional:
        raise InputError("speed and takeoff need a model whose times are in seconds")
    if mission.takeoff > deadline:
        raise InputError(
            f"takeoff, {clock.words(mission.takeoff)} after the analysis, comes after the "
            f"verification time, {clock.words(deadline)}"
        )
    require_at_most(n, "SONDES", task="the flight", remedy="drop fewer")
    _require_room(mission)
    return mission


def _require_room(mission: Mission) -> None:
    direct = float(mission.airspace.distances(mission.ends[:1], mission.ends[1:])[0, 0])
    if direct > mission.range:
        needed = (
            f"is {direct:,.0f} km" if np.isfinite(direct) else "round the areas to avoid is longer"
        )
        raise InputError(f"the range, {mission.range:g} km, is too short: the way to land {needed}")
    if (mission.count - 1) * mission.spacing > mission.range:
        raise InputError(
            f"the range, {mission.range:g} km, is too short for {mission.count} sondes "
            f"{mission.spacing:g} km apart; lower n or spacing"
        )
    if not len(within_reach(mission)):
        anywhere = within_reach(replace(mission, range=1e5))
        if not len(anywhere):
            raise InputError("there is nowhere that sondes may fall; widen area, or avoid less")
        needed = great_circles.apart(anywhere[:, None], mission.ends).sum(axis=1).min()
        raise InputError(
            f"the range, {mission.range:g} km, is too short to reach the allowed area, which takes "
            f"about {needed:,.0f} km"
        )


def sonde_profile(model: FullModel, sounding: xr.Dataset | None, ceiling: Any) -> Columns:
    """What one sonde observes below the ceiling."""
    profile = profile_of(model, sounding)
    for name in ("time", "correlation_length"):
        if name in profile and np.nan_to_num(profile.pop(name).astype(float)).any():
            raise InputError(f"the sounding of a flight can have no {name} of its own")
    if ceiling is None:
        return profile
    top = pressure(ceiling, "ceiling")
    if "level" not in profile or not (below := ~(profile["level"] < top * (1 - 1e-9))).any():
        raise InputError(
            f"a sonde sees nothing below a ceiling of {top:.0f} hPa; a plain number is in hPa, so "
            "write a height as 'FL410' or '12500 m'"
        )
    return {name: values[below] for name, values in profile.items()}
