"""Watching a PyTorch forecast as it runs: to leave its networks as they were, and to find faults.

xsv is given only a function, and so meets the networks only when that function calls them.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from xsv.errors import ModelError

_CUTTING_CALLS = ("detach", "detach_", "item", "tolist", "numpy", "__float__", "tensor")
"""The functions whose result has lost the gradient of their argument."""


@contextmanager
def own_random_stream(seed: int) -> Iterator[None]:
    """Draw random numbers from a seed, and then give PyTorch's generators their states back."""
    import torch

    generators = [torch.default_generator, *torch.cuda.default_generators]
    states = [generator.get_state() for generator in generators]
    try:
        for generator in generators:
            generator.manual_seed((generator.initial_seed() + seed) % 2**63)
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)


@contextmanager
def refusing_to_train() -> Iterator[None]:
    """Refuse a module that learns as it runs, as BatchNorm does, and undo what it has learnt."""
    import torch

    thread = threading.get_ident()
    saved: dict[tuple[Any, str], Any] = {}

    def save_buffers(module: Any, _: Any) -> None:
        if module.training and threading.get_ident() == thread:
            for name, buffer in module.named_buffers():
                if (module, name) not in saved and not torch.nn.parameter.is_lazy(buffer):
                    saved[module, name] = buffer.clone()

    hook = torch.nn.modules.module.register_module_forward_pre_hook(save_buffers)
    try:
        with warnings.catch_warnings():  # a compiled network remarks on any such hook
            warnings.filterwarnings("ignore", ".*global hooks on modules")
            yield
    finally:
        hook.remove()
        learners = _restore_buffers(saved)
    if learners:
        raise ModelError(
            f"{learners[0]} is in training mode, in which every forecast changes it; call eval() "
            "on the network. It has been left as it was"
        )


def _restore_buffers(saved: dict[tuple[Any, str], Any]) -> list[str]:
    """Undo the changes to some buffers, and name the kinds of module that had changed."""
    import torch

    learners = []
    for (module, name), before in saved.items():
        buffer = dict(module.named_buffers()).get(name)
        # A buffer that has changed its shape is a cache, which the module keeps track of.
        if buffer is None or buffer.shape != before.shape or buffer.layout != torch.strided:
            continue
        if not torch.equal(buffer.nan_to_num(), before.nan_to_num()):
            with torch.inference_mode(buffer.is_inference()), torch.no_grad():
                buffer.copy_(before)
            owner_name, _, _ = name.rpartition(".")
            learners.append(type(dict(module.named_modules())[owner_name]).__name__)
    return learners


@dataclass
class Observations:
    """What the operations of a forecast have shown.

    `precision` is the rounding error of the coarsest type of 16 bits among their results, if any.
    `cuts` names whatever has taken a tensor that had a gradient, and given one without.
    """

    precision: float = 0.0
    cuts: list[str] = field(default_factory=list)


@contextmanager
def observing() -> Iterator[Observations]:
    """Look at every operation on tensors."""
    import torch

    seen = Observations()

    class Observer(torch.overrides.TorchFunctionMode):  # type: ignore[misc, unused-ignore]
        def __torch_function__(
            self, function: Callable[..., Any], _: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if cut := _cut_by(function, args):
                seen.cuts.append(cut)
            result = function(*args, **(kwargs or {}))
            if torch.is_tensor(result) and is_half(result):
                seen.precision = max(seen.precision, torch.finfo(result.dtype).eps)
            return result

    with Observer():
        yield seen


def is_half(tensor: Any) -> bool:
    """Whether a tensor holds floating-point numbers of 16 bits."""
    return bool(tensor.is_floating_point() and tensor.element_size() == 2)


def _cut_by(function: Callable[..., Any], args: Any) -> str | None:
    """What keeps an operation from passing on the gradient of its first argument, if anything."""
    import torch

    # A parameter is a leaf of the graph, and its gradient is of no interest.
    if not args or not torch.is_tensor(args[0]) or args[0].grad_fn is None:
        return None
    if torch.is_inference_mode_enabled():
        return "inference_mode()"
    if not torch.is_grad_enabled():
        return "no_grad()"
    name = getattr(function, "__name__", "")
    if name in _CUTTING_CALLS:
        return f"{name.strip('_')}()"
    return None
