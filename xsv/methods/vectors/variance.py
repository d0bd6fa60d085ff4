"""The share of the forecast error variance that a set of vectors explains."""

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
    both = vectors.unfolded()
    if all(each.time == own for each in criteria for own in both.times):
        own = sum(squared_lengths(term.measure(both.evolved)) for term in problem.terms)
    else:
        own = _growth(problem, both.control)

    cheap = vectors.model.traits.explicit or max(problem.freedom) <= 6 * samples
    exact = total == "exact" or (total == "auto" and cheap)
    if exact:
        # Waves are orthogonal in a zonal norm, so one perturbation can carry one of each.
        variance, error = _growth(problem, problem.domain.units(weighted=True)).sum(), 0.0
    else:
        signs = generator(rng).choice([-1.0, 1.0], (samples, problem.domain.size))
        rest = _growth(problem, project_out(both.control, signs))
        variance, error = np.sum(own) + rest.mean(), rest.std(ddof=1) / np.sqrt(samples)

    fraction = np.cumsum(vectors.folded_sum(np.asarray(own))) / variance
    uncertainty = described("standard error of the fraction, from estimating the total")
    return xr.DataArray(
        fraction,
        {"sv": vectors.sv, "standard_error": ("sv", fraction * error / variance, uncertainty)},
        dims="sv",
        name="explained_variance",
        attrs=described(
            "cumulative fraction of forecast error variance",
            total="exact" if exact else "estimated",
            total_variance=float(variance),
        ),
    )


def chosen_criteria(
    vectors: VectorSet, time: Time | None, norm: str | None, region: Region | None
) -> tuple[list[Criterion], list[float]]:
    """The set's criteria and their weights, with what the caller has given in their place."""
    if not len(vectors):
        raise InputError("the set is empty, so it explains no variance")
    model, weights = vectors.model, vectors.weights
    criteria = [vectors.criteria[index] for index in np.flatnonzero(weights.any(axis=0))]
    if time is not None:
        criteria = [replace(each, time=Clock(model).read(time)) for each in criteria]
    if norm is not None:
        criteria = [replace(each, norm=norm_name(model, norm)) for each in criteria]
    if region is not None:
        criteria = [replace(each, region=read_region(model, region)) for each in criteria]
    if all(map(criteria[0].same_as, criteria)):
        return criteria[:1], [1.0]
    if (weights == weights[0]).all():
        return criteria, [weight for weight in weights[0] if weight]
    raise InputError(
        "the vectors were optimised for different criteria; say which variance is meant by "
        "giving whichever of time, norm and region they differ in"
    )


def _growth(problem: Problem, control: Array) -> Array:
    """The squared final size of each control vector."""
    sizes = np.zeros(len(control))
    with progress("variance", "integrations", len(control) * len(problem.terms)) as tick:
        for start in range(0, len(control), _BATCH):
            batch = control[start : start + _BATCH]
            for term in problem.terms:
                sizes[start : start + _BATCH] += squared_lengths(term.measure(term.evolve(batch)))
                tick(len(batch))
    return sizes
