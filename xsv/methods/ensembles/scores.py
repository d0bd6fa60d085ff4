"""What an ensemble forecast shows: scores, clusters, and how linear its growth still is."""

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import how_many, positive
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.conventions.dates import is_stamped
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.belonging import (
    AS_EITHER,
    AS_PERTURBATIONS,
    AS_WHOLE_STATES,
    Nature,
    at_dates_of,
    nature_of,
    read_as,
)
from xsv.labelled.flow.flow import about_mean, write_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States, pair_up, read_states
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.ensembles.scored import ScoredField
from xsv.models.capabilities import FullModel

_UNPAIRED = 0.5
"""Two members with a larger relative nonlinearity at the start are no plus-minus pair."""


def verify(
    ensemble: xr.Dataset,
    truth: Labelled | None = None,
    *,
    field: str | None = None,
    region: Region | None = None,
    climate: Labelled | None = None,
) -> xr.Dataset:
    """The mean and spread of an ensemble and, given the truth, its errors.

    Averages are weighted by area and mass.

    Parameters
    ----------
    ensemble
        Forecasts along `realization`, as from `ensemble`.
    truth
        The true states, which are moved to the ensemble's orography. They are matched to the lead
        times by date, or else must have the ensemble's labels along `lead_time`.
    field
        The field to score, such as "height". The default is the model's first variable.
    region
        Where to score, levels included. For the primitive equations, listed pressures are
        interpolated to.
    climate
        The climatological state, which the anomaly correlation needs.

    Returns
    -------
    xarray.Dataset
        The fields `mean` and `standard_deviation`, and `spread`, the root-mean-square of the
        latter. With the truth, the `rmse` of the mean and each `member_rmse`. With the climate
        too, the centred `anomaly_correlation` of the mean and each `member_anomaly_correlation`.

    Examples
    --------
    >>> members.sv.verify(field="height", region={"level": 500})["spread"].values.round()
    array([ 3.,  6., 10.])
    """
    model = read_model(ensemble)
    scored = ScoredField(model, field, region)
    states = _read_members(model, ensemble)
    values = scored.values(states)
    weights = scored.weights(values, states.rows)
    attrs = values.attrs
    members = values.drop_attrs(deep=False)

    def root_mean_square(departures: xr.DataArray, long_name: str) -> xr.DataArray:
        mean_square = (departures**2).weighted(weights).mean(weights.dims)
        return (mean_square**0.5).assign_attrs(attrs, long_name=long_name)

    title = attrs["long_name"]
    mean = members.mean("realization")
    deviation = members.std("realization", ddof=1)
    result = xr.Dataset(
        {
            "mean": mean.assign_attrs(attrs, long_name=f"ensemble mean of {title}"),
            "standard_deviation": deviation.assign_attrs(attrs, long_name=f"spread of {title}"),
            "spread": root_mean_square(deviation, f"spread of {title}"),
        }
    )
    if truth is None:
        if climate is not None:
            raise InputError("an anomaly correlation needs the truth as well as the climate")
        return finish(result, "Ensemble scores")

    actual = _reference_field(
        scored, _read_truth(model, truth, ensemble, states), "the truth", states
    )
    result["rmse"] = root_mean_square(mean - actual, "root-mean-square error of the mean")
    result["member_rmse"] = root_mean_square(
        members - actual, "root-mean-square error of the member"
    )
    if climate is not None:
        # A climate has no one date, and that of anomalies may be zero.
        usual = read_as(AS_EITHER, about_mean(model, states), climate, "the climate")
        normal = _reference_field(scored, usual, "the climate", states)

        def anomaly_correlation(predicted: xr.DataArray, whose: str) -> xr.DataArray:
            correlation = xr.corr(predicted - normal, actual - normal, weights.dims, weights)
            correlation.attrs = described(f"anomaly correlation of the {whose}")
            return correlation

        result["anomaly_correlation"] = anomaly_correlation(mean, "mean")
        result["member_anomaly_correlation"] = anomaly_correlation(members, "member")
    return finish(result, "Ensemble scores")


def _read_truth(model: FullModel, truth: Labelled, ensemble: xr.Dataset, members: States) -> States:
    """The true states, on the members' ground and at their dates."""
    if nature_of(model, ensemble, members) is Nature.PERTURBATION:
        return read_as(AS_PERTURBATIONS, model, truth, "the truth")
    states = read_as(AS_WHOLE_STATES, about_mean(model, members), truth, "the truth")
    if is_stamped(truth) or is_stamped(ensemble):  # a linear model's, with the date of its start
        return states
    return at_dates_of(members, states, Clock(model))


def _reference_field(
    scored: ScoredField, states: States, what: str, members: States
) -> xr.DataArray:
    """The scored field of the truth or the climate, whose labels must agree with the members'."""
    pair_up(members, states)  # refuses different labels along a shared dimension
    # A single lead time is no dimension, and so needs a test of its own.
    if "lead_time" in members.rows.coords and "lead_time" in states.rows.coords:
        differs = members.rows["lead_time"].variable != states.rows["lead_time"].variable
        if differs.any():
            raise InputError(f"{what} and the ensemble have different lead times")
    return scored.values(states).drop_attrs(deep=False).reset_coords(drop=True)


