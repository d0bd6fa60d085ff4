"""The sets of singular vectors from which ECMWF's ensemble is perturbed."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._scheduling import mapped
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import flag, mapping, positive, whole_number
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.optimals.problem import check_solver
from xsv.labelled.space import geometry
from xsv.labelled.space.great_circles import position
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.near import region_around
from xsv.labelled.space.regions import Region, read_region
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.tracks import cyclone_track
from xsv.methods.vectors.combine import combine
from xsv.methods.vectors.solve import solve
from xsv.models.capabilities import FullModel

_EXTRATROPICS = {"north": slice(30, 90), "south": slice(-90, -30)}

_LOWER_TROPOSPHERE = {"level": slice(500, 1100)}
"""Without this limit a cyclone's vectors grow in its outflow, and barely touch the vortex."""

_TRACK_INTERVAL = 6 * 3600
"""The longest time between the states in which a cyclone is followed, in seconds."""


def operational(
    ds: xr.Dataset,
    cyclones: Mapping[str, tuple[float, float] | Region] | None = None,
    *,
    time: Time = "48h",
    n: int = 50,
    n_per_cyclone: int = 5,
    radius: float = 800,
    tol: float = 1e-2,
    safeguard: bool = False,
) -> xr.Dataset:
    """Singular vectors for both extratropics and for each tropical cyclone, in the energy norm.

    This is the recipe of Leutbecher and Palmer (2008). The extratropical sets come from the dry
    model. Each cyclone's comes from the moist model, and is sought outside their span (Leutbecher
    2007). The sets of each of those two stages run side by side on dask's active scheduler.

    Parameters
    ----------
    ds
        A flow on the sphere; with cyclones, from `primitive(..., moist=True)`.
    cyclones
        By name, each one's position now as (lat, lon). Its region then lies below 500 hPa, round
        where the moist forecast takes it. Or else give the region itself, as from `region_around`.
    time
        The optimisation time.
    n, n_per_cyclone
        How many vectors to find poleward of 30° in each hemisphere, and for each cyclone.
    radius
        That of a cyclone's region, in km.
    tol, safeguard
        As for `solve`. An ensemble needs only the span, so the defaults are looser.

    Returns
    -------
    xarray.Dataset
        One orthonormal set, as from `combine`. Its coordinate `set` has "north", "south" and the
        cyclones' names, by which `perturbations` takes amplitudes.

    Examples
    --------
    >>> weather = xsv.primitive(xsv.sample_analysis(full=True), 10, 4)
    >>> weather.sv.operational(time="24h", n=2)["set"].values.tolist()
    ['north', 'north', 'south', 'south']
    """
    flow = read_flow(ds)
    warn_of_unused_increment(ds, flow.model)
    model = flow.model

    # Every argument is checked before any long work begins.
    cyclones = mapping(cyclones, "cyclones", "{'Jova': (17.5, -105)}")
    if cyclones and not model.moisture.is_present:
        raise InputError("cyclones need a moist flow; make it with xsv.primitive(..., moist=True)")
    set_names = [*_EXTRATROPICS, *(str(name) for name in cyclones)]
    if len(set(set_names)) < len(set_names):
        raise InputError("each cyclone needs a name of its own, other than 'north' and 'south'")
    check_solver("auto", tol)
    extratropics = _extratropical_regions(model)
    n = whole_number(n, "n")
    n_per_cyclone = whole_number(n_per_cyclone, "n_per_cyclone")
    options = {"time": time, "tol": tol, "safeguard": flag(safeguard, "safeguard")}
    length = Clock(model).read(time)
    cyclone_regions = _cyclone_regions(flow, cyclones, length, positive(radius, "radius"))

    dry_flow = Flow(model.moisture.dry_model(), flow.labels)
    dry_sets = _solve_side_by_side(dry_flow, extratropics, n, [], options)
    cyclone_sets = _solve_side_by_side(
        flow, cyclone_regions, n_per_cyclone, list(dry_sets.values()), options
    )

    sets = dry_sets | cyclone_sets
    combined = combine(sets)
    combined.attrs["integrations"] += sum(svs.attrs["integrations"] for svs in sets.values())
    return combined


def _extratropical_regions(model: FullModel) -> dict[str, Region]:
    """The regions poleward of 30° in each hemisphere, in the model's own name for the latitude."""
    latitude = geometry.axis_with_role(model_axes(model).values(), "latitude")
    # Without a latitude, `read_region` refuses the usual name and lists the model's axes.
    dim = "lat" if latitude is None else latitude.name
    regions: dict[str, Region] = {name: {dim: span} for name, span in _EXTRATROPICS.items()}
    read_region(model, regions["north"])
    return regions


def _cyclone_regions(
    flow: Flow, cyclones: Mapping[str, Any], time: float, radius: float
) -> dict[str, Region]:
    """Each cyclone's region: the user's own, or else one round where the forecast takes it."""
    regions: dict[str, Region] = {}
    states = None  # one forecast serves all the cyclones, and is run only if one needs it
    for name, place in cyclones.items():
        if isinstance(place, Mapping | xr.DataArray):
            region = place
        else:
            start = position(place, f"the position of {name!r}")
            if states is None:
                states = _forecast_for_tracking(flow, time)
            lat, lon = _last_position(flow.model, states, name, start)
            region = region_around(lat, lon, radius) | _LOWER_TROPOSPHERE
        read_region(flow.model, region)  # refuses a bad region
        regions[str(name)] = region
    return regions


def _forecast_for_tracking(flow: Flow, time: float) -> xr.Dataset:
    """The forecast from the start to `time`, at intervals short enough to follow a cyclone."""
    intervals = math.ceil(time / _TRACK_INTERVAL)
    lead_time = Clock(flow.model).lead_time(np.linspace(0, time, intervals + 1))
    return forecast(bare_flow(flow), times=xr.DataArray(lead_time))


def _last_position(
    model: FullModel, states: xr.Dataset, name: str, start: tuple[float, float]
) -> tuple[float, float]:
    """Where a cyclone is last seen in a forecast, with a warning if that is before the end."""
    track = cyclone_track(states, start).dropna("lead_time")
    if track.sizes["lead_time"] == 0:
        raise InputError(
            f"the model has no cyclone for {name!r} near {start}; raise the truncation, or "
            "give its region as xsv.region_around(lat, lon, radius)"
        )
    last = track.isel(lead_time=-1)
    lat, lon = float(last["lat"]), float(last["lon"])
    if track.sizes["lead_time"] < states.sizes["lead_time"]:
        clock = Clock(model)
        followed_for = clock.elapsed(last) - clock.elapsed(track.isel(lead_time=0))
        warn(
            f"the model loses {name!r} after {clock.words(float(followed_for))}, so its region "
            f"lies at ({lat:.1f}, {lon:.1f}); shorten the time, or give the region"
        )
    return lat, lon


def _solve_side_by_side(
    flow: Flow,
    regions: Mapping[str, Region],
    n: int,
    orthogonal_to: Sequence[xr.Dataset],
    options: Mapping[str, Any],
) -> dict[str, xr.Dataset]:
    """One set of `n` vectors for each region, as tasks on dask's active scheduler."""
    work = partial(_solve_in_region, bare_flow(flow), n=n, orthogonal_to=orthogonal_to, **options)
    sets = mapped(work, list(regions.values()), "operational", "sets")
    return dict(zip(regions, sets, strict=True))


def _solve_in_region(flow: xr.Dataset, region: Region, **options: Any) -> xr.Dataset:
    # A task passes its region by position, and `solve` takes a region only by keyword.
    return solve(flow, region=region, **options)
