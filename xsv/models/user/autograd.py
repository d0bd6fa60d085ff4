"""Tangent and adjoint models of a PyTorch forecast, by automatic differentiation.

PyTorch is optional, so every function imports it for itself.
"""

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Block, Code, block_length
from xsv.models.user.layout import Layout

Tensors = tuple[Any, ...]
"""One state, as a tensor for each variable in the order of the layout."""

TensorFunction = Callable[[Tensors], Tensors]

_lock = threading.RLock()
"""PyTorch keeps the state of forward differentiation for the whole process, not for a thread."""


class TorchForecast(Code):
    """A function from a dict of tensors, of the types in `dtypes`, and a time to another dict."""

    def __init__(
        self,
        function: Callable[..., Any],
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
        super().__init__(step)
        self._function = function
        self._dtypes = dict(dtypes)
        self._device = device

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return self._forecasts(self._nonlinear, layout, states, times)

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        @cache  # the graph of the forecast is recorded at the first run, and then kept
        def linearised() -> _Linearised:
            # A plain forecast comes first, because it may lower the precision.
            self._nonlinear(layout, layout.arrays(state[None], 0.0), time)
            basic = self._tensors(layout.arrays_of_one(state, 0.0))
            return _Linearised(partial(self._final_state, layout, time), basic)

        def tangent(layout: Layout, perturbations: Block, _: float) -> Block:
            with _lock:
                return self._row_by_row(linearised().tangent, perturbations)

        def adjoint(layout: Layout, gradients: Block, _: float) -> Block:
            with _lock:
                return self._row_by_row(linearised().adjoint, gradients)

        return self._operator(tangent, adjoint, layout, time)

    def _nonlinear(self, layout: Layout, block: Block, time: float) -> Block:
        import torch

        run = partial(self._final_state, layout, time)
        with _lock, torch.no_grad():
            try:
                return self._row_by_row(run, block)
            except RuntimeError as error:
                # A state from NumPy is usually in double precision, and a network in single.
                refuses_double = "double" in str(error).lower()
                gave_double = any(self._dtypes[name] == np.float64 for name in block)
                if not (refuses_double and gave_double):
                    raise
            self._dtypes = dict.fromkeys(self._dtypes, np.float32)
            return self._row_by_row(run, block)

    def _final_state(self, layout: Layout, time: float, state: Tensors) -> Tensors:
        """The user's forecast of one state."""
        import torch

        names = list(layout.variables)
        # The copies let a forecast work in place.
        copies = {name: tensor.clone() for name, tensor in zip(names, state, strict=True)}
        final = self._function(copies, time)
        if isinstance(final, Mapping) and all(torch.is_tensor(final.get(name)) for name in names):
            return tuple(final[name] for name in names)
        raise ModelError(
            f"the forecast must return a dict with tensors {', '.join(map(repr, names))}"
        )

    def _tensors(self, arrays: Mapping[str, Array]) -> Tensors:
        import torch

        return tuple(
            torch.tensor(np.array(array, self._dtypes[name]), device=self._device)
            for name, array in arrays.items()
        )

    def _row_by_row(self, run: TensorFunction, block: Block) -> Block:
        """Apply a function of one state to every state of a block."""
        results: dict[str, list[Array]] = {name: [] for name in block}
        for row in range(block_length(block)):
            state = self._tensors({name: array[row] for name, array in block.items()})
            for name, tensor in zip(block, run(state), strict=True):
                results[name].append(tensor.detach().cpu().numpy())
        return {name: np.array(rows) for name, rows in results.items()}


class _Linearised:
    """The tangent and the adjoint of a forecast about one basic state.

    The adjoint is a backward pass through the recorded graph of one forecast. The tangent is by
    forward mode if the forecast allows, and otherwise a backward pass through the adjoint.
    """

    def __init__(self, run: TensorFunction, basic: Tensors) -> None:
        import torch

        self._run = run
        self._basic = basic
        with torch.enable_grad():
            self._initial = tuple(tensor.clone().requires_grad_() for tensor in basic)
            self._final = run(self._initial)
        if not any(tensor.requires_grad for tensor in self._final):
            raise ModelError(
                "the forecast has no gradient; keep to tensors, with no detach(), numpy() or "
                "no_grad()"
            )

        self._has_forward_mode = self._allows_forward_mode()
        if not self._has_forward_mode:
            # Record the graph of one adjoint run. The adjoint is linear, so any input will do.
            with torch.enable_grad():
                self._adjoint_inputs = tuple(
                    torch.zeros_like(tensor, requires_grad=True) for tensor in self._final
                )
                self._adjoint_outputs = self.adjoint(self._adjoint_inputs, create_graph=True)

    def tangent(self, perturbation: Tensors) -> Tensors:
        if self._has_forward_mode:
            return self._by_forward_mode(perturbation)
        try:
            return _backward_pass(self._adjoint_inputs, self._adjoint_outputs, perturbation)
        except (RuntimeError, ValueError) as error:
            raise ModelError(
                "the forecast has neither forward derivatives nor a backward pass that can be "
                "differentiated; use from_forecast"
            ) from error

    def adjoint(self, gradient: Tensors, create_graph: bool = False) -> Tensors:
        return _backward_pass(self._initial, self._final, gradient, create_graph)

    def _allows_forward_mode(self) -> bool:
        try:
            with warnings.catch_warnings():  # PyTorch warns of its own internals here
                warnings.simplefilter("ignore", DeprecationWarning)
                self._by_forward_mode(self._basic)
        except (RuntimeError, NotImplementedError):
            return False
        return True

    def _by_forward_mode(self, perturbation: Tensors) -> Tensors:
        import torch

        with torch.no_grad():
            _, evolved = torch.func.jvp(lambda *state: self._run(state), self._basic, perturbation)
        return evolved


def _backward_pass(
    inputs: Tensors, outputs: Tensors, gradient: Tensors, create_graph: bool = False
) -> Tensors:
    """Carry a gradient from the outputs of a recorded graph back to its inputs."""
    import torch

    # PyTorch refuses an output that does not depend on the inputs, such as a constant.
    dependent = [index for index, output in enumerate(outputs) if output.requires_grad]
    if not dependent:
        raise ValueError("no output of the graph depends on its inputs")
    return torch.autograd.grad(
        [outputs[index] for index in dependent],
        inputs,
        [gradient[index].to(outputs[index].dtype) for index in dependent],
        retain_graph=True,
        create_graph=create_graph,
        materialize_grads=True,  # zeros, and not None, for an input that has no effect
    )
