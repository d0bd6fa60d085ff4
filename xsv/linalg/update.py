"""Square roots of (I + YᵀY)⁻¹: what observations Y leave of a white error."""

from collections.abc import Callable

import numpy as np
import scipy

from xsv._system import require_memory
from xsv.linalg.operators import Array, Operator, matrix, unit_batches


def explicit(operator: Operator, tick: Callable[[int], object] = lambda _: None) -> Array:
    """The matrix of an operator, by rows or by columns, whichever are fewer."""
    if operator.outputs < operator.inputs:
        return explicit(operator.T, tick).T
    columns = np.empty((operator.inputs, operator.outputs))
    for units in unit_batches(operator.inputs):
        columns[units.argmax(axis=1)] = operator(units)
        tick(len(units))
    return columns.T


def posterior_root(
    observed: Operator, sign: int = 1, tick: Callable[[int], object] = lambda _: None
) -> Operator:
    """A square F with FFᵀ = (I + sign·YᵀY)⁻¹, where Y is `observed`.

    It factors the smaller of I + YᵀY and I + YYᵀ; the second gives the form of Andrews (1968).
    A sign of -1 takes observations away.
    """
    count, size = observed.outputs, observed.inputs
    require_memory(
        1.5 * min(count, size) * (size + min(count, size)),
        task=f"assimilating {count} observations exactly",
        remedy="use fewer observations or a coarser model, or give a rank",
    )
    if count >= size:
        lower = _cholesky(explicit(observed.T @ observed, tick), sign)
        return _inverse(lower).T
    rows = explicit(observed, tick)
    lower = _cholesky(rows @ rows.T, sign)
    change = matrix(rows).T @ _inverse(lower).T @ _inverse(lower + np.eye(count)) @ matrix(rows)
    return _identity_less(change, sign)


def spectral_root(eigenvalues: Array, eigenvectors: Array) -> Operator:
    """The symmetric root of the inverse of a matrix that is I but for some eigenpairs (rows)."""
    scaled = np.sqrt(1 - eigenvalues**-0.5)[:, None] * eigenvectors
    return _identity_less(matrix(scaled).T @ matrix(scaled), 1)


def _cholesky(gram: Array, sign: int) -> Array:
    """The lower factor of I + sign·gram, which overwrites `gram`."""
    gram *= sign
    gram[np.diag_indices_from(gram)] += 1
    return scipy.linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)


def _inverse(lower: Array) -> Operator:
    def solve(block: Array, transposed: bool) -> Array:
        return scipy.linalg.solve_triangular(
            lower, block.T, trans=1 if transposed else 0, lower=True, check_finite=False
        ).T

    return Operator(len(lower), len(lower), lambda x: solve(x, False), lambda y: solve(y, True))


def _identity_less(change: Operator, sign: int) -> Operator:
    size = change.inputs
    return Operator(size, size, lambda x: x - sign * change(x), lambda y: y - sign * change.T(y))
