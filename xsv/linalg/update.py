"""Square roots of the error covariance that is left after an analysis.

The background error is a control vector whose covariance is the identity. Y maps that vector to the
observations, scaled so that their errors have unit variance. The analysis error covariance is then
(I + YᵀY)⁻¹, and a root of it is a square matrix F with FFᵀ = (I + YᵀY)⁻¹.

`tick` reports finished work to a progress bar.
"""

from collections.abc import Callable

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator, matrix, unit_batches

_PANEL = 512
"""How many columns of a triangular matrix are multiplied at once."""

_MOST_KEPT = 2**25
"""In a large space, Y is kept as a matrix only if it has no more elements than this."""

_MOST_FACTORED = 8000
"""In a large space, the root for more observations than this is a series and not a factor.

The number decides which root stored control vectors refer to, so it must never change.
"""

_SERIES_ACCURACY = 1e-11
_LONGEST_SERIES = 3000


def explicit(operator: Operator, tick: Callable[[int], object] = lambda _: None) -> Array:
    """The matrix of an operator, found by rows or by columns, whichever are fewer."""
    if operator.outputs < operator.inputs:
        return explicit(operator.T, tick).T
    columns = np.empty((operator.inputs, operator.outputs))
    done = 0
    for unit_vectors in unit_batches(operator.inputs):
        columns[done : done + len(unit_vectors)] = operator(unit_vectors)
        done += len(unit_vectors)
        tick(len(unit_vectors))
    return columns.T


def posterior_root(
    observed: Operator,
    sign: int = 1,
    tick: Callable[[int], object] = lambda _: None,
    *,
    is_large: bool = False,
) -> Operator:
    """A square F with FFᵀ = (I + sign·YᵀY)⁻¹.

    Parameters
    ----------
    observed
        Y.
    sign
        1 to assimilate the observations, or -1 to take them away again.
    is_large
        Whether the control vector is too long for a square matrix of its size. Y is then kept as a
        matrix only if it has few rows, and many observations are assimilated with no matrix at all.
    """
    count, size = observed.outputs, observed.inputs
    if _needs_series(count, size, sign, is_large):
        return _chebyshev_root(observed.T @ observed)
    require_room(count, size, sign, is_large=is_large)

    # Factor the smaller of I + YᵀY and I + YYᵀ. If the first is LLᵀ, then F is L⁻ᵀ.
    if count >= size:
        lower = _cholesky_in_place(explicit(observed.T @ observed, tick), sign)
        return _invert_in_place(lower).T

    if _keeps_rows(count, size, is_large):
        rows = explicit(observed, tick)
        observed = matrix(rows)
        gram = rows @ rows.T
    else:
        gram = explicit(observed @ observed.T, tick)
    # If the second is LLᵀ, then F is I - sign·YᵀL⁻ᵀ(L + I)⁻¹Y (Andrews 1968).
    lower = _cholesky_in_place(gram, sign)
    shifted_inverse = _invert_in_place(lower + np.eye(count))
    inverse = _invert_in_place(lower)  # this overwrites L, and so comes second
    return _identity_minus(observed.T @ inverse.T @ shifted_inverse @ observed, sign)


def require_room(count: int, size: int, sign: int = 1, *, is_large: bool) -> None:
    """Refuse a `posterior_root` that cannot fit in memory, where Y is `count` by `size`."""
    if _needs_series(count, size, sign, is_large):
        return
    order = min(count, size)  # of the matrix that is factored
    numbers = order**2
    if _keeps_rows(count, size, is_large):
        numbers += order * size
    require_memory(
        1.5 * numbers,  # with room for temporary arrays
        task=f"assimilating {count} observations exactly",
        remedy="use fewer observations or a coarser model, or give a rank",
    )


def spectral_root(eigenvalues: Array, eigenvectors: Array) -> Operator:
    """The symmetric root of the inverse of a matrix that is the identity but for some eigenpairs.

    The eigenvectors are rows. The root is I - Σ(1 - 1/√λ)vvᵀ, summed over the pairs (λ, v).
    """
    scaled = matrix(np.sqrt(1 - eigenvalues**-0.5)[:, None] * eigenvectors)
    return _identity_minus(scaled.T @ scaled, sign=1)


