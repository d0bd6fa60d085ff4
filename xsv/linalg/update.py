"""Square roots of (I + YᵀY)⁻¹: what observations Y leave of a white error."""

from collections.abc import Callable

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator, matrix, unit_batches

_PANEL = 512
_MOST_KEPT = 2**25
_LONGEST_SERIES = 3000

_MOST_FACTORED = 8000
"""It decides which root stored control vectors refer to, so it must never change."""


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
    observed: Operator,
    sign: int = 1,
    tick: Callable[[int], object] = lambda _: None,
    *,
    is_large: bool = False,
) -> Operator:
    """A square F with FFᵀ = (I + sign·YᵀY)⁻¹, where Y is `observed`.

    It factors the smaller of I + YᵀY and I + YYᵀ; the second gives the form of Andrews (1968).
    A sign of -1 takes observations away. If the space `is_large`, the first is never formed, nor
    is Y beyond a few rows; and with many observations nothing is.
    """
    count, size = observed.outputs, observed.inputs
    if _is_series(count, size, sign, is_large):
        return _polynomial_root(observed.T @ observed)
    require_room(count, size, sign, is_large=is_large)
    if count >= size:
        lower = _cholesky(explicit(observed.T @ observed, tick), sign)
        return _inverse(lower).T
    if _keeps_rows(count, size, is_large):
        rows = explicit(observed, tick)
        observed, gram = matrix(rows), rows @ rows.T
    else:
        gram = explicit(observed @ observed.T, tick)
    lower = _cholesky(gram, sign)
    shifted = _inverse(lower + np.eye(count))
    return _identity_less(observed.T @ _inverse(lower).T @ shifted @ observed, sign)


def require_room(count: int, size: int, sign: int = 1, *, is_large: bool) -> None:
    """Refuse a `posterior_root` for so many observations that it cannot fit."""
    if not _is_series(count, size, sign, is_large):
        require_memory(
            1.5 * min(count, size) * (_keeps_rows(count, size, is_large) * size + min(count, size)),
            task=f"assimilating {count} observations exactly",
            remedy="use fewer observations or a coarser model, or give a rank",
        )


def _is_series(count: int, size: int, sign: int, is_large: bool) -> bool:
    return is_large and sign > 0 and count > min(_MOST_FACTORED, size)


def _keeps_rows(count: int, size: int, is_large: bool) -> bool:
    return not is_large or count * size <= _MOST_KEPT


def _polynomial_root(information: Operator) -> Operator:
    """(I + YᵀY)^(-1/2) as a Chebyshev series in YᵀY, to about eleven figures."""
    size = information.inputs
    product = scipy.sparse.linalg.LinearOperator(
        (size, size), lambda x: information(x.reshape(1, -1)), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(size)
    top = 1.1 * scipy.sparse.linalg.eigsh(product, 1, v0=start, tol=1e-3)[0][0]
    # The terms fall off as a power of this ratio.
    ratio = (np.sqrt(1 + top) - 1) / (np.sqrt(1 + top) + 1)
    degree = int(np.ceil(np.log(1e-11) / np.log(ratio)))
    if degree > _LONGEST_SERIES:
        raise InputError(
            f"these observations are {np.sqrt(top):.0f} times as accurate as the background, too "
            "much so to assimilate without a matrix; thin them, or give a rank"
        )
    terms = np.polynomial.Chebyshev.interpolate(lambda x: (1 + x) ** -0.5, degree, (0, top)).coef

    def apply(block: Array) -> Array:
        before, now, total = None, block, terms[0] * block
        for term in terms[1:]:
            turned = 2 / top * information(now) - now
            before, now = now, turned if before is None else 2 * turned - before
            total += term * now
        return total

    return Operator(size, size, apply, apply)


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
    """The inverse of a lower triangle, which overwrites it."""
    inverse = scipy.linalg.lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]

    def multiply(block: Array, transposed: bool) -> Array:
        # Unit vectors only pick out rows or columns, and a covariance is often asked for them all.
        used = np.flatnonzero(block.any(axis=0))
        if len(used) <= len(block):
            return block[:, used] @ (inverse if transposed else inverse.T)[used]
        # Panels skip most of the zeros. SciPy's trmm would too, but its threads fight NumPy's.
        product = np.zeros(block.shape)
        for start in range(0, len(inverse), _PANEL):
            own = slice(start, start + _PANEL)
            if transposed:
                product[:, own] = block[:, start:] @ inverse[start:, own]
            else:
                product[:, start:] += block[:, own] @ inverse[start:, own].T
        return product

    return Operator(
        len(lower), len(lower), lambda x: multiply(x, False), lambda y: multiply(y, True)
    )


def _identity_less(change: Operator, sign: int) -> Operator:
    size = change.inputs
    return Operator(size, size, lambda x: x - sign * change(x), lambda y: y - sign * change.T(y))
