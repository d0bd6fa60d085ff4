"""Singular vectors from the explicit matrix of each sector."""

from collections.abc import Callable

import numpy as np

from xsv._limits import require_memory
from xsv.linalg.operators import Array
from xsv.linalg.problem import Problem, Solution, Term, Triplet, afresh, leading_counts
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import complement

_BATCH, _STORED_BATCH = 128, 8


def solve_dense(problem: Problem, n: int, tick: Callable[[int], object]) -> Solution:
    """The `n` leading triplets by singular value decomposition.

    One run of `evolve` carries a basis vector of every sector, so the cost is the size of the
    largest sector. `tick` is told of each batch of runs.
    """
    width = max(problem.freedom)
    outputs = sum(term.measure.outputs for term in problem.terms)
    require_memory(
        width * (8 * problem.image.size + 4 * outputs),
        task="the dense solver",
        remedy="use solver='lanczos', and ask for fewer vectors",
    )
    bases = [complement(barred) for barred in problem.barred]
    probes = problem.domain.join(bases)
    factors = []
    for term in problem.terms:
        evolved = _evolved(problem, term, probes[:width], tick)
        factors.append(_measured(term, problem.image, evolved))
    matrices = [
        _narrow(np.hstack(parts)[:size])
        for size, *parts in zip(problem.freedom, *factors, strict=True)
    ]
    directions, values, errors = zip(*map(_decompose, matrices), strict=True)

    triplets: list[Triplet] = []
    for index, count in enumerate(leading_counts(values, n)):
        if not count:
            continue
        weights, sigma, misfits = directions[index][:count], values[index][:count], errors[index]
        images = weights @ problem.image.sectors[index].take(evolved[: len(bases[index])])
        triplets += map(Triplet, sigma, weights @ bases[index], images, misfits, [index] * count)
    return Solution(sorted(triplets, key=lambda each: -each.value), width * len(problem.terms))


def _evolved(problem: Problem, term: Term, probes: Array, tick: Callable[[int], object]) -> Array:
    """The images of some vectors, in batches. Those that are stored are small, to lose little."""
    size = _BATCH if problem.recall is afresh else _STORED_BATCH
    batches = []
    for start in range(0, len(probes), size):
        batches.append(problem.recall(probes[start : start + size], lambda x: [term.evolve(x)])[1])
        tick(len(batches[-1]))
    return np.vstack(batches)


def _measured(term: Term, image: Partition, evolved: Array) -> list[Array]:
    """For each sector, rows whose combinations have the length that `term` measures."""
    if term.sectored:
        return image.split(term.measure(evolved))
    factors = []
    for index, part in enumerate(image.split(evolved)):
        factor = term.measure(image.embed(index, part))
        if np.iscomplexobj(part):
            # This mix of both real directions is linear over the complex numbers, and by the
            # symmetry the two measure the same.
            factor = (factor - 1j * term.measure(image.embed(index, 1j * part))) / np.sqrt(2)
        factors.append(_narrow(factor))
    return factors


def _narrow(rows: Array) -> Array:
    """Rows with the same inner products and no more columns than rows."""
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T if rows.shape[1] > len(rows) else rows


def _decompose(rows: Array) -> tuple[Array, Array, Array]:
    """Unit combinations of the rows, longest first, with their lengths and misfits.

    The misfit is taken from the singular value equation, and scaled to the eigenvalue's. Forming
    the eigenvalue equation would square the rounding error.
    """
    left, lengths, right = np.linalg.svd(rows)
    weights, missing = left.conj().T, (0, len(rows) - len(lengths))
    error = np.linalg.norm(weights[: len(lengths)] @ rows - lengths[:, None] * right, axis=1)
    return weights, np.pad(lengths, missing), np.pad(lengths * error, missing)
