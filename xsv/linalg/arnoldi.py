"""Singular vectors within a subspace, which needs no adjoint.

The subspace can grow by Arnoldi steps: the images of its vectors, read as initial vectors. The
values that it gives are lower bounds, and rise with every step.
"""

from collections.abc import Callable

import numpy as np

from xsv.errors import InputError
from xsv.linalg.operators import Array, Operator
from xsv.linalg.problem import Problem, Solution, Triplet
from xsv.linalg.subspace import project_out

_BLOCK = 4
"""How many vectors a step adds. They run side by side."""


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
    """The `n` leading triplets of a problem of one real sector, in the span of `seeds` and `runs`.

    `to_control` takes an image to the control vector of the same state.
    """
    (sector,), (barred,), (freedom,) = problem.domain.sectors, problem.barred, problem.freedom
    basis = barred[:0]
    new = _directions(_unit(sector.take(seeds)), barred, len(seeds))
    if len(seeds) and not len(new):
        raise InputError("nothing of the basis lies in the space that this problem allows")
    total = min(len(new) + runs, freedom)
    if n > total:
        raise InputError(
            f"n={n} is too many: the basis and the runs span only {total} directions; lower n, or "
            "raise runs"
        )
    images, measured = np.zeros((0, problem.image.size)), []
    while len(basis) < total:
        if not len(new):
            known, count = np.vstack([barred, basis]), min(_BLOCK, total - len(basis))
            new = _directions(_unit(sector.take(to_control(images)), alike=True), known, count)
            if not len(new):
                new = _directions(_unit(rng.standard_normal((count, basis.shape[1]))), known, count)
        start, *evolved = problem.recall(
            problem.domain.embed(0, new), lambda x: [term.evolve(x) for term in problem.terms]
        )
        tick(len(new) * len(evolved))
        measured.append(
            np.hstack([t.measure(x) for t, x in zip(problem.terms, evolved, strict=True)])
        )
        basis, images = np.vstack([basis, sector.take(start)]), np.vstack([images, evolved[-1]])
        new = new[:0]
    rows = np.vstack(measured)
    left, values, _ = np.linalg.svd(rows, full_matrices=rows.shape[1] < len(rows))
    values = np.pad(values, (0, len(rows) - len(values)))
    triplets = [
        Triplet(v, w @ basis, w @ images, 0.0, 0) for v, w in zip(values[:n], left.T, strict=False)
    ]
    return Solution(triplets, total * len(problem.terms))


def _unit(rows: Array, *, alike: bool = False) -> Array:
    """Rows of unit length or, if they are scaled `alike`, the longest of unit length."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.maximum(lengths.max(initial=0) if alike else lengths, 1e-300)


def _directions(rows: Array, known: Array, count: int) -> Array:
    """Up to `count` orthonormal directions that hold most of some rows outside the `known` ones."""
    if not len(rows):
        return rows
    rest = project_out(known, rows)
    squares, weights = np.linalg.eigh(rest @ rest.T)
    best = np.flatnonzero(squares > 1e-12)[::-1][:count]
    return np.linalg.qr(project_out(known, weights[:, best].T @ rest).T)[0].T
