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

TINY = 1e-300
"""A floor under a divisor that may be zero."""

_UNIT_BATCH = 24
_SIGN_BATCH = 10
"""How many unit vectors, and how many vectors of random signs, make a batch."""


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
        if block.size == 0 or self.outputs == 0:  # so that no map has to cope with empty arrays
            return np.zeros((len(block), self.outputs))
        return self.forward(block).reshape(len(block), self.outputs)

    def __matmul__(self, first: Operator) -> Operator:
        return Operator(
            inputs=first.inputs,
            outputs=self.outputs,
            forward=lambda x: self(first(x)),
            backward=lambda y: first.T(self.T(y)),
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
    """The map that picks out the elements where a mask is true."""
    index = np.flatnonzero(keep)

    def scatter(block: Array) -> Array:
        whole = np.zeros((len(block), keep.size))
        whole[:, index] = block
        return whole

    return Operator(keep.size, index.size, lambda x: x[:, index], scatter)


def block_diagonal(matrices: Array) -> Operator:
    """Multiplication of each segment of a vector by a small matrix of its own.

    `matrices` is (segment, output, input). If the matrices are complex, consecutive elements of the
    vector are read as real and imaginary parts.
    """
    segments, outputs, inputs = matrices.shape
    reals_per_number = 2 if np.iscomplexobj(matrices) else 1

    def multiply(block: Array, factors: Array) -> Array:
        numbers = np.ascontiguousarray(block, float).view(factors.dtype)
        by_segment = numbers.reshape(len(block), segments, -1).swapaxes(0, 1)
        products = by_segment @ factors  # (segment, vector, element)
        return np.ascontiguousarray(products.swapaxes(0, 1)).view(float)

    # The vectors are rows, so they are multiplied from the right, by the transposed matrices.
    return Operator(
        inputs=reals_per_number * segments * inputs,
        outputs=reals_per_number * segments * outputs,
        forward=lambda x: multiply(x, matrices.mT),
        backward=lambda y: multiply(y, matrices.conj()),
    )


def stack(operators: Sequence[Operator]) -> Operator:
    """Several maps of one input, with their outputs laid end to end."""
    ends = np.cumsum([operator.outputs for operator in operators])

    def forward(block: Array) -> Array:
        return np.hstack([operator(block) for operator in operators])

    def backward(block: Array) -> Array:
        pieces = zip(operators, np.split(block, ends[:-1], axis=1), strict=True)
        return np.sum([operator.T(piece) for operator, piece in pieces], axis=0)

    return Operator(operators[0].inputs, int(ends[-1]), forward, backward)


def summed(operators: Sequence[Operator]) -> Operator:
    """The sum of several maps."""

    def forward(block: Array) -> Array:
        return reduce(np.add, (operator(block) for operator in operators))

    def backward(block: Array) -> Array:
        return reduce(np.add, (operator.T(block) for operator in operators))

    return Operator(operators[0].inputs, operators[0].outputs, forward, backward)


def unit_batches(size: int, rows: Array | None = None) -> Iterator[Array]:
    """The rows of the identity matrix, a few at a time. `rows` picks some consecutive ones."""
    for batch in _batches(size, rows, _UNIT_BATCH):
        yield np.eye(len(batch), size, k=batch.start)


def sign_batches(size: int, count: int, rows: Array | None = None) -> Iterator[Array]:
    """Vectors of random signs, a few at a time. `rows` picks some consecutive ones.

    The vectors are scaled so that the outer products of all `count` sum to about the identity.
    """
    for batch in _batches(count, rows, _SIGN_BATCH):
        # The number of a row is its seed, so a row is the same however the work is shared out.
        generators = [np.random.default_rng(row) for row in batch]
        yield np.array([rng.choice([-1.0, 1.0], size) for rng in generators]) / count**0.5


def _batches(row_count: int, rows: Array | None, batch_size: int) -> Iterator[range]:
    """The numbers of all the rows, or of some consecutive rows, cut into batches."""
    if rows is None:
        numbers = range(row_count)
    else:
        numbers = range(rows[0], rows[-1] + 1)
    for first in range(0, len(numbers), batch_size):
        yield numbers[first : first + batch_size]


def squared_lengths(block: Array) -> Array:
    """The squared Euclidean length of each row."""
    return np.vecdot(block, block).real


def resized(block: Array, size: int) -> Array:
    """The rows of a block cut to a length, or padded to it with zeros."""
    missing = max(size - block.shape[1], 0)
    return np.pad(block[:, :size], ((0, 0), (0, missing)))


def integrated_exponential(generators: Array, time: float) -> Array:
    """∫exp(As) ds from zero to `time`, for a matrix A or a stack of them, which may be singular."""
    # The exponential of [[At, I], [0, 0]] has the integral, divided by t, as its upper right part.
    size = generators.shape[-1]
    augmented = np.zeros((*generators.shape[:-2], 2 * size, 2 * size), generators.dtype)
    augmented[..., :size, :size] = time * generators
    augmented[..., :size, size:] = np.eye(size)
    return time * scipy.linalg.expm(augmented)[..., :size, size:]
