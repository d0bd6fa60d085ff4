"""Linear maps that know their transpose and act on blocks of vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Operator:
    """A real linear map from `inputs` numbers to `outputs` numbers.

    Calling it maps each row of a block. `a @ b` applies `b` first, and `a.T` is the transpose.
    """

    inputs: int
    outputs: int
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]

    def __call__(self, block: Array) -> Array:
        if not (block.size and self.outputs):
            return np.zeros((len(block), self.outputs))
        return self.forward(block).reshape(len(block), self.outputs)

    def __matmul__(self, first: Operator) -> Operator:
        return Operator(
            first.inputs, self.outputs, lambda x: self(first(x)), lambda y: first.T(self.T(y))
        )

    @property
    def T(self) -> Operator:
        return Operator(self.outputs, self.inputs, self.backward, self.forward)


def matrix(entries: Any) -> Operator:
    """Multiplication by a dense or sparse matrix."""
    outputs, inputs = entries.shape
    return Operator(inputs, outputs, lambda x: x @ entries.T, lambda y: y @ entries)


def diagonal(entries: Array) -> Operator:
    """Multiplication element by element."""
    flat = entries.ravel()
    return Operator(flat.size, flat.size, lambda x: x * flat, lambda y: y * flat)


def selection(keep: Array) -> Operator:
    """The elements where `keep` is true."""
    index = np.flatnonzero(keep)

    def scatter(block: Array) -> Array:
        whole = np.zeros((len(block), keep.size))
        whole[:, index] = block
        return whole

    return Operator(keep.size, index.size, lambda x: x[:, index], scatter)


def block_diagonal(matrices: Array) -> Operator:
    """One small matrix for each run of elements; `matrices` is (runs, outputs, inputs).

    Complex matrices read consecutive elements as real and imaginary parts.
    """
    runs, outputs, inputs = matrices.shape
    parts = 2 if np.iscomplexobj(matrices) else 1

    def multiply(block: Array, right: Array) -> Array:
        vectors = np.ascontiguousarray(block, float).view(right.dtype).reshape(len(block), runs, -1)
        return np.ascontiguousarray((vectors.swapaxes(0, 1) @ right).swapaxes(0, 1)).view(float)

    return Operator(
        parts * runs * inputs,
        parts * runs * outputs,
        lambda x: multiply(x, matrices.mT),
        lambda y: multiply(y, matrices.conj()),
    )


def stack(operators: Sequence[Operator]) -> Operator:
    """Several maps of one input, their outputs laid end to end."""
    ends = np.cumsum([each.outputs for each in operators])

    def backward(block: Array) -> Array:
        pieces = np.split(block, ends[:-1], axis=1)
        return np.sum([op.T(y) for op, y in zip(operators, pieces, strict=True)], axis=0)

    return Operator(
        operators[0].inputs,
        int(ends[-1]),
        lambda x: np.hstack([each(x) for each in operators]),
        backward,
    )


def summed(operators: Sequence[Operator]) -> Operator:
    """The sum of several maps."""
    first = operators[0]
    return Operator(
        first.inputs,
        first.outputs,
        lambda x: reduce(np.add, (each(x) for each in operators)),
        lambda y: reduce(np.add, (each.T(y) for each in operators)),
    )


def unit_batches(size: int, rows: Array | None = None) -> Iterator[Array]:
    """The rows of the identity, or some consecutive ones, a few at a time."""
    first, end = (0, size) if rows is None else (rows[0], rows[-1] + 1)
    for start in range(first, end, 24):
        yield np.eye(min(24, end - start), size, start)


def sign_batches(size: int, count: int, rows: Array | None = None) -> Iterator[Array]:
    """Rows of random signs whose outer products sum to about the identity; always the same ones."""
    first, end = (0, count) if rows is None else (rows[0], rows[-1] + 1)
    for start in range(first, end, 10):
        seeds = range(start, min(start + 10, end))
        yield (
            np.array([np.random.default_rng(s).choice([-1.0, 1.0], size) for s in seeds])
            / count**0.5
        )


def squared_lengths(block: Array) -> Array:
    """The squared Euclidean length of each row."""
    return np.vecdot(block, block).real


def resized(block: Array, size: int) -> Array:
    """The rows of a block cut to a length, or padded to it with zeros."""
    return np.pad(block[:, :size], ((0, 0), (0, max(size - block.shape[1], 0))))


def integrated_exponential(generators: Array, time: float) -> Array:
    """∫exp(As) ds from zero to `time`, for a matrix A or a stack of them, which may be singular."""
    size = generators.shape[-1]
    both = np.zeros((*generators.shape[:-2], 2 * size, 2 * size), generators.dtype)
    both[..., :size, :size], both[..., :size, size:] = time * generators, np.eye(size)
    return time * scipy.linalg.expm(both)[..., :size, size:]
