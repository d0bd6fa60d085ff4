"""The initial and forecast error covariances that a set of vectors represents."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import mapping, one_of
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.states import States
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space.regions import Region
from xsv.methods.assimilation.networks import network
from xsv.methods.vectors.variance import chosen_criteria


def covariance(
    svs: xr.Dataset,
    field: str | None = None,
    *,
    point: Mapping[str, float] | None = None,
    full: bool = False,
    time: Time | None = None,
    norm: str | None = None,
    region: Region | None = None,
) -> xr.Dataset:
    """Products of VVᵀ and MVVᵀMᵀ, the error covariances projected on a set.

    Parameters
    ----------
    svs
        An orthonormal set.
    field
        The field to show. The default is the streamfunction.
    point
        A position, such as `{"lat": 50, "lon": -30, "level": 500}`, for one-point covariances.
    full
        Whether to form the two whole matrices. Their second dimensions begin with `other_`.
    time, norm, region
        The forecast time, and the measure of the EOFs. Each is by default the set's own, and is
        needed only if its vectors differ in it.

    Returns
    -------
    xarray.Dataset
        `variance_initial` and `variance_evolved`; the EOFs of the forecast covariance in the final
        norm as `eof`, of unit norm, with their `eof_variance`; and on request `one_point_*` and
        `matrix_*`.

    Examples
    --------
    >>> products = svs.sv.covariance("height")
    """
    vectors = read_vectors(svs).unfolded()
    model, criteria = vectors.model, chosen_criteria(vectors, time, norm, region)[0]
    if len(criteria) > 1:
        raise InputError(
            "a forecast covariance belongs to one time, so the set needs one criterion"
        )
    if (vectors.times != criteria[0].time).any():
        vectors = replace(vectors, evolved=model.propagator(criteria[0].time)(vectors.initial))
    name = one_of(field or model.variables[0], "field", model.fields)
    shown = model.fields[name]
    title, units = shown.attrs["long_name"], squared(shown.attrs["units"])
    if full:
        size = shown.operator.outputs
        require_memory(
            2 * size**2,
            task=f"a pair of {size:,} x {size:,} covariance matrices",
            remedy="ask for one-point covariances with point= instead",
        )

    measured = criteria[0].measure(model)(vectors.evolved)
    gram = measured @ measured.T
    # Rounding must not mix the two phases of a wave, whose variances are equal.
    variances, mix = np.linalg.eigh(np.where(np.abs(gram) > 1e-12 * gram.max(), gram, 0))
    kept = np.flatnonzero(variances > 1e-14 * variances.max())[::-1]
    mix = mix.T[kept] * np.sign([row[np.abs(row).argmax()] for row in mix.T[kept]])[:, None]
    patterns = mix @ vectors.evolved / np.sqrt(variances[kept])[:, None]
    eofs = States.along(patterns, numbered("mode", len(kept), "EOF number"))
    final_units = squared(model.norm(criteria[0].norm).units)
    result = eofs.dataset(model, ()).assign(
        eof=eofs.variable(shown, prefix="EOF of "),
        eof_variance=("mode", variances[kept], described("variance along the EOF", final_units)),
    )

    others = tuple(f"other_{dim}" for dim in shown.dims)
    for when, block in (("initial", vectors.initial), ("evolved", vectors.evolved)):
        values = shown.shown(shown(block))
        attrs = described(f"{when} covariance of {title}", units)
        result[f"variance_{when}"] = (
            shown.dims,
            np.sum(values**2, axis=0),
            described(f"{when} variance of {title}", units),
        )
        if point is not None:
            place = mapping(point, "point", "{'lat': 50, 'lon': -30, 'level': 500}")
            at = Observations.read(model, [network(variable=name, error=1, **place)])
            if len(at) != 1:
                raise InputError("point must be a single position")
            result[f"one_point_{when}"] = (
                shown.dims,
                np.tensordot(at.operator(block)[:, 0], values, 1),
                attrs,
            )
        if full:
            result[f"matrix_{when}"] = (
                others + shown.dims,
                np.tensordot(values, values, (0, 0)),
                attrs,
            )
    if full:
        for other, axis in zip(others, shown.axes, strict=True):
            # CF knows axes by their units, and allows a variable only one of each kind.
            attrs = described(
                f"second {axis.attrs['long_name']}, in {axis.attrs.get('units', '1')}"
            )
            result.coords[other] = other, axis.values, attrs
    return finish(result, "Error covariances of singular vectors")
