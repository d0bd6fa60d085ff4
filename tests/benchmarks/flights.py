"""A flight from Shannon, beside random tracks and the unconstrained design cut down to range."""

import numpy as np
from timing import report, timed

import xsv
from xsv.labelled.space.great_circles import apart, between, degrees, on_sphere

SHANNON, RANGE, SONDES = (52.7, -8.9), 5000, 20
HOME = on_sphere(*SHANNON)


def _length(points):
    stops = np.vstack([HOME, points, HOME])
    return apart(stops[1:], stops[:-1]).sum()


def _random_track(rng, levels):
    """Sondes spaced evenly round two to four random turns, using 90 % of the range or more."""
    while True:
        turns = on_sphere(*rng.uniform((30, -50), (76, 30), (rng.integers(2, 5), 2)).T)
        if 0.9 * RANGE <= _length(turns) <= RANGE:
            break
    stops = np.vstack([HOME, turns, HOME])
    flown = np.r_[0, np.cumsum(apart(stops[1:], stops[:-1]))]
    leg, share = np.divmod(
        np.interp((np.arange(SONDES) + 0.5) / SONDES * flown[-1], flown, range(len(flown))), 1
    )
    lat, lon = degrees(between(stops[leg.astype(int)], stops[leg.astype(int) + 1], share))
    return xsv.soundings(lat=lat, lon=lon, levels=levels)


def _cut_down(design, levels):
    """The design's sites, best first, each inserted where it adds least if it still fits."""
    sites = design.isel(obs=np.unique(design["site"], return_index=True)[1])
    tour = np.empty((0, 3))
    for point in on_sphere(sites["lat"].values, sites["lon"].values):
        longer = min((np.insert(tour, i, point, 0) for i in range(len(tour) + 1)), key=_length)
        tour = longer if _length(longer) <= RANGE else tour
    lat, lon = degrees(tour)
    return xsv.soundings(lat=lat, lon=lon, levels=levels)


def _compare(flow, n, exactly, samples):
    """So many of the random tracks, best first by the quick estimate, are scored `exactly`."""
    routine = flow.sv.background_error().sv.assimilate(xsv.sounding_grid(1500))
    region = {"lat": slice(35, 60), "lon": slice(-20, 20)}
    seconds, svs = timed(lambda: flow.sv.solve("48h", n, initial_norm=routine, region=region))
    report(f"{n} vectors, s", seconds)
    seconds, plan = timed(lambda: svs.sv.plan_flight(SHANNON, RANGE, SONDES))
    report("plan, s", seconds)

    def removed(networks, method="exact"):
        return svs.sv.hrr(networks, method)["fraction"].values[..., -1]

    levels, rng = np.unique(plan["level"]), np.random.default_rng(0)
    report("plan", float(removed(plan)))
    report("by range", plan["range_fraction"].values.round(3))
    report("sondes anywhere", float(plan["unconstrained_fraction"]))
    tracks = [_random_track(rng, levels) for _ in range(1000)]
    promising = np.argsort(-removed(tracks, "improved"))[:exactly]
    report("best random track", float(removed([tracks[i] for i in promising]).max()))
    design = svs.sv.design(None, SONDES)
    report("design", float(design["fraction"][-1]))
    report("design cut down", float(removed(_cut_down(design, levels))))
    simulated = svs.sv.simulate(plan, samples).isel(rank=-1)
    report("simulated", f"{simulated['fraction']:.3f} ± {simulated['fraction_standard_error']:.3f}")


def sphere():
    for truncation in (21, 42):
        report("truncation", truncation)
        _compare(xsv.sphere(xsv.sample_analysis(), truncation), 25, 1000, 400)


def primitive():
    _compare(xsv.primitive(xsv.sample_analysis(full=True)), 10, 30, 100)
