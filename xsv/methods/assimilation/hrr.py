"""The forecast error variance that extra observations remove (Leutbecher 2003).

HRR is the Hessian reduced-rank estimate. The terms of this file:

- The routine covariance is the analysis error without the extra observations. Its root maps
  control vectors χ, which have white errors of variance one, to errors of the state.
- Hessian singular vectors have the routine covariance as their initial norm. A vector with the
  singular value σ then holds the forecast error variance σ².
- Y maps control vectors to the extra observations, in units of their errors. The observations
  change the covariance of χ from I to (I + YᵀY)⁻¹. Denying routine observations changes it to
  (I - YᵀY)⁻¹, and the argument `sign` is then -1.
- On a zonal flow one vector stands for both phases of a wave. An unfolded set lists both.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import finish, numbered, squared
from xsv.labelled.flow.belonging import read_gradients
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, to_grid
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import report, variance_in_vectors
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

_NETWORKS_AT_ONCE = 64
"""How many networks' matrices are held together. They should fit in the processor's cache."""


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
        All count only the variance in that many vectors, and not that of the whole error.

    Examples
    --------
    >>> hessian.sv.hrr(sondes, "exact")["fraction"].values.round(2)
    array([0.09, 0.12, 0.1 , 0.1 ])
    """
    method_used = method_name(method)
    vectors, covariance = read_hessian_vectors(svs)
    deadline = None if deny else vectors.verification_time
    network_set = NetworkSet.read(
        vectors.model, networks, date=vectors.flow.date, deadline=deadline
    )
    if deny:
        require_routine(covariance, network_set)
        sign = -1
    else:
        sign = 1

    reduction = reductions(vectors, network_set, method_used, sign)  # (network, rank)
    if method is None:
        warn_if_overstated(vectors, network_set, reduction[:, -1], sign)

    rank = rank_coordinate(vectors)
    routine = xr.DataArray(routine_variance(vectors), {"rank": rank}, dims="rank")
    whole = variance_in_vectors("rank")
    result = report(routine, reduction, network_set, squared(vectors.units), whole)
    title = "Hessian reduced-rank estimate"
    return finish(result, title, method=method_used, **network_set.joined.attrs)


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
    folded, covariance = read_hessian_vectors(svs)
    vectors = folded.unfolded()
    observations = Observations.read(
        vectors.model, [network], date=vectors.flow.date, deadline=vectors.verification_time
    )
    observations = observations.take(~observations.late)

    # Within the span, the new vectors solve Λw = σ²Cw, where Λ holds the old variances and C is
    # the new Hessian. Each w is a row of `mixing`, and says how to combine the old vectors.
    seen = observations.whitened(vectors.initial)  # (vector, observation)
    hessian = np.eye(len(vectors)) + seen @ seen.T
    variances, eigenvectors = scipy.linalg.eigh(np.diag(vectors.values**2), hessian)
    variances, mixing = variances[::-1], eigenvectors.T[::-1]  # largest first
    # An eigenvector's sign is arbitrary. Fixing the sign makes the result repeatable.
    mixing = np.array([standard_phase(row @ vectors.initial) * row for row in mixing])

    posterior = updated(covariance, observations)
    control = mixing @ vectors.control
    if posterior is not covariance:
        # The new root is the old root times F, the `shrinking`. So the same perturbation has the
        # new control vector F⁻¹χ, where F⁻¹ = Fᵀ(I + YᵀY).
        observed = observations.whitened @ covariance.root
        control = posterior.shrinking.T(control + observed.T(mixing @ seen))

    singular_values = np.sqrt(np.maximum(variances, 0))
    transformed = replace(
        vectors,
        initial_norm=posterior,
        control=control,
        initial=mixing @ vectors.initial,
        evolved=mixing @ vectors.evolved,
        columns={"singular_value": singular_values, "multiplicity": vectors.multiplicity},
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
    routine = read_covariance(covariance, model)
    on_grid = read_gradients(model, gradient, "the gradient")
    # The aspect's variance is the squared length of its gradient with respect to the control.
    gradients = on_grid.mapped(routine.root.T @ to_grid(model).T)
    network_set = NetworkSet.read(model, networks, date=flow.date)

    variances = squared_lengths(gradients.block)
    reduction = variances - _exact_variance_left(routine, gradients.block, network_set, sign=1)
    labelled_variances = gradients.rows.copy(data=variances.reshape(gradients.rows.shape))
    whole = "the error variance of the forecast aspect"
    result = report(labelled_variances, reduction, network_set, "1", whole)
    return finish(result, "Kalman filter sensitivity", **network_set.joined.attrs)


def method_name(method: str | None) -> str:
    """The method that a user has named, or else the default."""
    if method is None:
        return "improved"
    return one_of(method, "method", METHODS)


def read_hessian_vectors(svs: xr.Dataset) -> tuple[VectorSet, Covariance]:
    """Hessian singular vectors, and their routine covariance. Any other set is refused."""
    vectors = read_vectors(svs)
    if not isinstance(vectors.initial_norm, Covariance):
        raise InputError(
            f"the initial norm of these vectors is {vectors.initial_norm.name!r}, which is no "
            "covariance; solve with initial_norm=ds.sv.background_error().sv.assimilate(routine)"
        )
    return require_optimal(vectors), vectors.initial_norm


def rank_coordinate(vectors: VectorSet) -> xr.Variable:
    """The coordinate `rank`: how many of the leading vectors a figure is summed over."""
    return numbered("rank", len(vectors), "number of singular vectors")


def routine_variance(vectors: VectorSet) -> Array:
    """The forecast error variance in the leading vectors without extra observations, by rank."""
    return np.cumsum(vectors.multiplicity * vectors.values**2)


def reductions(vectors: VectorSet, networks: NetworkSet, method: str, sign: int = 1) -> Array:
    """The variance that networks remove from the leading vectors, by (network, rank)."""
    unfolded = vectors.unfolded()
    if method == "exact":
        removed = _removed_exactly(unfolded, networks, sign)
    else:
        removed = _removed_within_span(unfolded, networks, method, sign)
    # A network that sees nothing removes exactly nothing, where the sums leave a rounding error.
    is_unseen = networks.joined.unseen
    removed[[is_unseen[rows].all() for rows in networks.rows]] = 0
    # A rank counts both phases of a wave as one vector, and so ends at the second phase.
    last_of_rank = np.cumsum(vectors.multiplicity) - 1
    return np.cumsum(removed, axis=1)[:, last_of_rank]


def _removed_exactly(vectors: VectorSet, networks: NetworkSet, sign: int) -> Array:
    """The variance that the Kalman filter removes, by (network, unfolded vector)."""
    assert isinstance(vectors.initial_norm, Covariance)
    left = _exact_variance_left(vectors.initial_norm, vectors.control, networks, sign)
    return vectors.values**2 * (squared_lengths(vectors.control) - left)


def _removed_within_span(vectors: VectorSet, networks: NetworkSet, method: str, sign: int) -> Array:
    """What each unfolded vector adds to the basic or the improved estimate, by (network, vector).

    Both estimates need diagonal elements of C⁻¹, where C is the new Hessian within the span of
    some vectors. Let C = GGᵀ for all the vectors, with G lower triangular, and let U = G⁻ᵀ. Then
    element i for the span of the leading n vectors is the sum of U[i, k]² over k < n. So one
    factorisation serves every rank.
    """
    variances = vectors.values**2
    seen = np.ascontiguousarray(networks.joined.whitened(vectors.initial).T)  # (obs, vector)
    removed = np.empty((networks.count, len(vectors)))
    for start in range(0, networks.count, _NETWORKS_AT_ONCE):
        batch = slice(start, start + _NETWORKS_AT_ONCE)
        squares = _inverse_factors(seen, networks.rows[batch], sign) ** 2  # (network, i, k)
        if method == "basic":
            # The span grows with the rank. Vector k adds column k to all the elements so far.
            left = variances @ squares
        else:
            # The span is always the whole set. Vector i adds its own element, the sum of row i.
            left = variances * squares.sum(axis=2)
        removed[batch] = variances - left
    return removed


def _inverse_factors(seen: Array, rows_of_networks: list[slice], sign: int) -> Array:
    """For each network, U = G⁻ᵀ, where GGᵀ = I ± SᵀS and S is the network's rows of `seen`."""
    factors = np.tile(np.eye(seen.shape[1]), (len(rows_of_networks), 1, 1))
    # LAPACK is called directly, because for such small matrices the wrappers cost the most. It
    # works in place on each transposed matrix, which has Fortran's order.
    blas, lapack = scipy.linalg.blas, scipy.linalg.lapack
    for rows, factor in zip(rows_of_networks, factors.mT, strict=True):
        if rows.start == rows.stop:  # an empty network leaves the identity
            continue
        blas.dsyrk(sign, seen[rows].T, 1.0, factor, lower=1, overwrite_c=1)  # I ± SᵀS
        _, failure = lapack.dpotrf(factor, lower=1, clean=0, overwrite_a=1)  # G
        if failure:
            raise InputError("rounding has swamped the estimate; the errors are too small")
        lapack.dtrtri(factor, lower=1, overwrite_c=1)  # G⁻¹
    return factors


def _exact_variance_left(
    covariance: Covariance, control: Array, networks: NetworkSet, sign: int
) -> Array:
    """The variance χᵀ(I ± YᵀY)⁻¹χ along some control vectors χ, by (network, control vector)."""
    left = np.tile(squared_lengths(control), (networks.count, 1))
    with progress("networks", "networks", networks.count) as tick:
        for index, observations in enumerate(networks):
            if len(observations) > 0:
                observed = observations.whitened @ covariance.root
                shrinking = posterior_root(observed, sign, is_large=covariance.is_large)
                left[index] = squared_lengths(shrinking.T(control))
            tick(1)
    return left
