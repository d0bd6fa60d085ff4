"""The rows of networks, read and checked against one model."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.dates import since
from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.columns import (
    OPTIONAL,
    Columns,
    RowName,
    check_columns,
    numbers,
    read_columns,
    refuse_rows,
    take_rows,
    usual_name,
)
from xsv.labelled.networks.operator import (
    by_time_and_variable,
    correlated_groups,
    observation_operator,
    whitening_operator,
)
from xsv.labelled.networks.positions import with_axis_columns
from xsv.labelled.space.grid import slack
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.interpolation import interpolation
from xsv.models.observing import Observer
from xsv.models.protocol import Axis

_HEIGHT_COLUMN = re.compile(r"(?i)(altitude|alt|height)(_|$)")
_RESERVED_COLUMNS = {"variable", "error", "batch", *OPTIONAL}


@dataclass(frozen=True, eq=False)
class Observations:
    """Observations that a model can make, one in each row.

    There is a column for each of the model's axes, under the name of that axis. The others are
    `variable`, `error`, the `OPTIONAL` columns and `batch`. Times are in the model's units. The
    column `batch` numbers the networks that the rows came from, in order; errors correlate only
    within a network. The `deadline` is the time at which the forecast is verified.
    """

    model: FullModel
    columns: Columns
    deadline: float = np.inf

    @classmethod
    def read(
        cls,
        model: FullModel,
        networks: Sequence[xr.Dataset],
        names: xr.Variable | None = None,
        *,
        date: Any = None,
        sizes: Array | None = None,
    ) -> Observations:
        """Read some networks, one after another, and refuse any row that the model cannot use.

        Messages use the `names` of the networks. Rows with dates are set against `date`, which is
        the flow's. If `sizes` is given, `networks` holds one Dataset with the rows of all networks,
        and `sizes` says how many rows belong to each.
        """
        observer = model.levels.observer()
        if clashes := observer.axes.keys() & _RESERVED_COLUMNS:
            raise InputError(f"networks use the name {clashes.pop()!r}; rename that dimension")

        labels = None if names is None else names.values.tolist()
        if sizes is None:
            titles = [_network_title(labels, index) for index in range(len(networks))]
        else:
            titles = ["the networks"]
        tables = [
            _read_table(model, observer, network, title, date)
            for network, title in zip(networks, titles, strict=True)
        ]
        if sizes is None:
            sizes = np.array([len(table["error"]) for table in tables])

        origins = _Origins(sizes, labels)
        columns = _joined(observer, tables, origins.row_name)
        columns["batch"] = origins.batch
        _check_domain(model, observer, columns, origins.row_name)
        observations = cls(model, columns)
        _warn_if_mostly_beyond(observations, origins)
        return observations

    @cached_property
    def observer(self) -> Observer:
        return self.model.levels.observer()

    def __len__(self) -> int:
        return len(self.columns["error"])

    def take(self, rows: Array | slice) -> Observations:
        """Some of the rows."""
        part = replace(self, columns=take_rows(self.columns, rows))
        part._remember(self.observer, self.beyond[rows])
        return part

    def before(self, deadline: float) -> Observations:
        """The observations as they bear on a forecast for some time. Late ones draw a warning."""
        timely = replace(self, deadline=deadline)
        timely._remember(self.observer, self.beyond)
        if late_count := timely.late.sum():
            warn(
                f"{late_count} of {len(self)} observations come after the verification time, "
                f"{Clock(self.model).words(deadline)}, and get no credit; move them earlier, or "
                "solve for a later time"
            )
        return timely

    def _remember(self, observer: Observer, beyond: Array) -> None:
        """Fill in two cached properties of a copy. Finding them again could cost a forecast."""
        self.__dict__.update(observer=observer, beyond=beyond)

    @property
    def late(self) -> Array:
        """Which rows come after the deadline, by more than rounding."""
        return self.columns["time"] > self.deadline * (1 + 1e-12)

    @cached_property
    def beyond(self) -> Array:
        """Which rows lie within the model's domain, but where it does not know their variable."""
        observer = self.observer
        limited = [variable for variable in observer.dims if observer.has_limits(variable)]
        every_row = np.ones(len(self), bool)
        is_beyond = np.zeros(len(self), bool)
        for group in by_time_and_variable(observer, self.columns, every_row, limited):
            is_beyond[group.rows] = observer.beyond(group.variable, group.positions, group.time)
        return is_beyond

    @property
    def unseen(self) -> Array:
        """Which rows are left out: they see nothing, and no error correlates with theirs."""
        return self.late | self.beyond

    @property
    def attrs(self) -> dict[str, int]:
        """What a result records of the rows that were left out."""
        left_out = int(self.unseen.sum())
        if not left_out:
            return {}
        return {"observations_left_out": left_out}

    @cached_property
    def operator(self) -> Operator:
        """H: from a perturbation at time zero to what each observation sees of it."""
        return observation_operator(self.model, self.observer, self.columns, ~self.unseen)

    @cached_property
    def whitening(self) -> Operator:
        """R^(-1/2): the inverse of the Cholesky factor of the observation error covariance."""
        return whitening_operator(self.model, self.observer, self.columns, self.correlated_groups())

    @property
    def whitened(self) -> Operator:
        """R^(-1/2) H, whose outputs have independent errors of unit variance."""
        return self.whitening @ self.operator

    def correlated_groups(self) -> list[Array]:
        """The rows of each group within which errors correlate, and between which they do not."""
        return correlated_groups(self.model, self.observer, self.columns, ~self.unseen)


