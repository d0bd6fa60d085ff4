"""Singular vectors from the explicit matrix of each sector.

A matrix is held here as a block with one row for each basis vector of the sector. A combination of
the rows is as long as the final norm of the same combination of the basis vectors.

A *sector* is a part of the space that the model does not mix with the rest, such as one zonal wave.
Its basis leaves out the *barred* directions, which the solutions must be orthogonal to. A *run*
applies the model to one vector, and the result is that vector's *image*. A *triplet* is a singular
value with its vector and that vector's image. `problem.py` explains a problem's terms and its
`recall`. `tick` reports finished work to a progress bar.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xsv._limits import require_memory
from xsv.linalg.operators import Array
from xsv.linalg.problem import (
    Problem,
    Solution,
    Term,
    Triplet,
    afresh,
    largest_first,
    leading_counts,
)
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import complement

_BATCH = 128
"""How many vectors are evolved at once."""

_CHECKPOINTED_BATCH = 8
"""With checkpoints the batches are small, so that an interruption loses little."""


class _Decomposition(NamedTuple):
    """The singular values of one sector, largest first. `weights` is (value, basis vector)."""

    values: Array
    weights: Array
    misfits: Array


def solve_dense(problem: Problem, n: int, tick: Callable[[int], object]) -> Solution:
    """The `n` leading triplets by singular value decomposition.

    One run carries a basis vector of every sector, so the cost is the size of the largest sector.
    """
    run_count = max(problem.freedom)
    outputs = sum(term.measure.outputs for term in problem.terms)
    require_memory(
        run_count * (8 * problem.image.size + 4 * outputs),
        task="the dense solver",
        remedy="use solver='lanczos', and ask for fewer vectors",
    )
    bases = [complement(barred) for barred in problem.barred]
    probes = problem.domain.join(bases)

    matrices_by_term = []  # [term][sector]
    for term in problem.terms:
        evolved = _evolve_in_batches(problem, term, probes, tick)
        matrices_by_term.append(_measure_by_sector(term, problem.image, evolved))

    decompositions = []
    for sector, basis in enumerate(bases):
        # Side by side, the terms add their squares. A small sector does not fill all the rows.
        matrix = np.hstack([matrices[sector] for matrices in matrices_by_term])[: len(basis)]
        matrix = _narrowed(matrix)
        decompositions.append(_decompose(matrix))

    triplets = []
    counts = leading_counts([decomposition.values for decomposition in decompositions], n)
    for sector, count in enumerate(counts):
        if not count:
            continue
        values, weights, misfits = decompositions[sector]
        basis = bases[sector]
        vectors = weights[:count] @ basis
        # `evolved` is left from the last term, whose images a triplet holds.
        images = weights[:count] @ problem.image.sectors[sector].take(evolved[: len(basis)])
        for k in range(count):
            triplets.append(Triplet(values[k], vectors[k], images[k], misfits[k], sector))
    return Solution(largest_first(triplets), run_count * len(problem.terms))


def _evolve_in_batches(
    problem: Problem, term: Term, probes: Array, tick: Callable[[int], object]
) -> Array:
    """The images of a block of vectors."""
    batch_size = _BATCH if problem.recall is afresh else _CHECKPOINTED_BATCH
    batches = []
    for first in range(0, len(probes), batch_size):
        batch = probes[first : first + batch_size]
        _, images = problem.recall(batch, lambda block: [term.evolve(block)])
        batches.append(images)
        tick(len(images))
    return np.vstack(batches)


def _measure_by_sector(term: Term, image: Partition, evolved: Array) -> list[Array]:
    """The matrix of one term in each sector, from the images of the basis vectors."""
    if term.sectored:
        return image.split(term.measure(evolved))
    # The measure mixes the sectors, so each sector's part has to be measured alone.
    matrices = []
    for sector, part in enumerate(image.split(evolved)):
        matrix = term.measure(image.embed(sector, part))
        if np.iscomplexobj(part):
            # This mix of both real directions is linear over the complex numbers, and by the
            # symmetry the two directions measure the same.
            matrix = (matrix - 1j * term.measure(image.embed(sector, 1j * part))) / np.sqrt(2)
        matrices.append(_narrowed(matrix))
    return matrices


def _narrowed(rows: Array) -> Array:
    """A block whose rows have the same inner products, and no more columns than rows."""
    if rows.shape[1] <= len(rows):
        return rows
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T


def _decompose(rows: Array) -> _Decomposition:
    """The unit combinations of some rows that are longest, with their lengths as the values."""
    left, values, right = np.linalg.svd(rows)
    weights = left.conj().T
    # The error of the singular value equation, times the value, stands for the misfit of the
    # eigenvalue equation. Forming the eigenvalue equation would square the rounding error.
    errors = np.linalg.norm(weights[: len(values)] @ rows - values[:, None] * right, axis=1)
    # With fewer columns than rows, the remaining singular values are exactly zero.
    padding = (0, len(rows) - len(values))
    return _Decomposition(np.pad(values, padding), weights, np.pad(values * errors, padding))
