"""Singular vectors: for one criterion or a weighted sum, in the whole space or a subspace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv._limits import require_memory
from xsv._progress import progress
from xsv.errors import ConvergenceError, InputError, warn
from xsv.labelled.arguments import Seed, flag, generator, how_many, whole_number
from xsv.labelled.covariance import Covariance
from xsv.labelled.flow import read_flow
from xsv.labelled.norms import InitialNorm, read_initial_norm
from xsv.labelled.posing import check_solver, pose, read_criteria, size_at_time_zero
from xsv.labelled.regions import Region
from xsv.labelled.stacking import for_each_flow
from xsv.labelled.times import Clock, Time
from xsv.labelled.vectors import Sets, VectorSet, read_sets, write_vectors
from xsv.linalg.dense import solve_dense
from xsv.linalg.lanczos import solve_lanczos
from xsv.linalg.operators import Array
from xsv.linalg.problem import Problem, Recall, Solution
from xsv.linalg.subspace import standard_phase
from xsv.methods.dynamics.check import vet
from xsv.methods.vectors.journal import journals
from xsv.models.capabilities import FullModel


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

    Returns
    -------
    xarray.Dataset
        `singular_value`, `residual` and `multiplicity` along `sv`; and for each of the model's
        variables, such as `psi`: `psi_initial`, of unit initial norm, and `psi_evolved`, which is
        neither masked nor rescaled.
        `attrs["integrations"]` counts the tangent-linear runs.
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
    checkpoint
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        As from `solve`, with the vectors evolved to the latest of the times.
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
    )
    if checkpoint is not None:
        whole_number(rng, "rng, so that a solve can be resumed,", 0)
    with journals(checkpoint) as journal:
        return for_each_flow(
            partial(one, journal=journal),
            ds,
            initial_norm=initial_norm,
            orthogonal_to=orthogonal_to,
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

    problem = pose(model, start, goals, weights, read_sets(orthogonal_to), wavenumbers)
    count = how_many(n, sum(problem.freedom), "singular vectors in this problem")
    require_memory(
        (count + 10) * (16 * model.state.size + 4 * model.from_grid.inputs),
        task=f"a set of {count} vectors",
        remedy="ask for fewer",
    )
    runs = 0
    if not model.traits.is_trusted:
        runs, tol = len(goals), vet(problem, model, tol)
        problem = replace(problem, rounding=100 * model.traits.precision)
    if max_integrations is None:
        max_integrations = (1000 + 20 * count) * len(goals)
    iterate = partial(
        solve_lanczos,
        tol=tol,
        rng=generator(rng),
        safeguard=flag(safeguard, "safeguard"),
        max_runs=whole_number(max_integrations, "max_integrations"),
    )

    unchanged = size_at_time_zero(model, start, goals, weights)
    for used in _choose(problem, count, model) if solver == "auto" else [solver]:
        problem = replace(problem, recall=journal(problem.rounding)) if journal else problem
        expected = len(goals) * (max(problem.freedom) if used == "dense" else 3 * count + 20)
        with progress(
            "singular vectors", "integrations", expected, is_guess=used != "dense"
        ) as tick:
            solution = (solve_dense if used == "dense" else iterate)(problem, count, tick)
        runs += solution.runs
        # A vector that decays into the rounding error of the first is as good as null.
        residuals = solution.residuals(
            min(unchanged, 1.01 * problem.rounding / tol * solution.triplets[0].value ** 2)
        )
        if residuals.max() <= tol:
            break
    else:
        raise ConvergenceError(
            f"beside a first singular value of {solution.triplets[0].value:.3g}, rounding keeps sv "
            f"{np.argmax(residuals > tol) + 1} from reaching tol={tol:g}; ask for fewer vectors, a "
            f"shorter time or a larger tol{'' if used == 'dense' else ', or use the dense solver'}"
        )
    control, evolved, columns = _unpack(problem, solution, start)
    columns["residual"] = residuals
    if problem.image is not model.waves:
        del columns["zonal_wavenumber"]
    each = np.tile(weights, (count, 1))
    vectors = VectorSet(flow, start, goals, each, control, start.root(control), evolved, columns)
    return write_vectors(vectors, integrations=runs, solver=used, tol=tol)


def _warn_of_hindsight(covariance: Covariance, time: float) -> None:
    if late := sum(replace(u.observations, deadline=time).late.sum() for u in covariance.updates):
        warn(
            f"the covariance has assimilated {late} observations from after the verification time, "
            f"{Clock(covariance.model).words(time)}, which no forecast could use; assimilate "
            "without them"
        )


def _choose(problem: Problem, count: int, model: FullModel) -> list[str]:
    """The solvers to try in turn. The dense one resolves a wider range of values."""
    if max(problem.freedom) <= 100 + 3 * count or (
        model.traits.explicit and len(problem.freedom) > 1
    ):
        return ["dense"]
    return ["lanczos", "dense"] if model.traits.explicit else ["lanczos"]


def _unpack(
    problem: Problem, solution: Solution, start: InitialNorm
) -> tuple[Array, Array, dict[str, Array]]:
    """Control and evolved vectors with their signs and phases fixed, and what is known of each."""
    triplets = solution.triplets
    states = start.root(np.array([problem.domain.embed(t.sector, t.vector) for t in triplets]))
    sectors = [problem.image.sectors[t.sector] for t in triplets]
    control, evolved = [], []
    for triplet, sector, state in zip(triplets, sectors, states, strict=True):
        phase = standard_phase(sector.take(state))
        control.append(problem.domain.embed(triplet.sector, phase * triplet.vector))
        evolved.append(problem.image.embed(triplet.sector, phase * triplet.image))
    columns = {
        "singular_value": np.array([triplet.value for triplet in triplets]),
        "multiplicity": np.array([sector.multiplicity for sector in sectors], "int32"),
        "zonal_wavenumber": np.array([sector.label for sector in sectors], "int32"),
    }
    return np.array(control), np.array(evolved), columns
