"""The share of the forecast error variance that a set of vectors explains.

If the initial errors are white in control space, the total variance of the forecast errors is a
trace: the sum of the squared final sizes of any orthonormal basis of control vectors. The vectors
of a set are part of such a basis, and their share of the sum is the variance that they explain.

A *criterion* is a time, a final norm and a region, by which growth is measured. In a zonally
symmetric problem each vector is a wave that stands for two *phases*, a quarter of a wavelength
apart. To *unfold* a set is to list both phases as vectors of their own.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import Seed, generator, one_of, whole_number
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.optimals.criteria import Criterion, norm_name
from xsv.labelled.optimals.problem import pose
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region, read_region
from xsv.linalg.operators import Array, squared_lengths
from xsv.linalg.problem import Problem
from xsv.linalg.subspace import project_out

_BATCH = 32
"""How many perturbations are evolved together. It limits the memory that they take."""

_CHEAP_FACTOR = 6
"""An exact total counts as cheap if it takes at most this many times the runs of an estimate."""


def explained_variance(
    svs: xr.Dataset,
    time: Time | None = None,
    *,
    norm: str | None = None,
    region: Region | None = None,
    total: Literal["auto", "exact", "estimate"] = "auto",
    samples: int = 32,
    rng: Seed = 0,
) -> xr.DataArray:
    """The cumulative fraction of the forecast error variance in the leading vectors.

    Initial errors are taken to be white in the initial norm. The fraction is Σ|TMvᵢ|² over
    tr(TMAMᵀTᵀ), where T is the factor of the final norm and A the inverse of the initial one
    (Leutbecher 2007, eq. 9). Both phases of a wave count.

    Parameters
    ----------
    svs
        Any orthonormal set.
    time, norm, region
        Where the variance is measured. Each is by default the set's own; `region={}` is the
        whole domain.
    total
        "exact" evolves a whole basis. "estimate" takes the set's own part exactly, and the rest
        from random perturbations (Hutchinson 1990). "auto" is exact where that is cheap.
    samples
        How many random perturbations an estimate evolves.
    rng
        Their seed or generator.

    Returns
    -------
    xarray.DataArray
        The fraction along `sv`, with its `standard_error` as a coordinate. `attrs["total"]` says
        whether the total is "exact" or "estimated", and `attrs["total_variance"]` gives it.

    Examples
    --------
    >>> waves.sv.explained_variance().values.round(3)
    array([0.095, 0.175, 0.226])
    """
    one_of(total, "total", ("auto", "exact", "estimate"))
    whole_number(samples, "samples", 2)
    vectors = read_vectors(svs)
    criteria, weights = chosen_criteria(vectors, time, norm, region)
    problem = pose(vectors.model, vectors.initial_norm, criteria, weights)
    unfolded = vectors.unfolded()
    variances = _variance_of_each(unfolded, criteria, problem)

    if total == "auto":
        is_exact = vectors.model.traits.explicit or max(problem.freedom) <= _CHEAP_FACTOR * samples
    else:
        is_exact = total == "exact"

    if is_exact:
        # If the problem splits into waves, they stay orthogonal as they evolve. One perturbation
        # can then carry a basis vector of every wave.
        basis = problem.domain.units(weighted=True)
        total_variance = _squared_final_sizes(problem, basis).sum()
        error_of_total = 0.0
    else:
        # Each vector of random signs, less its part in the set, estimates the rest of the trace.
        signs = generator(rng).choice([-1.0, 1.0], (samples, problem.domain.size))
        estimates_of_rest = _squared_final_sizes(problem, project_out(unfolded.control, signs))
        total_variance = np.sum(variances) + estimates_of_rest.mean()
        error_of_total = estimates_of_rest.std(ddof=1) / np.sqrt(samples)

    fraction = np.cumsum(vectors.folded_sum(variances)) / total_variance
    standard_error = xr.Variable(
        "sv",
        fraction * error_of_total / total_variance,
        described("standard error of the fraction, from estimating the total"),
    )
    return xr.DataArray(
        fraction,
        {"sv": vectors.sv, "standard_error": standard_error},
        dims="sv",
        name="explained_variance",
        attrs=described(
            "cumulative fraction of forecast error variance",
            total="exact" if is_exact else "estimated",
            total_variance=float(total_variance),
        ),
    )


def chosen_criteria(
    vectors: VectorSet, time: Time | None, norm: str | None, region: Region | None
) -> tuple[list[Criterion], list[float]]:
    """The criteria by which to measure a set, and their weights.

    They are the set's own criteria, with any time, norm or region that the user gives put in.
    """
    if not len(vectors):
        raise InputError("the set is empty, so it explains no variance")
    model = vectors.model
    weights = vectors.weights  # by (vector, criterion)
    # A selection from a combined set still lists the criteria of the vectors that it left out.
    criteria = [vectors.criteria[index] for index in np.flatnonzero(weights.any(axis=0))]
    if time is not None:
        criteria = [replace(criterion, time=Clock(model).read(time)) for criterion in criteria]
    if norm is not None:
        criteria = [replace(criterion, norm=norm_name(model, norm)) for criterion in criteria]
    if region is not None:
        criteria = [replace(criterion, region=read_region(model, region)) for criterion in criteria]

    if all(criteria[0].same_as(criterion) for criterion in criteria):
        return [criteria[0]], [1.0]
    if (weights == weights[0]).all():  # every vector maximises the same weighted sum
        return criteria, [weight for weight in weights[0] if weight]
    raise InputError(
        "the vectors were optimised for different criteria; say which variance is meant by "
        "giving whichever of time, norm and region they differ in"
    )


def _variance_of_each(vectors: VectorSet, criteria: list[Criterion], problem: Problem) -> Array:
    """The squared final size of each vector, without an integration if the stored one will do."""
    is_stored = all((vectors.times == criterion.time).all() for criterion in criteria)
    if not is_stored:
        return _squared_final_sizes(problem, vectors.control)
    variances = np.zeros(len(vectors))
    for term in problem.terms:
        variances += squared_lengths(term.measure(vectors.evolved))
    return variances


def _squared_final_sizes(problem: Problem, control: Array) -> Array:
    """Evolve some control vectors, and sum the problem's terms for each."""
    squared_sizes = np.zeros(len(control))
    with progress("variance", "integrations", len(control) * len(problem.terms)) as tick:
        for first_row in range(0, len(control), _BATCH):
            rows = slice(first_row, first_row + _BATCH)
            batch = control[rows]
            for term in problem.terms:
                squared_sizes[rows] += squared_lengths(term.measure(term.evolve(batch)))
                tick(len(batch))
    return squared_sizes
