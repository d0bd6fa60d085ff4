"""The observation operator H and the observation error covariance R of some checked rows.

R is never formed. Methods use the whitening R^(-1/2), which turns the errors of the observations
into independent errors of unit variance.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.networks.columns import OPTIONAL, Columns, take_rows
from xsv.labelled.space import geometry
from xsv.linalg.operators import Array, Operator, diagonal, matrix
from xsv.models.capabilities import FullModel
from xsv.models.observing import Observer

_SAME_PLACE = 1e-9
"""Two observations are at the same place if they are fewer correlation lengths apart than this."""


class RowGroup(NamedTuple):
    """The rows that observe one variable at one time, with their positions and errors."""

    time: float
    variable: str
    rows: Array
    positions: Columns


class _Sampler(NamedTuple):
    """The operator from a perturbation to what some rows, all of one time, see of it."""

    rows: Array
    operator: Operator


def by_time_and_variable(
    observer: Observer, columns: Columns, is_wanted: Array, variables: Sequence[str]
) -> Iterator[RowGroup]:
    """The wanted rows of some variables in groups, the earliest first."""
    is_of_variable = {name: is_wanted & (columns["variable"] == name) for name in variables}
    times = np.unique(columns["time"][is_wanted]).tolist()
    observer.expect(times)
    for time, variable in product(times, variables):
        rows = np.flatnonzero(is_of_variable[variable] & (columns["time"] == time))
        if len(rows):
            positions = {name: columns[name][rows] for name in ("error", *observer.axes)}
            yield RowGroup(time, variable, rows, positions)


def observation_operator(
    model: FullModel, observer: Observer, columns: Columns, is_used: Array
) -> Operator:
    """H: from a perturbation at time zero to what each row sees of it. Unused rows see zero."""
    row_count = len(is_used)
    samplers_by_time: dict[float, list[_Sampler]] = {}
    for group in by_time_and_variable(observer, columns, is_used, list(observer.dims)):
        operator = observer.operator(group.variable, group.positions, group.time)
        samplers_by_time.setdefault(group.time, []).append(_Sampler(group.rows, operator))

    # All observing times share one tangent-linear run. For each time, the trunk takes the whole
    # time steps since the previous time, and the branch takes the short step that is left. Either
    # is None if it has nothing to do.
    stages = model.running.stages(list(samplers_by_time))
    schedule = list(zip(stages, samplers_by_time.values(), strict=True))

    def forward(states: Array) -> Array:
        # The axes are (row, state), as a sparse product lays them out.
        seen = np.zeros((row_count, len(states)))
        for (trunk, branch), samplers in schedule:
            if trunk is not None:
                states = trunk(states)
            at_time = states if branch is None else branch(states)
            for sampler in samplers:
                seen[sampler.rows] = sampler.operator(at_time).T
        return seen.T

    def backward(values: Array) -> Array:
        total = np.zeros((len(values), model.state.size))
        for (trunk, branch), samplers in reversed(schedule):
            gradient = np.zeros_like(total)
            for sampler in samplers:
                gradient += _apply_where_nonzero(sampler.operator.T, values[:, sampler.rows])
            if branch is not None:
                gradient = _apply_where_nonzero(branch.T, gradient)
            total += gradient
            if trunk is not None:
                total = _apply_where_nonzero(trunk.T, total)
        return total

    return Operator(model.state.size, row_count, forward, backward)


def _apply_where_nonzero(operator: Operator, vectors: Array) -> Array:
    """Apply an operator to some vectors, skipping those that are zero.

    When H is made explicit its transpose is applied to unit vectors, and each of those is zero at
    all observing times but one.
    """
    result = np.zeros((len(vectors), operator.outputs))
    is_nonzero = vectors.any(axis=1)
    result[is_nonzero] = operator(vectors[is_nonzero])
    return result


def correlated_groups(
    model: FullModel, observer: Observer, columns: Columns, is_used: Array
) -> list[Array]:
    """The rows of each group within which errors correlate, and between which they do not."""
    correlates_sideways = columns["correlation_length"] > 0
    correlates_upward = columns["correlation_depth"] > 0
    correlated_rows = np.flatnonzero((correlates_sideways | correlates_upward) & is_used)
    vertical = geometry.sounding_axis(observer)

    groups: dict[tuple[str, ...], list[int]] = {}
    for row in correlated_rows.tolist():
        # The members of a group agree in their network, variable, time and correlation scales,
        # and in their position along any direction in which their errors do not correlate.
        shared = ["batch", "variable", *OPTIONAL]
        if not correlates_sideways[row]:
            shared += [axis.name for axis in geometry.horizontal(model)]
        if vertical is not None and not correlates_upward[row]:
            shared.append(vertical.name)
        key = tuple(str(columns[name][row]) for name in shared)  # as text, NaN equals NaN
        groups.setdefault(key, []).append(row)
    return [np.array(rows) for rows in groups.values() if len(rows) > 1]


def whitening_operator(
    model: FullModel, observer: Observer, columns: Columns, groups: list[Array]
) -> Operator:
    """The inverse of the Cholesky factor of R, given the `correlated_groups`."""
    scaling = diagonal(1 / columns["error"])
    if not groups:
        return scaling
    uncorrelated = np.setdiff1d(np.arange(len(columns["error"])), np.concatenate(groups))
    blocks: list[Any] = [
        _decorrelation(model, observer, take_rows(columns, rows)) for rows in groups
    ]
    blocks.append(scipy.sparse.eye_array(len(uncorrelated)))
    by_group = scipy.sparse.block_diag(blocks, "csr")
    # The blocks have the rows group by group. Put them back in the order of the network.
    order = np.argsort(np.concatenate([*groups, uncorrelated]))
    return matrix(by_group[order][:, order]) @ scaling


def _decorrelation(model: FullModel, observer: Observer, group: Columns) -> Array:
    """The inverse Cholesky factor of the correlations within one group.

    The correlation of two errors is exp(-distance/length - rise/depth).
    """
    size = len(group["error"])
    require_memory(
        8 * size**2,
        task=f"a group of {size:,} observations with correlated errors",
        remedy="thin them, or split them into networks that do not correlate",
    )
    length = group["correlation_length"][0]
    depth = group["correlation_depth"][0]
    vertical = geometry.sounding_axis(observer)
    separation = np.zeros((size, size))
    if length:
        separation += geometry.distances(model, group, group) / length
    if depth and vertical is not None:
        heights = np.nan_to_num(group[vertical.name])  # a surface observation has none
        separation += np.abs(np.subtract.outer(heights, heights)) / depth

    coinciding_pairs = np.argwhere(np.tril(separation < _SAME_PLACE, -1))
    if len(coinciding_pairs):
        row = coinciding_pairs[0, 0]
        position = {name: float(group[name][row]) for name in observer.axes}
        raise InputError(
            f"two observations of {group['variable'][0]} at {position} have perfectly "
            "correlated errors; drop one"
        )
    return np.linalg.inv(np.linalg.cholesky(np.exp(-separation)))
