"""Tracing a forecast error back to the analysis (Buizza et al. 1995, section 2b)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.attributes import described
from xsv.labelled.conventions.dates import START, VALID
from xsv.labelled.conventions.records import ELAPSED
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import bare_flow
from xsv.labelled.flow.states import Labelled, States, read_states
from xsv.labelled.optimals.vector_set import VectorSet, require_optimal
from xsv.labelled.optimals.vectors import read_vectors
from xsv.linalg.operators import Array, squared_lengths
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.methods.dynamics.sizes import excess

_NULL = 1e-7
"""Singular values below this fraction of the first are zero but for rounding."""


def project_error(svs: xr.Dataset, error: Labelled) -> xr.Dataset:
    """The part of a forecast error that lies along the evolved vectors, UUᵀe (eq. 8).

    Parameters
    ----------
    svs
        Singular vectors, whose final norm and region define the projection.
    error
        The forecast minus the truth at the optimisation time, as `psi`. Extra dimensions are kept.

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
    vectors, errors = _read(svs, error)
    along, inverse = _components(vectors, errors)
    result = _result(vectors, errors, along * inverse @ vectors.unfolded().evolved)
    sizes = squared_lengths(vectors.criteria[0].measure(vectors.model)(errors.block))
    share = np.cumsum(vectors.folded_sum(along.T**2), axis=0) / np.where(sizes, sizes, 1)
    result["explained"] = xr.DataArray(
        share.reshape(-1, *errors.rows.shape),
        {"sv": vectors.sv},
        dims=("sv", *errors.rows.dims),
        attrs=described("cumulative share of the squared error"),
    )
    return vectors.flow.result(
        result, "Projected forecast error", **{ELAPSED: vectors.criteria[0].time}
    )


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
    vectors, errors = _read(svs, error)
    along, inverse = _components(vectors, errors)
    if not alpha and not inverse.all():
        warn(f"{np.sum(inverse == 0)} vectors have a singular value of zero, and are left out")
    weights = inverse / (1 + alpha * inverse**2)
    result = _result(vectors, errors, along * weights @ vectors.unfolded().initial)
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
    vectors, errors = _read(svs, error)
    if full:
        criterion, root = vectors.criteria[0], vectors.initial_norm.root
        measure = criterion.measure(vectors.model)
        backward = (measure @ vectors.model.propagator(criterion.time) @ root).T
        pattern = (root @ backward @ measure)(errors.block)
    else:
        both = vectors.unfolded()
        pattern = _components(vectors, errors)[0] * both.values @ both.initial
    return vectors.flow.result(_result(vectors, errors, pattern), "Forecast sensitivity")


def corrected_forecast(
    svs: xr.Dataset,
    correction: Labelled,
    k: float | Sequence[float] = 1.0,
    *,
    time: Time | None = None,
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
    time
        How long to run, if not for the optimisation time.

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
    given = read_perturbations(vectors.model, correction)
    states = given.dataset(vectors.model, vectors.model.variables)
    factors = np.asarray(k)
    if factors.dtype.kind not in "iuf" or factors.ndim > 1:
        raise InputError(f"k must be a number or a list of numbers, not {k!r}")
    if large := excess(vectors.model, np.abs(factors).max(initial=0) * given.block):
        warn(f"the correction is too large: it reaches {large[0]}; multiply k by {large[1]:.2g}")
    dims = ["k"][: factors.ndim]
    scale = xr.DataArray(factors, {"k": (dims, 1.0 * factors, described("scale factor"))}, dims)
    if time is None:
        time = Clock(vectors.model).argument(vectors.times.max())
    return forecast(bare_flow(vectors.flow), time, -scale * states)


def _read(svs: xr.Dataset, error: Labelled) -> tuple[VectorSet, States]:
    vectors = require_optimal(read_vectors(svs))
    if len(vectors.criteria) > 1:
        raise InputError("a forecast error belongs to one time, so the set must have one criterion")
    errors = read_states(vectors.model, error, "the forecast error")
    clock, time = Clock(vectors.model), vectors.criteria[0].time
    if "lead_time" in errors.rows.coords and not errors.rows["lead_time"].ndim:
        lead = float(clock.elapsed(errors.rows))
        if not np.isclose(lead, [time, time + clock.elapsed(svs)]).any():
            warn(
                f"the error has a lead time of {clock.words(lead)}, and the vectors are optimised "
                f"for {clock.words(time)}"
            )
    rows = errors.rows.drop_vars(["lead_time", "optimisation_time"], errors="ignore")
    if "sv" in rows.dims:
        rows = rows.rename(sv="other_sv")
    return vectors, States(errors.block, rows.drop_vars("sv", errors="ignore"))


def _components(vectors: VectorSet, errors: States) -> tuple[Array, Array]:
    """Uᵀe for each error, over both phases; and 1/σ, or zero where σ is."""
    both = vectors.unfolded()
    inverse = 1 / np.where(both.values > _NULL * both.values.max(), both.values, np.inf)
    measure = vectors.criteria[0].measure(vectors.model)
    return measure(errors.block) @ measure(both.evolved).T * inverse, inverse


def _result(vectors: VectorSet, errors: States, block: Array) -> xr.Dataset:
    # The date of a single error gives way to that of the flow, which the result carries.
    dates = [n for n in ("time", "lead_time", START, VALID) if n in errors.rows.coords]
    rows = errors.rows.drop_vars([name for name in dates if not errors.rows[name].ndim])
    return States(block, rows).dataset(vectors.model, vectors.model.variables)
