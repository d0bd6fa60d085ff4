"""The singular-vector problem as the solvers see it, and their answer.

A *run* applies the costly map, as a rule the tangent-linear model, to one vector. The result is
that vector's *image*. A *sector* is a part of a space that the map does not mix with the rest, such
as one zonal wave, and a `Partition` lists the sectors of a space. A *misfit* is the length of the
residual of the eigenvalue equation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import TINY, Array, Operator
from xsv.linalg.sectors import Partition
from xsv.linalg.subspace import span

ROUNDING = 100 * float(np.finfo(float).eps)
"""The smallest misfit that an iteration can reach, as a fraction of the largest eigenvalue."""

SINGLE_ROUNDING = 1e-6
"""The smallest such fraction if the runs are in single precision."""

Recall = Callable[[Array, Callable[[Array], list[Array]]], list[Array]]
"""How a solver makes a run, so that a checkpoint can answer in place of the model.

`recall(start, run)` returns `[start, *run(start)]`. If the results come from a checkpoint, so does
the start, which may differ from the solver's by rounding.
"""


def afresh(start: Array, run: Callable[[Array], list[Array]]) -> list[Array]:
    """The `Recall` that has no checkpoints, and always makes the run."""
    return [start, *run(start)]


@dataclass(frozen=True)
class Term:
    """One term |measure(evolve(x))|² of the quantity to maximise.

    Attributes
    ----------
    evolve
        The costly map, whose runs are counted.
    measure
        The cheap map that makes the final norm a Euclidean length.
    sectored
        Whether the output of `measure` has the same sectors as its input.
    """

    evolve: Operator
    measure: Operator
    sectored: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the unit vectors that maximise a sum of terms.

    Attributes
    ----------
    terms
        The terms of the sum. Most problems have only one.
    domain, image
        The sectors of the control vectors, and of their images. Each term's `evolve` maps a sector
        of the domain into the matching sector of the image.
    excluded
        A block of vectors to which the solutions must be orthogonal. It may have no rows.
    rounding
        `ROUNDING` or `SINGLE_ROUNDING`, according to the precision of the runs.
    recall
        The function through which the solvers make every run.
    guesses
        A block of vectors from which Lanczos iteration starts.
    """

    terms: Sequence[Term]
    domain: Partition
    image: Partition
    excluded: Array
    rounding: float = ROUNDING
    recall: Recall = afresh
    guesses: Array | None = None

    def applied(self, start: Array) -> list[Array]:
        """The normal operator times a block, and the block's image under the last term's `evolve`.

        The normal operator is the sum over the terms of (ME)ᵀME, where E evolves and M measures.
        """
        product = np.zeros_like(start)
        for term in self.terms:
            image = term.evolve(start)
            product += term.evolve.T(term.measure.T(term.measure(image)))
        return [product, image]

    @cached_property
    def barred(self) -> list[Array]:
        """For each sector, an orthonormal basis of the excluded directions."""
        return [span(part) for part in self.domain.split(self.excluded)]

    @cached_property
    def freedom(self) -> list[int]:
        """For each sector, how many singular vectors it has: its size less the barred ones."""
        return [basis.shape[1] - len(basis) for basis in self.barred]


@dataclass(frozen=True)
class Triplet:
    """A singular value, its vector and that vector's image under the last term's `evolve`.

    Attributes
    ----------
    vector, image
        Only the parts that lie in the triplet's sector; the rest is zero.
    misfit
        The length of the residual of the eigenvalue equation.
    sector
        The index of the sector in the problem's partitions.
    """

    value: float
    vector: Array
    image: Array
    misfit: float
    sector: int


@dataclass(frozen=True)
class Solution:
    """The leading triplets, largest first, and the runs of `evolve` that they cost."""

    triplets: list[Triplet]
    runs: int

    def residuals(self, negligible: float) -> Array:
        """Each misfit relative to its eigenvalue, or to `negligible` if that is larger."""
        least = max(negligible, TINY)
        return np.array(
            [triplet.misfit / max(triplet.value**2, least) for triplet in self.triplets]
        )


def largest_first(triplets: Iterable[Triplet]) -> list[Triplet]:
    """Triplets in order of falling singular value. Equal ones keep their order."""
    return sorted(triplets, key=lambda triplet: -triplet.value)


def leading_counts(values: Sequence[Array], n: int) -> Array:
    """Given the values of each sector, how many of the `n` largest of all each sector holds."""
    sizes = [len(sector_values) for sector_values in values]
    sector_of_value = np.repeat(np.arange(len(values)), sizes)
    leading = np.argsort(-np.concatenate(values), kind="stable")[:n]
    return np.bincount(sector_of_value[leading], minlength=len(values))
