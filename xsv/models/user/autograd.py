"""Tangent and adjoint models of a PyTorch forecast, by automatic differentiation."""

import threading
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Functions
from xsv.models.user.layout import Layout

Tensors = tuple[Any, ...]
Map = Callable[[Tensors], Tensors]

_lock = threading.RLock()
"""The levels of forward differentiation belong to the whole process."""


class Traced(Functions):
    """A forecast from dict to dict of tensors, each of the type that `dtypes` gives."""

    def __init__(
        self,
        function: Callable[..., Any],
        state: Array,
        dtypes: Mapping[str, Any],
        step: float | None,
        device: Any,
    ) -> None:
        try:
            import torch  # noqa: F401
        except ImportError as error:
            raise InputError(
                "from_torch needs PyTorch; install xsv with its extra 'torch'"
            ) from error
        super().__init__(state, self._nonlinear, self._nonlinear, self._nonlinear, step)
        self._function, self._dtypes, self._device = function, dict(dtypes), device

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        maps: list[Map] = []

        def linear(which: int, block: Mapping[str, Array], _: float) -> dict[str, Array]:
            with _lock:
                if not maps:
                    basic = {
                        name: each[0] for name, each in layout.arrays(state[None], 0.0).items()
                    }
                    self._nonlinear({name: each[None] for name, each in basic.items()}, time)
                    maps.extend(_linearised(partial(self._called, time), self._tensors(basic)))
                return self._each(maps[which], block)

        return self._linear(layout, partial(linear, 0), partial(linear, 1), time)

    def _nonlinear(self, block: Mapping[str, Array], time: float) -> dict[str, Array]:
        import torch

        with _lock, torch.no_grad():
            try:
                return self._each(partial(self._called, time), block)
            except RuntimeError as error:
                # NumPy's numbers are double unless one takes care, and a network's are single.
                if "ouble" not in str(error) or np.float64 not in self._dtypes.values():
                    raise
            self._dtypes = dict.fromkeys(self._dtypes, np.float32)
            return self._each(partial(self._called, time), block)

    def _called(self, time: float, tensors: Tensors) -> Tensors:
        import torch

        # The copies let a forecast work in place.
        given = {name: each.clone() for name, each in zip(self._dtypes, tensors, strict=True)}
        final = self._function(given, time)
        if not isinstance(final, Mapping) or not all(
            torch.is_tensor(final.get(n)) for n in self._dtypes
        ):
            raise ModelError(
                f"the forecast must return a dict with tensors {', '.join(map(repr, self._dtypes))}"
            )
        return tuple(final[name] for name in self._dtypes)

    def _tensors(self, arrays: Mapping[str, Array]) -> Tensors:
        import torch

        return tuple(
            torch.tensor(np.array(arrays[name], dtype), device=self._device)
            for name, dtype in self._dtypes.items()
        )

    def _each(self, run: Map, block: Mapping[str, Array]) -> dict[str, Array]:
        rows = range(len(next(iter(block.values()))))
        results = [run(self._tensors({n: x[row] for n, x in block.items()})) for row in rows]
        return {
            name: np.array([each[index].detach().cpu().numpy() for each in results])
            for index, name in enumerate(self._dtypes)
        }


def _linearised(run: Map, basic: Tensors) -> tuple[Map, Map]:
    """The tangent and the adjoint: by `torch.func` if the forecast allows, or else by autograd."""
    import torch

    with torch.enable_grad():
        leaves = tuple(each.clone().requires_grad_() for each in basic)
        final = run(leaves)
    if not any(each.requires_grad for each in final):
        raise ModelError(
            "the forecast has no gradient; keep to tensors, with no detach(), numpy() or no_grad()"
        )
    used = [index for index, each in enumerate(final) if each.requires_grad]

    def backward(gradients: Tensors, **options: bool) -> Tensors:
        return torch.autograd.grad(
            [final[i] for i in used],
            leaves,
            [gradients[i].to(final[i].dtype) for i in used],
            retain_graph=True,
            materialize_grads=True,
            **options,
        )

    def forward(changes: Tensors) -> Tensors:
        with torch.no_grad():
            return torch.func.jvp(lambda *x: run(x), basic, changes)[1]

    try:
        with warnings.catch_warnings():  # PyTorch warns of its own internals here
            warnings.simplefilter("ignore", DeprecationWarning)
            forward(basic)
    except (RuntimeError, NotImplementedError):
        # The adjoint is linear, so the gradient of it is the tangent-linear model.
        with torch.enable_grad():
            seeds = tuple(torch.zeros_like(each, requires_grad=True) for each in final)
            pulled = backward(seeds, create_graph=True)
        return partial(_through, pulled, seeds), backward
    return forward, backward


def _through(pulled: Tensors, seeds: Tensors, changes: Tensors) -> Tensors:
    import torch

    pairs = [(y, change) for y, change in zip(pulled, changes, strict=True) if y.requires_grad]
    try:
        outputs, weights = zip(*pairs, strict=True)
        return torch.autograd.grad(
            outputs, seeds, weights, retain_graph=True, materialize_grads=True
        )
    except (RuntimeError, ValueError) as error:
        raise ModelError(
            "the forecast has neither forward derivatives nor a backward pass that can be "
            "differentiated; use from_forecast"
        ) from error
