"""The options of a flight, checked before any long work."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv.errors import InputError, warn
from xsv.labelled.conventions.amounts import pressure, quantity
from xsv.labelled.conventions.arguments import either, whole_number
from xsv.labelled.conventions.dates import since
from xsv.labelled.conventions.times import Clock, is_date, lead_seconds, read_date
from xsv.labelled.flow.flow import Flow
from xsv.labelled.networks.columns import Columns, take_rows
from xsv.labelled.space import great_circles, shapes
from xsv.labelled.space.shapes import Area
from xsv.linalg.operators import Array
from xsv.methods.targeting.candidates import profile_of
from xsv.methods.targeting.flight.airspace import Airspace, length_via
from xsv.methods.targeting.flight.areas import domain_area, flight_axes, read_area, swapped_area
from xsv.methods.targeting.flight.lattice import within_reach
from xsv.methods.targeting.flight.mission import RANGE_MULTIPLES, Mission
from xsv.models.capabilities import FullModel

_ROUND_THE_WORLD = 1e5
"""A range, in km, that reaches every point on the earth."""

_SHEET_ROUNDING = 0.001
"""In degrees. Drops keep this far inside their area, and so stay in it on the rounded sheet."""


def read_mission(
    flow: Flow,
    deadline: float,
    base: Any,
    reach: Any,
    n: int,
    *,
    destination: Any = None,
    spacing: Any = None,
    within: Any = None,
    avoid: Any = None,
    speed: Any = None,
    takeoff: Any = None,
    land: Any = None,
    area: Any = None,
) -> Mission:
    """Check the arguments of `plan_flight` that need no vectors, where `reach` is its `range`.

    The `deadline` is the time at which the forecast is verified.
    """
    model = flow.model
    flight_axes(model)  # refuses a model that is not on the sphere
    # Messages call an argument by the spelling that the user chose.
    destination_name = "destination" if land is None else "land"
    within_name = "within" if area is None else "area"
    destination = either(destination=destination, land=land)
    within = either(within=within, area=area)

    airfields = _read_airfields(base, destination, destination_name)
    range_km = quantity(reach, "km", "range")
    allowed = _allowed_area(model, within, within_name)
    avoided = None if avoid is None else read_area(model, avoid, "avoid")
    for given, meant, name in ((within, allowed, within_name), (avoid, avoided, "avoid")):
        _warn_if_swapped(given, meant, name, airfields, range_km)
    mission = Mission(
        airfields=airfields,
        range=range_km,
        sondes=whole_number(n, "n"),
        least_spacing=None if spacing is None else quantity(spacing, "km", "spacing"),
        airspace=Airspace(allowed, avoided, airfields, max(RANGE_MULTIPLES) * range_km),
        takeoff=_takeoff_seconds(flow, takeoff),
        seconds_per_km=0.0 if speed is None else 1e3 / quantity(speed, "m s-1", "speed"),
    )
    _check_times(mission, model, deadline)
    require_at_most(n, "SONDES", task="the flight", remedy="drop fewer")
    _check_range(mission)
    _check_somewhere_to_drop(mission, within_name)
    return mission


def _read_airfields(base: Any, destination: Any, destination_name: str) -> Array:
    start = great_circles.position(base, "base")
    end = start if destination is None else great_circles.position(destination, destination_name)
    lat, lon = np.transpose([start, end])
    airfields = great_circles.on_sphere(lat, lon)
    if great_circles.apart(*airfields) > np.pi * great_circles.RADIUS - 1:
        raise InputError("the airfields are opposite each other, so no one great circle joins them")
    return airfields


def _allowed_area(model: FullModel, within: Any, name: str) -> Area | None:
    """Where both the user and the model's grid let sondes fall. None is everywhere."""
    domain = domain_area(model)
    if within is None:
        return domain
    wanted = read_area(model, within, name).buffer(-_SHEET_ROUNDING, join_style="mitre")
    if domain is None:
        return wanted
    return wanted & domain


