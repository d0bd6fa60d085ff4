"""What an ensemble forecast shows: scores, clusters, and how linear its growth still is."""

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import how_many, positive
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.flow.flow import write_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States, pair_up, read_states
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.space.regions import Region
from xsv.methods.ensembles.scored import Scored
from xsv.models.capabilities import FullModel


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
        The true states. Along `lead_time` they must have the ensemble's labels.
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
    scored, states = Scored(model, field, region), _members(model, ensemble)
    chosen = scored.values(states)
    members, weights = chosen.drop_attrs(deep=False), scored.weights(chosen, states.rows)

    def average(values: xr.DataArray) -> xr.DataArray:
        return values.weighted(weights).mean(weights.dims)

    def size(values: xr.DataArray, name: str) -> xr.DataArray:
        return (average(values**2) ** 0.5).assign_attrs(chosen.attrs, long_name=name)

    mean, deviation = members.mean("realization"), members.std("realization", ddof=1)
    title = chosen.attrs["long_name"]
    result = xr.Dataset(
        {
            "mean": mean.assign_attrs(chosen.attrs, long_name=f"ensemble mean of {title}"),
            "standard_deviation": deviation.assign_attrs(
                chosen.attrs, long_name=f"spread of {title}"
            ),
            "spread": size(deviation, f"spread of {title}"),
        }
    )
    if truth is None and climate is not None:
        raise InputError("an anomaly correlation needs the truth as well as the climate")
    if truth is not None:
        actual = _beside(states, model, truth, "the truth", scored)
        result["rmse"] = size(mean - actual, "root-mean-square error of the mean")
        result["member_rmse"] = size(members - actual, "root-mean-square error of the member")
    if climate is not None:
        usual = _beside(states, model, climate, "the climate", scored)
        for prefix, predicted in (("", mean), ("member_", members)):
            correlation = xr.corr(predicted - usual, actual - usual, weights.dims, weights)
            result[f"{prefix}anomaly_correlation"] = correlation.drop_attrs(
                deep=False
            ).assign_attrs(described(f"anomaly correlation of the {prefix[:-1] or 'mean'}"))
    return finish(result, "Ensemble scores")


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
    scored, states = Scored(model, field, region), _members(model, ensemble)
    count = states.rows.sizes["realization"]
    if states.rows.size != count:
        raise InputError(
            f"select one value of each dimension but 'realization': {states.rows.dims}"
        )
    if (n is None) == (variance is None):
        raise InputError("give either n or variance")
    chosen = scored.values(states)
    points = (chosen.fillna(0) * np.sqrt(scored.weights(chosen, states.rows))).values.reshape(
        count, -1
    )
    tree = scipy.cluster.hierarchy.ward(points)
    for number in range(1, count + 1) if n is None else [how_many(n, count, "members")]:
        labels = scipy.cluster.hierarchy.cut_tree(tree, [number]).ravel()
        groups = sorted(
            (np.flatnonzero(labels == each) for each in range(number)), key=len, reverse=True
        )
        internal = np.array([points[group].var(axis=0).sum() for group in groups])
        if variance is None or internal.max() <= positive(variance, "variance"):
            break

    membership = np.empty(count, "int32")
    for label, group in enumerate(groups, 1):
        membership[group] = label
    means = np.array([states.block[group].mean(axis=0) for group in groups])
    result = write_flows(model, States.along(means, numbered("cluster", number, "cluster")), "")
    result = result.assign(
        membership=states.rows.squeeze()
        .copy(data=membership)
        .assign_attrs(described("cluster of the member")),
        population=(
            "cluster",
            np.bincount(membership)[1:].astype("int32"),
            described("members in the cluster"),
        ),
        internal_variance=(
            "cluster",
            internal,
            described("variance within the cluster", squared(chosen.attrs["units"])),
        ),
    )
    return finish(result, "Ward clusters")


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
    members = _members(model, ensemble)
    control = read_states(model, ensemble, "the ensemble", "_control")
    which, base, rows = pair_up(members, control)
    if rows.sizes["realization"] % 2:
        raise InputError("the members must come in plus-minus pairs")
    departures = measure(members.block[which] - control.block[base])
    if "realization" in rows.coords:
        rows = rows.sortby("realization")
    rows = rows.transpose("realization", ...)
    plus, minus = departures[rows.values[::2]], departures[rows.values[1::2]]
    a, b = np.linalg.norm(plus, axis=-1), np.linalg.norm(minus, axis=-1)
    nonlinearity = 2 * np.linalg.norm(plus + minus, axis=-1) / (a + b)
    if "lead_time" in rows.coords:
        at_start = (rows["lead_time"].astype(float) == 0).broadcast_like(rows).values[::2]
        if (nonlinearity[at_start] > 0.5).any():
            raise InputError("the members must come in plus-minus pairs, and these start otherwise")
    dims = ("pair", *rows.dims[1:])
    result = xr.Dataset(
        {
            "nonlinearity": (
                dims,
                nonlinearity,
                described("relative nonlinearity"),
            ),
            "correlation": (
                dims,
                np.vecdot(plus, minus) / (a * b),
                described("correlation of the twins"),
            ),
        },
        {
            **rows.isel(realization=0, drop=True).coords,
            "pair": numbered("pair", len(plus), "pair of members"),
        },
    )
    return finish(result, "Linearity of an ensemble")


def _members(model: FullModel, ensemble: xr.Dataset) -> States:
    if ensemble.sizes.get("realization", 0) < 2:
        raise InputError("this needs two or more forecasts along 'realization'; see ds.sv.ensemble")
    return read_states(model, ensemble, "the ensemble")


def _beside(
    members: States, model: FullModel, source: Labelled, what: str, scored: Scored
) -> xr.DataArray:
    """Other states whose labels agree with the members'."""
    states = read_states(model, source, what)
    pair_up(members, states)
    leads = [each.rows.coords.get("lead_time") for each in (members, states)]
    if (
        leads[0] is not None
        and leads[1] is not None
        and (leads[0].variable != leads[1].variable).any()
    ):
        raise InputError(f"{what} and the ensemble have different lead times")
    return scored.values(states).drop_attrs(deep=False).reset_coords(drop=True)
