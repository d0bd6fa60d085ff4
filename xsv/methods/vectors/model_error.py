"""The errors of a model's tendency that matter most: constant ones, and white noise."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, whole_number
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.optimals.criteria import Criterion, read_initial_norm
from xsv.labelled.optimals.kinds import FORCING, STOCHASTIC
from xsv.labelled.optimals.problem import check_solver, search_space
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vectors import Sets, read_sets
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import diagonal, squared_lengths
from xsv.linalg.problem import Term
from xsv.methods.vectors.checkpoints import journals
from xsv.methods.vectors.noise import kicks
from xsv.methods.vectors.search import Journal, Task, found


def forcing_vectors(
    ds: xr.Dataset,
    time: Time,
    n: int | Literal["all"] = 10,
    *,
    norm: str | None = None,
    initial_norm: str | xr.Dataset | None = None,
    region: Region | None = None,
    orthogonal_to: Sets | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    solver: Literal["auto", "dense", "lanczos"] = "auto",
    tol: float = 1e-6,
    rng: Seed = 0,
    safeguard: bool = True,
    max_integrations: int | None = None,
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """The constant errors of tendency that change a forecast most (Barkmeijer et al. 2003).

    They are the singular vectors of (1/T) ∫ M(T, s) ds, where M is the propagator from s to T.

    Parameters
    ----------
    ds, time, n, norm, initial_norm, region, orthogonal_to, wavenumbers
        As for `solve`. The initial norm measures the forcing.
    solver, tol, rng, safeguard, max_integrations, checkpoint
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        As from `solve`. `psi_initial` is the tendency times T: what it would add if nothing else
        happened. `psi_evolved` is what it does add, and `singular_value` their ratio.

    Examples
    --------
    >>> flow.sv.forcing_vectors("48h", 2)["singular_value"].values.round(2)
    array([2.68, 2.61])
    """
    return _each(FORCING, **locals())


def stochastic_optimals(
    ds: xr.Dataset,
    time: Time,
    n: int | Literal["all"] = 10,
    *,
    points: int | None = None,
    norm: str | None = None,
    initial_norm: str | xr.Dataset | None = None,
    region: Region | None = None,
    orthogonal_to: Sets | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    solver: Literal["auto", "dense", "lanczos"] = "auto",
    tol: float = 1e-6,
    rng: Seed = 0,
    safeguard: bool = True,
    max_integrations: int | None = None,
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """The patterns of white noise that feed most variance into a forecast.

    They are the eigenvectors of (1/T) ∫ M(T, s)ᵀ E M(T, s) ds (Farrell and Ioannou 1996; Kleeman
    and Moore 1997). On a steady flow one pair of runs covers the whole integral. On an evolving one
    each point of it runs from its own time only, so they cost half a pair each.

    Parameters
    ----------
    ds, time, n, norm, initial_norm, region, orthogonal_to, wavenumbers
        As for `solve`. The initial norm measures the noise.
    points
        How many times the integral is taken at. The default is 8 on an evolving flow, with a
        warning if 16 would change the first value by over 2 %; on a steady one, enough.
    solver, tol, rng, safeguard, max_integrations, checkpoint
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        As from `solve`. Noise of the pattern `psi_initial`, whose steps add up to a variance of one
        over the time, gives a variance of `singular_value` squared. `psi_evolved` is what becomes
        of a kick at time zero.

    Examples
    --------
    >>> eady.sv.stochastic_optimals("24h", 2)["singular_value"].values.round(2)
    array([3.41, 3.35])
    """
    return _each(STOCHASTIC, **locals())


def _each(kind: str, ds: xr.Dataset, checkpoint: PathLike | None, **options: Any) -> xr.Dataset:
    if checkpoint is not None:
        whole_number(options["rng"], "rng, so that a solve can be resumed,", 0)
    following = {name: options.pop(name) for name in ("initial_norm", "orthogonal_to")}
    with journals(checkpoint) as journal:
        return for_each_flow(partial(_one, kind=kind, journal=journal, **options), ds, **following)


def _one(
    ds: xr.Dataset,
    *,
    kind: str,
    time: Time,
    norm: str | None,
    initial_norm: str | xr.Dataset | None,
    region: Region | None,
    orthogonal_to: Sets | None,
    wavenumbers: slice | Sequence[int] | None,
    journal: Journal,
    points: int | None = None,
    **options: Any,
) -> xr.Dataset:
    flow = read_flow(ds)
    model = flow.model
    goal = Criterion.read(model, time, norm, region)
    start = read_initial_norm(model, goal.norm if initial_norm is None else initial_norm)
    check_solver(options["solver"], options["tol"])
    if not goal.time:
        raise InputError("a forcing needs time to act; the time must be above zero")
    problem = search_space(
        model, start, [goal], read_sets(orthogonal_to, any_kind=True), wavenumbers
    )
    measure = goal.measure(model)
    if kind == FORCING:
        mean = model.forcing.response(goal.time) @ diagonal(
            np.full(model.state.size, 1 / goal.time)
        )
        term = Term(mean @ start.root, measure, goal.region is None)
    else:
        noise = kicks(
            model, goal.time, measure, None if points is None else whole_number(points, "points", 2)
        )
        term = Term(start.root, noise.responses)
    task = Task(flow, start, (goal,), [1.0], replace(problem, terms=[term]))
    result = found(task, journal=journal, **options)
    vectors = replace(result.pop("vectors"), kind=kind)
    if kind == STOCHASTIC:
        vectors = replace(vectors, evolved=model.propagator(goal.time)(vectors.initial))
        runs = result["integrations"] * noise.cost + len(vectors)
        if not model.running.is_steady:
            finer = kicks(model, goal.time, measure, 2 * noise.points)
            _check(
                vectors.values[0],
                squared_lengths(finer.responses(vectors.initial[:1]))[0] ** 0.5,
                noise.points,
            )
            runs += finer.cost
        result |= {"integrations": round(runs), "points": noise.points}
    return write_vectors(vectors, **result)


def _check(value: float, finer: float, points: int) -> None:
    if abs(value - finer) > 0.02 * finer:
        warn(
            f"{points} points are too few for this integral: with more, the first value of "
            f"{value:.3g} would be {finer:.3g}; raise points"
        )
