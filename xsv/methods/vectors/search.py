"""From a posed problem to a set of vectors: which solver runs, and what its answer means.

A `Problem` is what the solvers of `xsv.linalg` take, and a `Task` adds the flow and the norms that
it came from. A *criterion* is a time, a final norm and a region, by which growth is measured. A
problem's `freedom` is the number of singular vectors in each sector. A solver returns *triplets*:
each is a singular value with its control vector and its evolved vector. A *journal* keeps a
solver's integrations on disk, as `checkpoints.py` explains.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.errors import ConvergenceError, InputError
from xsv.labelled.conventions.arguments import Seed, flag, generator, how_many, whole_number
from xsv.labelled.flow.flow import Flow
from xsv.labelled.flow.states import Labelled
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm
from xsv.labelled.optimals.problem import size_at_time_zero
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.linalg.arnoldi import solve_within
from xsv.linalg.dense import solve_dense
from xsv.linalg.lanczos import solve_lanczos
from xsv.linalg.operators import Array
from xsv.linalg.problem import Problem, Solution, afresh
from xsv.linalg.subspace import standard_phase
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.vectors.checkpoints import OpenJournal
from xsv.methods.vectors.vet_forecast import vet_forecast
from xsv.methods.vectors.vetting import rounding_of, vet
from xsv.models.capabilities import FullModel


class RoundingError(ConvergenceError):
    """Rounding keeps a solver from its tolerance, so more integrations would not help."""


@dataclass(frozen=True, eq=False)
class Task:
    """A problem for the solvers, together with the flow and the norms that it was posed from."""

    flow: Flow
    initial_norm: InitialNorm
    criteria: tuple[Criterion, ...]
    weights: Sequence[float]
    problem: Problem

    def with_guesses(self, guesses: Array | None) -> "Task":
        """The same task, with control vectors for the Lanczos solver to start from."""
        return replace(self, problem=replace(self.problem, guesses=guesses))


@dataclass(frozen=True)
class SolverOptions:
    """The arguments of `solve` that say how to search, as the user gave them."""

    n: int | str
    solver: str
    tol: float
    rng: Seed
    safeguard: bool
    max_integrations: int | None
    open_journal: OpenJournal


@dataclass(frozen=True, eq=False)
class Outcome:
    """The vectors that a search has found, and how it found them."""

    vectors: VectorSet
    integrations: int
    solver: str
    tol: float | None = None
    precision: str | None = None

    def to_dataset(self, **more_attrs: object) -> xr.Dataset:
        """The vectors as a Dataset, whose global attributes say how they were found."""
        attrs: dict[str, object] = {"integrations": self.integrations, "solver": self.solver}
        if self.tol is not None:
            attrs["tol"] = self.tol
        if self.precision is not None:
            attrs["precision"] = self.precision
        return write_vectors(self.vectors, **attrs, **more_attrs)


def search(task: Task, options: SolverOptions) -> Outcome:
    """Find the leading vectors of a task, with the dense solver or the Lanczos solver."""
    model = task.flow.model
    problem = task.problem
    requested_solver = options.solver
    if requested_solver == "auto" and not model.traits.has_adjoint:
        _require_ensemble_norm(task)
        requested_solver = "dense"
    count = how_many(options.n, sum(problem.freedom), "singular vectors in this problem")
    _require_memory_for(count, model)

    tol = options.tol
    integrations = 0
    if model.traits.has_adjoint and not model.traits.is_trusted:
        # A user's adjoint may be wrong, or in single precision. Testing it takes a run for each
        # criterion, and may loosen the tolerance.
        tol = vet(problem, model, [criterion.time for criterion in task.criteria], tol)
        integrations += len(task.criteria)
        problem = replace(problem, rounding=rounding_of(model))

    max_integrations = options.max_integrations
    if max_integrations is None:
        max_integrations = (1000 + 20 * count) * len(task.criteria)
    lanczos = partial(
        solve_lanczos,
        tol=tol,
        rng=generator(options.rng),
        safeguard=flag(options.safeguard, "safeguard"),
        max_runs=whole_number(max_integrations, "max_integrations"),
    )
    without_growth = size_at_time_zero(model, task.initial_norm, task.criteria, task.weights)

    for solver in _solvers_to_try(requested_solver, problem, count, model):
        problem = _with_journal(problem, options)
        with _progress_of(solver, task, count) as tick:
            if solver == "dense":
                solution = solve_dense(problem, count, tick)
            else:
                with _threads_for_lanczos(task):
                    solution = lanczos(problem, count, tick)
        integrations += solution.runs

        # A residual is relative to its eigenvalue. But a vector that decays into the rounding
        # error of the first is as good as null, so tiny eigenvalues are raised to a floor.
        first_value = solution.triplets[0].value
        lost_in_rounding = 1.01 * problem.rounding / tol * first_value**2
        residuals = solution.residuals(min(without_growth, lost_in_rounding))
        if residuals.max() <= tol:
            vectors = _as_vectors(task, solution, residual=residuals)
            return Outcome(vectors, integrations, solver, tol)

    remedies = "ask for fewer vectors, a shorter time or a larger tol"
    if solver != "dense":
        remedies += ", or use the dense solver"
    raise RoundingError(
        f"beside a first singular value of {first_value:.3g}, rounding keeps sv "
        f"{np.argmax(residuals > tol) + 1} from reaching tol={tol:g}; {remedies}"
    )


def _require_ensemble_norm(task: Task) -> None:
    """Without an adjoint each control element costs a run. Only an ensemble has few enough."""
    initial_norm = task.initial_norm
    if isinstance(initial_norm, Covariance) and initial_norm.members is not None:
        return
    raise InputError(
        f"this model has no adjoint, and its whole Jacobian would take "
        f"{task.flow.model.state.size:,} runs; give solve a basis= of perturbations or a number of "
        f"runs=, or else solver='dense'"
    )


def _require_memory_for(count: int, model: FullModel) -> None:
    """Refuse a set that will not fit, before any time is spent on finding it."""
    numbers_per_vector = 16 * model.state.size + 4 * model.from_grid.inputs
    require_memory(
        (count + 10) * numbers_per_vector, task=f"a set of {count} vectors", remedy="ask for fewer"
    )


def _solvers_to_try(requested: str, problem: Problem, count: int, model: FullModel) -> list[str]:
    """The solvers to try in turn, until one of them meets the tolerance."""
    if requested != "auto":
        return [requested]
    # The dense solver takes as many runs as the largest wave, or the whole space, has dimensions.
    is_small = max(problem.freedom) <= 100 + 3 * count
    is_matrix_of_waves = model.traits.explicit and len(problem.freedom) > 1
    if problem.guesses is None and (is_small or is_matrix_of_waves):
        return ["dense"]
    if model.traits.explicit:
        # The dense solver resolves a wider range of values, and a stored matrix is cheap to run.
        return ["lanczos", "dense"]
    return ["lanczos"]


def _with_journal(problem: Problem, options: SolverOptions) -> Problem:
    """The problem with a new journal for its runs, if the user has asked for checkpoints."""
    journal = options.open_journal(problem.rounding)
    if journal is afresh:
        return problem  # a copy would have to compute its cached bases again
    return replace(problem, recall=journal)


def _progress_of(solver: str, task: Task, count: int) -> AbstractContextManager[Any]:
    """A display of progress. How many runs the Lanczos solver needs can only be guessed."""
    if solver == "dense":
        runs_per_criterion = max(task.problem.freedom)
    else:
        runs_per_criterion = 3 * count + 20
    expected = len(task.criteria) * runs_per_criterion
    return progress("singular vectors", "integrations", expected, is_guess=solver != "dense")


def _threads_for_lanczos(task: Task) -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, unless a covariance or a user's model may have work for more.

    Between its calls, BLAS's idle threads would spin on the cores that an integration needs.
    """
    if isinstance(task.initial_norm, NamedNorm) and task.flow.model.traits.is_dimensional:
        return single_threaded(only_blas=True)
    return nullcontext()


