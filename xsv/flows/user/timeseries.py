"""A flow of data alone: a linear inverse model, and the tests of whether it is sound."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.time_series.record import Record, read_record
from xsv.flows.user.eofs import norms_of_record, reduced_to_eofs, root_weights
from xsv.flows.user.start import Start, State
from xsv.labelled.conventions.arguments import is_number
from xsv.labelled.conventions.attributes import described, finish, numbered
from xsv.labelled.conventions.times import MONTH, Time, in_units, seconds
from xsv.labelled.flow.flow import Flow, bare_flow
from xsv.labelled.user.cells import derived_variables
from xsv.labelled.user.storage import user_model
from xsv.linalg.operators import Array
from xsv.linalg.regression import Regression
from xsv.models.user.matrix import Matrix

_FEWEST_TEST_LAGS = 6
_MOST_TEST_LAGS = 48
_LEAST_MONTHS_FOR_SEASONS = 120
"""In a shorter record, the means of the calendar months are too noisy to show a seasonal cycle."""
_LEAST_SAMPLES_FOR_CLIMATE = 120
"""The means of shorter members differ by chance."""
_LARGE_SHARE = 0.3
"""Means that hold this share of the variance should have been removed."""


def from_timeseries(data: State, lag: Time, eofs: int | None = None) -> xr.Dataset:
    """A linear inverse model, dx/dt = Lx + noise, of a record (Penland and Sardeshmukh 1995).

    L is log(C(τ) C(0)⁻¹)/τ, from the covariances at the lag τ and at zero. The mean is removed.
    Times count samples, or are given as "30 days" or, for a monthly record, "6 months".

    Parameters
    ----------
    data
        Anomalies along `time`: indices, fields or both. Points that are always NaN or never vary,
        such as land, are masked. Gaps are left out with a warning. Any CF bounds and cell measures
        give the weights of the points. Members along `member`, `realization` or `number` are
        pooled, and so are the winters of a record that has only those. A code such as -99.99
        counts as missing, with a warning unless it is the attribute `missing_value`.
    lag
        The lag τ, a whole number of samples.
    eofs
        How many area-weighted EOFs to keep. By default up to 30 series are kept whole; of more,
        enough EOFs for 90 % of the variance, but no more than one for every 25 samples.

    Returns
    -------
    xarray.Dataset
        A flow whose norms are "mean_square", over area and summed over variables, and
        "standardised", which divides each variable by its variance. That one is the default, and
        weights the EOFs, if the variables' units differ. It also holds `noise_covariance`, per
        sample; `eof_variance`, the share of each EOF; and for each `test_lag` the `lag_misfit` of
        the covariance that the model predicts, and the `lag_growth` of a model fitted there
        instead.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((500, 2))
    >>> for step in range(1, 500):
    ...     series[step] += np.array([[0.8, 0.5], [0, 0.7]]) @ series[step - 1]
    >>> record = xr.DataArray(series, {"time": range(500), "index": ["a", "b"]})
    >>> xsv.from_timeseries(record, lag=1).sv.solve(3, 1)["singular_value"].values.round(1)
    array([0.9])
    """
    if isinstance(data, xr.Dataset):
        data = data.drop_vars(derived_variables(data))
    record = read_record(data)
    lag = _lag_in_samples(lag, record.unit)

    # The first sample gives the grid and the mask.
    start = Start.read(record.ds.isel(time=0, drop=True), periodic=None)
    samples = {name: record.ds[name].values for name in start.layout.variables}
    anomalies = start.layout.states(samples, "the data")
    anomalies -= anomalies.mean(axis=0)

    norms = norms_of_record(start.layout, start.cells, anomalies)
    default_norm = next(iter(norms))
    roots = root_weights(start.layout, norms[default_norm])
    layout, series, variance_shares = reduced_to_eofs(start.layout, anomalies, roots, eofs)
    _warn_of_seasons(record, anomalies, roots)
    _warn_of_unlike_members(record, anomalies, roots)

    fit = Regression(_evenly_spaced(record, series), lag)
    _require_enough_data(fit)
    _warn_of_doubtful_modes(fit)

    # The basic state of a model of anomalies is zero.
    dynamics = Matrix(fit.generator, step=None)
    model = user_model(layout, dynamics, norms, np.zeros(layout.size), record.unit)
    ds = bare_flow(Flow(model, start.labels))
    noise_attrs = described("covariance of the noise, per sample")
    ds["noise_covariance"] = ds["matrix"].dims, fit.noise, noise_attrs
    if variance_shares is not None:
        ds["eof_variance"] = "eof", variance_shares, described("share of the variance")
    norm_factor = model.norm(default_norm).factor(np.eye(layout.size)).T
    return finish(
        ds.merge(_lag_test(fit, norm_factor)),
        "Linear inverse model",
        lag=lag,
        pairs=_pair_count(fit),
        negative_noise_variances=int((np.linalg.eigvalsh(fit.noise) < 0).sum()),
    )


def _lag_in_samples(lag: Any, unit: float | None) -> int:
    """A number or a length of time, as a number of samples that are `unit` seconds apart."""
    count = lag if is_number(lag) else in_units(lag, unit, "lag")
    if count is None:  # the lag is in neither months nor years
        if unit is None:
            raise InputError("the record's times have no unit, so lag must be a number of samples")
        count = seconds(lag, "lag") / unit
    if not 0.5 < count < np.inf or abs(count - round(count)) > 1e-6:
        raise InputError(f"lag={lag!r} must be a whole number of samples, from 1 up")
    return round(count)


def _evenly_spaced(record: Record, series: Array) -> Array:
    """The samples by (stretch, step of time, element), with NaN in the gaps."""
    _, first_samples = np.unique(record.stretches, return_index=True)
    steps = record.places - record.places[first_samples][record.stretches]
    spaced = np.full((len(first_samples), steps.max() + 1, series.shape[1]), np.nan)
    spaced[record.stretches, steps] = series
    return spaced


def _pair_count(fit: Regression) -> int:
    earlier, _ = fit.pairs
    return len(earlier)


def _warn_of_seasons(record: Record, anomalies: Array, roots: Array) -> None:
    if record.unit != MONTH or len(anomalies) < _LEAST_MONTHS_FOR_SEASONS:
        return
    share = _share_of_means(anomalies * roots, record.places % 12)
    if share > _LARGE_SHARE:
        warn(
            f"the seasonal cycle holds {100 * share:.0f} % of the variance, and the model will "
            "take it for a mode; subtract each calendar month's mean"
        )


def _warn_of_unlike_members(record: Record, anomalies: Array, roots: Array) -> None:
    _, lengths = np.unique(record.members, return_counts=True)
    if len(lengths) == 1 or lengths.min() < _LEAST_SAMPLES_FOR_CLIMATE:
        return
    share = _share_of_means(anomalies * roots, record.members)
    if share > _LARGE_SHARE:
        warn(
            f"the members' own means hold {100 * share:.0f} % of the variance, and the model will "
            "take them for a mode; if their climates differ, subtract each member's mean"
        )


def _share_of_means(anomalies: Array, groups: Array) -> float:
    """The share of the variance that lies in the means of some groups of samples."""
    means = np.array([anomalies[groups == group].mean(axis=0) for group in np.unique(groups)])
    return float(np.mean(means**2) / np.mean(anomalies**2))


def _require_enough_data(fit: Regression) -> None:
    size = fit.record.shape[-1]
    pairs = _pair_count(fit)
    if pairs < 3 * size:
        raise InputError(
            f"{pairs} pairs of samples cannot fit a model of {size} series; shorten the lag, or "
            f"keep fewer eofs"
        )
    deviations = np.sqrt(np.diag(fit.covariance))
    correlation = fit.covariance / np.outer(deviations, deviations)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise InputError("some series are sums of the others; drop them, or give fewer eofs")


def _warn_of_doubtful_modes(fit: Regression) -> None:
    # Over one lag, each mode is multiplied by an eigenvalue of the propagator.
    eigenvalues = np.linalg.eigvals(fit.propagator)
    amplifications = np.abs(eigenvalues)
    growing = int((amplifications >= 1).sum())
    if growing:
        warn(
            f"{growing} of the {len(eigenvalues)} modes grow, by up to {amplifications.max():.3g} "
            "times in one lag, which no stationary record can do; remove any trend"
        )
    turns_half_a_cycle = np.abs(np.angle(eigenvalues)) > 0.9 * np.pi
    vanishes = amplifications < 0.01
    unresolved = int((turns_half_a_cycle | vanishes).sum())
    if unresolved:
        warn(
            f"a lag of {fit.lag} cannot resolve {unresolved} of the {len(eigenvalues)} modes, "
            "which within it turn half a cycle or vanish; shorten the lag, or keep fewer eofs"
        )


def _lag_test(fit: Regression, norm_factor: Array) -> xr.Dataset:
    """Compare the model with those fitted at other lags. For a linear Markov record, all agree.

    `norm_factor` is the matrix W of the norm ‖Wx‖ in which they are compared.
    """
    stretches, steps, _ = fit.record.shape
    longest_lag = min(stretches * steps // 3, steps - 1)
    count = min(max(2 * fit.lag, _FEWEST_TEST_LAGS), _MOST_TEST_LAGS, longest_lag)
    test_lags = numbered("test_lag", count, "lag in samples")
    inverse_factor = np.linalg.inv(norm_factor)

    def size_of(covariance: Array) -> float:
        return float(np.linalg.norm(norm_factor @ covariance @ norm_factor.T))

    misfits = np.full(count, np.nan)
    growths = np.full(count, np.nan)
    for index, test_lag in enumerate(test_lags.values.tolist()):
        test_fit = Regression(fit.record, test_lag)
        if _pair_count(test_fit) <= len(norm_factor):  # too few pairs for a regression
            continue
        # The covariance at a lag is the propagator over that lag times C(0).
        predicted = scipy.linalg.expm(test_lag * fit.generator)
        error = (test_fit.propagator - predicted) @ fit.covariance
        misfits[index] = size_of(error) / size_of(fit.covariance)
        over_model_lag = scipy.linalg.expm(fit.lag * test_fit.generator)
        growths[index] = np.linalg.norm(norm_factor @ over_model_lag @ inverse_factor, 2)

    misfit_attrs = described("error of the lagged covariance, over C(0)")
    growth_attrs = described("largest growth over the model's own lag")
    return xr.Dataset(
        {
            "lag_misfit": ("test_lag", misfits, misfit_attrs),
            "lag_growth": ("test_lag", growths, growth_attrs),
        },
        {"test_lag": test_lags},
    )
