"""The findings of Frame (2006), chapters 3 to 5. The thesis shows them as figures, not tables.

Each statement begins with the number of its section. A *lead* is how long the background errors
have grown before they are observed, and a *reduction* is the forecast error variance that an
observation removes.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from xsv.flows.eady import eady
from xsv.linalg.operators import Array
from xsv.methods.assimilation.networks import network
from xsv.methods.targeting.evolved import evolved_targeting
from xsv.methods.targeting.sensitivity import sensitivity_map
from xsv.methods.vectors.solve import solve
from xsv.reproduce.report import Finding

_REGION = {"x": slice(3500, 4500)}  # in km; 15 of the 120 columns of the grid
LEADS = ["0h", "6h", "12h", "24h", "36h", "48h"]


class Runs:
    """The thesis's singular vectors and reductions, each computed once."""

    def __init__(self) -> None:
        self.flow = eady("frame2006")

        # All singular vectors by optimisation time, for the whole channel and for the region.
        solve_all = partial(solve, self.flow, n="all", norm="streamfunction")
        self.whole = {time: solve_all(time) for time in ("12h", "48h")}
        self.local = {time: solve_all(time, region=_REGION) for time in ("12h", "24h", "48h")}

        # A network for each column of the grid, and a network for each level.
        all_x = self.flow["x"].values
        all_z = self.flow["z"].values
        columns = [network(x=x, z=all_z, variable="psi", error=1) for x in all_x]
        levels = [network(x=all_x, z=z, variable="psi", error=1) for z in all_z]
        target = partial(
            evolved_targeting, self.local["24h"], columns + levels, response="projection"
        )
        reductions = np.array([target(lead)["reduction"] for lead in LEADS])
        self.column_reductions = reductions[:, : len(columns)]  # axes: lead, x
        self.level_reductions = reductions[:, len(columns) :]  # axes: lead, z


def findings(runs: Runs) -> list[Finding]:
    """Each finding, with what was computed to test it."""
    return [
        _shortest_waves_lead(runs.whole["12h"]),
        *_of_sensitivity(runs, "12h", n_peaks=1),
        _intermediate_waves_lead(runs.whole["48h"]),
        *_of_sensitivity(runs, "48h", n_peaks=2),
        _peaks_at_steering_levels(runs.whole["48h"]),
        *_of_evolved_errors(runs),
    ]


def _amplification_by_wave(svs: xr.Dataset) -> Array:
    """The largest singular value of each zonal wavenumber, from 1 to 10."""
    return svs["singular_value"].groupby("zonal_wavenumber").max().values


def _shortest_waves_lead(svs_12h: xr.Dataset) -> Finding:
    amplification = _amplification_by_wave(svs_12h)
    fastest_wave = amplification.argmax() + 1
    return Finding(
        "3.4: at 12h the shortest waves amplify most",
        holds=fastest_wave == 10,
        evidence=f"waves 1 to 10: {_listed(amplification)}",
    )


def _intermediate_waves_lead(svs_48h: xr.Dataset) -> Finding:
    amplification = _amplification_by_wave(svs_48h)
    fastest_wave = amplification.argmax() + 1
    return Finding(
        "3.4: at 48h the intermediate waves amplify most",
        holds=1 < fastest_wave < 10,
        evidence=f"waves 1 to 10: {_listed(amplification)}",
    )


def _of_sensitivity(runs: Runs, time: str, n_peaks: int) -> Iterator[Finding]:
    """The findings of chapter 4 for one optimisation time, at which the thesis has `n_peaks`."""
    whole_sensitivity = sensitivity_map(runs.whole[time], ("wavenumber", "z"))
    by_wave = whole_sensitivity.sum("z").values
    yield Finding(
        f"4.3: at {time} the sensitivity grows with wavenumber",
        holds=_rises(by_wave),
        evidence=f"waves 1 to 10: {_listed(by_wave)}",
    )

    local_sensitivity = sensitivity_map(runs.local[time], ("wavenumber", "z"))
    ratio = (local_sensitivity / whole_sensitivity).values
    yield Finding(
        f"4.4.2: at {time} a region of 15 of the 120 points only scales it, by 15/120",
        holds=np.allclose(ratio, 15 / 120, rtol=1e-6),
        evidence=f"ratio by wavenumber and height: {ratio.min():.6f} to {ratio.max():.6f}",
    )

    peaks = _peaks(sensitivity_map(runs.local[time], "x"))
    noun = "peak" if n_peaks == 1 else "peaks"
    yield Finding(
        f"4.4.3: at {time} the region's sensitivity has {n_peaks} {noun} in x",
        holds=len(peaks) == n_peaks,
        evidence=f"at {_listed(peaks)} km",
    )


def _peaks_at_steering_levels(svs_48h: xr.Dataset) -> Finding:
    heights = _peaks(sensitivity_map(svs_48h, ("wavenumber", "z")).sum("wavenumber"))
    return Finding(
        "4.3.2: at 48h the sensitivity peaks near the two steering levels of the short waves",
        holds=len(heights) == 2 and heights[0] < 2.5 and heights[1] > 7.5,  # the lid is at 10 km
        evidence=f"at heights of {_listed(heights)} km",
    )


def _of_evolved_errors(runs: Runs) -> Iterator[Finding]:
    """The findings of chapter 5."""
    by_column = runs.column_reductions
    by_level = runs.level_reductions
    by_level_without_lead = by_level[0]

    ratio = by_level_without_lead / sensitivity_map(runs.local["24h"], "z").values
    yield Finding(
        "5.4.4: without a lead, the reduction from observing a level is its sensitivity",
        holds=np.allclose(ratio, 1, rtol=1e-6),
        evidence=f"ratio {ratio.min():.6f} to {ratio.max():.6f}",
    )

    totals = by_column.sum(axis=1)  # for each lead
    best = int(totals.argmax())
    yield Finding(
        "5.4.4: for a 24h forecast, the reduction first rises and then falls with the lead",
        holds=0 < best < len(LEADS) - 1 and _rises(totals[: best + 1]) and _falls(totals[best:]),
        evidence=f"summed over columns, for leads of {', '.join(LEADS)}: {_listed(totals)}",
    )

    # Two peaks leave a dip between them, in the middle of the channel.
    x = runs.flow["x"]
    middle_over_best = by_column[:, len(x) // 2] / by_column.max(axis=1)
    peaks_at_longest_lead = _peaks(x.copy(data=by_column[-1]))
    yield Finding(
        "5.4.4: as the lead grows, two peaks emerge in the reduction from observing a column",
        holds=_falls(middle_over_best) and len(peaks_at_longest_lead) == 2,
        evidence=f"the middle column over the best one, for each lead: {_listed(middle_over_best)}",
    )

    yield Finding(
        "5.2: an assimilation that ignores the true covariance can make the forecast worse",
        holds=by_level_without_lead.min() >= 0 and by_level.min() < 0,
        evidence=f"least reduction from one level, for each lead: {_listed(by_level.min(axis=1))}",
    )


def _rises(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


def _falls(values: Array) -> bool:
    return bool((np.diff(values) < 0).all())


def _peaks(curve: xr.DataArray) -> Array:
    """The positions of a curve's local maxima that exceed half of its largest value."""
    values = curve.values
    is_maximum = (values > np.roll(values, 1)) & (values >= np.roll(values, -1))
    is_high = values > values.max() / 2
    positions = curve[curve.dims[0]].values
    return positions[is_maximum & is_high]


def _listed(values: Iterable[float]) -> str:
    """Numbers with about four digits each, and no exponent on the large ones."""
    return " ".join(f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}" for value in values)