def search_in_basis(
    task: Task, options: SolverOptions, basis: Labelled | None, runs: int | None
) -> Outcome:
    """Find the best vectors in the span of a basis, and of some further runs. It needs no adjoint.

    Each of the further runs is an Arnoldi step, which adds an evolved vector to the basis.
    """
    model = task.flow.model
    if not isinstance(task.initial_norm, NamedNorm):
        raise InputError(
            "a basis or runs needs a named initial norm; an ensemble's covariance is a basis itself"
        )
    to_control = model.norm(task.initial_norm.name).factor
    basis_states = _read_basis(model, basis)
    further_runs = 0 if runs is None else whole_number(runs, "runs", 0)
    span_size = min(len(basis_states) + further_runs, sum(task.problem.freedom))
    require_memory(
        8 * span_size * model.state.size, task=f"a basis of {span_size}", remedy="lower runs"
    )
    count = span_size if options.n == "all" else whole_number(options.n, "n, unless 'all',")
    vet_forecast(model, max(criterion.time for criterion in task.criteria))

    with progress("singular vectors", "integrations", span_size * len(task.criteria)) as tick:
        solution = solve_within(
            _with_journal(task.problem, options),
            count,
            tick,
            seeds=to_control(basis_states),
            runs=further_runs,
            to_control=to_control,
            rng=generator(options.rng),
        )
    # Within the span the vectors are exact. Their values are lower bounds on the true ones.
    vectors = _as_vectors(
        task, solution, residual=np.zeros(count), lower_bound=np.ones(count, "int8")
    )
    return Outcome(vectors, solution.runs, "basis")


