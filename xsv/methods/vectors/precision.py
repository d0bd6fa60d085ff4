"""Solving with integrations in single precision, and checking the result in double precision.

Single precision runs about twice as fast, but a solver cannot see the rounding error of its own
integrations. So one *probe* vector is integrated in both precisions, and the difference between the
two results is added to the residuals. If they then exceed the tolerance, the solve is repeated in
double precision.

A `Task` is the problem for the solvers, with its flow and its norms. `search.py` solves it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xsv.errors import ConvergenceError
from xsv.labelled.conventions.arguments import one_of
from xsv.linalg.operators import Array
from xsv.linalg.subspace import project_out, span
from xsv.methods.vectors.search import Outcome, RoundingError, SolverOptions, Task, search
from xsv.models.capabilities import FullModel

_LOOSE_TOL = 1e-3
"""The smallest `tol` for which `precision="auto"` chooses single precision."""

_SHARE_FOR_ROUNDING = 0.2
"""The share of `tol` that the search in single precision leaves for rounding."""


def wants_single(precision: str, model: FullModel, tol: float) -> bool:
    """Whether to solve in single precision."""
    one_of(precision, "precision", ("auto", "single", "double"))
    if precision == "auto":
        return model.running.gains_from_single and tol >= _LOOSE_TOL
    return precision == "single"


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A search in single precision, with what is needed to check it."""

    outcome: Outcome

    probe: Array
    """A sum of all the vectors with random signs, each divided by its eigenvalue.

    Residuals are relative to their eigenvalues, so the error of the probe covers them all at once.
    """

    probe_scale: float
    """A factor that the probe includes, to keep it near unit length: the smallest eigenvalue."""

    product: Array
    """The problem's operator times the probe, in single precision."""


def search_in_single(
    pose_task: Callable[..., Task], options: SolverOptions, *, insist: bool
) -> Outcome:
    """Search in single precision, and go on in double precision if the check fails.

    `pose_task(single=...)` gives the task in either precision. If `insist` is true, a failed check
    is an error instead.
    """
    tol = options.tol
    # The first task is not kept, so that its stored trajectory makes room for the second's.
    attempt = _attempt(pose_task(single=True), options)
    task = pose_task(single=False)

    spent = 0
    guesses = None
    if attempt is not None:
        vectors = attempt.outcome.vectors
        # The probe takes one run for each criterion, in each precision.
        spent = attempt.outcome.integrations + 2 * len(task.criteria)
        residuals = vectors.columns["residual"] + _residual_from_rounding(attempt, task)
        if residuals.max() <= tol:
            vectors = replace(vectors, columns=vectors.columns | {"residual": residuals})
            return Outcome(vectors, spent, attempt.outcome.solver, tol, precision="single")
        guesses = vectors.control

    if insist:
        raise ConvergenceError(
            f"single precision cannot reach tol={tol:g} here; raise tol, ask for fewer vectors, or "
            "use precision='double'"
        )
    outcome = search(task.with_guesses(guesses), options)
    return replace(outcome, integrations=spent + outcome.integrations)


def _attempt(single_task: Task, options: SolverOptions) -> _Attempt | None:
    """Search in single precision and run the probe. None means that the search itself failed."""
    stricter = replace(options, tol=(1 - _SHARE_FOR_ROUNDING) * options.tol)
    try:
        outcome = search(single_task, stricter)
    except RoundingError:
        return None
    vectors = outcome.vectors
    eigenvalues = vectors.values**2 + 1e-300  # never zero, since they are divided by
    smallest = eigenvalues[-1]
    signs = np.random.default_rng(0).choice([-1, 1], (1, len(vectors)))
    probe = (signs * smallest / eigenvalues) @ vectors.control
    return _Attempt(outcome, probe, smallest, single_task.problem.applied(probe)[0])


def _residual_from_rounding(attempt: _Attempt, double_task: Task) -> float:
    """What the rounding of single precision adds to the residuals of all the vectors together."""
    problem = double_task.problem
    exact_product = problem.applied(attempt.probe)[0]
    # An error in a direction that the search excludes does no harm.
    error = project_out(span(problem.excluded), (exact_product - attempt.product)[0])
    return float(np.linalg.norm(error) / attempt.probe_scale)
