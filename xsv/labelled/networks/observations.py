"""The rows of networks, read and checked against one model."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.columns import (
    OPTIONAL,
    Columns,
    RowName,
    check_columns,
    numbers,
    read_columns,
    take_rows,
    usual_name,
)
from xsv.labelled.networks.dated_rows import dates_in_words, model_times
from xsv.labelled.networks.domain import check_domain, is_outside
from xsv.labelled.networks.operator import (
    by_time_and_variable,
    correlated_groups,
    observation_operator,
    whitening_operator,
)
from xsv.labelled.networks.positions import with_axis_columns
from xsv.labelled.networks.spare_rows import spare_rows
from xsv.labelled.space import geometry
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.observing import Observer

_HEIGHT_COLUMN = re.compile(r"(?i)(altitude|alt|height)(_|$)")
_TitledTables = list[tuple[str, Columns]]

_SPARE = "is_spare"
_RESERVED_COLUMNS = {"variable", "error", "batch", _SPARE, *OPTIONAL}


@dataclass(frozen=True, eq=False)
class Observations:
    """Observations that a model can make, one in each row.

    There is a column for each of the model's axes, under the name of that axis. The others are
    `variable`, `error`, the `OPTIONAL` columns and `batch`. Times are in the model's units. The
    column `batch` numbers the networks that the rows came from, in order; errors correlate only
    within a network. If any rows are `spare`, one more column marks them. The `deadline` is the
    time at which the forecast is verified.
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
        deadline: float | None = None,
        sizes: Array | None = None,
    ) -> Observations:
        """Read some networks, one after another, and refuse any row that the model cannot use.

        Messages use the `names` of the networks. Rows with dates are set against `date`, which is
        the flow's. Rows after a `deadline` draw a warning, and the model is never run to them. If
        `sizes` is given, `networks` holds one Dataset with the rows of all networks, and `sizes`
        says how many rows belong to each.
        """
        observer = model.levels.observer()
        if clashes := observer.axes.keys() & _RESERVED_COLUMNS:
            raise InputError(f"networks use the name {clashes.pop()!r}; rename that dimension")

        labels = None if names is None else names.values.tolist()
        if sizes is None:
            titles = [_network_title(labels, index) for index in range(len(networks))]
        else:
            titles = ["the networks"]
        given = [
            (title, read_columns(network, title))
            for network, title in zip(networks, titles, strict=True)
        ]
        tables = [
            _in_model_terms(model, observer, table, title, date, deadline is not None)
            for title, table in given
        ]
        if sizes is None:
            sizes = np.array([len(table["error"]) for table in tables])

        origins = _Origins(sizes, labels)
        columns = _joined(observer, tables, origins.row_name)
        columns["batch"] = origins.batch
        is_spare = np.concatenate(
            [
                spare_rows(observer, table, origins.batch[rows], title)
                for title, table, rows in _with_rows(given)
            ]
        )
        if is_spare.any():
            columns[_SPARE] = is_spare
        check_domain(model, observer, columns, ~is_spare, origins.row_name)

        # Late rows are named first, since finding the rows `beyond` may run the model.
        observations = cls(model, columns, np.inf if deadline is None else deadline)
        observations._warn_if_late(_late_dates(given, observations.late, date))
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
        timely._warn_if_late()
        return timely

    def _warn_if_late(self, dates: str = "") -> None:
        """Warn of any late rows. `dates` is a clause that gives their dates, if they have any."""
        if not self.late.any():
            return
        remedy = "move them earlier, or solve for a later time"
        if dates:
            remedy = f"{dates}, so use the analysis of their date, or solve for a later time"
        warn(
            f"{self.late.sum()} of {len(self)} observations come after the verification time, "
            f"{Clock(self.model).words(self.deadline)}, and get no credit; {remedy}"
        )

    def without_spare(self) -> Observations:
        """The rows that are not spare."""
        if _SPARE not in self.columns:
            return self
        part = self.take(~self.spare)
        del part.columns[_SPARE]
        return part

    def seeing_spare(self) -> Observations:
        """The same rows, of which the spare ones are seen too if they lie within the domain."""
        vertical = geometry.sounding_axis(self.observer)
        if _SPARE not in self.columns or vertical is None:
            return self
        stays_spare = self.spare & is_outside(vertical, self.columns[vertical.name])
        return replace(self, columns=self.columns | {_SPARE: stays_spare})

    def _remember(self, observer: Observer, beyond: Array) -> None:
        """Fill in two cached properties of a copy. Finding them again could cost a forecast."""
        self.__dict__.update(observer=observer, beyond=beyond)

    @property
    def late(self) -> Array:
        """Which rows come after the deadline, by more than rounding."""
        return self.columns["time"] > self.deadline * (1 + 1e-12)

    @property
    def spare(self) -> Array:
        """Which rows of dropsondes are repeats, or at levels that the model does not ask for."""
        return self.columns.get(_SPARE, np.zeros(len(self), bool))

    @cached_property
    def beyond(self) -> Array:
        """Which rows lie within the model's domain, but where it does not know their variable."""
        observer = self.observer
        limited = [variable for variable in observer.dims if observer.has_limits(variable)]
        is_wanted = ~self.late & ~self.spare
        is_beyond = np.zeros(len(self), bool)
        for group in by_time_and_variable(observer, self.columns, is_wanted, limited):
            is_beyond[group.rows] = observer.beyond(group.variable, group.positions, group.time)
        return is_beyond

    @property
    def unseen(self) -> Array:
        """Which rows are left out: they see nothing, and no error correlates with theirs."""
        return self.late | self.spare | self.beyond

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


def _with_rows(tables: _TitledTables) -> Iterator[tuple[str, Columns, slice]]:
    """The title and the columns of each table, and where it lies among the joined rows."""
    start = 0
    for title, table in tables:
        stop = start + len(table["error"])
        yield title, table, slice(start, stop)
        start = stop


def _late_dates(tables: _TitledTables, is_late: Array, date: Any) -> str:
    """A clause on the late rows of the first dated table that has any, or else ""."""
    for title, table, rows in _with_rows(tables):
        if is_late[rows].any() and table["time"].dtype.kind == "M":
            return dates_in_words(table, is_late[rows], title, date)
    return ""


def _in_model_terms(
    model: FullModel, observer: Observer, table: Columns, title: str, date: Any, has_deadline: bool
) -> Columns:
    """The columns of one Dataset, with its times and positions in the model's terms."""
    if "time" in table:
        table = table | {"time": model_times(model, table, title, date, has_deadline=has_deadline)}
    table = with_axis_columns(observer, table)
    if "level" in observer.axes and "level" not in table:
        for name in table:
            if name not in observer.axes and _HEIGHT_COLUMN.match(name):
                raise InputError(
                    f"{title} has {name!r} and no 'level'; give pressures in hPa, or in a table "
                    "head a pressure altitude 'level (m)' or 'level (ft)'"
                )
    return table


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
