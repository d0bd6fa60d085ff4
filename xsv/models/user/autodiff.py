"""Tangent and adjoint models of a JAX forecast, by automatic differentiation.

JAX is optional, so every function imports it for itself.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Block, Code, block_length
from xsv.models.user.layout import Layout

_BATCH_SIZES = (16, 4, 1)
"""JAX compiles anew for every size of batch, so blocks are cut into batches of these few sizes."""

_Kind = Literal["forecast", "tangent", "adjoint"]


class JaxForecast(Code):
    """A function from a dict of arrays, of the types in `dtypes`, and a time to another dict."""

    derivatives = "automatic"

    def __init__(self, function: Callable[..., Any], dtypes: Mapping[str, Any]) -> None:
        try:
            import jax
        except ImportError as error:
            raise InputError("from_jax needs JAX; install xsv with its extra 'jax'") from error
        super().__init__()
        self._function = function
        # A worker process does not inherit the user's choice of precision.
        self._is_double = bool(jax.config.read("jax_enable_x64"))
        self._dtypes = dict(dtypes)
        if not self._is_double:
            self._dtypes = dict.fromkeys(dtypes, np.float32)

    def __getstate__(self) -> dict[str, Any]:
        # Every process compiles for itself.
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return self._forecasts(partial(self._in_batches, "forecast", {}), layout, states, times)

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        basic = layout.arrays_of_one(state, 0.0)
        tangent = partial(self._in_batches, "tangent", basic)
        adjoint = partial(self._in_batches, "adjoint", basic)
        return self._operator(tangent, adjoint, layout, time)

    def derivative_fault(self, layout: Layout, state: Array, time: float) -> str | None:
        import jax

        basic = self._cast(layout.arrays_of_one(state, 0.0))
        with jax.enable_x64(self._is_double):
            # JAX would trace one and the same function only once.
            first, second = (
                jax.make_jaxpr(partial(_final_state, self._function, time))(basic) for _ in range(2)
            )
        constants = zip(first.consts, second.consts, strict=False)
        have_same_constants = all(
            np.array_equal(one, other, equal_nan=True)
            for one, other in constants
            if jax.numpy.issubdtype(one.dtype, np.number) or one.dtype == bool
        )
        if not have_same_constants:
            return "the forecast draws other random numbers at each call, so fix its seed"
        if "stop_gradient" in str(first):
            return "the forecast calls stop_gradient, so remove that, or use from_forecast"
        return None

    @cached_property
    def _compiled(self) -> dict[_Kind, Callable[..., Any]]:
        """The three models, each as a function of the basic state, a batch and the time."""
        import jax

        models: dict[_Kind, Callable[..., Any]] = {
            "forecast": _forecast,
            "tangent": _tangent,
            "adjoint": _adjoint,
        }
        # The time is static, so that a forecast can take the length of a loop from it.
        return {
            kind: jax.jit(partial(model, self._function), static_argnums=2)
            for kind, model in models.items()
        }

    def _in_batches(
        self, kind: _Kind, basic: Mapping[str, Array], _: Layout, block: Block, time: float
    ) -> Block:
        import jax

        basic = self._cast(basic)
        results = []
        with jax.enable_x64(self._is_double):
            for rows in _batches(block_length(block)):
                batch = self._cast({name: array[rows] for name, array in block.items()})
                results.append(self._compiled[kind](basic, batch, time))
        return {
            name: np.concatenate([np.asarray(result[name]) for result in results]) for name in block
        }

    def _cast(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {name: np.asarray(array, self._dtypes[name]) for name, array in arrays.items()}


def _batches(count: int) -> Iterator[slice]:
    """Cut some rows into batches of the allowed sizes, the largest first."""
    start = 0
    for size in _BATCH_SIZES:
        while start + size <= count:
            yield slice(start, start + size)
            start += size


def _final_state(function: Callable[..., Any], time: float, state: Any) -> Any:
    """The user's forecast of one state, without any extra variables that it returns."""
    final = function(dict(state), time)
    if not isinstance(final, Mapping) or not state.keys() <= final.keys():
        raise ModelError(f"the forecast must return a dict with {', '.join(map(repr, state))}")
    return {name: final[name] for name in state}


def _forecast(function: Callable[..., Any], _: Any, states: Any, time: float) -> Any:
    import jax

    return jax.vmap(partial(_final_state, function, time))(states)


def _tangent(function: Callable[..., Any], basic: Any, perturbations: Any, time: float) -> Any:
    import jax

    run = partial(_final_state, function, time)

    def by_forward_mode(perturbation: Any) -> Any:
        _, evolved = jax.jvp(run, (basic,), (perturbation,))
        return evolved

    try:
        return jax.vmap(by_forward_mode)(perturbations)
    except (TypeError, NotImplementedError):
        # `odeint` and `custom_vjp` have only reverse mode. The adjoint is linear, so reverse mode
        # applied to the adjoint gives the tangent-linear model.
        final, adjoint = jax.vjp(run, basic)
        _, adjoint_of_adjoint = jax.vjp(adjoint, jax.tree.map(jax.numpy.zeros_like, final))
        (evolved,) = jax.vmap(adjoint_of_adjoint)((perturbations,))
        return evolved


def _adjoint(function: Callable[..., Any], basic: Any, gradients: Any, time: float) -> Any:
    import jax

    final, adjoint = jax.vjp(partial(_final_state, function, time), basic)
    # The forecast may return another precision than it was given.
    gradients = {name: array.astype(final[name].dtype) for name, array in gradients.items()}
    (initial_gradients,) = jax.vmap(adjoint)(gradients)
    return initial_gradients
