"""Flows of users' own models."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError, ModelError
from xsv.labelled.arguments import is_number, positive
from xsv.labelled.cf import CODE, MODEL
from xsv.labelled.flow import Flow, bare_flow, read_flows, same_flow
from xsv.labelled.grid import coordinates, on_grid
from xsv.labelled.times import Time, seconds
from xsv.labelled.user.attached import Attached
from xsv.labelled.user.storage import read_layout, read_matrix, read_norms, user_model
from xsv.labelled.vectors import is_vector_set, read_vectors
from xsv.linalg.operators import Array
from xsv.models.protocol import Model
from xsv.models.user.autodiff import Differentiated
from xsv.models.user.dynamics import Dynamics, Functions, Matrix
from xsv.models.user.layout import Layout

State = xr.Dataset | xr.DataArray

_one_at_a_time = threading.RLock()
"""Wrapped Fortran and C often reuse their buffers, so threads take turns and results are copied."""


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
    start = _Start.read(
        xr.DataArray(np.zeros(entries.shape[0]), dims="element") if state is None else state,
        periodic,
    )
    if start.layout.size != entries.shape[0]:
        raise InputError(
            f"the matrix has {entries.shape[0]} rows and the state {start.layout.size} unmasked "
            "points"
        )
    return start.flow(dynamics, norms, time_unit)


def from_functions(
    state: State,
    tangent: Callable[[Any, float], Any],
    adjoint: Callable[[Any, float], Any],
    *,
    forecast: Callable[[Any, float], Any] | None = None,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by its tangent-linear and adjoint functions.

    Parameters
    ----------
    state
        The basic state. Its variables may have different dimensions, and NaN marks masked points.
    tangent
        `tangent(perturbation, time)` evolves one perturbation from time zero. It takes and returns
        what `state` is. Masked points arrive as zero, and what is returned there is ignored.
    adjoint
        The transpose of `tangent` under the plain sum over all unmasked points.
    forecast
        `forecast(state, time)`, the nonlinear model, if ensembles or the Taylor test are wanted.
    norms
        Norms by name; the first is the default, and "euclidean" is always there. Each is a mapping
        from variables to the weights of their squares, as from `total_energy`, or an invertible
        matrix W for the norm ‖Wx‖.
    time_unit
        How long one unit of the model's time is. With it, "48h" is understood as well as a number.
    periodic
        The period of any periodic dimension. Global longitudes are recognised without it.

    Returns
    -------
    xarray.Dataset
        A flow. Results name their fields `<variable>_initial` and `<variable>_evolved`.
    """
    if not all(map(callable, (tangent, adjoint, forecast or tangent))):
        raise InputError("tangent, adjoint and forecast must be functions of a state and a time")
    start = _Start.read(state, periodic)
    steps = [
        _Labelled(f, start.layout, isinstance(state, xr.DataArray)) for f in (tangent, adjoint)
    ]
    nonlinear = forecast and _Labelled(forecast, start.layout, isinstance(state, xr.DataArray))
    return start.flow(Functions(start.vector, steps[0], steps[1], nonlinear), norms, time_unit)


