"""The basis that Lanczos iteration builds in one sector.

The basis is fully reorthogonalised, and each vector is kept with its product by the normal operator
and with its image. So residuals are computed rather than estimated, and the evolved singular
vectors cost no further run.

A *sector* is a part of the space that is solved by itself, such as one zonal wave. The *normal
operator* runs the model, applies the final norm and runs the adjoint. A vector's *image* is what
the model alone makes of it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsv.linalg.operators import Array
from xsv.linalg.subspace import project_out

_LEAST_SPARE = 30
"""A basis restarts only if it has this many vectors besides the wanted ones."""

_NOISE = 0.1
"""The size of the random part of a start from guesses. It lets in what the guesses lack."""

_NOTHING_NEW = 1e-12
"""If no more than this fraction of a vector lies outside the basis, that part is rounding."""

_SHORTEST_GUESS = 1e-8
"""Guesses whose sum is shorter than this have nothing in the sector."""


class RitzPairs(NamedTuple):
    """The best estimates of eigenvalues and eigenvectors within a basis, largest value first.

    `weights` is (pair, basis vector): each Ritz vector is a combination of the basis vectors.
    """

    values: Array
    weights: Array

    def take(self, pairs: slice) -> RitzPairs:
        """Some of the pairs."""
        return RitzPairs(self.values[pairs], self.weights[pairs])


class Basis:
    """One sector's orthonormal vectors, with their products and images.

    `barred` is an orthonormal basis of the directions that the problem excludes from the sector.
    """

    def __init__(self, barred: Array, image_size: int, rng: np.random.Generator) -> None:
        self.barred = barred
        self.rng = rng
        # Each of these has a row for each basis vector.
        self.vectors = np.zeros_like(barred[:0])
        self.products = np.zeros_like(barred[:0])
        self.images = np.zeros((0, image_size), barred.dtype)
        # The normal operator within the basis. Only the lower triangle is filled, which eigh reads.
        self.projection = np.zeros((0, 0), barred.dtype)

    @property
    def room(self) -> int:
        """How many more vectors the basis can take before it spans the whole sector."""
        return int(self.barred.shape[1]) - len(self.barred) - len(self.vectors)

    @property
    def nbytes(self) -> int:
        return int(self.vectors.nbytes + self.products.nbytes + self.images.nbytes)

    def part_outside(self, vector: Array) -> Array:
        """The part of a vector that is neither in the basis nor barred."""
        return project_out(self.barred, project_out(self.vectors, vector))

    def next_vector(self, direction: Array | None) -> Array | None:
        """A unit vector with which to extend the basis, or None if the basis is full.

        The vector is the new part of a direction. It is random if no direction is given, or if the
        direction holds nothing new.
        """
        if not self.room:
            return None
        if direction is not None:
            new_part = self.part_outside(direction)
            length = np.linalg.norm(new_part)
            if length > _NOTHING_NEW * np.linalg.norm(direction):
                return new_part / length
        return self.next_vector(self._random_direction())

    def first_vector(self, guesses: Array) -> Array | None:
        """A unit vector to start from that holds something of each guess."""
        noise = self.next_vector(direction=None)
        if noise is None:
            return None
        total = self.part_outside(guesses.sum(axis=0))
        length = np.linalg.norm(total)
        if length < _SHORTEST_GUESS:
            return noise
        return self.next_vector(total / length + _NOISE * noise)

    def add(self, vector: Array, product: Array, image: Array) -> None:
        """Extend the basis by a vector that the normal operator has been applied to."""
        self.vectors = _appended(self.vectors, vector)
        self.products = _appended(self.products, project_out(self.barred, product))
        self.images = _appended(self.images, image)
        self.projection = np.pad(self.projection, (0, 1))
        self.projection[-1] = self.vectors @ product.conj()

    def restart(self, ritz: RitzPairs, wanted_count: int) -> None:
        """Keep the wanted Ritz vectors and the better half of the rest (Wu and Simon 2000)."""
        if len(ritz.values) < wanted_count + _LEAST_SPARE:
            return
        kept = ritz.take(slice((len(ritz.values) + wanted_count) // 2))
        self.vectors = kept.weights @ self.vectors
        self.products = kept.weights @ self.products
        self.images = kept.weights @ self.images
        self.projection = np.diag(kept.values).astype(kept.weights.dtype)

    def ritz_pairs(self) -> RitzPairs:
        """All the Ritz pairs of the basis."""
        values, weights = np.linalg.eigh(self.projection)
        # eigh puts the smallest value first, and rounding can make a zero value negative.
        return RitzPairs(np.maximum(values[::-1], 0), weights.T[::-1])

    def residuals(self, ritz: RitzPairs) -> Array:
        """Av - λv for each Ritz pair (λ, v), where A is the normal operator."""
        return ritz.weights @ self.products - ritz.values[:, None] * (ritz.weights @ self.vectors)

    def _random_direction(self) -> Array:
        size = int(self.barred.shape[1])
        if np.iscomplexobj(self.barred):
            size *= 2  # a real and an imaginary part for each element
        return self.rng.standard_normal(size).view(self.barred.dtype)


def _appended(rows: Array, row: Array) -> Array:
    """A block with one more row.

    The block is a view of the start of a longer buffer, so most calls copy only the new row.
    """
    buffer = rows.base
    if buffer is None or len(buffer) == len(rows):
        capacity = 2 * len(rows) + 8
        buffer = np.empty((capacity, rows.shape[1]), np.result_type(rows, row))
        buffer[: len(rows)] = rows
    buffer[len(rows)] = row
    return buffer[: len(rows) + 1]
