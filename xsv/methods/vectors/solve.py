"""Singular vectors: for one criterion or a weighted sum, in the whole space or a subspace.

A *criterion* is a time, a final norm and a region, by which growth is measured. This module reads
the arguments and poses a `Task`: the problem for the solvers, with its flow and its norms.
`search.py` then runs a solver. A *journal* keeps the integrations on disk, as `checkpoints.py`
explains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import xarray as xr

from xsv._files import PathLike
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import Criterion, read_initial_norm
from xsv.labelled.optimals.problem import Wavenumbers, check_solver, pose, read_criteria
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vectors import Sets, read_sets
from xsv.labelled.space.regions import Region
from xsv.methods.vectors.checkpoints import journals
from xsv.methods.vectors.precision import search_in_single, wants_single
from xsv.methods.vectors.search import SolverOptions, Task, read_guesses, search, search_in_basis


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
    with journals(checkpoint, rng) as open_journal:
        options = SolverOptions(n, solver, tol, rng, safeguard, max_integrations, open_journal)
        solve_one_flow = partial(
            _solve_one_flow,
            user_criteria=criteria,
            wavenumbers=wavenumbers,
            runs=runs,
            precision=precision,
            options=options,
        )
        # These arguments may be Datasets with the dates or members of the flows.
        return for_each_flow(
            solve_one_flow,
            ds,
            initial_norm=initial_norm,
            orthogonal_to=orthogonal_to,
            basis=basis,
            start=start,
        )


def _solve_one_flow(
    ds: xr.Dataset,
    *,
    user_criteria: Sequence[Mapping[str, Any]],
    initial_norm: str | xr.Dataset | None,
    orthogonal_to: Sets | None,
    wavenumbers: Wavenumbers | None,
    basis: Labelled | None,
    runs: int | None,
    start: Labelled | None,
    precision: str,
    options: SolverOptions,
) -> xr.Dataset:
    """`solve_weighted` for a Dataset of one flow."""
    flow = read_flow(ds)
    warn_of_unused_increment(ds, flow.model)
    model = flow.model
    criteria, weights = read_criteria(model, user_criteria)
    if initial_norm is None:
        initial_norm = _shared_final_norm(criteria)
    norm_at_start = read_initial_norm(model, initial_norm)
    check_solver(options.solver, options.tol)
    if isinstance(norm_at_start, Covariance):
        _warn_of_late_observations(norm_at_start, max(criterion.time for criterion in criteria))
    other_sets = read_sets(orthogonal_to, any_kind=True)

    keeps_to_basis = basis is not None or runs is not None
    may_use_lanczos = model.traits.has_adjoint and options.solver != "dense" and not keeps_to_basis
    if not may_use_lanczos:
        _refuse_options_of_lanczos(start, precision)

    def pose_task(*, single: bool) -> Task:
        problem = pose(
            model,
            norm_at_start,
            criteria,
            weights,
            other_sets,
            wavenumbers,
            whole=keeps_to_basis,  # the perturbations of a basis need not be single waves
            single=single,
        )
        task = Task(flow, norm_at_start, criteria, weights, problem)
        if start is None:
            return task
        return task.with_guesses(read_guesses(task, start))

    if wants_single(precision, model, options.tol) and may_use_lanczos:
        outcome = search_in_single(pose_task, options, insist=precision == "single")
    elif keeps_to_basis:
        if options.solver != "auto" or options.max_integrations is not None:
            raise InputError(
                "with a basis or runs there is no choice of solver or max_integrations"
            )
        outcome = search_in_basis(pose_task(single=False), options, basis, runs)
    else:
        outcome = search(pose_task(single=False), options)
    return outcome.to_dataset()


def _shared_final_norm(criteria: Sequence[Criterion]) -> str:
    """The final norm of all the criteria, which is the default for the initial norm."""
    if len({criterion.norm for criterion in criteria}) > 1:
        raise InputError("the criteria have different norms, so give initial_norm")
    return criteria[0].norm


def _refuse_options_of_lanczos(start: Labelled | None, precision: str) -> None:
    """Refuse the options that any other solver would have to ignore."""
    reason = "is for the Lanczos solver, which needs an adjoint and takes no basis or runs"
    if start is not None:
        raise InputError(f"start= {reason}")
    if precision == "single":
        raise InputError(f"precision= {reason}")


def _warn_of_late_observations(covariance: Covariance, verification_time: float) -> None:
    """Warn if a covariance has assimilated observations from after the forecast has ended."""
    late_count = 0
    for update in covariance.updates:
        observations = replace(update.observations, deadline=verification_time)
        late_count += observations.late.sum()
    if late_count:
        warn(
            f"the covariance has assimilated {late_count} observations from after the verification "
            f"time, {Clock(covariance.model).words(verification_time)}, which no forecast could "
            "use; assimilate without them"
        )
