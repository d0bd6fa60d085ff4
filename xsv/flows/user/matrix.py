"""A flow of a matrix or a linear operator."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.flows.user.start import Start, State, one_at_a_time
from xsv.labelled.arguments import is_number, positive
from xsv.labelled.times import Time, seconds
from xsv.labelled.user.norms import read_matrix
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
    """
    is_operator = isinstance(matrix, scipy.sparse.linalg.LinearOperator)
    entries = _read_operator(matrix) if is_operator else read_matrix(matrix, "the matrix")
    if step is not None and not is_number(step):
        time_unit = step if time_unit is None else time_unit
        step = seconds(step, "step") / positive(seconds(time_unit, "time_unit"), "time_unit")
    dynamics = Matrix(entries, None if step is None else positive(step, "step"))
    start = Start.read(
        xr.DataArray(np.zeros(entries.shape[0]), dims="element") if state is None else state,
        periodic,
    )
    if start.layout.size != entries.shape[0]:
        raise InputError(
            f"the matrix has {entries.shape[0]} rows and the state {start.layout.size} unmasked "
            "points"
        )
    return start.flow(dynamics, norms, time_unit)


def _read_operator(operator: Any) -> Any:
    """A user's LinearOperator, run on one vector at a time."""
    if operator.shape[0] != operator.shape[1] or operator.dtype.kind == "c":
        raise InputError(
            f"the operator must be real and square; it is {operator.dtype}, {operator.shape}"
        )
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
