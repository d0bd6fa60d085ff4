"""The signal variance of the ensemble transform Kalman filter (Bishop et al. 2001)."""

from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.states import Labelled, pair_up, read_states
from xsv.labelled.kinds import is_vector_set
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.criteria import Criterion, NamedNorm
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.assimilation.overstatement import warn_if_overstated
from xsv.methods.targeting.impact import best_column
from xsv.methods.targeting.sites import column_soundings
from xsv.methods.targeting.transforms import LocalTransform, Transform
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
    >>> many = flow.sv.ensemble(analysis_error.sv.sample(50), ["0h", "24h"]).compute()
    >>> first, last = many.sel(lead_time="0h"), many.sel(lead_time="24h")
    >>> one = xsv.network(lat=50, lon=-30, level=500, variable="v", error=2)
    >>> signal = flow.sv.etkf(one, observing=first, verifying=last, region=europe)
    """
    model = read_flow(ds).model
    criterion, vectors = Criterion.now(model, norm, region), None
    if observing is None and verifying is None and is_vector_set(ds):
        vectors = read_vectors(ds)
        if len(vectors.criteria) > 1:
            raise InputError("the vectors have several criteria; give observing and verifying")
        both, own = vectors.unfolded(), vectors.criteria[0]
        first, second, deadline = both.initial, both.evolved, own.time
        criterion = Criterion(
            0.0,
            own.norm if norm is None else norm,
            own.region if region is None else criterion.region,
        )
    else:
        first, second = _departures(model, observing, verifying)
        deadline = _interval(model, observing, verifying)
    first, second = (positive(inflation, "inflation") * each for each in (first, second))
    transform = Transform(model, criterion, first, second)
    if localisation is not None:
        transform = LocalTransform(
            model, criterion, first, second, positive(localisation, "localisation")
        )

    units, variance = squared(model.norm(criterion.norm).units), transform.variance
    result = xr.Dataset(
        {"ensemble_variance": ((), variance, described("variance of the ensemble", units))}
    )
    if networks is None:
        columns = column_soundings(model, sounding, deadline)
        signal, chance = transform.by_column(columns)
    else:
        extra = NetworkSet.read(model, networks).before(deadline)
        signal, chance, maps = transform.by_network(extra)
        meaning = described("signal variance in each cell at the verifying time", units)
        result["signal_map"] = maps.assign_attrs(meaning)
    result["signal_variance"] = signal.assign_attrs(described("signal variance", units))
    result["fraction"] = (signal / (variance or 1)).assign_attrs(
        described("fraction of the variance")
    )
    if vectors is None:
        meaning = described("fraction that unrelated members would give")
        result["chance_fraction"] = (chance / (variance or 1)).assign_attrs(meaning)
        _warn_of_chance(result, len(first))
    elif isinstance(vectors.initial_norm, NamedNorm):
        warn(
            f"these vectors have a unit {vectors.initial_norm.name} norm and are no analysis "
            f"errors, so the {100 * result['fraction'].max():.3g} % removed means little; solve "
            "with initial_norm= an analysis error covariance"
        )
    elif inflation == 1 and all(each is None for each in (norm, region, localisation)):
        checked = best_column(columns, signal) if networks is None else (extra, signal.values)
        warn_if_overstated(vectors, *checked, remedy="use hrr or impact_map with method='exact'")
    result = result if networks is None else extra.labelled(result)
    return finish(result, "Ensemble transform Kalman filter")


def _warn_of_chance(result: xr.Dataset, members: int) -> None:
    """Warn if sampling noise makes up much of a signal that is not negligible."""
    found, chance = (result[name].values.ravel() for name in ("fraction", "chance_fraction"))
    if (doubtful := np.flatnonzero((chance > found / 2) & (found > 0.05))).size:
        worst = doubtful[chance[doubtful].argmax()]
        warn(
            f"{members} members are too few for these observations: they remove "
            f"{100 * found[worst]:.3g} % of the variance, where sampling noise alone would give "
            f"{100 * chance[worst]:.3g} %; use more members, or a shorter localisation="
        )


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
