"""Buizza et al. (1995): T42 against T21, for 36 h and north of 30°N.

One analysis verifies nothing, so this is a twin experiment. The truth is a T63 run from the
analysis, and the control a T63 run from that plus one sample of the default background error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from xsv import plot
from xsv.methods.assimilation.background import background_error, sample
from xsv.methods.diagnosis import forecast_errors
from xsv.methods.dynamics.fields import fields
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.regrid import regrid
from xsv.methods.vectors import structure
from xsv.methods.vectors.compare import similarity
from xsv.methods.vectors.solve import solve
from xsv.plot import Drawing
from xsv.reproduce.report import Experiment, Finding, beside

_NORTH = {"lat": slice(30, 90)}
_TIME, _DAYS = "36h", [1, 3, 5, 7]
_FACTORS = 2 ** (np.arange(5) / 2)

_CONTROL = [13.1, 36.6, 73.7, 78.9]
_TABLE_1 = np.array(
    [  # by factor, truncation and day
        [[12.9, 34.6, 69.4, 76.7], [12.9, 32.2, 62.2, 76.0]],
        [[13.0, 34.0, 67.6, 77.2], [12.9, 30.7, 57.1, 72.7]],
        [[13.1, 33.2, 65.8, 77.2], [13.0, 29.7, 53.2, 65.5]],
        [[13.5, 32.7, 65.0, 77.0], [13.4, 29.4, 50.5, 63.4]],
        [[14.5, 33.1, 65.0, 78.3], [14.3, 31.8, 52.7, 65.8]],
    ]
)


@dataclass(frozen=True)
class _Case:
    """One truncation's vectors, and what the `leading` ones make of the forecast error."""

    name: str
    svs: xr.Dataset
    leading: xr.Dataset
    error: xr.Dataset

    @cached_property
    def inverse(self) -> xr.Dataset:
        return forecast_errors.pseudo_inverse(self.leading, self.error)

    @cached_property
    def sensitivity(self) -> xr.Dataset:
        return forecast_errors.forecast_sensitivity(self.leading, self.error)

    def energy(self, perturbation: xr.Dataset, north: bool = False) -> float:
        return float(structure.norm(self.svs, perturbation, region=_NORTH if north else None)) ** 2


def experiment(flow_at: Callable[..., xr.Dataset], *, small: bool) -> Experiment:
    """Run it on the primitive equations, which `flow_at` makes for a truncation and layers."""
    truncations, layers, n, kept = ((5, 10, 12), 4, 4, 3) if small else ((21, 42, 63), 19, 25, 16)
    # One coefficient of ∇⁴ serves all three, and gives 12 h at the middle truncation.
    squares = {top: (top * (top + 1)) ** 2 for top in truncations}
    *flows, truth = (
        flow_at(top, layers, diffusion=pd.Timedelta(hours=12 * squares[truncations[1]] / square))
        for top, square in squares.items()
    )
    control = forecast(truth, "0h", sample(background_error(truth), 1).squeeze(drop=True))
    error = forecast(control, _TIME) - forecast(truth, _TIME)
    cases = []
    for top, flow in zip(truncations, flows, strict=False):
        svs = solve(regrid(flow, control), _TIME, n, region=_NORTH, tol=1e-2)
        cases.append(_Case(f"T{top}", svs, svs.isel(sv=slice(kept)), regrid(svs, error)))

    score = partial(_height_errors, _heights(truth, None))
    scores = np.array(
        [
            [score(_heights(control, -k * regrid(control, c.inverse))) for c in cases]
            for k in _FACTORS
        ]
    )
    plain = score(_heights(control, None))
    rows = ["control", *(f"k = {k:.2f}, {case.name}" for k in _FACTORS for case in cases)]
    columns = [f"{who}day {day}" for who in ("", "published, ") for day in _DAYS]
    values = [[*plain, *_CONTROL], *np.concatenate([scores, _TABLE_1], axis=2).reshape(-1, 8)]
    whole = float(structure.norm(truth, error, region=_NORTH)) ** 2
    return Experiment(
        "Buizza et al. (1995): the error of 500 hPa height in m, after k times the pseudo-inverse "
        "is taken from the analysis",
        pd.DataFrame(values, pd.Index(rows, name="forecast"), columns),
        [*_of_vectors(*cases), *_of_projections(whole, *cases), *_of_corrections(scores)],
        {
            "singular_values": partial(plot.singular_values, {c.name: c.svs for c in cases}),
            "spectra_and_profiles": partial(_structures, cases),
            "centres": partial(_centres, cases),
            "pseudo_inverse": partial(_patterns, cases),
        },
    )


def _heights(flow: xr.Dataset, change: xr.Dataset | None) -> xr.DataArray:
    ends = forecast(flow, [f"{day} days" for day in _DAYS], change)
    return fields(ends, levels=[500])["height"].sel(_NORTH).squeeze("level")


def _height_errors(truth: xr.DataArray, heights: xr.DataArray) -> list[float]:
    area = xr.DataArray(np.cos(np.radians(truth["lat"].values)), dims="lat")
    return list(((heights - truth) ** 2).weighted(area).mean(["lat", "lon"]).values ** 0.5)


