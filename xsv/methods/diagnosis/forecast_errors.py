"""Tracing a forecast error back to the analysis (Buizza et al. 1995, section 2b).

In the formulas e is the forecast error, V holds the initial vectors, and Σ the singular values σ.
U holds the evolved vectors at unit final norm, so a set's own evolved vectors are UΣ. The
components of the error along them are d = Uᵀe.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import either
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.dates import without_single_dates
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import AS_PERTURBATIONS, at_lead, read_as, warn_if_later
from xsv.labelled.flow.flow import bare_flow
from xsv.labelled.flow.states import Labelled, States
from xsv.labelled.optimals.vector_set import VectorSet, require_optimal
from xsv.labelled.optimals.vectors import read_vectors
from xsv.linalg.operators import Array, squared_lengths
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.sizes import excess

_NEGLIGIBLE = 1e-7
"""Singular values below this fraction of the largest are zero but for rounding."""


def project_error(svs: xr.Dataset, error: Labelled) -> xr.Dataset:
    """The part of a forecast error that lies along the evolved vectors, UUᵀe (eq. 8).

    Parameters
    ----------
    svs
        Singular vectors, whose final norm and region define the projection.
    error
        The forecast minus the truth at the optimisation time, as `psi`. Extra dimensions are kept.
        The two must be on one ground and of one date. Of one forecast less a series of analyses,
        the right date is picked.

    Returns
    -------
    xarray.Dataset
        The projected `psi`, which reaches beyond the region as the evolved vectors do; and along
        `sv`, the cumulative share of the squared error that is `explained`.

    Examples
    --------
    >>> svs.sv.project_error(error)["explained"].values.round(2)
    array([0.  , 0.05, 0.09, 0.09])
    """
    vectors, errors = _read_vectors_and_errors(svs, error)
    unfolded = vectors.unfolded()
    criterion = vectors.criteria[0]
    components = _components(unfolded, errors)
    projected = (components * _inverse_values(unfolded)) @ unfolded.evolved
    result = _labelled_like(errors, projected, vectors)

    squared_errors = squared_lengths(criterion.measure(vectors.model)(errors.block))
    explained = np.cumsum(vectors.folded_sum(components.T**2), axis=0)  # (sv, error)
    share = explained / np.where(squared_errors == 0, 1, squared_errors)
    result["explained"] = xr.DataArray(
        share.reshape(-1, *errors.rows.shape),
        {"sv": vectors.sv},
        dims=("sv", *errors.rows.dims),
        attrs=described("cumulative share of the squared error"),
    )
    return vectors.flow.evolved(result, "Projected forecast error", criterion.time)


def pseudo_inverse(svs: xr.Dataset, error: Labelled, alpha: float = 0) -> xr.Dataset:
    """The initial error that best explains a forecast error within the span of a set.

    Its coefficients are σd/(σ² + α), where d = Uᵀe (eq. B.12). With α = 0 it evolves into the
    projected error; for large α it tends to the projected sensitivity over α.

    Parameters
    ----------
    svs, error
        As for `project_error`.
    alpha
        The weight of the initial error's own squared norm.

    Returns
    -------
    xarray.Dataset
        The estimated analysis error `psi`. Subtract it, as `corrected_forecast` does.

    Examples
    --------
    >>> start = svs.sv.pseudo_inverse(error)
    >>> round(float(flow.sv.norm(start)), 2)
    0.13
    """
    if not isinstance(alpha, int | float | np.number) or not 0 <= alpha < np.inf:
        raise InputError(f"alpha must be a number from zero up, not {alpha!r}")
    vectors, errors = _read_vectors_and_errors(svs, error)
    unfolded = vectors.unfolded()
    inverse_values = _inverse_values(unfolded)
    left_out = np.sum(inverse_values == 0)
    if alpha == 0 and left_out:
        warn(f"{left_out} vectors have a singular value of zero, and are left out")

    weights = inverse_values / (1 + alpha * inverse_values**2)  # σ/(σ² + α)
    initial_errors = (_components(unfolded, errors) * weights) @ unfolded.initial
    result = _labelled_like(errors, initial_errors, vectors)
    return vectors.flow.result(result, "Pseudo-inverse of a forecast error", alpha=alpha)


def forecast_sensitivity(svs: xr.Dataset, error: Labelled, *, full: bool = False) -> xr.Dataset:
    """The gradient, in the initial norm, of half the squared forecast error.

    Parameters
    ----------
    svs, error
        As for `project_error`.
    full
        Whether to run the adjoint for the whole gradient E₀⁻¹MᵀEe (eq. 12). The default is its
        projection on the set, VΣUᵀe (eq. 15), which needs no integration.

    Returns
    -------
    xarray.Dataset
        The sensitivity pattern `psi`. It is about σ² times as large as the error behind it.

    Examples
    --------
    >>> gradient = svs.sv.forecast_sensitivity(error, full=True)
    """
    vectors, errors = _read_vectors_and_errors(svs, error)
    if full:
        model, criterion = vectors.model, vectors.criteria[0]
        # The two metrics in factors: E = measureᵀ measure, and E₀⁻¹ = root rootᵀ.
        measure = criterion.measure(model)
        root = vectors.initial_norm.root
        tangent = model.propagator(criterion.time)
        patterns = (root @ root.T @ tangent.T @ measure.T @ measure)(errors.block)
    else:
        unfolded = vectors.unfolded()
        patterns = (_components(unfolded, errors) * unfolded.values) @ unfolded.initial
    return vectors.flow.result(_labelled_like(errors, patterns, vectors), "Forecast sensitivity")


def corrected_forecast(
    svs: xr.Dataset,
    correction: Labelled,
    k: float | Sequence[float] = 1.0,
    *,
    times: Time | Sequence[Time] | None = None,
    time: Time | Sequence[Time] | None = None,
) -> xr.Dataset:
    """The nonlinear forecast from the flow less k times an estimate of its error.

    Parameters
    ----------
    svs
        The singular vectors, which give the flow and the time.
    correction
        From `pseudo_inverse` or `forecast_sensitivity`.
    k
        The scale factor. A list gives a dimension `k`.
    times
        How long to run, if not for the optimisation time. A list gives a dimension `lead_time`.
    time
        Another name for `times`.

    Returns
    -------
    xarray.Dataset
        As from `forecast`.

    Examples
    --------
    >>> correction = svs.sv.pseudo_inverse(error)
    >>> svs.sv.corrected_forecast(correction, k=[1, 2])["psi"].dims
    ('k', 'level', 'lat', 'lon')
    """
    vectors = read_vectors(svs)
    model = vectors.model
    if either(times=times, time=time) is None:
        times = Clock(model).argument(vectors.times.max())
    corrections = read_perturbations(model, correction, "the correction")
    warn_if_later(svs, model, correction, corrections)
    factors = _read_factors(k)

    largest_factor = np.abs(factors.values).max(initial=0)
    if too_large := excess(model, largest_factor * corrections.block):
        warn(
            f"the correction is too large: it reaches {too_large.description}; "
            f"multiply k by {too_large.factor:.2g}"
        )
    perturbation = -factors * corrections.dataset(model, model.variables)
    return forecast(bare_flow(vectors.flow), times=times, time=time, perturbation=perturbation)


def _read_factors(k: float | Sequence[float]) -> xr.DataArray:
    """The scale factors with themselves as the coordinate `k`, which is a dimension for a list."""
    factors = np.asarray(k)
    if factors.dtype.kind not in "iuf" or factors.ndim > 1:
        raise InputError(f"k must be a number or a list of numbers, not {k!r}")
    dims = ["k"] if factors.ndim else []
    return xr.DataArray(factors, {"k": (dims, 1.0 * factors, described("scale factor"))}, dims)


def _read_vectors_and_errors(svs: xr.Dataset, error: Labelled) -> tuple[VectorSet, States]:
    """A set of singular vectors, and forecast errors at its optimisation time."""
    vectors = require_optimal(read_vectors(svs))
    if len(vectors.criteria) > 1:
        raise InputError("a forecast error belongs to one time, so the set must have one criterion")
    what = "the forecast error"
    errors = read_as(AS_PERTURBATIONS, vectors.model, error, what)
    errors = at_lead(vectors.flow, vectors.criteria[0].time, error, errors, what)

    # The errors may be evolved vectors themselves, whose labels must not clash with the set's.
    rows = errors.rows.drop_vars(["lead_time", "optimisation_time"], errors="ignore")
    if "sv" in rows.dims:
        rows = rows.rename(sv="other_sv")
    return vectors, States(errors.block, rows.drop_vars("sv", errors="ignore"))


def _inverse_values(vectors: VectorSet) -> Array:
    """1/σ for each vector, or zero where σ is negligible."""
    is_significant = vectors.values > _NEGLIGIBLE * vectors.values.max()
    return 1 / np.where(is_significant, vectors.values, np.inf)


def _components(vectors: VectorSet, errors: States) -> Array:
    """The components d = Uᵀe, by (error, vector). The set must list both phases of each wave."""
    measure = vectors.criteria[0].measure(vectors.model)
    return (measure(errors.block) @ measure(vectors.evolved).T) * _inverse_values(vectors)


def _labelled_like(errors: States, block: Array, vectors: VectorSet) -> xr.Dataset:
    """One perturbation for each error, as a Dataset along the errors' extra dimensions."""
    # The date of a single error gives way to the date of the flow, which the result carries.
    rows = without_single_dates(errors.rows)
    return States(block, rows).dataset(vectors.model, vectors.model.variables)
