"""Buizza et al. (1995): singular vectors at T42 against those at T21, for 36 h and north of 30°N.

The paper uses each set of vectors to trace the error of a forecast back to the analysis. The
*pseudo-inverse* is the initial error, within the span of the vectors, that explains the most of the
forecast error. Taking k times that from the analysis should improve the forecast.

One analysis verifies nothing, so this is a twin experiment. The truth is a T63 run from the
analysis, and the control a T63 run from that plus one sample of the default background error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsv import plot
from xsv.linalg.operators import Array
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
_MAP_EXTENT = (-180, 180, 20, 90)
_OPTIMISATION_TIME = "36h"
_DAYS = [1, 3, 5, 7]  # on which the forecasts are verified
_FACTORS = 2 ** (np.arange(5) / 2)  # k, from 1 to 4

# The published errors of 500 hPa height in m: of the control, and of the corrected forecasts.
_CONTROL = [13.1, 36.6, 73.7, 78.9]
_TABLE_1 = np.array(
    [  # axes: factor, truncation (coarse, fine), day
        [[12.9, 34.6, 69.4, 76.7], [12.9, 32.2, 62.2, 76.0]],
        [[13.0, 34.0, 67.6, 77.2], [12.9, 30.7, 57.1, 72.7]],
        [[13.1, 33.2, 65.8, 77.2], [13.0, 29.7, 53.2, 65.5]],
        [[13.5, 32.7, 65.0, 77.0], [13.4, 29.4, 50.5, 63.4]],
        [[14.5, 33.1, 65.0, 78.3], [14.3, 31.8, 52.7, 65.8]],
    ]
)


class _Size(NamedTuple):
    """How large a run of the experiment is. The first three numbers are truncations."""

    coarse: int
    fine: int
    truth: int
    layers: int
    n_vectors: int
    n_leading: int  # how many of the vectors are used on the forecast error


_FULL = _Size(coarse=21, fine=42, truth=63, layers=19, n_vectors=25, n_leading=16)
_SMALL = _Size(coarse=5, fine=10, truth=12, layers=4, n_vectors=4, n_leading=3)


@dataclass(frozen=True)
class _Case:
    """The singular vectors of one truncation, and what they make of the forecast error."""

    name: str  # such as "T21"
    svs: xr.Dataset
    leading: xr.Dataset  # the first few of `svs`
    error: xr.Dataset  # the forecast error, at this truncation

    @cached_property
    def pseudo_inverse(self) -> xr.Dataset:
        return forecast_errors.pseudo_inverse(self.leading, self.error)

    @cached_property
    def sensitivity(self) -> xr.Dataset:
        """The gradient of the forecast error, projected on the leading vectors."""
        return forecast_errors.forecast_sensitivity(self.leading, self.error)

    def energy(self, perturbation: xr.Dataset, region: dict[str, slice] | None = None) -> float:
        return float(structure.norm(self.svs, perturbation, region=region)) ** 2


def experiment(flow_at: Callable[..., xr.Dataset], *, small: bool) -> Experiment:
    """Run the experiment. `flow_at(truncation, layers)` makes a flow of the primitive equations."""
    size = _SMALL if small else _FULL

    def flow_of(truncation: int) -> xr.Dataset:
        return flow_at(truncation, size.layers, diffusion=_diffusion_time(truncation, size.fine))

    flows = {truncation: flow_of(truncation) for truncation in (size.coarse, size.fine)}
    truth = flow_of(size.truth)
    analysis_error = sample(background_error(truth), 1).squeeze(drop=True)
    control = forecast(truth, "0h", analysis_error)
    error = forecast(control, _OPTIMISATION_TIME) - forecast(truth, _OPTIMISATION_TIME)

    cases = []
    for truncation, flow in flows.items():
        start = regrid(flow, control)  # the control, at this truncation
        svs = solve(start, _OPTIMISATION_TIME, size.n_vectors, region=_NORTH, tol=1e-2)
        leading = svs.isel(sv=slice(size.n_leading))
        cases.append(_Case(f"T{truncation}", svs, leading, regrid(svs, error)))
    coarse, fine = cases

    control_scores, scores = _verify(truth, control, cases)
    error_energy = float(structure.norm(truth, error, region=_NORTH)) ** 2
    svs_by_name = {case.name: case.svs for case in cases}
    return Experiment(
        title="Buizza et al. (1995): the error of 500 hPa height in m, after k times the "
        "pseudo-inverse is taken from the analysis",
        table=_table(control_scores, scores, cases),
        findings=[
            *_of_singular_values(coarse, fine),
            *_of_structure(coarse),
            *_of_structure(fine),
            _of_places(coarse, fine),
            *_of_projections(coarse, fine, error_energy),
            *_of_corrections(scores),
        ],
        figures={
            "singular_values": partial(plot.singular_values, svs_by_name),
            "spectra_and_profiles": partial(_draw_structures, cases),
            "centres": partial(_draw_centres, cases),
            "pseudo_inverse": partial(_draw_patterns, cases),
        },
    )


def _diffusion_time(truncation: int, fine_truncation: int) -> pd.Timedelta:
    """The damping time of a truncation's shortest wave.

    One coefficient of ∇⁴ serves all truncations, and gives 12 h at the fine one.
    """

    def damping(n: int) -> int:
        return (n * (n + 1)) ** 2  # the eigenvalue of ∇⁴ at total wavenumber n

    return pd.Timedelta(hours=12 * damping(fine_truncation) / damping(truncation))


def _verify(truth: xr.Dataset, control: xr.Dataset, cases: list[_Case]) -> tuple[Array, Array]:
    """The errors of height of the control by day, and of each correction as in `_TABLE_1`."""
    true_heights = _forecast_heights(truth, None)
    area = xr.DataArray(np.cos(np.radians(true_heights["lat"].values)), dims="lat")

    def rms_error(correction: xr.Dataset | None) -> Array:
        difference = _forecast_heights(control, correction) - true_heights
        return (difference**2).weighted(area).mean(["lat", "lon"]).values ** 0.5

    scores = []
    for factor in _FACTORS:
        corrections = (-factor * regrid(control, case.pseudo_inverse) for case in cases)
        scores.append([rms_error(correction) for correction in corrections])
    return rms_error(None), np.array(scores)


def _forecast_heights(flow: xr.Dataset, perturbation: xr.Dataset | None) -> xr.DataArray:
    """The height of 500 hPa in the north, on each of `_DAYS`."""
    states = forecast(flow, [f"{day} days" for day in _DAYS], perturbation)
    return fields(states, levels=[500])["height"].sel(_NORTH).squeeze("level")


def _table(control_scores: Array, scores: Array, cases: list[_Case]) -> pd.DataFrame:
    """A row for each forecast, with its errors by day and then the published ones."""
    rows = {"control": [*control_scores, *_CONTROL]}
    for factor, computed, published in zip(_FACTORS, scores, _TABLE_1, strict=True):
        for index, case in enumerate(cases):
            rows[f"k = {factor:.2f}, {case.name}"] = [*computed[index], *published[index]]
    days = [f"day {day}" for day in _DAYS]
    columns = days + [f"published, {day}" for day in days]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="forecast"), columns)


def _of_singular_values(coarse: _Case, fine: _Case) -> Iterator[Finding]:
    ratios = (fine.svs["singular_value"] / coarse.svs["singular_value"]).values
    yield Finding(
        "the finer values are about 60 % larger: the mean ratio is from 1.3 to 1.9",
        holds=1.3 < ratios.mean() < 1.9,
        evidence=beside(ratios.mean(), 1.6),
    )
    yield Finding(
        "that is so across the spectrum: each ratio is within 15 % of the mean",
        holds=np.allclose(ratios, ratios.mean(), rtol=0.15),
        evidence=f"here from {ratios.min():.2f} to {ratios.max():.2f}",
    )


def _of_structure(case: _Case) -> Iterator[Finding]:
    """How the energy of the leading vectors moves in scale and in height."""
    spectra = _initial_and_evolved(structure.spectrum(case.leading))
    mean_wavenumbers = spectra["wavenumber"].weighted(spectra).mean("wavenumber")
    initial_wavenumber, final_wavenumber = mean_wavenumbers.values
    final_peak = int(spectra.sel(variable="total_evolved").idxmax())
    yield Finding(
        f"at {case.name} the energy moves upscale, and ends with its peak below wavenumber 21",
        holds=final_wavenumber < initial_wavenumber and final_peak < 21,
        evidence=f"mean wavenumber {initial_wavenumber:.1f} and then {final_wavenumber:.1f}; "
        f"final peak at {final_peak}",
    )

    profiles = _initial_and_evolved(structure.profile(case.leading))
    layer_thickness = np.diff(case.svs["sv_model"].attrs["sigma_edges"])
    initial_sigma, final_sigma = (profiles / layer_thickness).idxmax("sigma").values
    yield Finding(
        f"at {case.name} its density peaks low at first (σ > 0.5), and then aloft (σ < 0.4)",
        holds=initial_sigma > 0.5 and final_sigma < 0.4,
        evidence=f"at σ = {initial_sigma:.2f} and then {final_sigma:.2f}",
    )


def _initial_and_evolved(energy: xr.Dataset) -> xr.DataArray:
    """The mean total energy of the vectors, with its two times along the dimension `variable`."""
    return energy[["total_initial", "total_evolved"]].mean("sv").to_dataarray()


def _of_places(coarse: _Case, fine: _Case) -> Finding:
    def initial_energy_on_fine_grid(case: _Case) -> xr.DataArray:
        vectors = regrid(fine.svs, _initial_fields(case.leading))
        return structure.energy_map(fine.svs, vectors)["total"].sum("sv").sel(_NORTH)

    correlation = float(
        xr.corr(initial_energy_on_fine_grid(coarse), initial_energy_on_fine_grid(fine))
    )
    index = float(similarity(fine.leading, coarse.leading))
    return Finding(
        "the two sets lie in similar places: their energy maps correlate by more than 0.5",
        holds=correlation > 0.5,
        evidence=f"by {correlation:.2f}; the similarity index is {index:.2f}",
    )


def _initial_fields(svs: xr.Dataset) -> xr.Dataset:
    """The initial singular vectors as a perturbation, with "u_initial" renamed "u" and so on."""
    names = [str(name) for name in svs if "_initial" in str(name)]
    return svs[names].rename({name: name.removesuffix("_initial") for name in names})


def _of_projections(coarse: _Case, fine: _Case, error_energy: float) -> Iterator[Finding]:
    """How much of the forecast error, and of its gradient, the leading vectors hold."""
    amplitude_shares = []
    for case in (coarse, fine):
        projection = forecast_errors.project_error(case.leading, case.error)
        amplitude_shares.append(np.sqrt(case.energy(projection, _NORTH) / error_energy))
    yield Finding(
        "each set holds 30 to 50 % of the amplitude of the forecast error",
        holds=all(0.3 <= share <= 0.5 for share in amplitude_shares),
        evidence=beside(amplitude_shares, [1 / 3, 1 / 3]),
    )

    correlations = [_correlation_of_patterns(case) for case in (coarse, fine)]
    yield Finding(
        "the pseudo-inverse resembles the projected sensitivity: they correlate by more than 0.7",
        holds=min(correlations) > 0.7,
        evidence=f"by {correlations[0]:.2f} and {correlations[1]:.2f}",
    )

    whole_sensitivity = forecast_errors.forecast_sensitivity(fine.leading, fine.error, full=True)
    whole_energy = fine.energy(whole_sensitivity)
    coarse_share = coarse.energy(coarse.sensitivity) / whole_energy
    fine_share = fine.energy(fine.sensitivity) / whole_energy
    yield Finding(
        "the finer set holds more of the energy of the whole sensitivity",
        holds=fine_share > coarse_share,
        evidence=beside([coarse_share, fine_share], [1 / 4, 1 / 2]) + ", roughly",
    )


def _correlation_of_patterns(case: _Case) -> float:
    """The cosine of the angle between the pseudo-inverse and the sensitivity, in energy."""
    # For vectors a and b of unit length, |a - b|² = 2 - 2 cos(angle).
    a = case.pseudo_inverse / np.sqrt(case.energy(case.pseudo_inverse))
    b = case.sensitivity / np.sqrt(case.energy(case.sensitivity))
    return 1 - case.energy(a - b) / 2


def _of_corrections(scores: Array) -> Iterator[Finding]:
    """What the corrections do from day 3 on. The scores have the axes of `_TABLE_1`."""
    from_day_3 = slice(_DAYS.index(3), None)

    def share_won_by_fine(errors: Array) -> float:
        return (errors[:, 1, from_day_3] < errors[:, 0, from_day_3]).mean()

    def best_factors_of_fine(errors: Array) -> Array:  # for each day
        return _FACTORS[errors[:, 1, from_day_3].argmin(axis=0)]

    share_won = share_won_by_fine(scores)
    yield Finding(
        "from day 3 the finer correction is the better, for every k",
        holds=share_won == 1,
        evidence="the share of cases: " + beside(share_won, share_won_by_fine(_TABLE_1)),
    )
    best_factors = best_factors_of_fine(scores)
    yield Finding(
        "from day 3 it is best with k above 1",
        holds=(best_factors > 1).all(),
        evidence="the best k: " + beside(best_factors, best_factors_of_fine(_TABLE_1)),
    )


def _draw_structures(cases: list[_Case]) -> Drawing:
    """The paper's figures 2 and 4: spectra above and profiles below, a column for each case."""
    drawing = Drawing(None, 2, 2, (5.5, 3.8))
    for column, case in enumerate(cases):
        upper, lower = drawing.axes[column::2]
        plot.spectrum(case.leading, ax=upper, title=case.name)
        plot.profile(case.leading, ax=lower, title=case.name)
    return drawing


def _draw_centres(cases: list[_Case]) -> Drawing:
    """The paper's figure 3: where the vectors lie."""
    drawing = _polar_maps(rows=1)
    for ax, case in zip(drawing.axes, cases, strict=True):
        plot.centres(case.leading, ax=ax, extent=_MAP_EXTENT, title=case.name)
    return drawing


def _draw_patterns(cases: list[_Case]) -> Drawing:
    """The paper's figures 7 and 9: the pseudo-inverse above, and the sensitivity below."""
    drawing = _polar_maps(rows=2)
    draw_height = partial(plot.map, field="height", extent=_MAP_EXTENT)
    for column, case in enumerate(cases):
        upper, lower = drawing.axes[column::2]
        draw_height(case.pseudo_inverse, ax=upper, title=f"{case.name}: pseudo-inverse")
        draw_height(case.sensitivity, ax=lower, title=f"{case.name}: sensitivity")
    return drawing


def _polar_maps(rows: int) -> Drawing:
    """Empty maps round the north pole, in two columns."""
    from cartopy.crs import NorthPolarStereo

    return Drawing(None, rows, 2, (5.5, 5.2), [NorthPolarStereo()] * (2 * rows))