def _needs_series(count: int, size: int, sign: int, is_large: bool) -> bool:
    """Whether there are too many observations to factor a matrix."""
    return is_large and sign > 0 and count > min(_MOST_FACTORED, size)


def _keeps_rows(count: int, size: int, is_large: bool) -> bool:
    """Whether Y is held as a matrix, so that applying the root runs no model."""
    return not is_large or count * size <= _MOST_KEPT


def _chebyshev_root(information: Operator) -> Operator:
    """(I + YᵀY)^(-1/2) as a Chebyshev series in YᵀY, which is the information matrix."""
    # The series holds between zero and this bound, which has a margin since it is an estimate.
    bound = 1.1 * _largest_eigenvalue(information)
    # The coefficients fall off as the powers of this ratio.
    ratio = (np.sqrt(1 + bound) - 1) / (np.sqrt(1 + bound) + 1)
    degree = int(np.ceil(np.log(_SERIES_ACCURACY) / np.log(ratio)))
    if degree > _LONGEST_SERIES:
        raise InputError(
            f"these observations are {np.sqrt(bound):.0f} times as accurate as the background, too "
            "much so to assimilate without a matrix; thin them, or give a rank"
        )
    series = np.polynomial.Chebyshev.interpolate(lambda x: (1 + x) ** -0.5, degree, (0, bound))
    coefficients = series.coef

    def apply(block: Array) -> Array:
        # With X = 2YᵀY/bound - I, the polynomials are T₀ = I, T₁ = X and Tₖ₊₁ = 2XTₖ - Tₖ₋₁.
        previous = None
        current = block
        total = coefficients[0] * block
        for coefficient in coefficients[1:]:
            following = 2 / bound * information(current) - current
            if previous is not None:
                following = 2 * following - previous
            previous, current = current, following
            total += coefficient * current
        return total

    return Operator(information.inputs, information.inputs, apply, apply)


def _largest_eigenvalue(symmetric: Operator) -> float:
    """The largest eigenvalue to about three figures. The estimate is the same every time."""
    size = symmetric.inputs
    for_scipy = scipy.sparse.linalg.LinearOperator(
        (size, size), lambda vector: symmetric(vector.reshape(1, -1)), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(size)
    eigenvalues, _ = scipy.sparse.linalg.eigsh(for_scipy, 1, v0=start, tol=1e-3)
    return eigenvalues[0]


def _cholesky_in_place(gram: Array, sign: int) -> Array:
    """The lower Cholesky factor of I + sign·gram. The argument is overwritten."""
    gram *= sign
    gram[np.diag_indices_from(gram)] += 1
    return scipy.linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)


def _invert_in_place(lower: Array) -> Operator:
    """The inverse of a lower triangular matrix. The argument is overwritten."""
    inverse, _ = scipy.linalg.lapack.dtrtri(lower, lower=1, overwrite_c=1)
    size = len(inverse)

    # Both directions have a short cut for a block with few columns that are not zero. A covariance
    # is often applied to all the unit vectors, which only pick out rows or columns of the matrix.
    # Otherwise they go by panels of columns, which skip most of the zeros above the diagonal.
    # SciPy's trmm would skip them too, but its threads fight NumPy's.
    def forward(block: Array) -> Array:
        used = np.flatnonzero(block.any(axis=0))
        if len(used) <= len(block):
            return block[:, used] @ inverse.T[used]
        product = np.zeros(block.shape)
        for start in range(0, size, _PANEL):
            panel = slice(start, start + _PANEL)
            product[:, start:] += block[:, panel] @ inverse[start:, panel].T
        return product

    def backward(block: Array) -> Array:
        used = np.flatnonzero(block.any(axis=0))
        if len(used) <= len(block):
            return block[:, used] @ inverse[used]
        product = np.zeros(block.shape)
        for start in range(0, size, _PANEL):
            panel = slice(start, start + _PANEL)
            product[:, panel] = block[:, start:] @ inverse[start:, panel]
        return product

    return Operator(size, size, forward, backward)


def _identity_minus(change: Operator, sign: int) -> Operator:
    """I - sign·change."""
    size = change.inputs
    return Operator(size, size, lambda x: x - sign * change(x), lambda y: y - sign * change.T(y))
