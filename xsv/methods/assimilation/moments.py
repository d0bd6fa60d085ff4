"""The variances of a covariance that is known only by its square root.

If the covariance is LLᵀ, the variance of a value is the sum of its squares over the columns of L.
A large covariance has too many columns, so random combinations of them stand in.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xsv._progress import progress
from xsv.labelled.optimals.covariance import Covariance
from xsv.linalg.operators import Array, sign_batches, unit_batches

SAMPLES = 200
"""How many random errors the variances of a large covariance are estimated from."""


def mean_square(covariance: Covariance, norm: str) -> float:
    """The expected squared norm of an error."""
    factor = covariance.model.norm(norm).factor
    return sum(float(np.sum(factor(errors) ** 2)) for errors in _error_batches(covariance))


def variances(covariance: Covariance) -> dict[str, Array]:
    """The variance of every field, on the grid."""
    squares = _summed_squares(covariance)
    if covariance.is_homogeneous:
        return _zonal_means(covariance, squares)
    if not covariance.is_large:
        return squares

    # Sampled variances are noisy. The same samples of the background have much the same noise, so
    # the ratio of the two is accurate. The ratio then scales the background's smooth zonal mean.
    background = replace(covariance, updates=())
    background_squares = _summed_squares(background)
    background_means = _zonal_means(background, background_squares)
    smoothed = {}
    for name, sampled in background_squares.items():
        smoothed[name] = background_means[name] * squares[name] / np.where(sampled > 0, sampled, 1)
    return smoothed


def _summed_squares(covariance: Covariance) -> dict[str, Array]:
    """The squares of every field, summed over the errors of `_error_batches`."""
    fields = covariance.model.fields
    squares = {name: np.zeros(field.shape) for name, field in fields.items()}
    for errors in _error_batches(covariance):
        for name, field in fields.items():
            values = field(errors)  # (error, *grid)
            squares[name] += np.einsum("i...,i...->...", values, values)
    return squares


def _zonal_means(covariance: Covariance, squares: dict[str, Array]) -> dict[str, Array]:
    """The zonal mean of each field, on the whole grid. A model without zonal waves takes none."""
    model = covariance.model
    if model.waves.zonal is None:
        return squares
    means = {}
    for name, field in model.fields.items():
        zonal_axes = tuple(index for index, axis in enumerate(field.axes) if axis.waves)
        means[name] = np.broadcast_to(squares[name].mean(zonal_axes, keepdims=True), field.shape)
    return means


def _error_batches(covariance: Covariance) -> Iterator[Array]:
    """Batches of errors whose squares sum to the variances."""
    zonal_waves = covariance.model.waves.zonal
    if covariance.is_large:
        count = SAMPLES
        control_batches = sign_batches(covariance.size, SAMPLES)
    elif covariance.is_homogeneous and zonal_waves is not None:
        # The root does not mix zonal waves, so one error can carry a column of every wave. The
        # squares are then right only in the zonal mean, where products of two waves vanish.
        yield covariance.root(zonal_waves.units(weighted=True))
        return
    else:
        count = covariance.size
        control_batches = unit_batches(covariance.size)

    with progress("standard deviations", "vectors", count) as tick:
        for controls in control_batches:
            yield covariance.root(controls)
            tick(len(controls))
