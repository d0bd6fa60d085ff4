"""Singular vectors without a matrix: Lanczos iteration on the normal operator.

The *normal operator* (`Problem.applied`) runs the model, applies the final norm and runs the
adjoint. Its eigenvalues are the squared singular values. A *sector* is a part of the space that the
operator does not mix with the rest, such as one zonal wave. Each sector has a basis of its own, and
one run of the operator advances all the bases.

A vector's *product* is what the normal operator makes of it, and its *image* is what the model
alone makes of it. A *triplet* is a singular value with its vector and that vector's image. A
*Ritz pair* is a basis's best estimate of an eigenvalue λ and its eigenvector v. The pair's
*residual* is the product of v less λv, and its *misfit* is the length of that residual.

`tick` reports finished work to a progress bar.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xsv.errors import ConvergenceError
from xsv.linalg.lanczos_basis import Basis, RitzPairs
from xsv.linalg.lanczos_safeguard import Safeguard
from xsv.linalg.operators import Array
from xsv.linalg.problem import Problem, Solution, Triplet, largest_first, leading_counts

_BASIS_BYTES = 2**29
"""The bases restart when together they take more memory than this."""

_LEAST_MISFIT = 1e-150
"""A misfit that is always accepted, so that the zero operator converges too."""


def solve_lanczos(
    problem: Problem,
    n: int,
    tick: Callable[[int], object],
    *,
    tol: float,
    rng: np.random.Generator,
    safeguard: bool,
    max_runs: int,
) -> Solution:
    """The `n` leading triplets, as soon as their residuals meet `tol`.

    With `safeguard`, a few more runs make sure that no copy of a repeated value is missing.
    """
    iteration = _Iteration(problem, rng, max_runs, tick)
    iteration.start(n)
    while True:
        # The wanted pairs are the n largest of all sectors together. Some sectors have none.
        ritz = [basis.ritz_pairs() for basis in iteration.bases]
        counts = leading_counts([pairs.values for pairs in ritz], n)
        wanted = {sector: ritz[sector].take(slice(k)) for sector, k in enumerate(counts) if k}
        largest = max(pairs.values[0] for pairs in wanted.values())
        tolerance = _Tolerance(relative=tol, floor=problem.rounding * largest)

        misfits, unmet_residuals = {}, {}
        for sector, pairs in wanted.items():
            misfits[sector], worst = _test_convergence(iteration.bases[sector], pairs, tolerance)
            if worst is not None:
                unmet_residuals[sector] = worst
        if unmet_residuals:
            # Each unconverged sector takes its worst residual as its next direction. That is the
            # usual Lanczos step, since in a Krylov space every residual points along the next
            # Lanczos vector. But it also works after the safeguard has added vectors of its own.
            iteration.restart_if_large(ritz, counts)
            iteration.extend(unmet_residuals)
            continue

        # All the wanted pairs have converged. Their vectors must be formed before the safeguard
        # extends the bases, because a pair holds only one weight for each present basis vector.
        triplets = []
        for sector, pairs in wanted.items():
            triplets += _triplets(iteration.bases[sector], pairs, misfits[sector], sector)
        if safeguard:
            smallest = min(pairs.values[-1] for pairs in wanted.values())
            limit = float(smallest + tolerance.allowed_misfit(smallest))
            if iteration.has_missed_a_value(ritz, counts, limit):
                continue
        return Solution(largest_first(triplets), iteration.runs)


class _Iteration:
    """The bases of all sectors, and the count of runs spent on them."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        max_runs: int,
        tick: Callable[[int], object],
    ) -> None:
        self.problem = problem
        self.max_runs = max_runs
        self.tick = tick
        self.runs = 0
        # `barred` has the directions to which a sector's vectors must stay orthogonal, and
        # `len(sector.real)` is the length of an image in that sector.
        self.bases = [
            Basis(barred, len(sector.real), rng)
            for barred, sector in zip(problem.barred, problem.image.sectors, strict=True)
        ]

    def start(self, vector_count: int) -> None:
        """Take the first steps, until the bases hold a given number of vectors between them."""
        if self.problem.guesses is not None:
            by_sector = zip(
                self.bases, self.problem.domain.split(self.problem.guesses), strict=True
            )
            self._run([basis.first_vector(guesses) for basis, guesses in by_sector])
        while sum(len(basis.vectors) for basis in self.bases) < vector_count:
            self.extend(directions={})

    def extend(self, directions: dict[int, Array]) -> None:
        """Take one Lanczos step. A sector with no given direction follows its latest product."""
        vectors = []
        for sector, basis in enumerate(self.bases):
            direction = directions.get(sector)
            if direction is None and len(basis.products):
                direction = basis.products[-1]
            vectors.append(basis.next_vector(direction))
        self._run(vectors)

    def restart_if_large(self, ritz: list[RitzPairs], wanted_counts: Array) -> None:
        """Shrink the bases if they take too much memory."""
        if sum(basis.nbytes for basis in self.bases) > _BASIS_BYTES:
            for basis, pairs, count in zip(self.bases, ritz, wanted_counts, strict=True):
                basis.restart(pairs, count)

    def has_missed_a_value(self, ritz: list[RitzPairs], wanted_counts: Array, limit: float) -> bool:
        """Whether any sector has an eigenvalue above a limit, besides its converged ones."""
        searches = []
        for basis, pairs, count in zip(self.bases, ritz, wanted_counts, strict=True):
            unwanted = pairs.take(slice(count, None))
            searches.append(Safeguard(basis, unwanted, limit))
        while any(search.vector is not None for search in searches):
            self._run([search.vector for search in searches])
            for search in searches:
                search.advance()
        return any(search.has_found for search in searches)

    def _run(self, vectors: Sequence[Array | None]) -> None:
        """Apply the normal operator once, and add the results to the bases.

        There is one new vector for each sector, or None for a sector that sits this run out.
        """
        problem = self.problem
        cost = len(problem.terms)  # the quantity to maximise is a sum, and each term takes a run
        if all(vector is None for vector in vectors):
            raise ConvergenceError(
                "the residuals miss tol although the basis spans the whole space; raise tol, or "
                "run check() to see whether the adjoint matches the tangent-linear model"
            )
        if self.runs + cost > self.max_runs:
            raise ConvergenceError(
                f"the singular vectors did not converge in {self.runs} integrations; raise "
                "max_integrations or tol, or use solver='dense'"
            )

        # The sectors do not mix, so a single row carries the vectors of them all.
        parts = []
        for basis, vector in zip(self.bases, vectors, strict=True):
            if vector is None:
                parts.append(basis.vectors[:0])  # a block with no rows
            else:
                parts.append(vector[None])
        # `recall` makes the run, or reads it from a checkpoint. A checkpoint's starting vector may
        # differ from this one by rounding, so the bases take the start that comes with the results.
        start, product, image = problem.recall(problem.domain.join(parts), problem.applied)
        self.runs += cost
        self.tick(cost)

        starts = problem.domain.split(start[0])
        products = problem.domain.split(product[0])
        images = problem.image.split(image[0])
        for sector, basis in enumerate(self.bases):
            if vectors[sector] is not None:
                basis.add(starts[sector], products[sector], images[sector])