def _warn_if_swapped(given: Any, area: Area, name: str, airfields: Array, reach: float) -> None:
    """Warn of polygons that are out of range, but would be in range if read as (lat, lon)."""
    if given is None or _is_in_range(area, airfields, reach):
        return
    if _is_in_range(swapped_area(given), airfields, reach):
        warn(
            f"{name} lies wholly out of range, but would be in range with x and y swapped; the "
            "vertices of a polygon are (lon, lat), though an airfield is (lat, lon)"
        )


def _is_in_range(area: Area, airfields: Array, reach: float) -> bool:
    if shapes.covers(area, *great_circles.degrees(airfields)).any():
        return True
    lon, lat = np.vstack([np.empty((0, 2)), *shapes.outlines(area)]).T
    return bool((length_via(great_circles.on_sphere(lat, lon), airfields) <= reach).any())


def _takeoff_seconds(flow: Flow, takeoff: Any) -> float:
    if takeoff is None:
        return 0.0
    if is_date(takeoff):
        takeoff = since(read_date(takeoff, "takeoff"), flow.date, "the flight's times")
    return lead_seconds(takeoff, "takeoff")


def _check_times(mission: Mission, model: FullModel, deadline: float) -> None:
    if (mission.takeoff or mission.seconds_per_km) and not model.traits.is_dimensional:
        raise InputError("speed and takeoff need a model whose times are in seconds")
    if mission.takeoff > deadline:
        clock = Clock(model)
        raise InputError(
            f"takeoff, {clock.words(mission.takeoff)} after the analysis, comes after the "
            f"verification time, {clock.words(deadline)}"
        )


def _check_range(mission: Mission) -> None:
    """Refuse a range that does not reach the last airfield, or leaves no room for the sondes."""
    too_short = f"the range, {mission.range:g} km, is too short"
    base, destination = mission.airfields
    shortest_way = float(mission.airspace.distances(base[None], destination[None])[0, 0])
    if np.isinf(shortest_way):
        raise InputError(f"{too_short}: the way to land round the areas to avoid is longer")
    if shortest_way > mission.range:
        raise InputError(f"{too_short}: the way to land is {shortest_way:,.0f} km")
    if (mission.sondes - 1) * mission.spacing > mission.range:
        raise InputError(
            f"{too_short} for {mission.sondes} sondes {mission.spacing:g} km apart; lower n or "
            "spacing"
        )


def _check_somewhere_to_drop(mission: Mission, within_name: str) -> None:
    if len(within_reach(mission)):
        return
    anywhere = within_reach(replace(mission, range=_ROUND_THE_WORLD))
    if not len(anywhere):
        raise InputError(
            f"there is nowhere that sondes may fall; widen {within_name}, or avoid less"
        )
    needed = length_via(anywhere, mission.airfields).min()
    raise InputError(
        f"the range, {mission.range:g} km, is too short to reach the allowed area, which takes "
        f"about {needed:,.0f} km"
    )


def sonde_profile(model: FullModel, sounding: xr.Dataset | None, ceiling: Any) -> Columns:
    """What one sonde observes below the ceiling, which is the level of the aircraft."""
    profile = profile_of(model, sounding)
    for name in ("time", "correlation_length"):
        if name not in profile:
            continue
        values = profile.pop(name)  # a column of zeros is harmless
        if np.nan_to_num(values.astype(float)).any():
            raise InputError(f"the sounding of a flight can have no {name} of its own")
    if ceiling is None:
        return profile

    top = pressure(ceiling, "ceiling")
    if "level" in profile:
        is_above = profile["level"] < top * (1 - 1e-9)  # false at the surface, whose level is NaN
        if not is_above.all():
            return take_rows(profile, ~is_above)
    raise InputError(
        f"a sonde sees nothing below a ceiling of {top:.0f} hPa; a plain number is in hPa, so "
        "write a height as 'FL410' or '12500 m'"
    )
