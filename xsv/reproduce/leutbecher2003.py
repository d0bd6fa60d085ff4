"""Tables 1 and 2 of Leutbecher (2003): what extra soundings do for a 48 h forecast of Europe.

Table 1 estimates the *reduction*, the share of the forecast error variance that a network removes,
for 17 networks called "a" to "q". Table 2 tests six of the estimates by running forecasts.

The paper's routine observations are not public. A sounding every 1,500 km stands in for them.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsv import plot
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.space.geometry import distances
from xsv.linalg.operators import Array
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
_TARGET_AREAS = {"XS": 0.5e6, "S": 0.8e6, "M": 3e6, "L": 13e6, "XL": 50e6}  # km²
_TRACK_LENGTH = 3700.0  # km
_LARGEST_PUBLISHED_GAP = 0.18  # between an estimate and the realised reduction


class _Size(NamedTuple):
    """How large a run of the experiment is."""

    truncation: int
    layers: int
    n_vectors: int
    n_samples: int  # of the simulated forecasts for Table 2
    levels: list[int]  # of the extra soundings


_FULL = _Size(truncation=42, layers=31, n_vectors=25, n_samples=20, levels=_LEVELS)
_SMALL = _Size(truncation=10, layers=4, n_vectors=4, n_samples=4, levels=[300, 850])


class _Network(NamedTuple):
    """A row of Table 1."""

    n_soundings: int
    place: str
    observes: str  # a key of `_SOUNDING_OPTIONS`
    reduction: float


class _Realised(NamedTuple):
    """A row of Table 2: the realised reduction with perfect and with perturbed observations."""

    perfect: float
    perturbed: float


_SOUNDING_OPTIONS: dict[str, dict[str, Any]] = {
    "all": {},
    "below 600 hPa": {"layer": (601, 1000)},
    "600 to 200 hPa": {"layer": (200, 600)},
    "wind": {"variables": ["u", "v"]},
    "temperature": {"variables": "temperature"},
}
_TABLE_1 = {
    "a": _Network(0, "nowhere", "all", 0.00),
    "b": _Network(160, "Pacific", "all", 0.00),
    "c": _Network(160, "L", "all", 0.62),
    "d": _Network(10, "M", "all", 0.16),
    "e": _Network(10, "S", "all", 0.16),
    "f": _Network(40, "L", "all", 0.31),
    "g": _Network(40, "M", "all", 0.38),
    "h": _Network(40, "track", "all", 0.37),
    "i": _Network(40, "M", "below 600 hPa", 0.25),
    "j": _Network(40, "M", "600 to 200 hPa", 0.21),
    "k": _Network(40, "M", "wind", 0.28),
    "l": _Network(40, "M", "temperature", 0.19),
    "m": _Network(640, "XL", "temperature", 0.44),
    "n": _Network(640, "XL", "all", 0.70),
    "o": _Network(40, "energy M", "all", 0.27),
    "p": _Network(40, "XS", "all", 0.30),
    "q": _Network(40, "XL", "all", 0.14),
}
_TABLE_2 = {
    "d": _Realised(0.11, 0.11),
    "e": _Realised(0.09, np.nan),
    "o": _Realised(0.31, 0.25),
    "f": _Realised(0.32, np.nan),
    "g": _Realised(0.35, 0.20),
    "c": _Realised(0.52, np.nan),
}

# The letters of the networks in each panel of the figure of reductions, and on the map.
_PANELS = {"place": "abc", "number": "egcno", "spacing": "pgfqh", "variables": "gklm"}
_MAPPED = "cgh"


def experiment(flow_at: Callable[..., xr.Dataset], *, small: bool) -> Experiment:
    """Run the experiment. `flow_at(truncation, layers)` makes a flow of the primitive equations."""
    size = _SMALL if small else _FULL
    flow = flow_at(size.truncation, size.layers)
    solve_for_europe = partial(solve, flow, "48h", size.n_vectors, region=_EUROPE, tol=1e-2)

    # Hessian singular vectors: their initial norm is that of the routine analysis errors.
    analysis_error = assimilate(background_error(flow), sounding_grid(1500))
    svs = solve_for_europe(initial_norm=analysis_error)
    sensitivity = sensitivity_map(svs, normalise=False)  # the paper's η

    # The places of Table 1, as masks. "energy M" is the target that total-energy vectors choose.
    places = {
        name: target_region(svs, area=area, sensitivity=sensitivity)
        for name, area in _TARGET_AREAS.items()
    }
    places["energy M"] = target_region(solve_for_europe(), area=_TARGET_AREAS["M"])
    places["Pacific"] = (abs(sensitivity["lat"] - 40) <= 15) & (abs(sensitivity["lon"] - 175) <= 25)

    networks = {letter: _build(row, flow, places, size.levels) for letter, row in _TABLE_1.items()}
    estimate = hrr(svs, networks, "improved")
    simulations = {
        letter: simulate(svs, networks[letter], size.n_samples, nonlinear=True)
        for letter in _TABLE_2
    }
    table = _table(estimate, simulations)

    labels = {letter: _label(letter) for letter in _TABLE_1}
    draw_targets = partial(
        plot.map,
        svs,
        field=_relative_density(sensitivity),
        networks={labels[letter]: networks[letter] for letter in _MAPPED},
        target=places["M"],
    )
    return Experiment(
        title=f"Leutbecher (2003): the share of the error variance in {size.n_vectors} vectors "
        f"that soundings remove, at T{size.truncation} with {size.layers} layers",
        table=table.rename(index=labels).rename_axis("network"),
        findings=list(_findings(table)),
        figures={"targets": draw_targets, "reductions": partial(_draw_reductions, estimate)},
    )


def _build(
    row: _Network, flow: xr.Dataset, places: dict[str, xr.DataArray], levels: list[int]
) -> xr.Dataset:
    """The soundings of one row of Table 1."""
    if row.place == "nowhere":
        return soundings(lat=0, lon=0).isel(obs=[])  # a network without observations
    if row.place == "track":
        return _track_through(flow, places["M"], row.n_soundings, levels)
    options = _SOUNDING_OPTIONS[row.observes]
    return soundings_in(places[row.place], n=row.n_soundings, levels=levels, **options)


def _label(letter: str) -> str:
    """A network of Table 1 in words, such as "k: 40 in M, wind"."""
    row = _TABLE_1[letter]
    if row.n_soundings == 0:
        return f"{letter}: routine only"
    label = f"{letter}: {row.n_soundings} in {row.place}"
    if row.observes != "all":
        label += f", {row.observes}"
    return label


def _track_through(
    flow: xr.Dataset, target: xr.DataArray, n_soundings: int, levels: list[int]
) -> xr.Dataset:
    """Soundings along a flight track through a target.

    The paper's track is drawn by hand. Here two to six corners are spread over the target and
    joined by the shortest path, and the path whose length is nearest to the paper's is taken.
    """
    model = read_flow(flow).model
    paths = []
    for n_corners in range(2, 7):
        # With one level and one variable, the network has one row for each site.
        corners = soundings_in(target, n=n_corners, levels=[500], variables="u")
        positions = {name: corners[name].values for name in ("lat", "lon")}
        length, order = _shortest_path(distances(model, positions, positions))
        paths.append((length, corners.isel(obs=list(order))))
    _, track = min(paths, key=lambda path: abs(path[0] - _TRACK_LENGTH))
    return flight_track(
        lat=track["lat"].values, lon=track["lon"].values, n=n_soundings, levels=levels
    )


def _shortest_path(distance: Array) -> tuple[float, tuple[int, ...]]:
    """The length and the order of the shortest path through a few points, by trying every order."""

    def length(order: tuple[int, ...]) -> float:
        return sum(distance[start, end] for start, end in pairwise(order))

    best_order = min(permutations(range(len(distance))), key=length)
    return length(best_order), best_order


def _table(estimate: xr.Dataset, simulations: dict[str, xr.Dataset]) -> pd.DataFrame:
    """The published and the computed reductions, with a row for the letter of each network."""
    runs = simulations.items()
    return pd.DataFrame(
        {
            "published": {letter: row.reduction for letter, row in _TABLE_1.items()},
            "estimate": estimate["fraction"].isel(rank=-1).to_series(),  # from all the vectors
            "published, perfect": {letter: row.perfect for letter, row in _TABLE_2.items()},
            "published, perturbed": {letter: row.perturbed for letter, row in _TABLE_2.items()},
            "simulated": {letter: float(run["total_fraction"]) for letter, run in runs},
            "standard error": {
                letter: float(run["total_fraction_standard_error"]) for letter, run in runs
            },
            # Like the estimate, this leaves out the error that lies outside the vectors.
            "simulated, in the vectors": {
                letter: float(run["fraction"][-1]) for letter, run in runs
            },
        }
    )


def _findings(table: pd.DataFrame) -> Iterator[Finding]:
    """The paper's conclusions, each as a test that the published figures pass."""
    gain = table["estimate"]  # by the letter of the network

    def evidence(letters: str) -> str:
        rows = table.loc[list(letters)]
        return beside(rows["estimate"], rows["published"])

    yield Finding(
        "soundings far upstream give nothing: b is below 0.01",
        holds=gain["b"] < 0.01,
        evidence=evidence("b"),
    )
    # From e to g, and from g to c, the number of soundings grows fourfold.
    first_step = gain["g"] - gain["e"]
    second_step = gain["c"] - gain["g"]
    yield Finding(
        "the gain grows as the logarithm of the number: from e to g to c, by steps within a "
        "factor of 1.5",
        holds=first_step > 0 and 1 / 1.5 < second_step / first_step < 1.5,
        evidence=evidence("egc"),
    )
    yield Finding(
        "Hessian targets beat energy targets: g exceeds o",
        holds=gain["g"] > gain["o"],
        evidence=evidence("go"),
    )
    yield Finding(
        "there is a best spacing: of p, g, f and q, it is neither the first nor the last",
        holds=max(gain["g"], gain["f"]) > max(gain["p"], gain["q"]),
        evidence=evidence("pgfq"),
    )
    yield Finding(
        "a track nearly equals the area: h is nine tenths of g",
        holds=gain["h"] > 0.9 * gain["g"],
        evidence=evidence("hg"),
    )
    yield Finding(
        "the lower troposphere gives more: i exceeds j",
        holds=gain["i"] > gain["j"],
        evidence=evidence("ij"),
    )
    yield Finding(
        "wind beats temperature: k exceeds l",
        holds=gain["k"] > gain["l"],
        evidence=evidence("kl"),
    )
    yield Finding(
        "the two give less than their sum: g is below k + l",
        holds=gain["g"] < gain["k"] + gain["l"],
        evidence=evidence("gkl"),
    )
    largest_gap = (gain - table["simulated"]).abs().max()
    yield Finding(
        "forecasts realise the estimate: no gap in Table 2 exceeds the paper's largest",
        holds=largest_gap <= _LARGEST_PUBLISHED_GAP,
        evidence=beside(largest_gap, _LARGEST_PUBLISHED_GAP),
    )


def _relative_density(sensitivity: xr.DataArray) -> xr.DataArray:
    """The sensitivity per unit of area, rather than per cell of the grid, over its maximum."""
    density = sensitivity / np.cos(np.radians(sensitivity["lat"]))
    return (density / density.max()).assign_attrs(long_name="η over its maximum", units="1")


def _draw_reductions(estimate: xr.Dataset) -> Drawing:
    """The paper's figures 1, 3 and 4."""
    drawing = Drawing(None, 2, 2, (5.5, 3.6))
    for ax, (subject, letters) in zip(drawing.axes, _PANELS.items(), strict=True):
        curves = estimate.sel(network=list(letters))
        curves = curves.assign_coords(network=[_label(letter) for letter in letters])
        plot.reduction(curves, ax=ax, title=f"The {subject} of soundings")
    return drawing
