"""A flow of a matrix or a linear operator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.flows.user.start import Start, State, one_at_a_time, read_step
from xsv.labelled.conventions.times import Time
from xsv.labelled.user.norms import has_imaginary_part, in_pairs, read_matrix
from xsv.linalg.operators import Array
from xsv.models.user.dynamics import Matrix


def from_matrix(
    matrix: Any,
    step: Time | None = None,
    *,
    state: State | None = None,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A linear model: dx/dt = matrix @ x, or with `step`, x(t + step) = matrix @ x(t).

    Parameters
    ----------
    matrix
        A dense or sparse matrix, which is stored with every result, or a SciPy LinearOperator.
        If it, the state or a norm is complex, each variable gains a last dimension `part`, and a
        vector stands for all its phases.
    step
        The time over which the matrix propagates. Times must then be multiples of it. A length of
        time such as "30 days" is also the default `time_unit`.
    state
        Labels for the elements: its variables in order, each flattened, without masked points.
        The default is `x` along `element`.
    norms, time_unit, periodic
        As for `from_functions`.

    Returns
    -------
    xarray.Dataset
        A flow.

    Examples
    --------
    >>> sheared = xsv.from_matrix(np.array([[-1.0, 10.0], [0.0, -2.0]]))
    >>> sheared.sv.solve(0.7, 1)["singular_value"].values.round(2)
    array([2.56])
    """
    is_operator = isinstance(matrix, scipy.sparse.linalg.LinearOperator)
    entries = _read_operator(matrix) if is_operator else read_matrix(matrix, "the matrix")
    length, time_unit = read_step(step, time_unit)
    size = entries.shape[0]
    state = xr.DataArray(np.zeros(size), dims="element") if state is None else state
    is_complex = (
        entries.dtype.kind == "c"
        or any(map(np.iscomplexobj, state.values() if isinstance(state, xr.Dataset) else [state]))
        or any(map(has_imaginary_part, norms.values() if isinstance(norms, Mapping) else ()))
    )
    start = Start.read(state, periodic, is_complex=is_complex)
    if (points := start.layout.size // (1 + is_complex)) != size:
        raise InputError(f"the matrix has {size} rows and the state {points} unmasked points")
    if is_complex:
        entries = _operator_in_pairs(entries) if is_operator else in_pairs(entries)
    dynamics = Matrix(entries, length)
    return start.flow(dynamics, norms, time_unit)


def _operator_in_pairs(operator: Any) -> Any:
    forward, backward = (partial(_on_pairs, each) for each in (operator.matvec, operator.rmatvec))
    return scipy.sparse.linalg.LinearOperator(
        (2 * operator.shape[0],) * 2, matvec=forward, rmatvec=backward, dtype=float
    )


def _on_pairs(product: Callable[[Array], Array], pairs: Array) -> Array:
    vector = np.ascontiguousarray(pairs, float).ravel().view(complex)
    return np.ascontiguousarray(product(vector), complex).view(float)


def _read_operator(operator: Any) -> Any:
    """A user's LinearOperator, run on one vector at a time."""
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"the operator must be square; its shape is {operator.shape}")
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        raise InputError("the operator needs an rmatvec, which is the adjoint") from None
    forward, backward = (partial(_in_turn, each) for each in (operator.matvec, operator.rmatvec))
    return scipy.sparse.linalg.LinearOperator(
        operator.shape, matvec=forward, rmatvec=backward, dtype=operator.dtype
    )


def _in_turn(product: Callable[[Array], Array], vector: Array) -> Array:
    with one_at_a_time:
        return np.array(product(vector))
