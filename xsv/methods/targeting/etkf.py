"""The signal variance of the ensemble transform Kalman filter (Bishop et al. 2001)."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.belonging import AS_EITHER, read_as
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, pair_up
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.networks.reductions import long_names, variance_in_vectors
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.criteria import Criterion, NamedNorm
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.assimilation.overstatement import warn_if_overstated
from xsv.methods.targeting.candidates import column_soundings
from xsv.methods.targeting.impact import best_column
from xsv.methods.targeting.transforms import Departures, LocalTransform, Transform
from xsv.models.capabilities import FullModel

_NEGLIGIBLE_FRACTION = 0.05
"""A signal below this fraction of the variance draws no warning, even if it is all noise."""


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
    localisation: float | None = None,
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
    localisation
        The distance in km at which an observation's weight on the forecast has tapered to zero
        (Gaspari and Cohn 1999; Hunt et al. 2007). It must exceed the way that the signal travels
        between the two times.

    Returns
    -------
    xarray.Dataset
        `signal_variance` and its `fraction` of the `ensemble_variance`, by network or by site. For
        networks, `signal_map` shows where the signal lies at the verifying time, in the region or
        not. For an ensemble, `chance_fraction` is what unrelated members would give.

    Examples
    --------
    >>> many = flow.sv.ensemble(analysis_error.sv.sample(50), times=["0h", "24h"]).compute()
    >>> first, last = many.sel(lead_time="0h"), many.sel(lead_time="24h")
    >>> one = xsv.network(lat=50, lon=-30, level=500, variable="v", error=2)
    >>> signal = flow.sv.etkf(one, observing=first, verifying=last, region=europe)
    """
    model = read_flow(ds).model
    criterion = Criterion.now(model, norm, region)
    vectors = None
    if observing is None and verifying is None and is_vector_set(ds):
        vectors = read_vectors(ds)
        departures, deadline = _vectors_as_ensemble(vectors)
        solved_for = vectors.criteria[0]
        final_norm = solved_for.norm if norm is None else norm
        final_region = solved_for.region if region is None else criterion.region
        criterion = Criterion(0.0, final_norm, final_region)
    else:
        departures, deadline = _read_ensemble(model, observing, verifying)

    factor = positive(inflation, "inflation")
    departures = Departures(factor * departures.observing, factor * departures.verifying)
    if localisation is None:
        transform = Transform(model, criterion, departures)
    else:
        reach = positive(localisation, "localisation")
        transform = LocalTransform(model, criterion, departures, reach)

    if vectors is None:
        whole = f"the forecast variance of {transform.members} members"
    else:
        whole = variance_in_vectors(len(vectors))
    if networks is None:
        soundings = column_soundings(model, sounding, deadline)
        signal, chance = transform.by_column(soundings)
        result = _result(transform, whole, signal)
    else:
        # An ensemble's observing time need not be the flow's date, so dates cannot be placed.
        date = None if vectors is None else vectors.flow.date
        network_set = NetworkSet.read(model, networks, date=date, deadline=deadline)
        signal, chance, signal_map = transform.by_network(network_set)
        result = _result(transform, whole, signal, signal_map)

    has_default_options = inflation == 1 and norm is None and region is None
    if vectors is None:
        attrs = described(f"fraction of {whole} that unrelated members would remove")
        result["chance_fraction"] = (chance / (transform.variance or 1)).assign_attrs(attrs)
        _warn_of_chance(result, transform.members)
    elif isinstance(vectors.initial_norm, NamedNorm):
        warn(
            f"these vectors have a unit {vectors.initial_norm.name} norm and are no analysis "
            f"errors, so the {100 * result['fraction'].max():.3g} % removed of {whole} means "
            "little; solve with initial_norm= an analysis error covariance"
        )
    elif has_default_options and localisation is None:
        # The result is then a reduced-rank estimate, which may promise too much.
        remedy = "use hrr or impact_map with method='exact'"
        if networks is None:
            warn_if_overstated(vectors, *best_column(soundings, signal), remedy=remedy)
        else:
            warn_if_overstated(vectors, network_set, signal.values, remedy=remedy)

    if networks is not None:
        result = network_set.labelled(result)
    return finish(result, "Ensemble transform Kalman filter")


class _Ensemble(NamedTuple):
    """An ensemble at two times. The `interval` between them is infinite if it is unknown."""

    departures: Departures
    interval: float


def _vectors_as_ensemble(vectors: VectorSet) -> _Ensemble:
    if len(vectors.criteria) > 1:
        raise InputError("the vectors have several criteria; give observing and verifying")
    unfolded = vectors.unfolded()
    return _Ensemble(Departures(unfolded.initial, unfolded.evolved), vectors.criteria[0].time)


def _read_ensemble(
    model: FullModel, observing: Labelled | None, verifying: Labelled | None
) -> _Ensemble:
    if observing is None or verifying is None:
        raise InputError("give the ensemble at both times, as observing= and verifying=")
    earlier = read_as(AS_EITHER, model, observing, "the ensemble at the observing time")
    later = read_as(AS_EITHER, model, verifying, "the ensemble at the verifying time")
    if earlier.rows.ndim != 1 or earlier.rows.dims != later.rows.dims or earlier.rows.size < 2:
        raise InputError(
            "the ensemble needs the same one extra dimension at both times, with two or more "
            f"members; it has {dict(earlier.rows.sizes)} and {dict(later.rows.sizes)}"
        )
    pair_up(earlier, later)  # refuses members that do not match
    departures = Departures(_normalised(earlier.block), _normalised(later.block))

    clock = Clock(model)
    elapsed = np.max(clock.elapsed(verifying) - clock.elapsed(observing))
    if elapsed > 0:
        return _Ensemble(departures, float(elapsed))
    return _Ensemble(departures, np.inf)  # the labels do not tell the two times


def _normalised(members: Array) -> Array:
    """Departures from the mean, scaled so that their outer products sum to the covariance."""
    return (members - members.mean(axis=0)) / np.sqrt(len(members) - 1)


def _result(
    transform: Transform, whole: str, signal: xr.DataArray, signal_map: xr.DataArray | None = None
) -> xr.Dataset:
    """The variables that ensembles and singular vectors both give. `whole` names their variance."""
    units = squared(transform.model.norm(transform.criterion.norm).units)
    variance = transform.variance
    result = xr.Dataset()
    result["ensemble_variance"] = (), variance, described(whole.removeprefix("the "), units)
    if signal_map is not None:
        attrs = described("signal variance in each cell at the verifying time", units)
        result["signal_map"] = signal_map.assign_attrs(attrs)
    names = long_names(whole)
    signal_attrs = described(f"signal variance: {names['reduction']}", units)
    result["signal_variance"] = signal.assign_attrs(signal_attrs)
    fraction = signal / (variance or 1)
    result["fraction"] = fraction.assign_attrs(described(names["fraction"]))
    return result


def _warn_of_chance(result: xr.Dataset, members: int) -> None:
    """Warn if sampling noise makes up over half of a signal that is not negligible."""
    fraction = result["fraction"].values.ravel()
    chance = result["chance_fraction"].values.ravel()
    doubtful = np.flatnonzero((chance > fraction / 2) & (fraction > _NEGLIGIBLE_FRACTION))
    if not doubtful.size:
        return
    worst = doubtful[chance[doubtful].argmax()]
    warn(
        f"{members} members are too few for these observations: they remove "
        f"{100 * fraction[worst]:.3g} % of their forecast variance, where sampling noise alone "
        f"would give {100 * chance[worst]:.3g} %; use more members, or a shorter localisation="
    )
