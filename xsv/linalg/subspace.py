"""Orthonormal bases and projections, for real or complex rows."""

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator


def project_out(basis: Array, vectors: Array) -> Array:
    """The part of `vectors` orthogonal to the orthonormal rows of `basis`."""
    # The second pass removes what cancellation left of the first.
    for _ in range(2):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
    return vectors


def span(vectors: Array) -> Array:
    """An orthonormal basis of rows of about unit length, less directions that are rounding."""
    if not vectors.size:
        return vectors[:0]
    _, lengths, basis = np.linalg.svd(vectors, full_matrices=False)
    return basis[lengths > 1e-10]


def complement(basis: Array) -> Array:
    """An orthonormal basis of everything orthogonal to the orthonormal rows of `basis`."""
    if not len(basis):
        return np.eye(basis.shape[1], dtype=basis.dtype)
    return scipy.linalg.qr(basis.T)[0][:, len(basis) :].T


def gram_schmidt(vectors: Array, against: Array, shortest: float) -> tuple[Array, Array]:
    """Orthonormalise rows in order, after the orthonormal rows of `against`.

    Returns the new rows, and which of `vectors` they came from: a vector with no more than
    `shortest` of its length left is dropped.
    """
    basis = np.vstack([against, vectors])
    kept = np.zeros(len(vectors), bool)
    count = len(against)
    for index, vector in enumerate(vectors):
        rest = project_out(basis[:count], vector)
        length = np.linalg.norm(rest)
        if length > shortest * np.linalg.norm(vector):
            basis[count], kept[index] = rest / length, True
            count += 1
    return basis[len(against) : count], kept


def standard_phase(vector: Array) -> complex:
    """The factor of modulus one that makes a vector's first large element real and positive.

    "Large" is nine tenths of the largest, because in a symmetric structure several elements tie
    for the largest and rounding would decide between them.
    """
    size = np.abs(vector)
    first = np.argmax(size >= 0.9 * size.max())
    return vector[first].conj() / size[first] if size[first] else 1.0


def krylov_basis(normal: Operator, rows: Array, steps: int) -> Array:
    """Orthonormal `rows`, and after them a basis of what some steps of an operator add."""
    basis = latest = rows
    for _ in range(steps):
        products = normal(latest)
        latest = span(project_out(basis, products) / (np.abs(products).max(initial=0) or 1.0))
        basis = np.vstack([basis, latest])
    return basis
