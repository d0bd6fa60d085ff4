"""Singular vectors: for one criterion or a weighted sum, in the whole space or a subspace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, whole_number
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import read_initial_norm
from xsv.labelled.optimals.problem import check_solver, pose, read_criteria
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vectors import Sets, read_sets
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.problem import Recall
from xsv.methods.vectors.checkpoints import journals
from xsv.methods.vectors.precision import found_in_single, wants_single
from xsv.methods.vectors.search import Task, found, found_within, starting_from


def solve(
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
    basis: Labelled | None = None,
    runs: int | None = None,
    start: Labelled | None = None,
    precision: Literal["auto", "single", "double"] = "auto",
) -> xr.Dataset:
    """Find the perturbations that grow most over a given time.

    They solve MᵀEM v = σ² E₀ v, where M is the tangent-linear propagator, E the final norm
    within the region and E₀ the initial norm (Buizza and Palmer 1995).

    Parameters
    ----------
    ds
        A flow, or any result that carries one. Its dates or members become dimensions of the
        result, and `initial_norm` and `orthogonal_to` may have them too.
    time
        The optimisation time: "48h", "2 days" or a timedelta.
    n
        How many vectors to find, or "all". The two phases of a wave count once.
    norm
        The final norm: "energy" (the default), "kinetic", "streamfunction" or "enstrophy". The
        primitive equations have the first two; an initial kinetic norm perturbs only their wind.
    initial_norm
        The initial norm, if it differs from the final one: a name, or a covariance whose inverse
        is used. With an analysis error covariance the vectors are Hessian singular vectors.
    region
        Where the final norm is measured: a mapping as for `.sel`, such as
        `{"lat": slice(35, 60), "lon": slice(-20, 20)}`, or a DataArray of weights.
    orthogonal_to
        A set or a list of sets. The search keeps to what is orthogonal to them in the initial
        norm, which gives the subspace singular vectors of Leutbecher (2007).
    wavenumbers
        The wavenumbers that the initial vectors may hold: a slice, ends included, or a list.
    solver
        "dense" builds the matrix, wave by wave if the problem is zonally symmetric; "lanczos"
        needs only integrations; "auto" takes the dense solver where that costs no more.
    tol
        The largest residual of an eigenpair, relative to its eigenvalue.
    rng
        The seed or generator of the Lanczos starting vectors.
    safeguard
        Whether Lanczos spends a few more integrations to make sure that it has missed no copy
        of a repeated singular value.
    max_integrations
        When Lanczos gives up. The default is 1000 + 20 n for each criterion.
    checkpoint
        A folder in which each integration is kept until the solve ends. After an interruption, the
        same call resumes from there.
    basis, runs
        Search only the span of some perturbations, such as an ensemble's or another model's
        vectors, and of so many further directions from Arnoldi steps. Each costs one tangent-linear
        run, and no adjoint. The values are then lower bounds, and `lower_bound` says so.
    start
        Perturbations for Lanczos to begin from, such as the vectors of a lower truncation or of a
        similar problem. They may save a few integrations. Keep the `safeguard`, which finds a
        leading vector that they lack.
    precision
        "single" runs the linear models of `sphere` and `primitive` about twice as fast, and checks
        the result in "double". "auto" takes it for a large model and a `tol` of at least 0.001.

    Returns
    -------
    xarray.Dataset
        `singular_value`, `residual` and `multiplicity` along `sv`; and for each of the model's
        variables, such as `psi`: `psi_initial`, of unit initial norm, and `psi_evolved`, which is
        neither masked nor rescaled.
        `attrs["integrations"]` counts the tangent-linear runs.

    Examples
    --------
    >>> flow.sv.solve("48h", n=3, region={"lat": slice(30, 90)})["singular_value"].values.round(2)
    array([5.62, 5.4 , 4.47])
    """
    return solve_weighted(
        ds,
        [{"time": time, "norm": norm, "region": region}],
        n,
        initial_norm=initial_norm,
        orthogonal_to=orthogonal_to,
        wavenumbers=wavenumbers,
        solver=solver,
        tol=tol,
        rng=rng,
        safeguard=safeguard,
        max_integrations=max_integrations,
        checkpoint=checkpoint,
        basis=basis,
        runs=runs,
        start=start,
        precision=precision,
    )


def solve_weighted(
    ds: xr.Dataset,
    criteria: Sequence[Mapping[str, Any]],
    n: int | Literal["all"] = 10,
    *,
    initial_norm: str | xr.Dataset | None = None,
    orthogonal_to: Sets | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    solver: Literal["auto", "dense", "lanczos"] = "auto",
    tol: float = 1e-6,
    rng: Seed = 0,
    safeguard: bool = True,
    max_integrations: int | None = None,
    checkpoint: PathLike | None = None,
    basis: Labelled | None = None,
    runs: int | None = None,
    start: Labelled | None = None,
    precision: Literal["auto", "single", "double"] = "auto",
) -> xr.Dataset:
    """Find the perturbations that maximise a weighted sum of several criteria.

    They solve Σ wᵢ MᵢᵀEᵢMᵢ v = σ² E₀ v. Unlike a chain of subspace singular vectors, the result
    does not depend on the order of the criteria (Leutbecher 2007, section 5).

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    criteria
        Mappings with a `time` and, if wanted, a `norm`, a `region` and a `weight` (default 1).
    n, initial_norm, orthogonal_to, wavenumbers, solver, tol, rng, safeguard, max_integrations
        As for `solve`. The initial norm is by default the final one.
    checkpoint, basis, runs, start, precision
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        As from `solve`, with the vectors evolved to the latest of the times.

    Examples
    --------
    >>> criteria = [{"time": "24h", "weight": 10}, {"time": "48h"}]
    >>> eady.sv.solve_weighted(criteria, n=2)["singular_value"].values.round(1)
    array([30.6, 28.6])
    """
    one = partial(
        _solve_one,
        criteria=criteria,
        n=n,
        wavenumbers=wavenumbers,
        solver=solver,
        tol=tol,
        rng=rng,
        safeguard=safeguard,
        max_integrations=max_integrations,
        further=runs,
        precision=precision,
    )
    if checkpoint is not None:
        whole_number(rng, "rng, so that a solve can be resumed,", 0)
    with journals(checkpoint) as journal:
        return for_each_flow(
            partial(one, journal=journal),
            ds,
            initial_norm=initial_norm,
            orthogonal_to=orthogonal_to,
            basis=basis,
            guesses=start,
        )


def _solve_one(
    ds: xr.Dataset,
    *,
    criteria: Sequence[Mapping[str, Any]],
    n: int | str,
    initial_norm: str | xr.Dataset | None,
    orthogonal_to: Sets | None,
    wavenumbers: slice | Sequence[int] | None,
    solver: str,
    tol: float,
    rng: Seed,
    safeguard: bool,
    max_integrations: int | None,
    journal: Callable[[float], Recall] | None,
    basis: Labelled | None,
    further: int | None,
    guesses: Labelled | None,
    precision: str,
) -> xr.Dataset:
    flow = read_flow(ds)
    model = flow.model
    goals, weights = read_criteria(model, criteria)
    if initial_norm is None and len({goal.norm for goal in goals}) > 1:
        raise InputError("the criteria have different norms, so give initial_norm")
    start = read_initial_norm(model, goals[0].norm if initial_norm is None else initial_norm)
    check_solver(solver, tol)
    if isinstance(start, Covariance):
        _warn_of_hindsight(start, max(goal.time for goal in goals))

    others = read_sets(orthogonal_to, any_kind=True)
    is_within = basis is not None or further is not None
    is_lanczos = not is_within and solver != "dense" and model.traits.has_adjoint
    if not is_lanczos and (guesses is not None or precision == "single"):
        raise InputError(
            f"{'precision' if guesses is None else 'start'}= is for the Lanczos solver, which "
            "needs an adjoint and takes no basis or runs"
        )

    def posed(single: bool) -> Task:
        problem = pose(
            model, start, goals, weights, others, wavenumbers, whole=is_within, single=single
        )
        task = Task(flow, start, goals, weights, problem)
        return task if guesses is None else starting_from(task, guesses)

    def find(task: Task, tol: float) -> dict[str, Any]:
        return found(task, n, solver, tol, rng, safeguard, max_integrations, journal)

    if wants_single(precision, model, tol) and is_lanczos:
        return write_vectors(**found_in_single(posed, find, tol, insist=precision == "single"))
    if not is_within:
        return write_vectors(**find(posed(False), tol))
    if solver != "auto" or max_integrations is not None:
        raise InputError("with a basis or runs there is no choice of solver or max_integrations")
    return write_vectors(**found_within(posed(False), n, basis, further, rng, journal))


def _warn_of_hindsight(covariance: Covariance, time: float) -> None:
    if late := sum(replace(u.observations, deadline=time).late.sum() for u in covariance.updates):
        warn(
            f"the covariance has assimilated {late} observations from after the verification time, "
            f"{Clock(covariance.model).words(time)}, which no forecast could use; assimilate "
            "without them"
        )
