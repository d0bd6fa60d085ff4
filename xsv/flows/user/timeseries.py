"""A flow of data alone: a linear inverse model."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError, warn
from xsv.files.gridded.time_series import Record, read_record
from xsv.flows.user.start import Start, State
from xsv.labelled.conventions.arguments import is_number, whole_number
from xsv.labelled.conventions.attributes import described, finish, numbered
from xsv.labelled.conventions.times import MONTH, Time, in_units, seconds
from xsv.labelled.flow.flow import Flow, bare_flow
from xsv.labelled.space import geometry
from xsv.labelled.user.storage import user_model
from xsv.linalg.operators import Array
from xsv.linalg.regression import Regression
from xsv.models.user.dynamics import Matrix
from xsv.models.user.layout import Layout, ReducedLayout, Weighting

_FEW = 30
"""How many series are indices, which need no EOFs."""
_SAMPLES_EACH = 25
"""How many samples each EOF needs by default."""


def from_timeseries(data: State, lag: Time, eofs: int | None = None) -> xr.Dataset:
    """A linear inverse model, dx/dt = Lx + noise, of a record (Penland and Sardeshmukh 1995).

    L is log(C(τ) C(0)⁻¹)/τ, from the covariances at the lag τ and at zero. The mean is removed.
    Times count samples, or are given as "30 days" or, for a monthly record, "6 months".

    Parameters
    ----------
    data
        Anomalies along `time`: indices, fields or both. Points that are always NaN or never vary,
        such as land, are masked. Gaps are left out with a warning.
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
    record = read_record(data)
    lag = _samples(lag, record.unit)
    first = record.ds.isel(time=0, drop=True)
    start = Start.read(first.copy(data={n: 0 * v.values for n, v in first.items()}), None)
    values = start.layout.states({str(n): v.values for n, v in record.ds.items()}, "the data")
    values -= values.mean(axis=0)
    norms = _norms(start.layout, values)
    layout, series, shares = _reduced(start.layout, values, next(iter(norms.values())), eofs)
    _warn_of_seasons(record, values * _root(start.layout, next(iter(norms.values()))))

    spaced = np.full((record.places[-1] + 1, layout.size), np.nan)
    spaced[record.places] = series
    fit = Regression(spaced, lag)
    _require_sound(fit)
    model = user_model(
        layout, Matrix(fit.generator, None), norms, np.zeros(layout.size), record.unit
    )
    labels = {name: each for name, each in first.coords.variables.items() if not each.ndim}
    ds = bare_flow(Flow(model, labels))
    dims = ds["matrix"].dims
    ds["noise_covariance"] = dims, fit.noise, described("covariance of the noise, per sample")
    if shares is not None:
        ds["eof_variance"] = "eof", shares, described("share of the variance")
    ds = ds.merge(_lag_test(fit, model.norm(model.norm_names[0]).factor(np.eye(layout.size)).T))
    negative = int((np.linalg.eigvalsh(fit.noise) < 0).sum())
    attrs = {"lag": lag, "pairs": len(fit.pairs[0]), "negative_noise_variances": negative}
    return finish(ds, "Linear inverse model", **attrs)


def _samples(lag: Any, unit: float | None) -> int:
    count = lag
    if not is_number(lag) and (count := in_units(lag, unit, "lag")) is None:
        if unit is None:
            raise InputError("the record's times have no unit, so lag must be a number of samples")
        count = seconds(lag, "lag") / unit
    if not 0.5 < count < np.inf or abs(count - round(count)) > 1e-6:
        raise InputError(f"lag={lag!r} must be a whole number of samples, from 1 up")
    return round(count)


def _norms(layout: Layout, values: Array) -> dict[str, Weighting]:
    """Both norms, the default first."""
    plain, scaled = {}, {}
    for name, variance in layout.arrays(values.var(axis=0)[None], 0.0).items():
        variable = layout.variables[name]
        # Several indices along one dimension are summed, as they would be if each were a variable.
        is_map = any(axis.shares is not None for axis in variable.axes)
        area = geometry.shares(variable.axes).values * np.ones(variable.missing.shape)
        plain[name] = area / area[~variable.missing].sum() if is_map else np.ones(area.shape)
        spread = np.sum(plain[name] * variance[0]) if is_map or area.size > _FEW else variance[0]
        scaled[name] = plain[name] / np.where(spread > 0, spread, 1)
    units = {str(each.attrs["units"]) for each in layout.variables.values()}
    kinds = {name: name for name in layout.variables}
    norms = {
        "mean_square": Weighting(min(units) if len(units) == 1 else "1", kinds, plain),
        "standardised": Weighting("1", kinds, scaled),
    }
    return norms if len(units) == 1 else dict(reversed(norms.items()))


