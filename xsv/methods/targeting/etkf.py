"""The signal variance of the ensemble transform Kalman filter (Bishop et al. 2001)."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled import geometry
from xsv.labelled.arguments import positive
from xsv.labelled.cf import described, finish, squared
from xsv.labelled.density import density
from xsv.labelled.flow import read_flow
from xsv.labelled.network_sets import Networks, NetworkSet
from xsv.labelled.norms import Criterion
from xsv.labelled.regions import Region
from xsv.labelled.states import Labelled, pair_up, read_states
from xsv.labelled.times import Clock
from xsv.labelled.vectors import is_vector_set, read_vectors
from xsv.linalg.operators import Array, matrix
from xsv.methods.targeting.impact import column_gains
from xsv.methods.targeting.sites import column_soundings
from xsv.models.capabilities import FullModel


def etkf(
    ds: xr.Dataset,
    networks: Networks | None = None,
    *,
    observing: Labelled | None = None,
    verifying: Labelled | None = None,
    norm: str | None = None,
    region: Region | None = None,
    inflation: float = 1.0,
    sounding: xr.Dataset | None = None,
) -> xr.Dataset:
    """The change that observations are expected to make to a forecast, judged from an ensemble.

    With Z₁ and Z₂ the normalised departures from the mean at the two times, the signal variance
    is the squared norm of Z₂(I - ΓΓᵀ)^½, where ΓΓᵀ = (I + Z₁ᵀHᵀR⁻¹HZ₁)⁻¹ (Frame 2006, eq. 1.28;
    Leutbecher 2003, eqs. 30 and 31).

    Parameters
    ----------
    ds
        A flow on the ensemble's grid. If it is a set of singular vectors and no ensemble is given,
        its initial and evolved vectors are Z₁ and Z₂, and its norm and region are the defaults.
    networks
        One network or a mapping of them. None gives a summary map of one sounding at each column.
    observing, verifying
        The same members at the two times: states with one extra dimension.
    norm, region
        How the forecast is measured, as for `solve`.
    inflation
        A factor on the departures.
    sounding
        The one-site network of a summary map. The default is a radiosonde.

    Returns
    -------
    xarray.Dataset
        `signal_variance` and its `fraction` of the `ensemble_variance`, by network or by site. For
        networks, `signal_map` shows where the signal lies at the verifying time, in the region or
        not.
    """
    model = read_flow(ds).model
    criterion = Criterion.now(model, norm, region)
    if observing is None and verifying is None and is_vector_set(ds):
        both = read_vectors(ds).unfolded()
        first, second, own = both.initial, both.evolved, both.criteria[0]
        deadline = both.verification_time
        if len(both.criteria) > 1:
            raise InputError("the vectors have several criteria; give observing and verifying")
        criterion = Criterion(
            0.0,
            own.norm if norm is None else norm,
            own.region if region is None else criterion.region,
        )
    else:
        first, second = _departures(model, observing, verifying)
        deadline = _interval(model, observing, verifying)
    first, second = (positive(inflation, "inflation") * each for each in (first, second))
    final = criterion.measure(model)(second)
    aspects = np.asarray(np.linalg.qr(final.T, mode="r"))

    units = squared(model.norm(criterion.norm).units)
    extra = None if networks is None else NetworkSet.read(model, networks).before(deadline)
    result = xr.Dataset()
    if extra is None:
        signal = column_gains(column_soundings(model, sounding, deadline), matrix(first.T), aspects)
    else:
        seen, dims = extra.joined.whitened(first).T, [a.name for a in geometry.horizontal(model)]
        roots = [_signal_root(seen[rows]) for rows in extra.rows]
        signal = xr.DataArray([np.sum((r @ aspects.T) ** 2) for r in roots], dims="network")
        maps = [density(model, criterion.norm, r @ second, dims, summed=True) for r in roots]
        meaning = described("signal variance in each cell at the verifying time", units)
        result["signal_map"] = xr.concat(maps, "network").assign_attrs(meaning)
    variance = np.sum(aspects**2)
    result["signal_variance"] = signal.assign_attrs(described("signal variance", units))
    result["fraction"] = (signal / (variance or 1)).assign_attrs(
        described("fraction of the variance")
    )
    result["ensemble_variance"] = ((), variance, described("variance of the ensemble", units))
    return finish(extra.labelled(result) if extra else result, "Ensemble transform Kalman filter")


def _signal_root(seen: Array) -> Array:
    """Rows S with SᵀS = I - (I + YᵀY)⁻¹."""
    _, values, directions = np.linalg.svd(seen, full_matrices=False)
    return (values / np.sqrt(1 + values**2))[:, None] * directions


def _departures(
    model: FullModel, observing: Labelled | None, verifying: Labelled | None
) -> list[Array]:
    if observing is None or verifying is None:
        raise InputError("give the ensemble at both times, as observing= and verifying=")
    first = read_states(model, observing, "the ensemble at the observing time")
    second = read_states(model, verifying, "the ensemble at the verifying time")
    if first.rows.ndim != 1 or first.rows.dims != second.rows.dims or first.rows.size < 2:
        raise InputError(
            "the ensemble needs the same one extra dimension at both times, with two or more "
            f"members; it has {dict(first.rows.sizes)} and {dict(second.rows.sizes)}"
        )
    pair_up(first, second)
    return [(s.block - s.block.mean(axis=0)) / np.sqrt(len(s.block) - 1) for s in (first, second)]


def _interval(model: FullModel, observing: Any, verifying: Any) -> float:
    """The time between the two ensembles, if their labels tell it."""
    elapsed = np.max(Clock(model).elapsed(verifying) - Clock(model).elapsed(observing))
    return float(elapsed) if elapsed > 0 else np.inf
