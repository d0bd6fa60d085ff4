"""A flow of a matrix or a linear operator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.flows.user.start import Start, State, one_at_a_time, read_timing
from xsv.labelled.conventions.times import Time
from xsv.labelled.user.matrices import as_real_matrix, read_matrix
from xsv.labelled.user.norms import has_imaginary_part
from xsv.linalg.operators import Array
from xsv.models.user.matrix import Matrix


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
    timing = read_timing(step, time_unit)
    rows = entries.shape[0]
    if state is None:
        state = xr.DataArray(np.zeros(rows), dims="element")

    is_complex = _is_anything_complex(entries, state, norms)
    start = Start.read(state, periodic, is_complex=is_complex)
    if start.layout.points != rows:
        raise InputError(
            f"the matrix has {rows} rows and the state {start.layout.points} unmasked points"
        )
    if is_complex:
        entries = _as_real_operator(entries) if is_operator else as_real_matrix(entries)
    return start.flow(Matrix(entries, timing.step), norms, timing.time_unit)


def _is_anything_complex(entries: Any, state: State, norms: Mapping[str, Any] | None) -> bool:
    if entries.dtype.kind == "c":
        return True
    fields = list(state.values()) if isinstance(state, xr.Dataset) else [state]
    if any(np.iscomplexobj(field) for field in fields):
        return True
    return isinstance(norms, Mapping) and any(has_imaginary_part(norm) for norm in norms.values())


def _read_operator(operator: Any) -> Any:
    """A user's LinearOperator, made to run on one vector at a time."""
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"the operator must be square; its shape is {operator.shape}")
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        raise InputError("the operator needs an rmatvec, which is the adjoint") from None
    return scipy.sparse.linalg.LinearOperator(
        operator.shape,
        matvec=partial(_product_in_turn, operator.matvec),
        rmatvec=partial(_product_in_turn, operator.rmatvec),
        dtype=operator.dtype,
    )


def _product_in_turn(product: Callable[[Array], Array], vector: Array) -> Array:
    with one_at_a_time:
        return np.array(product(vector))  # a copy, in case the operator reuses its buffer


def _as_real_operator(operator: Any) -> Any:
    """A complex operator as the real one that acts on real and imaginary parts, taken in turn."""
    size = 2 * operator.shape[0]
    return scipy.sparse.linalg.LinearOperator(
        (size, size),
        matvec=partial(_product_of_parts, operator.matvec),
        rmatvec=partial(_product_of_parts, operator.rmatvec),
        dtype=float,
    )


def _product_of_parts(product: Callable[[Array], Array], parts: Array) -> Array:
    # NumPy keeps the two parts of a complex number side by side too, so a view converts.
    vector = np.ascontiguousarray(parts, float).ravel().view(complex)
    return np.ascontiguousarray(product(vector), complex).view(float)
