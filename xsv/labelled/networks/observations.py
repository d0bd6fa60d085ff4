"""A network as one model sees it: the observation operator H and the error covariance R."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.dates import since
from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.columns import (
    OPTIONAL,
    Columns,
    check_columns,
    numbers,
    read_columns,
    refuse_rows,
    usual_name,
)
from xsv.labelled.networks.positions import with_axis_columns
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import slack
from xsv.linalg.operators import Array, Operator, diagonal, matrix
from xsv.models.capabilities import FullModel
from xsv.models.interpolation import interpolation
from xsv.models.observing import Observer
from xsv.models.protocol import Axis

_HEIGHT = re.compile(r"(?i)(altitude|alt|height)(_|$)")


@dataclass(frozen=True, eq=False)
class Observations:
    """Checked columns: the model's axes, `variable`, `error` and the optional ones.

    Times are the model's. The column `batch` numbers the networks that the rows came from, in
    order; errors correlate only within a network. Rows after the `deadline` are `unseen`.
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
        """Networks one after another. A bad row is refused by its place and its network's name.

        Dated rows are set against the flow's `date`. With `sizes`, one Dataset holds them all.
        """
        observer = model.levels.observer()
        if clash := observer.axes.keys() & {"variable", "error", "batch", *OPTIONAL}:
            raise InputError(f"networks use the name {clash.pop()!r}; rename that dimension")
        labels = None if names is None else names.values.tolist()

        def name_of(index: int) -> str:
            return "the network" if labels is None else f"network {labels[index]!r}"

        titles = list(map(name_of, range(len(networks)))) if sizes is None else ["the networks"]
        parts = [read_columns(*each) for each in zip(networks, titles, strict=True)]
        lengths = np.array([len(part["error"]) for part in parts])
        sizes = lengths if sizes is None else sizes
        batch, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes

        def row_name(row: int) -> str:
            return f"row {row - starts[batch[row]]} of {name_of(batch[row])}"

        for part, title in zip(parts, titles, strict=True):
            if "time" in part:
                part["time"] = _model_times(model, part["time"], title, date)
        parts = [with_axis_columns(observer, part) for part in parts]
        for part, title in zip(parts, titles, strict=True) if "level" in observer.axes else ():
            for name in (
                () if "level" in part else filter(_HEIGHT.match, part.keys() - observer.axes.keys())
            ):
                raise InputError(
                    f"{title} has {name!r} and no 'level'; give pressures in hPa, or in a table "
                    "head a pressure altitude 'level (m)' or 'level (ft)'"
                )
        wanted = ["error", *observer.axes, *OPTIONAL]
        missing = np.full(lengths.max(), np.nan)
        joined = {
            name: np.concatenate(
                [part.get(name, missing[:size]) for part, size in zip(parts, lengths, strict=True)]
            )
            if any(name in part for part in parts)
            else np.full(len(batch), np.nan)
            for name in wanted
        }
        check_columns(joined, row_name)
        columns = {name: numbers(joined, name, row_name) for name in wanted}
        columns |= {name: np.nan_to_num(columns[name]) for name in OPTIONAL}
        columns["variable"] = np.concatenate([part["variable"] for part in parts]).astype(str)
        # Reading a table turns the name of a user's variable, such as T, into the usual one.
        for name in observer.dims:
            if usual_name(name) not in observer.dims:
                is_meant = columns["variable"] == usual_name(name)
                columns["variable"] = np.where(is_meant, name, columns["variable"])
        observations = cls(model, columns | {"batch": batch})
        observations._check_domain(row_name)
        lost = np.bincount(batch, observations.beyond, len(sizes))
        for index in np.flatnonzero(lost > np.divide(sizes, 2))[:1]:
            row = np.flatnonzero(observations.beyond & (batch == index))[0]
            warn(
                f"{lost[index]:.0f} of the {sizes[index]} observations of {name_of(index)} lie "
                f"where the model has no {columns['variable'][row]}, and are left out (the first "
                f"is row {row - starts[index]}); observe other levels, or give the model more"
            )
        return observations

    @cached_property
    def observer(self) -> Observer:
        return self.model.levels.observer()

    def __len__(self) -> int:
        return len(self.columns["error"])

    def take(self, rows: Array | slice) -> Observations:
        """Some of the rows."""
        part = replace(self, columns={name: each[rows] for name, each in self.columns.items()})
        part.__dict__.update(observer=self.observer, beyond=self.beyond[rows])
        return part

    @property
    def late(self) -> Array:
        """Which rows come after the deadline."""
        return self.columns["time"] > self.deadline * (1 + 1e-12)

    @cached_property
    def beyond(self) -> Array:
        """Which rows lie where the model does not know their variable."""
        outside = np.zeros(len(self), bool)
        limited = list(filter(self.observer.has_limits, self.observer.dims))
        for time, name, rows in self._groups(np.ones(len(self), bool), limited):
            outside[rows] = self.observer.beyond(name, self._at(rows), time)
        return outside

    def _groups(self, wanted: Array, names: Sequence[str]) -> Iterator[tuple[float, str, Array]]:
        """The wanted rows of some variables, by time and variable."""
        times, variables = self.columns["time"], self.columns["variable"]
        of_name = {name: wanted & (variables == name) for name in names}
        distinct = np.unique(times[wanted]).tolist()
        self.observer.expect(distinct)
        for time, name in product(distinct, names):
            if len(rows := np.flatnonzero(of_name[name] & (times == time))):
                yield time, name, rows

    def _at(self, rows: Array) -> Columns:
        return {name: self.columns[name][rows] for name in ("error", *self.observer.axes)}

    @property
    def unseen(self) -> Array:
        """The rows that are left out: they see nothing, and no error correlates with theirs."""
        return self.late | self.beyond

    def before(self, deadline: float) -> Observations:
        """The observations as they bear on a forecast for some time. Late ones draw a warning."""
        timely = replace(self, deadline=deadline)
        timely.__dict__.update(observer=self.observer, beyond=self.beyond)
        if count := timely.late.sum():
            warn(
                f"{count} of {len(self)} observations come after the verification time, "
                f"{Clock(self.model).words(deadline)}, and get no credit; move them earlier, or "
                "solve for a later time"
            )
        return timely

    @property
    def attrs(self) -> dict[str, int]:
        """What a result records of the rows that were left out."""
        return {"observations_left_out": count} if (count := int(self.unseen.sum())) else {}

    @cached_property
    def operator(self) -> Operator:
        """H: from a perturbation at time zero to what each observation sees of it."""
        by_time: dict[float, list[tuple[Array, Operator]]] = {}
        for time, name, rows in self._groups(~self.unseen, list(self.observer.dims)):
            by_time.setdefault(time, []).append(
                (rows, self.observer.operator(name, self._at(rows), time))
            )
        stages = self.model.running.stages(list(by_time))
        plan = list(zip(stages, by_time.values(), strict=True))

        def forward(states: Array) -> Array:
            seen = np.zeros((len(self), len(states)))  # the layout of a sparse product
            for (trunk, branch), parts in plan:
                states = trunk(states) if trunk else states
                evolved = branch(states) if branch else states
                for rows, sample in parts:
                    seen[rows] = sample(evolved).T
            return seen.T

        def backward(values: Array) -> Array:
            total = np.zeros((len(values), self.model.state.size))
            for (trunk, branch), parts in reversed(plan):
                gradient = np.zeros_like(total)
                for rows, sample in parts:
                    gradient += _where_nonzero(sample.T, values[:, rows])
                total += _where_nonzero(branch.T, gradient) if branch else gradient
                total = _where_nonzero(trunk.T, total) if trunk else total
            return total

        return Operator(self.model.state.size, len(self), forward, backward)

    @cached_property
    def whitening(self) -> Operator:
        """The inverse of the Cholesky factor of R."""
        scale = diagonal(1 / self.columns["error"])
        if not (groups := self.correlated_groups()):
            return scale
        rest = np.setdiff1d(np.arange(len(self)), np.concatenate(groups))
        blocks: list[Any] = [self.take(rows)._decorrelation() for rows in groups]
        sorted_rows = scipy.sparse.block_diag([*blocks, scipy.sparse.eye_array(len(rest))], "csr")
        back = np.argsort(np.concatenate([*groups, rest]))
        return matrix(sorted_rows[back][:, back]) @ scale

    @property
    def whitened(self) -> Operator:
        """R^(-1/2) H, whose outputs have independent errors of unit variance."""
        return self.whitening @ self.operator

    def correlated_groups(self) -> list[Array]:
        """The rows of each group within which errors correlate, and between which they do not."""
        columns = self.columns
        length, depth = columns["correlation_length"], columns["correlation_depth"]
        upright = geometry.sounding_axis(self.observer)
        groups: dict[tuple[Any, ...], list[int]] = {}
        for row in np.flatnonzero(((length > 0) | (depth > 0)) & ~self.unseen).tolist():
            shared = ["batch", "variable", *OPTIONAL]
            shared += [] if length[row] else [a.name for a in geometry.horizontal(self.model)]
            shared += [upright.name] if upright and not depth[row] else []
            groups.setdefault(tuple(str(columns[name][row]) for name in shared), []).append(row)
        return [np.array(rows) for rows in groups.values() if len(rows) > 1]

    def _decorrelation(self) -> Array:
        """The inverse Cholesky factor of the correlations of one group."""
        columns, upright = self.columns, geometry.sounding_axis(self.observer)
        require_memory(
            8 * len(self) ** 2,
            task=f"a group of {len(self):,} observations with correlated errors",
            remedy="thin them, or split them into networks that do not correlate",
        )
        exponent = np.zeros((len(self), len(self)))
        if length := columns["correlation_length"][0]:
            exponent += geometry.distances(self.model, columns, columns) / length
        if upright and (depth := columns["correlation_depth"][0]):
            heights = np.nan_to_num(columns[upright.name])
            exponent += np.abs(np.subtract.outer(heights, heights)) / depth
        if len(twins := np.argwhere(np.tril(exponent < 1e-9, -1))):
            where = {name: float(columns[name][twins[0, 0]]) for name in self.observer.axes}
            raise InputError(
                f"two observations of {columns['variable'][0]} at {where} have perfectly "
                "correlated errors; drop one"
            )
        return np.linalg.inv(np.linalg.cholesky(np.exp(-exponent)))

    def _check_domain(self, row_name: Callable[[int], str]) -> None:
        model, observer, variables = self.model, self.observer, self.columns["variable"]
        refuse_rows(
            ~np.isin(variables, list(observer.dims)),
            row_name,
            lambda row: (
                f"the variable {str(variables[row])!r} is unknown; this model has "
                + listed(observer.dims)
            ),
        )
        for name, axis in observer.axes.items():
            placed = [variable for variable, dims in observer.dims.items() if name in dims]
            _check_axis(axis, self.columns[name], np.isin(variables, placed), row_name)
        refuse_rows(
            masked(model, self.columns), row_name, lambda _: "it lies on or beside a masked point"
        )