def _read_basis(model: FullModel, basis: Labelled | None) -> Array:
    """The perturbations of a basis, by (perturbation, state element). A wave gives both phases."""
    if basis is None:
        return np.zeros((0, model.state.size))
    if isinstance(basis, xr.Dataset) and is_vector_set(basis) and (basis["multiplicity"] > 1).any():
        basis = write_vectors(read_vectors(basis, any_kind=True).unfolded())
    return read_perturbations(model, basis, "the basis", quietly=True).block


def read_guesses(task: Task, start: Labelled) -> Array:
    """The perturbations that a user gives as `start`, as control vectors of unit length."""
    model = task.flow.model
    initial_norm = task.initial_norm
    # The control vector of a perturbation x is Sᵀ E x, if S is the root of the initial norm and E
    # its metric. The metric of a covariance is its inverse, which is not available. The final norm
    # stands in for it, and that is good enough for a guess.
    if isinstance(initial_norm, NamedNorm):
        factor = model.norm(initial_norm.name).factor
    else:
        factor = model.norm(task.criteria[0].norm).factor
    perturbations = read_perturbations(model, start, "start", quietly=True).block
    controls = initial_norm.root.T(factor.T(factor(perturbations)))

    lengths = np.linalg.norm(controls, axis=1, keepdims=True)
    if not lengths.size or not lengths.all():
        raise InputError("start must hold perturbations, each of which the initial norm can see")
    return controls / lengths


def _as_vectors(task: Task, solution: Solution, **more_columns: Array) -> VectorSet:
    """A solver's answer as a set of vectors."""
    problem = task.problem
    triplets = solution.triplets
    control, evolved = _in_standard_phase(task, solution)

    # A sector is one zonal wave, or else the whole space.
    sectors = [problem.image.sectors[triplet.sector] for triplet in triplets]
    columns: dict[str, Array] = {
        "singular_value": np.array([triplet.value for triplet in triplets]),
        "multiplicity": np.array([sector.multiplicity for sector in sectors], "int32"),
    }
    waves = task.flow.model.waves
    if problem.image is waves.zonal and waves.wavenumbers is not None:
        columns["zonal_wavenumber"] = np.array([sector.label for sector in sectors], "int32")

    return VectorSet(
        flow=task.flow,
        initial_norm=task.initial_norm,
        criteria=task.criteria,
        weights=np.tile(task.weights, (len(triplets), 1)),
        control=control,
        initial=task.initial_norm.root(control),
        evolved=evolved,
        columns=columns | more_columns,
    )


def _in_standard_phase(task: Task, solution: Solution) -> tuple[Array, Array]:
    """The control vectors and the evolved vectors of a solution, each by (vector, element).

    A solver leaves the sign of a vector, and the phase of a wave, to chance. Here they are fixed by
    a rule on the initial perturbation, so that every solver gives the same vectors.
    """
    domain = task.problem.domain
    image = task.problem.image
    triplets = solution.triplets
    perturbations = task.initial_norm.root(
        np.array([domain.embed(triplet.sector, triplet.vector) for triplet in triplets])
    )
    control = []
    evolved = []
    for triplet, perturbation in zip(triplets, perturbations, strict=True):
        phase = standard_phase(image.sectors[triplet.sector].take(perturbation))
        control.append(domain.embed(triplet.sector, phase * triplet.vector))
        evolved.append(image.embed(triplet.sector, phase * triplet.image))
    return np.array(control), np.array(evolved)
