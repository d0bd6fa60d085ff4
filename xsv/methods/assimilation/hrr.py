"""The forecast error variance that observations remove (Leutbecher 2003)."""

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import finish, numbered, squared
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, read_values, to_grid
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import report
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.covariance import Covariance, read_covariance
from xsv.labelled.optimals.vector_set import VectorSet, require_optimal
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.linalg.operators import Array, squared_lengths
from xsv.linalg.subspace import standard_phase
from xsv.linalg.update import posterior_root
from xsv.methods.assimilation.assimilate import updated
from xsv.methods.assimilation.denial import require_routine
from xsv.methods.assimilation.overstatement import warn_if_overstated

Method = Literal["basic", "improved", "exact"]
METHODS = ("basic", "improved", "exact")

_AT_ONCE = 64
"""How many networks' matrices are held together; they should stay in the cache."""


def hrr(
    svs: xr.Dataset, networks: Networks, method: Method | None = None, *, deny: bool = False
) -> xr.Dataset:
    """The Hessian reduced-rank estimate of the forecast error variance after more observations.

    With Λ = diag(σ²) and C = I + VᵀHᵀR⁻¹HV, the variance left in the leading n vectors is
    Σ Λᵢᵢ(C⁻¹)ᵢᵢ over i ≤ n (Leutbecher 2003). Observations at the analysis time need no
    integration.

    Parameters
    ----------
    svs
        Singular vectors whose initial norm is the routine analysis error covariance.
    networks
        One network of extra observations, or a mapping from names to networks.
    method
        Which vectors C is built from: the leading n ("basic", eq. 25), all of the set
        ("improved", eq. A4) or the whole space ("exact", eqs. 35 and 36). They leave more
        variance in that order, and all equal the Kalman filter for a complete set. The default
        is "improved", with a warning where that overstates; a method that is named draws none.
    deny
        Take the networks out of the routine observations, which gives a negative reduction.

    Returns
    -------
    xarray.Dataset
        Along `rank`, and `network` if there are several: the `variance` left, its `reduction`
        from the `routine_variance`, and that reduction as a `fraction`. A phase pair is one rank.

    Examples
    --------
    >>> hessian.sv.hrr(sondes, "exact")["fraction"].values.round(2)
    array([0.09, 0.12, 0.1 , 0.1 ])
    """
    used = method_name(method)
    vectors, covariance = read_hessian_vectors(svs)
    extra = NetworkSet.read(vectors.model, networks, date=vectors.flow.date)
    if deny:
        require_routine(covariance, extra)
    else:
        extra = extra.before(vectors.verification_time)
    sign = -1 if deny else 1
    reduction = reductions(vectors, extra, used, sign)
    if method is None:
        warn_if_overstated(vectors, extra, reduction[:, -1], sign)
    rank = rank_coordinate(vectors)
    routine = xr.DataArray(routine_variance(vectors), {"rank": rank}, dims="rank")
    result = report(routine, reduction, extra, squared(vectors.units))
    return finish(result, "Hessian reduced-rank estimate", method=used, **extra.joined.attrs)


def hrr_vectors(svs: xr.Dataset, network: xr.Dataset) -> xr.Dataset:
    """The best vectors within a set's span once a network is added (Leutbecher 2003, eq. 11).

    Parameters
    ----------
    svs
        Singular vectors whose initial norm is the routine analysis error covariance.
    network
        The extra observations.

    Returns
    -------
    xarray.Dataset
        A set that is orthonormal in the new Hessian. Its squared values sum to the variance that
        the basic estimate leaves.

    Examples
    --------
    >>> hessian.sv.hrr_vectors(sondes)["singular_value"].values.round(2)
    array([0.12, 0.08, 0.08, 0.06])
    """
    vectors, covariance = read_hessian_vectors(svs)
    both = vectors.unfolded()
    observations = Observations.read(both.model, [network], date=both.flow.date)
    observations = observations.before(both.verification_time)
    observations = observations.take(~observations.late)
    seen = observations.whitened(both.initial)
    squares, mix = scipy.linalg.eigh(np.diag(both.values**2), np.eye(len(both)) + seen @ seen.T)
    mix = np.array([standard_phase(row @ both.initial) * row for row in mix.T[::-1]])

    posterior, control = updated(covariance, observations), mix @ both.control
    if posterior is not covariance:
        # The new control is F⁻¹χ, and F⁻¹ = Fᵀ(I + YᵀY).
        observed = observations.whitened @ covariance.root
        control = posterior.shrinking.T(control + observed.T(mix @ seen))
    values = np.sqrt(np.maximum(squares[::-1], 0))
    transformed = replace(
        both,
        initial_norm=posterior,
        control=control,
        initial=mix @ both.initial,
        evolved=mix @ both.evolved,
        columns={"singular_value": values, "multiplicity": both.multiplicity},
        numbers=None,
    )
    return write_vectors(transformed)