def clusters(
    ensemble: xr.Dataset,
    n: int | None = None,
    *,
    variance: float | None = None,
    field: str | None = None,
    region: Region | None = None,
) -> xr.Dataset:
    """Group the members by Ward's method, as Buizza et al. (1995) do.

    Parameters
    ----------
    ensemble
        Forecasts along `realization`, at one lead time.
    n, variance
        Either the number of clusters, or the largest variance of `field` within one.
    field, region
        What is compared and where, as for `verify`.

    Returns
    -------
    xarray.Dataset
        Each member's `membership`, and along `cluster`, largest first: its `population`, its
        `internal_variance` and its mean `psi`.

    Examples
    --------
    >>> groups = members.sel(lead_time="48h").sv.clusters(2, field="height")
    """
    model = read_model(ensemble)
    scored = ScoredField(model, field, region)
    states = _read_members(model, ensemble)
    member_count = states.rows.sizes["realization"]
    if states.rows.size != member_count:
        raise InputError(
            f"select one value of each dimension but 'realization': {states.rows.dims}"
        )
    if (n is None) == (variance is None):
        raise InputError("give either n or variance")

    # Each member is a point. The distance between two is their root-mean-square difference.
    values = scored.values(states)
    weighted = values.fillna(0) * np.sqrt(scored.weights(values, states.rows))
    points = weighted.values.reshape(member_count, -1)
    tree = scipy.cluster.hierarchy.ward(points)
    if n is not None:
        clustering = _cut(tree, points, how_many(n, member_count, "members"))
    else:
        clustering = _fewest_clusters(tree, points, positive(variance, "variance"))

    membership = np.empty(member_count, "int32")
    for number, group in enumerate(clustering.groups, 1):
        membership[group] = number
    populations = np.array([len(group) for group in clustering.groups], "int32")
    means = np.array([states.block[group].mean(axis=0) for group in clustering.groups])

    result = write_flows(model, States.along(means, numbered("cluster", len(means), "cluster")), "")
    along_members = states.rows.squeeze().copy(data=membership)
    variance_attrs = described("variance within the cluster", squared(values.attrs["units"]))
    result = result.assign(
        membership=along_members.assign_attrs(described("cluster of the member")),
        population=("cluster", populations, described("members in the cluster")),
        internal_variance=("cluster", clustering.variances, variance_attrs),
    )
    return finish(result, "Ward clusters")


class _Clustering(NamedTuple):
    """The indices of the members of each cluster, largest first, and the variance within each."""

    groups: list[Array]
    variances: Array


def _cut(tree: Array, points: Array, count: int) -> _Clustering:
    """Cut Ward's tree of some points into `count` clusters."""
    labels = scipy.cluster.hierarchy.cut_tree(tree, [count]).ravel()
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    groups.sort(key=len, reverse=True)
    variances = np.array([points[group].var(axis=0).sum() for group in groups])
    return _Clustering(groups, variances)


def _fewest_clusters(tree: Array, points: Array, largest_variance: float) -> _Clustering:
    """The fewest clusters of which none has more than some variance within it."""
    for count in range(1, len(points)):
        clustering = _cut(tree, points, count)
        if clustering.variances.max() <= largest_variance:
            return clustering
    return _cut(tree, points, len(points))  # each member alone


def linearity(
    ensemble: xr.Dataset, *, norm: str | None = None, region: Region | None = None
) -> xr.Dataset:
    """How far each plus-minus pair has departed from linear growth (Gilmour et al. 2001).

    With δ⁺ and δ⁻ the two departures from the control, the relative nonlinearity is
    ‖δ⁺ + δ⁻‖ / ½(‖δ⁺‖ + ‖δ⁻‖). It is 0 while growth is linear, and tends to √3 at saturation.

    Parameters
    ----------
    ensemble
        From `ensemble`, with members in pairs as `perturbations` makes them.
    norm, region
        How the departures are measured, as for `solve`.

    Returns
    -------
    xarray.Dataset
        `nonlinearity`, and the `correlation` of δ⁺ with δ⁻, along `pair` and `lead_time`.

    Examples
    --------
    >>> members.sv.linearity()["nonlinearity"].mean("pair").values.round(2)
    array([0.  , 0.12, 0.32])
    """
    model = read_model(ensemble)
    measure = Criterion.now(model, norm, region).measure(model)
    members = _read_members(model, ensemble)
    control = read_states(model, ensemble, "the ensemble", "_control")
    which_member, which_control, rows = pair_up(members, control)
    if rows.sizes["realization"] % 2:
        raise InputError("the members must come in plus-minus pairs")
    departures = measure(members.block[which_member] - control.block[which_control])

    # The two members of a pair are neighbours in the order of their labels.
    if "realization" in rows.coords:
        rows = rows.sortby("realization")
    rows = rows.transpose("realization", ...)
    plus = departures[rows.values[::2]]  # (pair, *other dimensions, element)
    minus = departures[rows.values[1::2]]
    plus_size = np.linalg.norm(plus, axis=-1)
    minus_size = np.linalg.norm(minus, axis=-1)
    nonlinearity = 2 * np.linalg.norm(plus + minus, axis=-1) / (plus_size + minus_size)
    correlation = np.vecdot(plus, minus) / (plus_size * minus_size)

    if "lead_time" in rows.coords:
        is_start = (rows["lead_time"].astype(float) == 0).broadcast_like(rows).values[::2]
        if (nonlinearity[is_start] > _UNPAIRED).any():
            raise InputError("the members must come in plus-minus pairs, and these start otherwise")

    dims = ("pair", *rows.dims[1:])
    variables = {
        "nonlinearity": (dims, nonlinearity, described("relative nonlinearity")),
        "correlation": (dims, correlation, described("correlation of the twins")),
    }
    coords = {
        **rows.isel(realization=0, drop=True).coords,
        "pair": numbered("pair", len(plus), "pair of members"),
    }
    return finish(xr.Dataset(variables, coords), "Linearity of an ensemble")


def _read_members(model: FullModel, ensemble: xr.Dataset) -> States:
    if ensemble.sizes.get("realization", 0) < 2:
        raise InputError("this needs two or more forecasts along 'realization'; see ds.sv.ensemble")
    return read_states(model, ensemble, "the ensemble")
