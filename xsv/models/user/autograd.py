"""Tangent and adjoint models of a PyTorch forecast, by automatic differentiation.

PyTorch is optional, so every function imports it for itself.
"""

import re
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, partial
from typing import Any

import numpy as np

from xsv.errors import InputError, ModelError
from xsv.linalg.operators import Array, Operator
from xsv.models.user.dynamics import Block, Code, block_length
from xsv.models.user.layout import Layout
from xsv.models.user.networks import is_half, observing, own_random_stream, refusing_to_train

Tensors = tuple[Any, ...]
"""One state, as a tensor for each variable in the order of the layout."""

TensorFunction = Callable[[Tensors], Tensors]

_WRONG_TYPE = "(?i)double|float64|float16|half|dtype|scalar type"
"""How PyTorch's errors say that a layer does not take the type of its input."""

_lock = threading.RLock()
"""PyTorch keeps the state of forward differentiation for the whole process, not for a thread."""


class TorchForecast(Code):
    """A function from a dict of tensors, of the types in `dtypes`, and a time to another dict."""

    derivatives = "automatic"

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
        self._lowered_type: str | None = None
        self._calls = 0

    def forecast(self, layout: Layout, states: Array, times: Sequence[float]) -> Array:
        return self._forecasts(self._nonlinear, layout, states, times)

    def propagator(self, layout: Layout, state: Array, time: float) -> Operator:
        @cache  # the graph of the forecast is recorded at the first run, and then kept
        def linearised() -> _Linearised:
            # A plain forecast comes first, because it may lower the precision. Under autocast,
            # only the operations inside it show how low that is.
            with observing() as seen:
                self._nonlinear(layout, layout.arrays(state[None], 0.0), time)
            self._note_precision(seen.precision)
            basic = self._tensors(layout.arrays_of_one(state, 0.0))
            return _Linearised(partial(self._final_state, layout, time), basic)

        def tangent(layout: Layout, perturbations: Block, _: float) -> Block:
            with self._running():
                return self._row_by_row(linearised().tangent, perturbations)

        def adjoint(layout: Layout, gradients: Block, _: float) -> Block:
            with self._running():
                return self._row_by_row(linearised().adjoint, gradients)

        return self._operator(tangent, adjoint, layout, time)

    def derivative_fault(self, layout: Layout, state: Array, time: float) -> str | None:
        with self._running(state):
            basic = self._tensors(layout.arrays_of_one(state, 0.0))
            return _cut_in(partial(self._final_state, layout, time), basic)

    @contextmanager
    def _running(self, *inputs: Array) -> Iterator[None]:
        """The setting of every run: one thread at a time, with random numbers of its own."""
        import torch

        with _lock:
            # The noise of a stochastic forecast must differ between calls, and between the members
            # of an ensemble that run in different processes.
            self._calls += 1
            seed = self._calls + sum(zlib.crc32(array.tobytes()) for array in inputs)
            # The caller's own inference mode would leave no graph to differentiate.
            with own_random_stream(seed), torch.inference_mode(False):
                yield

    def _nonlinear(self, layout: Layout, block: Block, time: float) -> Block:
        import torch

        run = partial(self._final_state, layout, time)
        with self._running(*block.values()), torch.no_grad(), refusing_to_train():
            try:
                return self._row_by_row(run, block)
            except (RuntimeError, ValueError) as error:
                if self._lowered_type or not re.search(_WRONG_TYPE, str(error)):
                    raise
                # A state from NumPy is usually in double precision, and a network in less.
                for type_name in ("float32", "bfloat16", "float16"):
                    self._lowered_type = type_name
                    with suppress(RuntimeError, ValueError):
                        return self._row_by_row(run, block)
                self._lowered_type = None
                raise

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

        dtype = getattr(torch, self._lowered_type) if self._lowered_type else None
        return tuple(
            torch.tensor(np.array(array, self._dtypes[name]), dtype=dtype, device=self._device)
            for name, array in arrays.items()
        )

    def _row_by_row(self, run: TensorFunction, block: Block) -> Block:
        """Apply a function of one state to every state of a block."""
        results: dict[str, list[Array]] = {name: [] for name in block}
        for row in range(block_length(block)):
            state = self._tensors({name: array[row] for name, array in block.items()})
            for name, tensor in zip(block, run(state), strict=True):
                results[name].append(self._as_array(tensor))
        return {name: np.array(rows) for name, rows in results.items()}

    def _as_array(self, tensor: Any) -> Array:
        import torch

        if is_half(tensor):  # NumPy has no bfloat16
            self._note_precision(torch.finfo(tensor.dtype).eps)
            tensor = tensor.float()
        return np.asarray(tensor.detach().cpu().numpy())


class _Linearised:
    """The tangent and the adjoint of a forecast about one basic state.

    The adjoint is a backward pass through the recorded graph of one forecast. The tangent is by
    forward mode if the forecast allows, and otherwise a backward pass through the adjoint.
    """

    def __init__(self, run: TensorFunction, basic: Tensors) -> None:
        import torch

        self._run = run
        self._basic = basic
        self._initial = tuple(tensor.clone().requires_grad_() for tensor in basic)
        try:
            with torch.enable_grad(), _plain_attention():
                self._final = run(self._initial)
        except RuntimeError as error:
            if cut := _cut_in(run, basic):
                raise ModelError(f"the forecast has no gradient; {cut}") from error
            raise
        if not any(tensor.requires_grad for tensor in self._final):
            remedy = _cut_in(run, basic) or "keep to tensors, with no detach() or no_grad()"
            raise ModelError(f"the forecast has no gradient; {remedy}")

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

        with torch.no_grad(), _plain_attention():
            _, evolved = torch.func.jvp(lambda *state: self._run(state), self._basic, perturbation)
        return evolved


def _plain_attention() -> AbstractContextManager[Any]:
    """Attention by its plain formula. The fused kernels have only a single backward pass."""
    from torch.nn.attention import SDPBackend, sdpa_kernel

    return sdpa_kernel(SDPBackend.MATH)


def _cut_in(run: TensorFunction, basic: Tensors) -> str | None:
    """In words, what cuts a part of a forecast off from the gradient, if anything does."""
    import torch

    initial = tuple(tensor.clone().requires_grad_() for tensor in basic)
    # A cut may well end in an error. By then it has been seen.
    with torch.enable_grad(), observing() as seen, suppress(RuntimeError):
        run(initial)
    if not seen.cuts:
        return None
    cuts = " and ".join(dict.fromkeys(seen.cuts))
    return f"the forecast loses its gradient in {cuts}, so remove that, or use from_forecast"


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
