"""The sets of singular vectors from which ECMWF's ensemble is perturbed."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._scheduling import mapped
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import flag, mapping, positive, whole_number
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.optimals.problem import check_solver
from xsv.labelled.space.great_circles import position
from xsv.labelled.space.near import region_around
from xsv.labelled.space.regions import Region, read_region
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.tracks import cyclone_track
from xsv.methods.vectors.combine import combine
from xsv.methods.vectors.solve import solve

_EXTRATROPICS = {"north": {"lat": slice(30, 90)}, "south": {"lat": slice(-90, -30)}}
_LOWER = {"level": slice(500, 1100)}
"""Otherwise the vectors grow in the outflow, and barely touch the vortex."""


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
    model = flow.model
    given = mapping(cyclones, "cyclones", "{'Jova': (17.5, -105)}")
    if given and not model.moisture.is_present:
        raise InputError("cyclones need a moist flow; make it with xsv.primitive(..., moist=True)")
    if len({*map(str, given), *_EXTRATROPICS}) < len(given) + 2:
        raise InputError("each cyclone needs a name of its own, other than 'north' and 'south'")
    check_solver("auto", tol)
    read_region(model, _EXTRATROPICS["north"])
    counts = whole_number(n, "n"), whole_number(n_per_cyclone, "n_per_cyclone")
    one = partial(_solve, time=time, tol=tol, safeguard=flag(safeguard, "safeguard"))
    regions = _regions(flow, given, Clock(model).read(time), positive(radius, "radius"))

    sets = _side_by_side(
        partial(one, bare_flow(Flow(model.moisture.dry_model(), flow.labels)), counts[0], []),
        _EXTRATROPICS,
    )
    sets |= _side_by_side(partial(one, bare_flow(flow), counts[1], list(sets.values())), regions)
    joined = combine(sets)
    joined.attrs["integrations"] += sum(each.attrs["integrations"] for each in sets.values())
    return joined


def _regions(flow: Flow, given: Mapping[str, Any], time: float, radius: float) -> dict[str, Region]:
    """Each cyclone's region, checked before any long work begins."""
    regions: dict[str, Region] = {}
    run, clock = None, Clock(flow.model)
    for name, place in given.items():
        if not isinstance(place, Mapping | xr.DataArray):
            start = position(place, f"the position of {name!r}")
            if run is None:
                leads = np.linspace(0, time, int(np.ceil(time / 21600)) + 1)
                run = forecast(bare_flow(flow), xr.DataArray(clock.lead_time(leads)))
            track = cyclone_track(run, start).dropna("lead_time")
            if not (seen := track.sizes["lead_time"]):
                raise InputError(
                    f"the model has no cyclone for {name!r} near {start}; raise the truncation, or "
                    "give its region as xsv.region_around(lat, lon, radius)"
                )
            lat, lon = (float(track[each][-1]) for each in ("latitude", "longitude"))
            if seen < len(leads):
                warn(
                    f"the model loses {name!r} after {clock.words(leads[seen - 1])}, so its region "
                    f"lies at ({lat:.1f}, {lon:.1f}); shorten the time, or give the region"
                )
            place = region_around(lat, lon, radius) | _LOWER
        read_region(flow.model, place)
        regions[str(name)] = place
    return regions


def _solve(
    flow: xr.Dataset, n: int, others: Sequence[xr.Dataset], region: Region, **options: Any
) -> xr.Dataset:
    return solve(flow, n=n, region=region, orthogonal_to=others, **options)


def _side_by_side(work: Any, regions: Mapping[str, Region]) -> dict[str, xr.Dataset]:
    return dict(zip(regions, mapped(work, [*regions.values()], "operational", "sets"), strict=True))