class _Origins:
    """Which network each of the joined rows came from, so that messages can point at it."""

    def __init__(self, sizes: Array, labels: list[Any] | None) -> None:
        self.sizes = sizes
        self.labels = labels
        self.batch = np.repeat(np.arange(len(sizes)), sizes)
        self.first_rows = np.cumsum(sizes) - sizes

    def row_name(self, row: int) -> str:
        network = self.batch[row]
        return f"row {row - self.first_rows[network]} of {_network_title(self.labels, network)}"


def _network_title(labels: list[Any] | None, index: int) -> str:
    if labels is None:
        return "the network"
    return f"network {labels[index]!r}"


def _read_table(
    model: FullModel, observer: Observer, network: xr.Dataset, title: str, date: Any
) -> Columns:
    """The columns of one Dataset, with its times and positions in the model's terms."""
    table = read_columns(network, title)
    if "time" in table:
        table["time"] = _model_times(model, table["time"], title, date)
    table = with_axis_columns(observer, table)
    if "level" in observer.axes and "level" not in table:
        for name in table:
            if name not in observer.axes and _HEIGHT_COLUMN.match(name):
                raise InputError(
                    f"{title} has {name!r} and no 'level'; give pressures in hPa, or in a table "
                    "head a pressure altitude 'level (m)' or 'level (ft)'"
                )
    return table


def _model_times(model: FullModel, times: Array, title: str, date: Any) -> Array:
    """A column of dates, lengths of time or plain numbers, as times in the model's units."""
    if times.dtype.kind == "M":
        times = since(times, date, f"the observations of {title}")
    if times.dtype.kind == "m":
        return Clock(model).from_seconds(times / np.timedelta64(1, "s"), f"each time of {title}")
    # A plain number could be hours or seconds, so a dimensional model takes none but zero.
    are_numbers = times.dtype.kind in "iuf"
    if not are_numbers or (model.traits.is_dimensional and np.nan_to_num(times).any()):
        raise InputError(
            f"the times of {title} must be lengths of time after the analysis, such as '6h'; "
            f"they are {times[0]!r} and so on"
        )
    return times