def _root(layout: Layout, weighting: Weighting) -> Array:
    return layout.norm(weighting).factor(np.ones((1, layout.size)))[0]


def _reduced(
    layout: Layout, values: Array, weighting: Weighting, eofs: int | None
) -> tuple[Layout, Array, Array | None]:
    """The layout of the model's state, its series, and the share of the variance in each EOF."""
    if eofs is None and layout.size <= _FEW:
        return layout, values, None
    require_memory(5 * values.size, task="the EOFs of this record", remedy="coarsen it")
    root, spread = _root(layout, weighting), values.std(axis=0)
    if len(layout.variables) == 1 and (wild := spread > 8 * np.median(spread)).any():
        share = np.sum((root * spread)[wild] ** 2) / np.sum((root * spread) ** 2)
        if share > 0.2:
            warn(
                f"{wild.sum()} of {len(wild)} points vary over 8 times as much as most, as sea ice "
                f"does, and hold {100 * share:.0f} % of the variance; select the region of interest"
            )
    _, lengths, patterns = np.linalg.svd(values * root, full_matrices=False)
    shares, rank = lengths**2 / np.sum(lengths**2), int((lengths > 1e-7 * lengths[0]).sum())
    usual = min(int(np.searchsorted(shares.cumsum(), 0.9)) + 1, len(values) // _SAMPLES_EACH or 1)
    if (count := usual if eofs is None else whole_number(eofs, "eofs")) > rank:
        raise InputError(
            f"eofs={count} is too many: the record has only {rank} independent patterns"
        )
    patterns = patterns[:count]
    patterns *= np.sign(patterns[np.arange(count), np.abs(patterns).argmax(axis=1)])[:, None]
    reduced = ReducedLayout(layout.variables, patterns / root, patterns * root)
    return reduced, values @ reduced.duals.T, shares[:count]


def _warn_of_seasons(record: Record, values: Array) -> None:
    if record.unit == MONTH and len(values) >= 120:
        months = record.places % 12
        cycle = np.array([values[months == month].mean(axis=0) for month in np.unique(months)])
        if (share := np.mean(cycle**2) / np.mean(values**2)) > 0.3:
            warn(
                f"the seasonal cycle holds {100 * share:.0f} % of the variance, and the model will "
                "take it for a mode; subtract each calendar month's mean"
            )


def _require_sound(fit: Regression) -> None:
    size, pairs = fit.record.shape[1], len(fit.pairs[0])
    if pairs < 3 * size:
        raise InputError(
            f"{pairs} pairs of samples cannot fit a model of {size} series; shorten the lag, or "
            f"keep fewer eofs"
        )
    spread = np.sqrt(np.diag(fit.covariance))
    if np.linalg.eigvalsh(fit.covariance / np.outer(spread, spread))[0] < 1e-10:
        raise InputError("some series are sums of the others; drop them, or give fewer eofs")
    factors = np.linalg.eigvals(fit.propagator)
    if growing := int((np.abs(factors) >= 1).sum()):
        warn(
            f"{growing} of the {size} modes grow, by up to {np.abs(factors).max():.3g} times in "
            f"one lag, which no stationary record can do; remove any trend"
        )
    if blurred := int(((np.abs(np.angle(factors)) > 0.9 * np.pi) | (np.abs(factors) < 0.01)).sum()):
        warn(
            f"a lag of {fit.lag} cannot resolve {blurred} of the {size} modes, which within it "
            f"turn half a cycle or vanish; shorten the lag, or keep fewer eofs"
        )


def _lag_test(fit: Regression, factor: Array) -> xr.Dataset:
    """For a linear Markov record, models fitted at all lags agree. `factor` is the norm's."""
    lags = numbered(
        "test_lag", min(max(2 * fit.lag, 6), 48, len(fit.record) // 3), "lag in samples"
    )
    inverse = np.linalg.inv(factor)
    misfits: list[Any] = []
    growths: list[Any] = []
    for lag in lags.values.tolist():
        other = Regression(fit.record, lag)
        if len(other.pairs[0]) <= len(factor):
            misfits.append(np.nan)
            growths.append(np.nan)
            continue
        error = (other.propagator - scipy.linalg.expm(lag * fit.generator)) @ fit.covariance
        sizes = [np.linalg.norm(factor @ each @ factor.T) for each in (error, fit.covariance)]
        misfits.append(sizes[0] / sizes[1])
        growths.append(
            np.linalg.norm(factor @ scipy.linalg.expm(fit.lag * other.generator) @ inverse, 2)
        )
    return xr.Dataset(
        {
            "lag_misfit": (
                "test_lag",
                misfits,
                described("error of the lagged covariance, over C(0)"),
            ),
            "lag_growth": (
                "test_lag",
                growths,
                described("largest growth over the model's own lag"),
            ),
        },
        {"test_lag": lags},
    )