def _of_vectors(coarse: _Case, fine: _Case) -> Iterator[Finding]:
    ratio = (fine.svs["singular_value"] / coarse.svs["singular_value"]).values
    yield Finding(
        "the finer values are about 60 % larger: the mean ratio is from 1.3 to 1.9",
        1.3 < ratio.mean() < 1.9,
        beside(ratio.mean(), 1.6),
    )
    yield Finding(
        "that is so across the spectrum: each ratio is within 15 % of the mean",
        np.allclose(ratio, ratio.mean(), rtol=0.15),
        f"here from {ratio.min():.2f} to {ratio.max():.2f}",
    )
    for case in coarse, fine:
        spectrum, profile = (
            each(case.leading)[["total_initial", "total_evolved"]].mean("sv").to_dataarray()
            for each in (structure.spectrum, structure.profile)
        )
        start, end = spectrum["wavenumber"].weighted(spectrum).mean("wavenumber").values
        peak = int(spectrum[1].idxmax())
        yield Finding(
            f"at {case.name} the energy moves upscale, and ends with its peak below wavenumber 21",
            end < start and peak < 21,
            f"mean wavenumber {start:.1f} and then {end:.1f}; final peak at {peak}",
        )
        thickness = np.diff(case.svs["sv_model"].attrs["sigma_edges"])
        start, end = (profile / thickness).idxmax("sigma").values
        yield Finding(
            f"at {case.name} its density peaks low at first (σ > 0.5), and then aloft (σ < 0.4)",
            start > 0.5 and end < 0.4,
            f"at σ = {start:.2f} and then {end:.2f}",
        )
    maps = [
        structure.energy_map(fine.svs, regrid(fine.svs, _initial(case.leading)))["total"].sum("sv")
        for case in (coarse, fine)
    ]
    correlation = float(xr.corr(*(each.sel(_NORTH) for each in maps)))
    yield Finding(
        "the two sets lie in similar places: their energy maps correlate by more than 0.5",
        correlation > 0.5,
        f"by {correlation:.2f}; the similarity index is "
        f"{float(similarity(fine.leading, coarse.leading)):.2f}",
    )


def _initial(svs: xr.Dataset) -> xr.Dataset:
    names = {name: name.removesuffix("_initial") for name in map(str, svs) if "_initial" in name}
    return svs[list(names)].rename(names)


def _of_projections(whole: float, *cases: _Case) -> Iterator[Finding]:
    projections = [forecast_errors.project_error(case.leading, case.error) for case in cases]
    shares = [
        c.energy(each, north=True) / whole for c, each in zip(cases, projections, strict=True)
    ]
    yield Finding(
        "each set holds 30 to 50 % of the amplitude of the forecast error",
        all(0.3 <= np.sqrt(share) <= 0.5 for share in shares),
        beside(np.sqrt(shares), [1 / 3, 1 / 3]),
    )
    cosines = []
    for case in cases:
        a, b = (each / np.sqrt(case.energy(each)) for each in (case.inverse, case.sensitivity))
        cosines.append(1 - case.energy(a - b) / 2)
    yield Finding(
        "the pseudo-inverse resembles the projected sensitivity: they correlate by more than 0.7",
        min(cosines) > 0.7,
        "by " + " and ".join(f"{each:.2f}" for each in cosines),
    )
    fine = cases[-1]
    full = fine.energy(forecast_errors.forecast_sensitivity(fine.leading, fine.error, full=True))
    shares = [case.energy(case.sensitivity) / full for case in cases]
    yield Finding(
        "the finer set holds more of the energy of the whole sensitivity",
        shares[1] > shares[0],
        beside(shares, [1 / 4, 1 / 2]) + ", roughly",
    )


def _of_corrections(scores: np.ndarray) -> Iterator[Finding]:
    wins = [(each[:, 1, 1:] < each[:, 0, 1:]).mean() for each in (scores, _TABLE_1)]
    yield Finding(
        "from day 3 the finer correction is the better, for every k",
        wins[0] == 1,
        "the share of cases: " + beside(*wins),
    )
    best = [_FACTORS[each[:, 1, 1:].argmin(axis=0)] for each in (scores, _TABLE_1)]
    yield Finding(
        "from day 3 it is best with k above 1", (best[0] > 1).all(), "the best k: " + beside(*best)
    )


def _structures(cases: list[_Case]) -> Drawing:
    """Figures 2 and 4."""
    drawing = Drawing(None, 2, 2, (5.5, 3.8))
    for index, case in enumerate(cases):
        plot.spectrum(case.leading, ax=drawing.axes[index], title=case.name)
        plot.profile(case.leading, ax=drawing.axes[2 + index], title=case.name)
    return drawing


def _polar(rows: int) -> Drawing:
    from cartopy.crs import NorthPolarStereo

    return Drawing(None, rows, 2, (5.5, 5.2), [NorthPolarStereo()] * 2 * rows)


def _centres(cases: list[_Case]) -> Drawing:
    """Figure 3."""
    drawing = _polar(1)
    for ax, case in zip(drawing.axes, cases, strict=True):
        plot.centres(case.leading, ax=ax, extent=(-180, 180, 20, 90), title=case.name)
    return drawing


def _patterns(cases: list[_Case]) -> Drawing:
    """Figures 7 and 9."""
    drawing = _polar(2)
    for index, case in enumerate(cases):
        named = {"pseudo-inverse": case.inverse, "sensitivity": case.sensitivity}
        for ax, (name, pattern) in zip(drawing.axes[index::2], named.items(), strict=True):
            title = f"{case.name}: {name}"
            plot.map(pattern, field="height", ax=ax, extent=(-180, 180, 20, 90), title=title)
    return drawing
