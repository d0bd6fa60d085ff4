"""Tables 1 and 2 of Leutbecher (2003): what extra soundings do for a 48 h forecast of Europe.

The paper's routine observations are not public. A sounding every 1,500 km stands in for them.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsv import plot
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.space.geometry import distances
from xsv.methods.assimilation.assimilate import assimilate
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.flight_tracks import flight_track
from xsv.methods.assimilation.hrr import hrr
from xsv.methods.assimilation.simulate import simulate
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.assimilation.soundings import soundings
from xsv.methods.targeting.sensitivity import sensitivity_map, target_region
from xsv.methods.targeting.sites import soundings_in
from xsv.methods.vectors.solve import solve
from xsv.plot import Drawing
from xsv.reproduce.report import Experiment, Finding, beside

_EUROPE = {"lat": slice(35, 60), "lon": slice(-20, 20)}
_LEVELS = [200, 250, 300, 400, 500, 600, 700, 850, 925, 1000]
_AREAS = {"XS": 0.5e6, "S": 0.8e6, "M": 3e6, "L": 13e6, "XL": 50e6}
_TRACK = 3700.0

_TABLE_1: dict[str, tuple[int, str, str, dict[str, Any], float]] = {
    # The soundings, their place, what they observe in words and as options, and the reduction.
    "a": (0, "nowhere", "", {}, 0.00),
    "b": (160, "Pacific", "", {}, 0.00),
    "c": (160, "L", "", {}, 0.62),
    "d": (10, "M", "", {}, 0.16),
    "e": (10, "S", "", {}, 0.16),
    "f": (40, "L", "", {}, 0.31),
    "g": (40, "M", "", {}, 0.38),
    "h": (40, "track", "", {}, 0.37),
    "i": (40, "M", ", below 600 hPa", {"layer": (601, 1000)}, 0.25),
    "j": (40, "M", ", 600 to 200 hPa", {"layer": (200, 600)}, 0.21),
    "k": (40, "M", ", wind", {"variables": ["u", "v"]}, 0.28),
    "l": (40, "M", ", temperature", {"variables": "temperature"}, 0.19),
    "m": (640, "XL", ", temperature", {"variables": "temperature"}, 0.44),
    "n": (640, "XL", "", {}, 0.70),
    "o": (40, "energy M", "", {}, 0.27),
    "p": (40, "XS", "", {}, 0.30),
    "q": (40, "XL", "", {}, 0.14),
}
_TABLE_2 = {
    # The realised reduction with perfect observations, and with perturbed ones.
    "d": (0.11, 0.11),
    "e": (0.09, np.nan),
    "o": (0.31, 0.25),
    "f": (0.32, np.nan),
    "g": (0.35, 0.20),
    "c": (0.52, np.nan),
}
_CURVES = {"place": "abc", "number": "egcno", "spacing": "pgfqh", "variables": "gklm"}


def experiment(flow_at: Callable[..., xr.Dataset], *, small: bool) -> Experiment:
    """Run it on the primitive equations, which `flow_at` makes for a truncation and layers."""
    size, n, samples, levels = ((10, 4), 4, 4, [300, 850]) if small else ((42, 31), 25, 20, _LEVELS)
    flow = flow_at(*size)
    leading = partial(solve, flow, "48h", n, region=_EUROPE, tol=1e-2)
    routine = assimilate(background_error(flow), sounding_grid(1500))
    svs = leading(initial_norm=routine)
    eta = sensitivity_map(svs, normalise=False)
    places = {name: target_region(svs, area=a, sensitivity=eta) for name, a in _AREAS.items()}
    places["energy M"] = target_region(leading(), area=_AREAS["M"])
    places["Pacific"] = (abs(eta["lat"] - 40) <= 15) & (abs(eta["lon"] - 175) <= 25)

    networks, names = {}, {}
    for key, (count, place, words, options, _) in _TABLE_1.items():
        if place == "nowhere":
            networks[key] = soundings(lat=0, lon=0).isel(obs=[])
        elif place == "track":
            networks[key] = _track_through(flow, places["M"], count, levels)
        else:
            networks[key] = soundings_in(places[place], n=count, levels=levels, **options)
        names[key] = f"{key}: {count} in {place}{words}" if count else f"{key}: routine only"
    estimate = hrr(svs, networks, "improved")
    realised = {key: simulate(svs, networks[key], samples, nonlinear=True) for key in _TABLE_2}

    table = pd.DataFrame(
        {
            "published": {key: row[-1] for key, row in _TABLE_1.items()},
            "estimate": estimate["fraction"].isel(rank=-1).to_series(),
            "published, perfect": {key: row[0] for key, row in _TABLE_2.items()},
            "published, perturbed": {key: row[1] for key, row in _TABLE_2.items()},
            "simulated": {key: float(r["total_fraction"]) for key, r in realised.items()},
            "standard error": {
                key: float(r["total_fraction_standard_error"]) for key, r in realised.items()
            },
            # Like the estimate, this leaves out the error that lies outside the vectors.
            "simulated, in the vectors": {k: float(r["fraction"][-1]) for k, r in realised.items()},
        }
    )
    density = eta / np.cos(np.radians(eta["lat"]))
    density = (density / density.max()).assign_attrs(long_name="η over its maximum", units="1")
    shown = {names[key]: networks[key] for key in "cgh"}
    return Experiment(
        f"Leutbecher (2003): the share of the error variance in {n} vectors that soundings remove, "
        f"at T{size[0]} with {size[1]} layers",
        table.rename(index=names).rename_axis("network"),
        list(_findings(table)),
        {
            "targets": partial(plot.map, svs, field=density, network=shown, target=places["M"]),
            "reductions": partial(_curves, estimate, names),
        },
    )


def _findings(table: pd.DataFrame) -> Iterator[Finding]:
    """Each test is one that the published figures pass."""
    tests: list[tuple[str, str, Callable[..., Any]]] = [
        ("soundings far upstream give nothing: b is below 0.01", "b", lambda b: b < 0.01),
        (
            "the gain grows as the logarithm of the number: from e to g to c, by steps within a "
            "factor of 1.5",
            "egc",
            lambda e, g, c: g > e and 1 / 1.5 < (c - g) / (g - e) < 1.5,
        ),
        ("Hessian targets beat energy targets: g exceeds o", "go", lambda g, o: g > o),
        (
            "there is a best spacing: of p, g, f and q, it is neither the first nor the last",
            "pgfq",
            lambda p, g, f, q: max(g, f) > max(p, q),
        ),
        ("a track nearly equals the area: h is nine tenths of g", "hg", lambda h, g: h > 0.9 * g),
        ("the lower troposphere gives more: i exceeds j", "ij", lambda i, j: i > j),
        ("wind beats temperature: k exceeds l", "kl", lambda wind, heat: wind > heat),
        ("the two give less than their sum: g is below k + l", "gkl", lambda g, *two: g < sum(two)),
    ]
    for statement, keys, test in tests:
        ours, theirs = (table.loc[list(keys), name] for name in ("estimate", "published"))
        yield Finding(statement, test(*ours), beside(ours, theirs))
    gap = (table["estimate"] - table["simulated"]).abs().max()
    yield Finding(
        "forecasts realise the estimate: no gap in Table 2 exceeds the paper's largest",
        gap <= 0.18,
        beside(gap, 0.18),
    )


def _track_through(
    flow: xr.Dataset, target: xr.DataArray, count: int, levels: list[int]
) -> xr.Dataset:
    """The paper's track is drawn by hand. This one joins points that are spread over the target.

    Of the shortest paths through two to six of them, it is the nearest to the paper's in length.
    """
    model, paths = read_flow(flow).model, []
    for corners in range(2, 7):
        sites = soundings_in(target, n=corners, levels=[500], variables="u")
        place = {name: sites[name].values for name in ("lat", "lon")}
        apart = distances(model, place, place)
        length, order = min(
            (sum(apart[leg] for leg in pairwise(each)), each)
            for each in permutations(range(corners))
        )
        paths.append((abs(length - _TRACK), sites.isel(obs=list(order))))
    best = min(paths, key=lambda path: path[0])[1]
    return flight_track(lat=best["lat"].values, lon=best["lon"].values, n=count, levels=levels)


def _curves(estimate: xr.Dataset, names: dict[str, str]) -> Drawing:
    """Figures 1, 3 and 4."""
    drawing = Drawing(None, 2, 2, (5.5, 3.6))
    for ax, (title, keys) in zip(drawing.axes, _CURVES.items(), strict=True):
        some = estimate.sel(network=list(keys)).assign_coords(network=[names[k] for k in keys])
        plot.reduction(some, ax=ax, title=f"The {title} of soundings")
    return drawing
