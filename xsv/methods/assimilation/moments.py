"""Variances of a covariance: sums over the columns of its root, or for a large one over samples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xsv._progress import progress
from xsv.labelled.optimals.covariance import Covariance
from xsv.linalg.operators import Array, sign_batches, unit_batches

SAMPLES = 200


def mean_square(covariance: Covariance, norm: str) -> float:
    """The expected squared norm of an error."""
    factor = covariance.model.norm(norm).factor
    return sum(float(np.sum(factor(columns) ** 2)) for columns in _columns(covariance))


def variances(covariance: Covariance) -> dict[str, Array]:
    """The variance of every field."""
    totals = _squares(covariance)
    if covariance.is_homogeneous:
        return _zonal_means(covariance, totals)
    if not covariance.is_large:
        return totals
    # The same samples of the background have much the same noise, which a ratio cancels.
    background = replace(covariance, updates=())
    before = _squares(background)
    means = _zonal_means(background, before)
    return {n: means[n] * totals[n] / np.where(before[n] > 0, before[n], 1) for n in totals}


def _squares(covariance: Covariance) -> dict[str, Array]:
    fields = covariance.model.fields
    totals = {name: np.zeros(field.shape) for name, field in fields.items()}
    for columns in _columns(covariance):
        for name, field in fields.items():
            values = field(columns)
            totals[name] += np.einsum("i...,i...->...", values, values)
    return totals


def _zonal_means(covariance: Covariance, totals: dict[str, Array]) -> dict[str, Array]:
    means = {}
    for name, field in covariance.model.fields.items():
        zonal = [
            i for i, axis in enumerate(field.axes) if axis.waves and covariance.model.waves.zonal
        ]
        means[name] = np.broadcast_to(totals[name].mean(tuple(zonal), keepdims=True), field.shape)
    return means


def _columns(covariance: Covariance) -> Iterator[Array]:
    """Batches of errors whose squares sum to the variances.

    For a homogeneous covariance one column carries every wave, so its squares are right only in
    the zonal mean.
    """
    waves, size = covariance.model.waves.zonal, covariance.size
    if covariance.is_homogeneous and waves is not None and not covariance.is_large:
        yield covariance.root(waves.units(weighted=True))
        return
    batches = sign_batches(size, SAMPLES) if covariance.is_large else unit_batches(size)
    with progress(
        "standard deviations", "vectors", SAMPLES if covariance.is_large else size
    ) as tick:
        for batch in batches:
            yield covariance.root(batch)
            tick(len(batch))