def _joined(observer: Observer, tables: list[Columns], row_name: RowName) -> Columns:
    """The columns that the model needs, with the rows of all tables one after another."""
    numeric_names = ["error", *observer.axes, *OPTIONAL]
    unchecked = {name: _joined_column(tables, name) for name in numeric_names}
    check_columns(unchecked, row_name)
    columns = {name: numbers(unchecked, name, row_name) for name in numeric_names}
    for name in OPTIONAL:
        columns[name] = np.nan_to_num(columns[name])

    variables = np.concatenate([table["variable"] for table in tables]).astype(str)
    # Reading a table turns the name of a user's variable, such as T, into the usual one.
    for name in observer.dims:
        if usual_name(name) not in observer.dims:
            variables = np.where(variables == usual_name(name), name, variables)
    columns["variable"] = variables
    return columns


def _joined_column(tables: list[Columns], name: str) -> Array:
    """One column of all tables, with NaN in the rows of any table that lacks the column."""
    lengths = [len(table["error"]) for table in tables]
    if not any(name in table for table in tables):
        return np.full(sum(lengths), np.nan)
    missing = np.full(max(lengths), np.nan)
    return np.concatenate(
        [table.get(name, missing[:length]) for table, length in zip(tables, lengths, strict=True)]
    )


def _check_domain(
    model: FullModel, observer: Observer, columns: Columns, row_name: RowName
) -> None:
    """Refuse a row whose variable the model lacks, or whose position is not in the model."""
    variables = columns["variable"]
    refuse_rows(
        ~np.isin(variables, list(observer.dims)),
        row_name,
        lambda row: (
            f"the variable {str(variables[row])!r} is unknown; this model has "
            + listed(observer.dims)
        ),
    )
    for name, axis in observer.axes.items():
        variables_on_axis = [variable for variable, dims in observer.dims.items() if name in dims]
        _check_axis(axis, columns[name], np.isin(variables, variables_on_axis), row_name)
    refuse_rows(masked(model, columns), row_name, "it lies on or beside a masked point")


def _check_axis(axis: Axis, positions: Array, is_needed: Array, row_name: RowName) -> None:
    """Refuse a row that needs a position along an axis, and has none or one out of bounds."""
    if not is_needed.any():
        return
    if axis.values.dtype.kind == "U":
        raise InputError(f"observations need numbers along {axis.name!r}, which has names")
    refuse_rows(is_needed & ~np.isfinite(positions), row_name, f"{axis.name} is missing")
    low, high = axis.bounds or (axis.values.min(), axis.values.max())
    is_outside = (positions < low - slack(axis)) | (positions > high + slack(axis))
    refuse_rows(
        is_needed & is_outside,
        row_name,
        lambda row: (
            f"{axis.name}={positions[row]:g} lies outside the domain, which runs from "
            f"{low:g} to {high:g}"
        ),
    )


def masked(model: FullModel, columns: Columns) -> Array:
    """Which observations would be interpolated from grid points that the model masks."""
    is_masked = np.zeros(len(columns["variable"]), bool)
    for name, field in model.fields.items():
        if field.missing is None:
            continue
        rows = columns["variable"] == name
        if not rows.any():
            continue
        on_axes = with_axis_columns(model.levels.observer(), columns)
        positions = {dim: on_axes[dim][rows] for dim in field.dims}
        weights = abs(interpolation(field, positions, rows.sum()))  # by (row, grid point)
        is_masked[rows] = weights @ field.missing.ravel() > 1e-9
    return is_masked


def _warn_if_mostly_beyond(observations: Observations, origins: _Origins) -> None:
    """Warn of the first network that loses over half its rows because they are `beyond`."""
    lost = np.bincount(origins.batch, observations.beyond, len(origins.sizes))
    mostly_lost = np.flatnonzero(lost > np.divide(origins.sizes, 2))
    if not len(mostly_lost):
        return
    network = mostly_lost[0]
    row = np.flatnonzero(observations.beyond & (origins.batch == network))[0]
    warn(
        f"{lost[network]:.0f} of the {origins.sizes[network]} observations of "
        f"{_network_title(origins.labels, network)} lie where the model has no "
        f"{observations.columns['variable'][row]}, and are left out (the first is row "
        f"{row - origins.first_rows[network]}); observe other levels, or give the model more"
    )
