"""Tangent and adjoint models of a JAX forecast, by automatic differentiation."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Functions
from xsv.models.user.layout import Layout

_BATCHES = (16, 4, 1)
"""Every size of batch is compiled anew, so blocks are cut into these few."""


class Differentiated(Functions):
    """A forecast from dict to dict of arrays, each of the type that `dtypes` gives."""

    def __init__(
        self, function: Callable[..., Any], state: Array, dtypes: Mapping[str, Any]
    ) -> None:
        try:
            import jax
        except ImportError as error:
            raise InputError("from_jax needs JAX; install xsv with its extra 'jax'") from error
        nonlinear = partial(self._batched, "forecast", None)
        super().__init__(state, nonlinear, nonlinear, nonlinear)
        self._function = function
        # A worker process does not inherit the user's choice of precision.
        self._double = bool(jax.config.read("jax_enable_x64"))
        self.dtypes = {
            name: dtype if self._double else np.float32 for name, dtype in dtypes.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        basic = {name: each[0] for name, each in layout.arrays(state[None], 0.0).items()}
        tangent, adjoint = (partial(self._batched, kind, basic) for kind in ("tangent", "adjoint"))
        return self._linear(layout, tangent, adjoint, time)

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        import jax

        def run(state: Any, time: float) -> Any:
            final = self._function(dict(state), time)
            if not isinstance(final, Mapping) or not state.keys() <= final.keys():
                raise ModelError(
                    f"the forecast must return a dict with {', '.join(map(repr, state))}"
                )
            return {name: final[name] for name in state}

        def forecast(_: None, block: Any, time: float) -> Any:
            return jax.vmap(partial(run, time=time))(block)

        def tangent(basic: Any, block: Any, time: float) -> Any:
            try:
                return jax.vmap(lambda x: jax.jvp(partial(run, time=time), (basic,), (x,))[1])(
                    block
                )
            except (TypeError, NotImplementedError):
                # `odeint` and `custom_vjp` have only reverse mode. The adjoint is linear, so
                # reverse mode applied to it gives the tangent-linear model.
                final, backward = jax.vjp(partial(run, time=time), basic)
                forward = jax.vjp(backward, jax.tree.map(jax.numpy.zeros_like, final))[1]
                return jax.vmap(lambda x: forward((x,))[0])(block)

        def adjoint(basic: Any, block: Any, time: float) -> Any:
            final, backward = jax.vjp(partial(run, time=time), basic)
            return jax.vmap(backward)(
                {name: block[name].astype(final[name].dtype) for name in block}
            )[0]

        return {
            each.__name__: jax.jit(each, static_argnums=2) for each in (forecast, tangent, adjoint)
        }

    def _batched(
        self, kind: str, basic: Mapping[str, Array] | None, block: Mapping[str, Array], time: float
    ) -> dict[str, Array]:
        import jax

        def cast(arrays: Mapping[str, Array], rows: Any) -> dict[str, Array]:
            return {
                name: np.asarray(each[rows], self.dtypes[name]) for name, each in arrays.items()
            }

        done, total, parts = 0, len(next(iter(block.values()))), []
        with jax.enable_x64(self._double):
            while done < total:
                size = next(size for size in _BATCHES if size <= total - done)
                rows = slice(done, done := done + size)
                parts.append(
                    self._compiled[kind](basic and cast(basic, ...), cast(block, rows), time)
                )
        return {name: np.concatenate([np.asarray(part[name]) for part in parts]) for name in block}