class _Tolerance(NamedTuple):
    """When to stop: at a fraction of each eigenvalue, or at the floor that rounding sets."""

    relative: float
    floor: float

    def allowed_misfit(self, eigenvalues: Array) -> Array:
        return np.maximum(self.relative * eigenvalues, max(self.floor, _LEAST_MISFIT))


def _test_convergence(
    basis: Basis, wanted: RitzPairs, tolerance: _Tolerance
) -> tuple[Array, Array | None]:
    """The misfits of the pairs tested, and the longest residual that misses the tolerance.

    If the residual is None, every pair has been tested and has converged.
    """
    # Residuals are costly. The last pair as a rule converges last, so it is tested alone first.
    last_pair = wanted.take(slice(-1, None))
    for pairs in (last_pair, wanted):
        residuals = basis.residuals(pairs)
        misfits = np.linalg.norm(residuals, axis=1)
        is_unmet = misfits > tolerance.allowed_misfit(pairs.values)
        if is_unmet.any():
            worst = np.argmax(np.where(is_unmet, misfits, 0))
            return misfits, residuals[worst]
    return misfits, None


def _triplets(basis: Basis, pairs: RitzPairs, misfits: Array, sector: int) -> list[Triplet]:
    """The singular triplets that some converged Ritz pairs stand for."""
    return [
        Triplet(
            np.sqrt(eigenvalue), weights @ basis.vectors, weights @ basis.images, misfit, sector
        )
        for eigenvalue, weights, misfit in zip(pairs.values, pairs.weights, misfits, strict=True)
    ]
