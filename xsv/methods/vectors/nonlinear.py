"""The perturbations of a given size whose nonlinear forecasts depart most."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv._progress import stop_if_abandoned
from xsv._scheduling import mapped
from xsv.errors import InputError, ModelError, warn
from xsv.labelled.conventions.arguments import Seed, generator, positive, whole_number
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.flow import bare_flow, read_flow
from xsv.labelled.optimals.criteria import Criterion, read_initial_norm
from xsv.labelled.optimals.kinds import NONLINEAR
from xsv.labelled.optimals.problem import check_solver, search_space
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.vectors.solve import solve

_SAME = 0.98
"""Two optima that correlate more than this are one."""


def nonlinear_optimal(
    ds: xr.Dataset,
    time: Time,
    amplitude: float,
    *,
    norm: str | None = None,
    initial_norm: str | xr.Dataset | None = None,
    region: Region | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    leading: int = 2,
    random: int = 2,
    tol: float = 1e-3,
    rng: Seed = 0,
    max_integrations: int = 200,
) -> xr.Dataset:
    """The conditional nonlinear optimal perturbations of Mu, Duan and Wang (2003).

    They maximise ‖N(x + δ) - N(x)‖ over ‖δ‖ = `amplitude`, where N is the nonlinear forecast.
    L-BFGS climbs from several starts, side by side on dask, with the adjoint along each perturbed
    trajectory. What it finds are local optima, and there may be a higher one.

    Parameters
    ----------
    ds, time, norm, initial_norm, region, wavenumbers
        As for `solve`.
    amplitude
        The size in the initial norm. The energy norm is a mean over the globe, so the wind
        where a perturbation lies is ten times that or more.
    leading, random
        The starts: both signs of so many singular vectors, and so many random directions.
    tol
        The residual at which a climb ends: the gradient along the sphere of that size, relative to
        the gradient across it.
    rng
        The seed or generator of the random starts.
    max_integrations
        The most pairs of runs for each start. One that has not met `tol` by then draws a warning.

    Returns
    -------
    xarray.Dataset
        The distinct optima along `sv`, greatest first: `psi_initial` of that `amplitude`, the
        difference of the forecasts `psi_evolved`, the ratio `singular_value`, the `residual`, and
        how many `starts` led there. `attrs["linear_value"]` is the leading singular value.

    Examples
    --------
    >>> best = flow.sv.nonlinear_optimal("24h", amplitude=0.3, leading=1, random=0)
    >>> best["singular_value"].values.round(1)
    array([3.1, 3.1])
    """
    options = {name: each for name, each in locals().items() if name not in ("ds", "initial_norm")}
    return for_each_flow(partial(_one, **options), ds, initial_norm=initial_norm)


@dataclass(frozen=True, eq=False)
class _Summit:
    """Where a climb ended, as a unit control vector."""

    direction: Array
    value: float
    evolved: Array
    residual: float


def _one(
    ds: xr.Dataset,
    *,
    time: Time,
    amplitude: float,
    leading: int,
    random: int,
    tol: float,
    rng: Seed,
    max_integrations: int,
    **posed: Any,
) -> xr.Dataset:
    flow = read_flow(ds)
    model, size = flow.model, positive(amplitude, "amplitude")
    goal = Criterion.read(model, time, posed["norm"], posed["region"])
    given = goal.norm if posed["initial_norm"] is None else posed["initial_norm"]
    start, most = (
        read_initial_norm(model, given),
        whole_number(max_integrations, "max_integrations"),
    )
    check_solver("auto", tol)
    if not (model.traits.has_forecast and model.traits.has_adjoint):
        raise InputError("nonlinear optimals need a model with a nonlinear forecast and an adjoint")
    problem = search_space(model, start, [goal], [], posed["wavenumbers"])
    free = (
        search_space(model, start, [goal], [], posed["wavenumbers"], whole=True)
        .domain.sectors[0]
        .real
    )
    leading = min(whole_number(leading, "leading"), sum(problem.freedom))
    noise = generator(rng).standard_normal((whole_number(random, "random", 0), len(free)))

    linear = solve(ds, time, leading, tol=max(tol, 1e-3), safeguard=False, **posed)
    starts = {
        f"{sign}SV {number}": factor * control[free]
        for number, control in enumerate(read_vectors(linear).control, 1)
        for sign, factor in (("+", 1), ("-", -1))
    } | {f"random {number}": each for number, each in enumerate(noise, 1)}
    unperturbed = model.forecast(model.state[None], [goal.time])[0, 0]
    climb = partial(_climb, bare_flow(flow), given, goal, size, free, unperturbed, tol, most)
    ends = dict(
        zip(starts, mapped(climb, [*starts.values()], "nonlinear optimals", "starts"), strict=True)
    )

    failed = {name: end for name, (end, _) in ends.items() if isinstance(end, str)}
    if failed:
        words = f"{', '.join(failed)} ({next(iter(failed.values()))})"
        if len(failed) == len(ends):
            raise ModelError(f"every start blew up: {words}")
        warn(f"{len(failed)} of {len(ends)} starts blew up, and are left out: {words}")
    summits, counts = _distinct(
        [end for name, (end, _) in ends.items() if name not in failed],
        problem.image is model.waves.zonal,
        tol,
    )
    residuals = np.array([each.residual for each in summits])
    if (residuals > tol).any():
        warn(
            f"sv {', '.join(map(str, np.flatnonzero(residuals > tol) + 1))} did not meet "
            f"tol={tol:g}, but ended at up to {residuals.max():.2g}; raise max_integrations, or if "
            f"rounding is the cause, the amplitude or tol"
        )
    control = np.zeros((len(summits), start.root.inputs))
    control[:, free] = [size * each.direction for each in summits]
    columns = {
        "singular_value": np.array([each.value for each in summits]),
        "residual": residuals,
        "multiplicity": np.ones(len(summits), "int32"),
        "amplitude": np.full(len(summits), size),
        "starts": np.array(counts, "int32"),
    }
    evolved, weights = np.array([each.evolved for each in summits]), np.ones((len(summits), 1))
    return write_vectors(
        VectorSet(
            flow,
            start,
            (goal,),
            weights,
            control,
            start.root(control),
            evolved,
            columns,
            kind=NONLINEAR,
        ),
        integrations=linear.attrs["integrations"] + sum(runs for _, runs in ends.values()),
        tol=tol,
        linear_value=linear["singular_value"].values[0],
        **({"failed_starts": ", ".join(failed)} if failed else {}),
    )


class _Done(Exception):
    """Ends a climb from within, so that no run is spent after its last."""


def _climb(
    flow: xr.Dataset,
    initial_norm: str | xr.Dataset,
    goal: Criterion,
    size: float,
    free: Array,
    unperturbed: Array,
    tol: float,
    most: int,
    first: Array,
) -> tuple[_Summit | str, int]:
    """The highest point reached, or why there is none; and the pairs of runs that it took."""
    model = read_flow(flow).model
    root, measure = read_initial_norm(model, initial_norm).root, goal.measure(model)
    model, runs = model.onward(), 0
    best: list[_Summit] = []

    def cost(point: Array) -> tuple[float, Array]:
        """Minus the logarithm of the departure, which depends only on the point's direction."""
        nonlocal runs
        stop_if_abandoned()
        runs, control = runs + 1, np.zeros((1, root.inputs))
        direction = point / (length := np.linalg.norm(point))
        control[0, free] = size * direction
        moved = model.starting_from(model.state + root(control)[0])
        try:
            end, propagator = moved.running.linearised(goal.time)
        except ModelError:
            if not best:
                raise
            if runs >= most:
                raise _Done from None
            return 1 - np.log(size * best[0].value), 0 * point  # a step too far, to be shortened
        seen = measure((end - unperturbed)[None])
        if not (square := float(np.sum(seen**2))):
            raise ModelError("the forecast does not change; the amplitude may be lost in rounding")
        gradient = size * root.T(propagator.T(measure.T(seen)))[0, free] / square
        along = gradient - (across := gradient @ direction) * direction
        residual = float(np.linalg.norm(along) / max(abs(across), 1e-300))
        here = _Summit(direction, square**0.5 / size, end - unperturbed, residual)
        if not best or here.value >= best[0].value:
            best[:] = [here]
        if best[0].residual <= tol or runs >= most:
            raise _Done
        return -np.log(square) / 2, -along / length

    options: Any = {"ftol": 0, "gtol": 0, "maxfun": most, "maxiter": most, "maxcor": 20}
    try:
        scipy.optimize.minimize(
            cost, first / np.linalg.norm(first), jac=True, method="L-BFGS-B", options=options
        )
    except _Done:
        pass
    except ModelError as error:
        return str(error), runs
    return best[0], runs


def _distinct(
    summits: list[_Summit], is_zonal: bool, tol: float
) -> tuple[list[_Summit], list[int]]:
    """The different optima, greatest first, and how many climbs ended at each.

    In a zonal problem, optima of one value are taken as shifts of each other.
    """
    kept: list[_Summit] = []
    counts: list[int] = []
    for each in sorted(summits, key=lambda summit: -summit.value):
        for index, other in enumerate(kept):
            is_shifted = is_zonal and other.value - each.value < tol * other.value
            if is_shifted or each.direction @ other.direction > _SAME:
                counts[index] += 1
                break
        else:
            kept.append(each)
            counts.append(1)
    return kept, counts
