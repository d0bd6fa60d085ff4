"""The norms of a record of anomalies, and its reduction to EOFs.

Anomalies are an array of (sample, unmasked point), with the mean of each point removed.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.space import geometry
from xsv.labelled.user.cells import Cells
from xsv.linalg.operators import Array
from xsv.models.user.layout import Layout, ReducedLayout, Variable, Weighting

_MOST_INDICES = 30
"""Up to this many series are taken for separate indices, which need no EOFs."""

_USUAL_VARIANCE = 0.9
_SAMPLES_PER_EOF = 25
"""By default the EOFs hold that share of the variance, if each then has this many samples."""


class Reduced(NamedTuple):
    """A record in the state of the model that is to be fitted."""

    layout: Layout
    series: Array
    """An array of (sample, element of the state)."""
    variance_shares: Array | None
    """The share of the variance in each EOF; None if the series are kept whole."""


def norms_of_record(layout: Layout, cells: Cells, anomalies: Array) -> dict[str, Weighting]:
    """The norms "mean_square" and "standardised", with the default first."""
    mean_square = {}
    standardised = {}
    for name, variances in layout.arrays_of_one(anomalies.var(axis=0), 0.0).items():
        variable = layout.variables[name]
        measure = cells.volumes.get(name, cells.areas.get(name))
        is_map = measure is not None or any(axis.shares is not None for axis in variable.axes)
        if is_map:
            sizes = _cell_sizes(variable, measure)
            weights = sizes / sizes[~variable.missing].sum()
        else:
            # Indices along one dimension are summed, as they would be if each were a variable.
            weights = np.ones(variable.shape)
        mean_square[name] = weights

        # A field is standardised as a whole, which keeps its pattern, and each index by itself.
        if is_map or weights.size > _MOST_INDICES:
            variances = np.sum(weights * variances)
        standardised[name] = weights / np.where(variances > 0, variances, 1)

    kinds = {name: name for name in layout.variables}
    units = {str(variable.attrs["units"]) for variable in layout.variables.values()}
    if len(units) == 1:
        return {
            "mean_square": Weighting(units.pop(), kinds, mean_square),
            "standardised": Weighting("1", kinds, standardised),
        }
    # Squares in different units cannot be added as they are.
    return {
        "standardised": Weighting("1", kinds, standardised),
        "mean_square": Weighting("1", kinds, mean_square),
    }


def _cell_sizes(variable: Variable, measure: xr.DataArray | None) -> Array:
    """The relative size of every cell: its area or volume, times its shares of the other axes."""
    if measure is None:
        return geometry.shares(variable.axes).values
    other_axes = [axis for axis in variable.axes if axis.name not in measure.dims]
    sizes = measure.variable * geometry.shares(other_axes)
    return sizes.transpose(*variable.dims).values


def root_weights(layout: Layout, weighting: Weighting) -> Array:
    """The square root of the weight of every unmasked point."""
    return layout.norm(weighting).factor(np.ones((1, layout.size)))[0]


def reduced_to_eofs(layout: Layout, anomalies: Array, roots: Array, eofs: int | None) -> Reduced:
    """The leading EOFs under the weights whose square roots are `roots`."""
    if eofs is None and layout.size <= _MOST_INDICES:
        return Reduced(layout, anomalies, None)
    require_memory(5 * anomalies.size, task="the EOFs of this record", remedy="coarsen it")
    if len(layout.variables) == 1:
        _warn_of_outlying_points(anomalies, roots)

    _, singular_values, patterns = np.linalg.svd(anomalies * roots, full_matrices=False)
    variance_shares = singular_values**2 / np.sum(singular_values**2)
    if eofs is None:
        enough = int(np.searchsorted(variance_shares.cumsum(), _USUAL_VARIANCE)) + 1
        affordable = max(len(anomalies) // _SAMPLES_PER_EOF, 1)
        count = min(enough, affordable)
    else:
        count = whole_number(eofs, "eofs")
    rank = int((singular_values > 1e-7 * singular_values[0]).sum())
    if count > rank:
        raise InputError(
            f"eofs={count} is too many: the record has only {rank} independent patterns"
        )

    # The sign of an EOF is arbitrary, so the largest weighted value is made positive.
    patterns = patterns[:count]
    peaks = patterns[np.arange(count), np.abs(patterns).argmax(axis=1)]
    patterns *= np.sign(peaks)[:, None]
    reduced = ReducedLayout(layout.variables, patterns / roots, duals=patterns * roots)
    return Reduced(reduced, anomalies @ reduced.duals.T, variance_shares[:count])


def _warn_of_outlying_points(anomalies: Array, roots: Array) -> None:
    """Warn if a few points vary so much that they would take many of the EOFs."""
    deviations = anomalies.std(axis=0)
    is_outlying = deviations > 8 * np.median(deviations)
    weighted_variances = (roots * deviations) ** 2
    share = weighted_variances[is_outlying].sum() / weighted_variances.sum()
    if share > 0.2:
        warn(
            f"{is_outlying.sum()} of {len(is_outlying)} points vary over 8 times as much as most, "
            f"as sea ice does, and hold {100 * share:.0f} % of the variance; select the region of "
            "interest"
        )
