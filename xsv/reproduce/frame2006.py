"""The findings of Frame (2006), chapters 3 to 5. The thesis shows them as figures, not tables."""

from collections.abc import Iterable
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

_REGION = {"x": slice(3500, 4500)}
LEADS = ["0h", "6h", "12h", "24h", "36h", "48h"]


class Runs:
    """The thesis's singular vectors and reductions, each computed once."""

    def __init__(self) -> None:
        self.flow = flow = eady("frame2006")
        every = partial(solve, flow, n="all", norm="streamfunction")
        self.whole = {time: every(time) for time in ("12h", "48h")}
        self.local = {time: every(time, region=_REGION) for time in ("12h", "24h", "48h")}
        x, z = flow["x"].values, flow["z"].values
        networks = [network(x=each, z=z, variable="psi", error=1) for each in x]
        networks += [network(x=x, z=each, variable="psi", error=1) for each in z]
        targeting = partial(evolved_targeting, self.local["24h"], networks, response="projection")
        reductions = np.array([targeting(lead)["reduction"] for lead in LEADS])
        self.columns, self.levels = np.split(reductions, [len(x)], axis=1)


def findings(runs: Runs) -> list[Finding]:
    """Each finding, with what was computed to test it."""
    return [*_sensitivity(runs), *_evolved(runs)]


def _sensitivity(runs: Runs) -> Iterable[Finding]:
    for time, peaks in (("12h", 1), ("48h", 2)):
        whole, local = runs.whole[time], runs.local[time]
        leading = whole["singular_value"].groupby("zonal_wavenumber").max().values
        yield Finding(
            f"3.4: at {time} the {'shortest' if peaks == 1 else 'intermediate'} waves amplify most",
            leading.argmax() == 9 if peaks == 1 else 0 < leading.argmax() < 9,
            f"waves 1 to 10: {_listed(leading)}",
        )
        plane, local_plane = (sensitivity_map(s, ("wavenumber", "z")) for s in (whole, local))
        by_wave = plane.sum("z").values
        yield Finding(
            f"4.3: at {time} the sensitivity grows with wavenumber",
            (np.diff(by_wave) > 0).all(),
            f"waves 1 to 10: {_listed(by_wave)}",
        )
        ratio = (local_plane / plane).values
        yield Finding(
            f"4.4.2: at {time} a region of 15 of the 120 points only scales it, by 15/120",
            np.allclose(ratio, 15 / 120, rtol=1e-6),
            f"ratio by wavenumber and height: {ratio.min():.6f} to {ratio.max():.6f}",
        )
        found = _peaks(sensitivity_map(local, "x"))
        yield Finding(
            f"4.4.3: at {time} the region's sensitivity has {peaks} peak{'s' * (peaks - 1)} in x",
            len(found) == peaks,
            f"at {_listed(found)} km",
        )
    found = _peaks(plane.sum("wavenumber"))
    yield Finding(
        "4.3.2: at 48h the sensitivity peaks near the two steering levels of the short waves",
        len(found) == 2 and found[0] < 2.5 and found[1] > 7.5,
        f"at heights of {_listed(found)} km",
    )


def _evolved(runs: Runs) -> Iterable[Finding]:
    svs, columns, levels, x = runs.local["24h"], runs.columns, runs.levels, runs.flow["x"]
    ratio = levels[0] / sensitivity_map(svs, "z").values
    yield Finding(
        "5.4.4: without a lead, the reduction from observing a level is its sensitivity",
        np.allclose(ratio, 1, rtol=1e-6),
        f"ratio {ratio.min():.6f} to {ratio.max():.6f}",
    )
    totals = columns.sum(axis=1)
    best = int(totals.argmax())
    yield Finding(
        "5.4.4: for a 24h forecast, the reduction first rises and then falls with the lead",
        0 < best < 5
        and (np.diff(totals[: best + 1]) > 0).all()
        and (np.diff(totals[best:]) < 0).all(),
        f"summed over columns, for leads of {', '.join(LEADS)}: {_listed(totals)}",
    )
    middle = columns[:, len(x) // 2] / columns.max(axis=1)
    yield Finding(
        "5.4.4: as the lead grows, two peaks emerge in the reduction from observing a column",
        (np.diff(middle) < 0).all() and len(_peaks(x.copy(data=columns[-1]))) == 2,
        f"the middle column over the best one, for each lead: {_listed(middle)}",
    )
    yield Finding(
        "5.2: an assimilation that ignores the true covariance can make the forecast worse",
        levels[0].min() >= 0 > levels.min(),
        f"least reduction from one level, for each lead: {_listed(levels.min(axis=1))}",
    )


def _peaks(curve: xr.DataArray) -> Array:
    """Where the local maxima above half the largest lie."""
    values = curve.values
    is_peak = (values > np.roll(values, 1)) & (values >= np.roll(values, -1))
    return curve[curve.dims[0]].values[is_peak & (values > values.max() / 2)]


def _listed(values: Iterable[float]) -> str:
    return " ".join(f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}" for value in values)
