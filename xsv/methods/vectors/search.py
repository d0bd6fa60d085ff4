"""From a posed problem to a set of vectors: which solver runs, and what its answer means."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsv._limits import require_memory
from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.errors import ConvergenceError, InputError
from xsv.labelled.conventions.arguments import Seed, flag, generator, how_many, whole_number
from xsv.labelled.flow.flow import Flow
from xsv.labelled.flow.states import Labelled, read_states
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm
from xsv.labelled.optimals.problem import size_at_time_zero
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.linalg.arnoldi import solve_within
from xsv.linalg.dense import solve_dense
from xsv.linalg.lanczos import solve_lanczos
from xsv.linalg.operators import Array
from xsv.linalg.problem import Problem, Recall, Solution
from xsv.linalg.subspace import standard_phase
from xsv.methods.dynamics.check import vet
from xsv.models.capabilities import FullModel

Journal = Callable[[float], Recall] | None


class RoundingError(ConvergenceError):
    """More integrations would not help."""


@dataclass(frozen=True, eq=False)
class Task:
    """A problem, with what it was posed from."""

    flow: Flow
    start: InitialNorm
    goals: tuple[Criterion, ...]
    weights: Sequence[float]
    problem: Problem

    def vectors(self, solution: Solution, **more: Array) -> VectorSet:
        """A solution as a set, with some more columns."""
        control, evolved, columns = _unpack(self.problem, solution, self.start)
        if (
            self.problem.image is not self.flow.model.waves.zonal
            or self.flow.model.waves.wavenumbers is None
        ):
            del columns["zonal_wavenumber"]
        each, initial = np.tile(self.weights, (len(control), 1)), self.start.root(control)
        return VectorSet(
            self.flow, self.start, self.goals, each, control, initial, evolved, columns | more
        )


def found(
    task: Task,
    n: int | str,
    solver: str,
    tol: float,
    rng: Seed,
    safeguard: bool,
    max_integrations: int | None,
    journal: Journal,
) -> dict[str, Any]:
    """The leading vectors, and the attributes that say how they were found."""
    model, start, goals, weights, problem = (
        task.flow.model,
        task.start,
        task.goals,
        task.weights,
        task.problem,
    )
    if not model.traits.has_adjoint and solver == "auto":
        if isinstance(start, NamedNorm) or start.members is None:
            raise InputError(
                f"this model has no adjoint, and its whole Jacobian would take "
                f"{model.state.size:,} runs; give solve a basis= of perturbations or a number of "
                f"runs=, or else solver='dense'"
            )
        solver = "dense"
    count = how_many(n, sum(problem.freedom), "singular vectors in this problem")
    require_memory(
        (count + 10) * (16 * model.state.size + 4 * model.from_grid.inputs),
        task=f"a set of {count} vectors",
        remedy="ask for fewer",
    )
    runs = 0
    if not model.traits.is_trusted and model.traits.has_adjoint:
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
            # Between its calls, BLAS's idle threads would spin on the cores that a run needs.
            is_light = (
                used != "dense" and isinstance(start, NamedNorm) and model.traits.is_dimensional
            )
            with single_threaded(only_blas=True) if is_light else nullcontext():
                solution = (solve_dense if used == "dense" else iterate)(problem, count, tick)
        runs += solution.runs
        # A vector that decays into the rounding error of the first is as good as null.
        residuals = solution.residuals(
            min(unchanged, 1.01 * problem.rounding / tol * solution.triplets[0].value ** 2)
        )
        if residuals.max() <= tol:
            break
    else:
        raise RoundingError(
            f"beside a first singular value of {solution.triplets[0].value:.3g}, rounding keeps sv "
            f"{np.argmax(residuals > tol) + 1} from reaching tol={tol:g}; ask for fewer vectors, a "
            f"shorter time or a larger tol{'' if used == 'dense' else ', or use the dense solver'}"
        )
    vectors = task.vectors(solution, residual=residuals)
    return {"vectors": vectors, "integrations": runs, "solver": used, "tol": tol}


def found_within(
    task: Task, n: int | str, basis: Labelled | None, runs: int | None, rng: Seed, journal: Journal
) -> dict[str, Any]:
    """The same within a basis, which some further runs extend."""
    model, problem = task.flow.model, task.problem
    if not isinstance(task.start, NamedNorm):
        raise InputError(
            "a basis or runs needs a named initial norm; an ensemble's covariance is a basis itself"
        )
    factor, states = model.norm(task.start.name).factor, np.zeros((0, model.state.size))
    if basis is not None:
        if is_vector_set(basis) and (basis["multiplicity"] > 1).any():
            basis = write_vectors(read_vectors(basis, any_kind=True).unfolded())  # type: ignore[arg-type]
        states = _perturbations(model, basis, "the basis")
    further = whole_number(0 if runs is None else runs, "runs", 0)
    total = min(len(states) + further, sum(problem.freedom))
    require_memory(8 * total * model.state.size, task=f"a basis of {total}", remedy="lower runs")
    problem = replace(problem, recall=journal(problem.rounding)) if journal else problem
    count = total if n == "all" else whole_number(n, "n, unless 'all',")
    with progress("singular vectors", "integrations", total * len(task.goals)) as tick:
        solution = solve_within(
            problem,
            count,
            tick,
            seeds=factor(states),
            runs=further,
            to_control=factor,
            rng=generator(rng),
        )
    vectors = task.vectors(solution, residual=np.zeros(count), lower_bound=np.ones(count, "int8"))
    return {"vectors": vectors, "integrations": solution.runs, "solver": "basis"}


def starting_from(task: Task, source: Labelled) -> Task:
    """The task with some perturbations as the guesses of its solver."""
    model, norm = task.flow.model, task.start
    # A covariance has no inverse, so the final norm stands in for that.
    factor = model.norm(norm.name if isinstance(norm, NamedNorm) else task.goals[0].norm).factor
    controls = norm.root.T(factor.T(factor(_perturbations(model, source, "start"))))
    lengths = np.linalg.norm(controls, axis=1, keepdims=True)
    if not (lengths.size and lengths.all()):
        raise InputError("start must hold perturbations, each of which the initial norm can see")
    return replace(task, problem=replace(task.problem, guesses=controls / lengths))


def _perturbations(model: FullModel, source: Labelled, what: str) -> Array:
    suffix = "_initial" if is_vector_set(source) else ""
    return read_states(model, source, what, suffix, quietly=True).block


def _choose(problem: Problem, count: int, model: FullModel) -> list[str]:
    """The solvers to try in turn. The dense one resolves a wider range of values."""
    is_small = max(problem.freedom) <= 100 + 3 * count
    if problem.guesses is None and (
        is_small or (model.traits.explicit and len(problem.freedom) > 1)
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
