"""Orthonormal bases and projections, for real or complex rows."""

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator

_ROUNDING = 1e-10
"""Among rows of about unit length, a direction with a smaller singular value is rounding."""


def project_out(basis: Array, vectors: Array) -> Array:
    """The part of `vectors` orthogonal to the orthonormal rows of `basis`."""
    # The second pass removes what cancellation left of the first.
    for _ in range(2):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
    return vectors


def span(vectors: Array) -> Array:
    """An orthonormal basis of the span of some rows, which must be of about unit length."""
    if not vectors.size:
        return vectors[:0]
    _, lengths, basis = np.linalg.svd(vectors, full_matrices=False)
    return basis[lengths > _ROUNDING]


def complement(basis: Array) -> Array:
    """An orthonormal basis of everything orthogonal to the orthonormal rows of `basis`."""
    if not len(basis):
        return np.eye(basis.shape[1], dtype=basis.dtype)
    # The first columns of a full QR factorisation span the basis, and the others span the rest.
    unitary = scipy.linalg.qr(basis.T)[0]
    return unitary[:, len(basis) :].T


def gram_schmidt(vectors: Array, against: Array, shortest: float) -> tuple[Array, Array]:
    """Orthonormalise rows in order, after the orthonormal rows of `against`.

    A vector is dropped if its new part is no more than the fraction `shortest` of its length.
    Returns the new rows, and a mask of the vectors that were kept.
    """
    basis = np.vstack([against, vectors])  # only its first `count` rows are orthonormal
    count = len(against)
    is_kept = np.zeros(len(vectors), bool)
    for index, vector in enumerate(vectors):
        new_part = project_out(basis[:count], vector)
        length = np.linalg.norm(new_part)
        if length > shortest * np.linalg.norm(vector):
            basis[count] = new_part / length
            is_kept[index] = True
            count += 1
    return basis[len(against) : count], is_kept


def standard_phase(vector: Array) -> complex:
    """The factor of modulus one that makes a vector's first large element real and positive.

    "Large" is nine tenths of the largest, because in a symmetric structure several elements tie
    for the largest and rounding would decide between them.
    """
    moduli = np.abs(vector)
    first = np.argmax(moduli >= 0.9 * moduli.max())
    if moduli[first] == 0:
        return 1.0
    return vector[first].conj() / moduli[first]


def krylov_basis(normal: Operator, rows: Array, steps: int) -> Array:
    """Some orthonormal rows, extended by the new directions of a few products with an operator."""
    basis = rows
    newest = rows
    for _ in range(steps):
        products = normal(newest)
        # `span` tells new directions from rounding only among rows of about unit length.
        scale = np.abs(products).max(initial=0)
        if scale == 0:
            scale = 1.0
        newest = span(project_out(basis, products) / scale)
        basis = np.vstack([basis, newest])
    return basis
