"""A solve whose integrations are in single precision, and its check in double."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from xsv.errors import ConvergenceError
from xsv.labelled.conventions.arguments import one_of
from xsv.linalg.subspace import project_out, span
from xsv.methods.vectors.search import RoundingError, Task
from xsv.models.capabilities import FullModel

_LOOSE = 1e-3
"""The least `tol` at which single precision is chosen unasked."""

_RESERVE = 0.2
"""The share of `tol` that is left for rounding."""


def wants_single(precision: str, model: FullModel, tol: float) -> bool:
    """Whether to solve in single precision."""
    if one_of(precision, "precision", ("auto", "single", "double")) == "auto":
        return model.running.gains_from_single and tol >= _LOOSE
    return precision == "single"


def found_in_single(
    posed: Callable[[bool], Task],
    find: Callable[[Task, float], dict[str, Any]],
    tol: float,
    *,
    insist: bool,
) -> dict[str, Any]:
    """What `find` gives for the task posed in single precision, if that holds in double.

    One run in each precision, of a random sum of the vectors over their eigenvalues, measures what
    rounding adds to all the residuals together. If that is too much, double precision takes over.
    """
    task, runs, guesses = posed(True), 0, None
    with suppress(RoundingError):
        result = find(task, (1 - _RESERVE) * tol)
        vectors, runs = result["vectors"], result["integrations"] + 2 * len(task.goals)
        guesses, eigenvalues = vectors.control, vectors.columns["singular_value"] ** 2 + 1e-300
        signs = np.random.default_rng(0).choice([-1, 1], (1, len(vectors)))
        probe = signs * eigenvalues[-1] / eigenvalues @ guesses
        rough = task.problem.applied(probe)[0]
    del task  # its trajectory makes room for the other's

    task = posed(False)
    if guesses is not None:
        exact = task.problem.applied(probe)[0]
        error = project_out(span(task.problem.excluded), (exact - rough)[0])
        residuals = vectors.columns["residual"] + np.linalg.norm(error) / eigenvalues[-1]
        if residuals.max() <= tol:
            vectors = replace(vectors, columns=vectors.columns | {"residual": residuals})
            checked = {"vectors": vectors, "integrations": runs, "tol": tol, "precision": "single"}
            return result | checked
    if insist:
        raise ConvergenceError(
            f"single precision cannot reach tol={tol:g} here; raise tol, ask for fewer vectors, or "
            "use precision='double'"
        )
    result = find(replace(task, problem=replace(task.problem, guesses=guesses)), tol)
    return result | {"integrations": runs + result["integrations"]}
