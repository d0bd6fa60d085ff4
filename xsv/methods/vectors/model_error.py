"""The errors of a model's tendency that matter most: constant errors, and white noise.

Both are singular-vector problems, in which another operator takes the place of the propagator.

A `Task` is the problem for the solvers, with its flow and its norms. Its *term* is the quantity to
maximise: an operator that evolves a control vector, and another that measures the result. White
noise is represented by *kicks*, which add the noise's pattern to the state at a few times
(`noise.py`).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, whole_number
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.optimals.criteria import Criterion, read_initial_norm
from xsv.labelled.optimals.kinds import FORCING, STOCHASTIC
from xsv.labelled.optimals.problem import Wavenumbers, check_solver, search_space
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import Sets, read_sets
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import diagonal, squared_lengths
from xsv.linalg.problem import Term
from xsv.methods.vectors.checkpoints import journals
from xsv.methods.vectors.noise import Kicks, noise_as_kicks
from xsv.methods.vectors.search import SolverOptions, Task, search

_QUADRATURE_TOLERANCE = 0.02
"""The change of the first value, on doubling the points of the integral, that draws a warning."""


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
    with journals(checkpoint, rng) as open_journal:
        solve_one_flow = partial(
            _solve_one_flow,
            find_vectors=_find_forcing_vectors,
            time=time,
            norm=norm,
            region=region,
            wavenumbers=wavenumbers,
            options=SolverOptions(n, solver, tol, rng, safeguard, max_integrations, open_journal),
        )
        return for_each_flow(
            solve_one_flow, ds, initial_norm=initial_norm, orthogonal_to=orthogonal_to
        )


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
    with journals(checkpoint, rng) as open_journal:
        solve_one_flow = partial(
            _solve_one_flow,
            find_vectors=partial(_find_stochastic_optimals, points=points),
            time=time,
            norm=norm,
            region=region,
            wavenumbers=wavenumbers,
            options=SolverOptions(n, solver, tol, rng, safeguard, max_integrations, open_journal),
        )
        return for_each_flow(
            solve_one_flow, ds, initial_norm=initial_norm, orthogonal_to=orthogonal_to
        )


def _solve_one_flow(
    ds: xr.Dataset,
    *,
    find_vectors: Callable[[Task, SolverOptions], xr.Dataset],
    time: Time,
    norm: str | None,
    initial_norm: str | xr.Dataset | None,
    region: Region | None,
    orthogonal_to: Sets | None,
    wavenumbers: Wavenumbers | None,
    options: SolverOptions,
) -> xr.Dataset:
    """Read the arguments for one flow. `find_vectors` gets a task that has no term yet."""
    flow = read_flow(ds)
    warn_of_unused_increment(ds, flow.model)
    model = flow.model
    criterion = Criterion.read(model, time, norm, region)
    if initial_norm is None:
        initial_norm = criterion.norm
    forcing_norm = read_initial_norm(model, initial_norm)
    check_solver(options.solver, options.tol)
    if not criterion.time:
        raise InputError("a forcing needs time to act; the time must be above zero")

    other_sets = read_sets(orthogonal_to, any_kind=True)
    space = search_space(model, forcing_norm, [criterion], other_sets, wavenumbers)
    return find_vectors(Task(flow, forcing_norm, (criterion,), [1.0], space), options)


def _with_term(task: Task, term: Term) -> Task:
    return replace(task, problem=replace(task.problem, terms=[term]))


def _find_forcing_vectors(task: Task, options: SolverOptions) -> xr.Dataset:
    model = task.flow.model
    (criterion,) = task.criteria
    # A vector is the tendency times the length of the forecast, and so has the units of a state.
    to_tendency = diagonal(np.full(model.state.size, 1 / criterion.time))
    response = model.forcing.response(criterion.time) @ to_tendency @ task.initial_norm.root
    term = Term(response, criterion.measure(model), sectored=criterion.region is None)

    outcome = search(_with_term(task, term), options)
    vectors = replace(outcome.vectors, kind=FORCING)
    return replace(outcome, vectors=vectors).to_dataset()


def _find_stochastic_optimals(
    task: Task, options: SolverOptions, *, points: int | None
) -> xr.Dataset:
    model = task.flow.model
    (criterion,) = task.criteria
    measure = criterion.measure(model)
    if points is not None:
        points = whole_number(points, "points", 2)
    kicks = noise_as_kicks(model, criterion.time, measure, points)

    # A pattern of noise has no single evolved state. So the term "evolves" a control vector only
    # into its pattern, and all the integrations are part of the term's measure.
    outcome = search(_with_term(task, Term(task.initial_norm.root, kicks.responses)), options)
    evolved = model.propagator(criterion.time)(outcome.vectors.initial)
    vectors = replace(outcome.vectors, evolved=evolved, kind=STOCHASTIC)
    integrations = outcome.integrations * kicks.cost + len(vectors)

    # On an evolving flow the number of kicks was not tested for convergence beforehand.
    if not model.running.is_steady:
        finer_kicks = noise_as_kicks(model, criterion.time, measure, 2 * kicks.points)
        _warn_if_too_few(kicks, finer_kicks, vectors)
        integrations += finer_kicks.cost

    outcome = replace(outcome, vectors=vectors, integrations=round(integrations))
    return outcome.to_dataset(points=kicks.points)


def _warn_if_too_few(kicks: Kicks, finer_kicks: Kicks, vectors: VectorSet) -> None:
    """Warn if more kicks give the leading pattern another value."""
    value = vectors.values[0]
    finer_value = squared_lengths(finer_kicks.responses(vectors.initial[:1]))[0] ** 0.5
    if abs(value - finer_value) > _QUADRATURE_TOLERANCE * finer_value:
        warn(
            f"{kicks.points} points are too few for this integral: with more, the first value of "
            f"{value:.3g} would be {finer_value:.3g}; raise points"
        )