def masked(model: FullModel, columns: Columns) -> Array:
    """Which observations would draw on points that the model does not have."""
    touches = np.zeros(len(columns["variable"]), bool)
    columns = with_axis_columns(model.levels.observer(), columns)
    for name, field in model.fields.items():
        if field.missing is not None and (rows := columns["variable"] == name).any():
            positions = {dim: columns[dim][rows] for dim in field.dims}
            touches[rows] = (
                abs(interpolation(field, positions, rows.sum())) @ field.missing.ravel() > 1e-9
            )
    return touches


def _check_axis(axis: Axis, values: Array, needed: Array, row_name: Callable[[int], str]) -> None:
    if not needed.any():
        return
    if axis.values.dtype.kind == "U":
        raise InputError(f"observations need numbers along {axis.name!r}, which has names")
    refuse_rows(needed & ~np.isfinite(values), row_name, lambda _: f"{axis.name} is missing")
    low, high = axis.bounds or (axis.values.min(), axis.values.max())
    refuse_rows(
        needed & ((values < low - slack(axis)) | (values > high + slack(axis))),
        row_name,
        lambda row: (
            f"{axis.name}={values[row]:g} lies outside the domain, which runs from "
            f"{low:g} to {high:g}"
        ),
    )


def _model_times(model: FullModel, times: Array, title: str, date: Any) -> Array:
    if times.dtype.kind == "M":
        times = since(times, date, f"the observations of {title}")
    if times.dtype.kind == "m":
        return Clock(model).from_seconds(times / np.timedelta64(1, "s"), f"each time of {title}")
    if times.dtype.kind not in "iuf" or (
        model.traits.is_dimensional and np.nan_to_num(times).any()
    ):
        raise InputError(
            f"the times of {title} must be lengths of time after the analysis, such as '6h'; "
            f"they are {times[0]!r} and so on"
        )
    return times


def _where_nonzero(operator: Operator, block: Array) -> Array:
    """Apply an operator to just the rows that need it, as when it is built row by row."""
    result = np.zeros((len(block), operator.outputs))
    rows = block.any(axis=1)
    result[rows] = operator(block[rows])
    return result