def kalman_sensitivity(
    covariance: xr.Dataset, gradient: Labelled, networks: Networks
) -> xr.Dataset:
    """The variance of one forecast aspect that observations remove.

    The reduction is gᵀAHᵀ(R + HAHᵀ)⁻¹HAg (Bergot and Doerenbecher 2002; Leutbecher 2003, eq. 37).

    Parameters
    ----------
    covariance
        The routine analysis error covariance A, or singular vectors that carry it.
    gradient
        g, the derivative of the aspect with respect to each initial grid value of `psi`, as
        `adjoint` returns it. Extra dimensions are kept.
    networks
        One network of extra observations, or a mapping from names to networks.

    Returns
    -------
    xarray.Dataset
        As from `hrr`, in the squared units of the aspect and without `rank`.

    Examples
    --------
    >>> gradient = flow.sv.adjoint(error, "48h")
    >>> gain = analysis_error.sv.kalman_sensitivity(gradient, sondes)
    """
    flow = read_flow(covariance)
    model = flow.model
    known = read_covariance(covariance, model)
    aspects = read_values(model, gradient, "the gradient").mapped(known.root.T @ to_grid(model).T)
    extra = NetworkSet.read(model, networks, date=flow.date)
    before = squared_lengths(aspects.block)
    reduction = before - _exact_left(known, aspects.block, extra, 1)
    routine = aspects.rows.copy(data=before.reshape(aspects.rows.shape))
    return finish(
        report(routine, reduction, extra, "1"), "Kalman filter sensitivity", **extra.joined.attrs
    )


def method_name(method: str | None) -> str:
    """The method that is named, or the default."""
    return "improved" if method is None else one_of(method, "method", METHODS)


def read_hessian_vectors(svs: xr.Dataset) -> tuple[VectorSet, Covariance]:
    """A set on which the estimate is valid, and its covariance."""
    vectors = read_vectors(svs)
    if not isinstance(vectors.initial_norm, Covariance):
        raise InputError(
            f"the initial norm of these vectors is {vectors.initial_norm.name!r}, which is no "
            "covariance; solve with initial_norm=ds.sv.background_error().sv.assimilate(routine)"
        )
    return require_optimal(vectors), vectors.initial_norm


def rank_coordinate(vectors: VectorSet) -> xr.Variable:
    """The `rank` coordinate."""
    return numbered("rank", len(vectors), "number of singular vectors")


def routine_variance(vectors: VectorSet) -> Array:
    """The variance in the leading vectors, by rank."""
    return np.cumsum(vectors.multiplicity * vectors.values**2)


def reductions(vectors: VectorSet, networks: NetworkSet, method: str, sign: int = 1) -> Array:
    """The variance removed, by network and rank."""
    both = vectors.unfolded()
    squares = both.values**2
    if method == "exact":
        assert isinstance(both.initial_norm, Covariance)
        left = _exact_left(both.initial_norm, both.control, networks, sign)
        removed = squares * (squared_lengths(both.control) - left)
    else:
        seen = np.ascontiguousarray(networks.joined.whitened(both.initial).T)
        rows, removed = networks.rows, np.empty((networks.count, len(both)))
        for start in range(0, len(rows), _AT_ONCE):
            shares = _inverse_factors(seen, rows[start : start + _AT_ONCE], sign) ** 2
            # With C = GGᵀ, row k of G⁻¹ is all that the kth vector adds to any leading block.
            left = squares @ shares if method == "basic" else squares * shares.sum(axis=2)
            removed[start : start + _AT_ONCE] = squares - left
    return np.cumsum(removed, axis=1)[:, np.cumsum(vectors.multiplicity) - 1]


def _inverse_factors(seen: Array, networks: list[slice], sign: int) -> Array:
    """For each network's rows Y, the transposed inverse of the Cholesky factor of I ± YᵀY."""
    result = np.tile(np.eye(seen.shape[1]), (len(networks), 1, 1))
    # LAPACK is called directly, because for such small matrices the wrappers cost the most.
    blas, lapack = scipy.linalg.blas, scipy.linalg.lapack
    for rows, factor in zip(networks, result.mT, strict=True):
        if rows.start < rows.stop:
            blas.dsyrk(sign, seen[rows].T, 1.0, factor, lower=1, overwrite_c=1)
            if lapack.dpotrf(factor, lower=1, clean=0, overwrite_a=1)[1]:
                raise InputError("rounding has swamped the estimate; the errors are too small")
            lapack.dtrtri(factor, lower=1, overwrite_c=1)
    return result


def _exact_left(covariance: Covariance, control: Array, networks: NetworkSet, sign: int) -> Array:
    """χᵀ(I ± YᵀY)⁻¹χ by network and control vector."""
    left = np.tile(squared_lengths(control), (networks.count, 1))
    with progress("networks", "networks", networks.count) as tick:
        for index, own in enumerate(networks):
            if len(own):
                shrinking = posterior_root(
                    own.whitened @ covariance.root, sign, is_large=covariance.is_large
                )
                left[index] = squared_lengths(shrinking.T(control))
            tick(1)
    return left
