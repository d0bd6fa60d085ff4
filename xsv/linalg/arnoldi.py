"""Singular vectors within a subspace, for models that have no adjoint.

The subspace starts as the span of some given vectors. It can grow by Arnoldi steps, which take the
images of its vectors as new initial vectors. The singular values within a subspace are lower bounds
on the true ones, and rise with every step.

A *run* applies the model to one vector, and the result is that vector's *image*. A *triplet* is a
singular value with its vector and that vector's image. The *barred* directions are those that the
solutions must be orthogonal to. `problem.py` explains a problem's terms and its `recall`. `tick`
reports finished work to a progress bar.
"""

from collections.abc import Callable

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import TINY, Array, Operator
from xsv.linalg.problem import Problem, Solution, Triplet
from xsv.linalg.subspace import project_out

_VECTORS_PER_STEP = 4
"""How many vectors a step adds. They run side by side."""

_LEAST_SQUARED_LENGTH = 1e-12
"""What is left of a unit vector outside the subspace counts as new if its square exceeds this."""


def solve_within(
    problem: Problem,
    n: int,
    tick: Callable[[int], object],
    *,
    seeds: Array,
    runs: int,
    to_control: Operator,
    rng: np.random.Generator,
) -> Solution:
    """The `n` leading triplets within a subspace. The problem must have one real sector.

    Parameters
    ----------
    seeds
        A block of control vectors that the subspace starts from. It may have no rows.
    runs
        How many directions the Arnoldi steps add to the span of the seeds.
    to_control
        The map from an image to the control vector of the same state.
    """
    (sector,) = problem.domain.sectors
    (barred,) = problem.barred
    (freedom,) = problem.freedom

    seed_directions = _new_directions(_unit_rows(sector.take(seeds)), barred, len(seeds))
    if len(seeds) and not len(seed_directions):
        raise InputError("nothing of the basis lies in the space that this problem allows")
    dimension = min(len(seed_directions) + runs, freedom)
    if n > dimension:
        raise InputError(
            f"n={n} is too many: the basis and the runs span only {dimension} directions; lower n, "
            "or raise runs"
        )

    subspace = _Subspace(problem, tick)
    if len(seed_directions):
        subspace.add(seed_directions)
    while len(subspace.basis) < dimension:
        count = min(_VECTORS_PER_STEP, dimension - len(subspace.basis))
        subspace.add(subspace.next_directions(count, to_control, rng))
    return Solution(subspace.leading_triplets(n), dimension * len(problem.terms))


class _Subspace:
    """An orthonormal basis, with what the model and the final norms make of each of its vectors."""

    def __init__(self, problem: Problem, tick: Callable[[int], object]) -> None:
        self.problem = problem
        self.tick = tick
        self.sector = problem.domain.sectors[0]
        self.barred = problem.barred[0]
        # Both of these have a row for each basis vector.
        self.basis = self.barred[:0]
        self.images = np.zeros((0, problem.image.size))
        # A block for each step, with the outputs of all the terms side by side.
        self.measured: list[Array] = []

    def add(self, directions: Array) -> None:
        """Run the model on some new orthonormal directions, and add them to the basis."""
        terms = self.problem.terms

        def evolve_for_all_terms(block: Array) -> list[Array]:
            return [term.evolve(block) for term in terms]

        start = self.problem.domain.embed(0, directions)
        start, *evolved = self.problem.recall(start, evolve_for_all_terms)
        self.tick(len(directions) * len(terms))
        self.measured.append(
            np.hstack([term.measure(image) for term, image in zip(terms, evolved, strict=True)])
        )
        self.basis = np.vstack([self.basis, self.sector.take(start)])
        self.images = np.vstack([self.images, evolved[-1]])

    def next_directions(self, count: int, to_control: Operator, rng: np.random.Generator) -> Array:
        """The directions of an Arnoldi step, or random ones if the images hold nothing new."""
        known = np.vstack([self.barred, self.basis])
        # The images keep their relative lengths, so that those that grew most count most.
        candidates = _scaled_to_longest(self.sector.take(to_control(self.images)))
        directions = _new_directions(candidates, known, count)
        if len(directions):
            return directions
        noise = rng.standard_normal((count, self.basis.shape[1]))
        return _new_directions(_unit_rows(noise), known, count)

    def leading_triplets(self, n: int) -> list[Triplet]:
        """The combinations of the basis vectors that measure most."""
        measured = np.vstack(self.measured)  # (basis vector, output)
        # With fewer outputs than basis vectors, the remaining singular values are zero.
        has_few_outputs = measured.shape[1] < len(measured)
        left, values, _ = np.linalg.svd(measured, full_matrices=has_few_outputs)
        values = np.pad(values, (0, len(measured) - len(values)))
        return [
            Triplet(value, weights @ self.basis, weights @ self.images, misfit=0.0, sector=0)
            for value, weights in zip(values[:n], left.T[:n], strict=True)
        ]


def _unit_rows(rows: Array) -> Array:
    """Each row scaled to unit length. A row of zeros stays as it is."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.maximum(lengths, TINY)


def _scaled_to_longest(rows: Array) -> Array:
    """All rows scaled by one factor, which gives the longest row unit length."""
    longest = np.linalg.norm(rows, axis=1).max(initial=0)
    return rows / np.maximum(longest, TINY)


def _new_directions(candidates: Array, known: Array, most: int) -> Array:
    """The few orthonormal directions that hold most of the candidates outside a known basis."""
    if not len(candidates):
        return candidates
    new_parts = project_out(known, candidates)
    squared_lengths, weights = np.linalg.eigh(new_parts @ new_parts.T)  # the shortest first
    longest = np.flatnonzero(squared_lengths > _LEAST_SQUARED_LENGTH)[::-1][:most]
    # A short combination has lost its orthogonality to the known basis, so project once more.
    directions = project_out(known, weights[:, longest].T @ new_parts)
    return np.linalg.qr(directions.T).Q.T
