"""From criteria and constraints to the problem that the solvers see."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of, positive, whole_number
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, NamedNorm
from xsv.labelled.optimals.vectors import VectorSet
from xsv.linalg.operators import Array, diagonal
from xsv.linalg.problem import ROUNDING, SINGLE_ROUNDING, Problem, Term
from xsv.linalg.sectors import Partition
from xsv.models.capabilities import FullModel


def pose(
    model: FullModel,
    start: InitialNorm,
    goals: Sequence[Criterion],
    weights: Sequence[float] = (1.0,),
    others: Sequence[VectorSet] = (),
    wavenumbers: slice | Sequence[int] | None = None,
    *,
    whole: bool = False,
    single: bool = False,
) -> Problem:
    """The problem in control space, split into waves if it is zonal and not to be `whole`."""
    problem = constrained(model, start, goals, others, wavenumbers, whole=whole)
    terms, propagator = [], model.running.single_propagator if single else model.propagator
    for goal, weight in sorted(zip(goals, weights, strict=True), key=lambda pair: pair[0].time):
        measure = goal.measure(model)
        weighted = diagonal(np.full(measure.outputs, np.sqrt(weight))) @ measure
        terms.append(Term(propagator(goal.time) @ start.root, weighted, goal.region is None))
    return replace(problem, terms=terms, rounding=SINGLE_ROUNDING if single else ROUNDING)


def constrained(
    model: FullModel,
    start: InitialNorm,
    goals: Sequence[Criterion],
    others: Sequence[VectorSet],
    wavenumbers: slice | Sequence[int] | None,
    *,
    whole: bool = False,
) -> Problem:
    """The space of such a problem, with nothing yet to maximise."""
    controls = (other.controls_in(model, start) for other in others)
    excluded = np.vstack([np.zeros((0, start.root.inputs)), *controls])

    zonal = all(goal.is_zonal(model) for goal in goals) and all(each.is_zonal for each in others)
    if (
        not whole
        and zonal
        and start.is_homogeneous
        and model.running.is_zonal
        and model.waves.zonal is not None
    ):
        domain = image = model.waves.zonal
    else:
        domain, image = Partition.whole(start.root.inputs), Partition.whole(model.state.size)
    if wavenumbers is not None:
        if not start.is_homogeneous:
            raise InputError(
                "wavenumbers can be limited with a named norm or a homogeneous background error, "
                "but not with an ensemble or an analysis error covariance"
            )
        domain = domain.restricted(_allowed(model, wavenumbers))

    if isinstance(start, NamedNorm) and (support := model.norm(start.name).support) is not None:
        domain = domain.restricted(support)

    return Problem([], domain, image, excluded)


def read_criteria(
    model: FullModel, criteria: Sequence[Mapping[str, Any]]
) -> tuple[tuple[Criterion, ...], list[float]]:
    """The criteria of a weighted solve, and their weights."""
    is_list = isinstance(criteria, Sequence) and len(criteria) > 0
    if not is_list or not all(isinstance(each, Mapping) and "time" in each for each in criteria):
        raise InputError("criteria must be a list of mappings such as {'time': '24h', 'weight': 2}")
    for each in criteria:
        for key in each:
            one_of(key, "each key of a criterion", ("time", "norm", "region", "weight"))
    goals = [Criterion.read(model, c["time"], c.get("norm"), c.get("region")) for c in criteria]
    return tuple(goals), [positive(each.get("weight", 1.0), "weight") for each in criteria]


def check_solver(solver: str, tol: float) -> None:
    """Refuse an unknown solver, or a tolerance that none can meet."""
    one_of(solver, "solver", ("auto", "dense", "lanczos"))
    if not ROUNDING <= positive(tol, "tol") < 1:
        raise InputError(f"tol must lie between {ROUNDING:g}, where rounding sets in, and 1")


def _allowed(model: FullModel, wanted: slice | Sequence[int]) -> Array:
    """Which elements of a control vector have the wanted wavenumbers."""
    numbers = model.waves.wavenumbers
    if numbers is None:
        raise InputError("this model has no wavenumbers to limit")
    known = f"the model has {numbers.min()} to {numbers.max()}"
    if isinstance(wanted, slice):
        first = 0 if wanted.start is None else whole_number(wanted.start, "a wavenumber", 0)
        last = numbers.max() if wanted.stop is None else whole_number(wanted.stop, "a wavenumber")
        allowed = np.isin(numbers, range(first, last + 1, wanted.step or 1))
    elif np.ndim(wanted) != 1:
        raise InputError("wavenumbers must be a list, or a slice such as slice(1, 10)")
    elif unknown := set(np.asarray(wanted).tolist()) - set(numbers.tolist()):
        raise InputError(f"there is no wavenumber {unknown.pop()!r}: {known}")
    else:
        allowed = np.isin(numbers, wanted)
    if not allowed.any():
        raise InputError(f"wavenumbers={wanted} selects none: {known}")
    return allowed


def size_at_time_zero(
    model: FullModel, start: InitialNorm, goals: Sequence[Criterion], weights: Sequence[float]
) -> float:
    """The eigenvalue of a typical perturbation that neither grows nor leaves the region."""
    noise = np.random.default_rng(0).standard_normal((1, start.root.inputs))
    state = start.root(noise / np.linalg.norm(noise))
    sizes = [np.sum(model.norm(goal.norm).factor(state) ** 2) for goal in goals]
    return float(np.dot(weights, sizes))