def from_jax(
    state: State,
    forecast: Callable[[Any, float], Any],
    *,
    norms: Mapping[str, Any] | None = None,
    time_unit: Time | None = None,
    periodic: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A model given by a nonlinear forecast in JAX, which is differentiated, compiled and batched.

    It runs in the precision that JAX is set to now. In single precision, `solve` says what
    tolerance it can reach.

    Parameters
    ----------
    state
        The basic state, as for `from_functions`.
    forecast
        `forecast(arrays, time)` takes and returns a dict with an array for each variable. The time
        is a plain Python number, so it can set the length of a `scan`.
    norms, time_unit, periodic
        As for `from_functions`.

    Returns
    -------
    xarray.Dataset
        A flow.
    """
    if not callable(forecast):
        raise InputError("forecast must be a function of a dict of arrays and a time")
    start = _Start.read(state, periodic)
    dtypes = {str(name): np.result_type(each.dtype, np.float32) for name, each in start.ds.items()}
    return start.flow(Differentiated(forecast, start.vector, dtypes), norms, time_unit)


def from_model(model: Model) -> xr.Dataset:
    """A flow of an object that follows the `Model` protocol, most easily by extending `BaseModel`.

    Parameters
    ----------
    model
        The model, with its basic state.
    """
    needed = (
        "state",
        "fields",
        "variables",
        "from_grid",
        "norm_names",
        "norm",
        "propagator",
        "traits",
    )
    if missing := [name for name in needed if not hasattr(model, name)]:
        raise InputError(f"the model lacks {', '.join(missing)}; see the Model protocol")
    return bare_flow(Flow(model, {}))


def attach(ds: xr.Dataset, flow: xr.Dataset) -> xr.Dataset:
    """Give a reopened result its model again.

    Parameters
    ----------
    ds
        A result of a model whose code no file can hold.
    flow
        The flow, made again as it was. For singular vectors, one run checks that it is the same.

    Returns
    -------
    xarray.Dataset
        The result, ready for any method.
    """
    model = read_flows(flow)[0]
    if MODEL not in ds.variables or ds[MODEL].values != flow[MODEL].values:
        raise InputError("the flow has other variables, norms or settings than this result's model")
    joined = ds.copy()
    joined.variables[MODEL].attrs[CODE] = Attached(model)
    ours, theirs = (model.starting_from(read_flows(each)[1].block[0]) for each in (joined, flow))
    if not same_flow(ours, theirs):
        raise InputError("the flow has another basic state than this result")
    if is_vector_set(ds):
        point = dict.fromkeys(set(ds["singular_value"].dims) - {"sv"}, 0)
        if "optimisation_time" in point:
            point["optimisation_time"] = int(ds["optimisation_time"].values.argmax())
        vectors = read_vectors(joined.isel(point))
        again = vectors.model.propagator(vectors.times[0])(vectors.initial[:1])
        saved = vectors.evolved[:1]
        if (gap := np.linalg.norm(again - saved) / np.linalg.norm(saved)) > 1e-4:
            raise InputError(
                f"this is another model: it evolves the first vector {gap:.1e} differently"
            )
    return joined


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
    with _one_at_a_time:
        return np.array(product(vector))


@dataclass(frozen=True)
class _Start:
    """A user's state as a Dataset, a layout and a vector."""

    ds: xr.Dataset
    layout: Layout
    vector: Array

    @classmethod
    def read(cls, state: State, periodic: Mapping[str, float] | None) -> "_Start":
        if isinstance(state, xr.DataArray):
            state = state.to_dataset(
                name="x" if state.name is None and "x" not in state.dims else state.name or "state"
            )
        if not isinstance(state, xr.Dataset):
            raise InputError(
                f"the state must be a Dataset or a DataArray, not a {type(state).__name__}"
            )
        ds = state.compute()
        layout = read_layout(
            ds, {dim: positive(each, "a period") for dim, each in (periodic or {}).items()}
        )
        return cls(
            ds,
            layout,
            layout.states({str(n): v.values[None] for n, v in ds.items()}, "the state")[0],
        )

    def flow(
        self, dynamics: Dynamics, norms: Mapping[str, Any] | None, time_unit: Time | None
    ) -> xr.Dataset:
        unit = None if time_unit is None else positive(seconds(time_unit, "time_unit"), "time_unit")
        model = user_model(self.layout, dynamics, read_norms(self.layout, norms), self.vector, unit)
        return bare_flow(
            Flow(model, {name: c for name, c in self.ds.coords.variables.items() if not c.ndim})
        )


@dataclass(frozen=True)
class _Labelled:
    """A user's function of one labelled state, as a function of a block of plain ones."""

    function: Callable[[Any, float], Any]
    layout: Layout
    is_array: bool

    def __call__(self, block: Mapping[str, Array], time: float) -> dict[str, Array]:
        variables = self.layout.variables
        coords = coordinates(axis for each in variables.values() for axis in each.axes)
        results: dict[str, list[Array]] = {name: [] for name in variables}
        for values in zip(*block.values(), strict=True):
            given = xr.Dataset(
                {
                    n: ([a.name for a in v.axes], x)
                    for (n, v), x in zip(variables.items(), values, strict=True)
                },
                coords,
            )
            with _one_at_a_time:
                final = self.function(next(iter(given.values())) if self.is_array else given, time)
                for name, each in results.items():
                    each.append(self._copy_of(final, name))
        return {name: np.array(each) for name, each in results.items()}

    def _copy_of(self, final: Any, name: str) -> Array:
        variables = self.layout.variables
        if isinstance(final, xr.DataArray) and len(variables) == 1:
            final = {name: final}
        if not isinstance(final, Mapping) or not isinstance(final.get(name), xr.DataArray):
            title = getattr(self.function, "__name__", "the function")
            raise ModelError(
                f"{title} must return labelled arrays like the state's, {name!r} among them"
            )
        return on_grid(final[name], variables[name].axes, f"the returned {name!r}").values.copy()
