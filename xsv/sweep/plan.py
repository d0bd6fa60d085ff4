"""A checked sweep: its points, its batches of networks, and the names of their results."""

from __future__ import annotations

import inspect
import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import flag, how_many, one_of, whole_number
from xsv.labelled.conventions.records import STD_SQUARE
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import Flow, is_flow, read_flows, without_result_labels, write_flows
from xsv.labelled.flow.states import States
from xsv.labelled.networks.columns import Columns
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, norm_name, read_initial_norm
from xsv.labelled.optimals.kinds import NONLINEAR, SINGULAR
from xsv.labelled.optimals.problem import check_solver, pose
from xsv.labelled.optimals.vectors import read_sets, require_singular
from xsv.labelled.space.regions import read_region
from xsv.methods.assimilation.hrr import method_name
from xsv.models.capabilities import FullModel
from xsv.sweep.fingerprint import fingerprint
from xsv.sweep.solvers import SOLVERS

_NETWORKS_AT_ONCE = {"basic": 1000, "improved": 1000, "exact": 50}


@dataclass(frozen=True, eq=False)
class Point:
    """One set of singular vectors to find; `flow` is a row of the plan's flows."""

    index: tuple[int, ...]
    flow: int
    criterion: Criterion
    key: str
    label: str


@dataclass(frozen=True, eq=False)
class Batch:
    """Some networks, as the joined columns of their observations."""

    columns: Columns
    count: int
    key: str


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about a sweep but its numbers.

    `grid` has the swept dimensions and their coordinates; a region or norm that is not swept has
    no dimension there. `options` go to `solve`, and `wanted` names the optional outputs.
    Without a `method`, each point checks the default one on its first batch.
    `code` stands for the part of the model that its Dataset does not hold: a name that lasts only
    as long as this process, or None to know the code by what it does.
    """

    model: FullModel
    flows: States
    grid: xr.DataArray
    times: list[float]
    regions: list[xr.Variable | None]
    norms: list[str]
    options: dict[str, Any]
    batches: list[Batch]
    networks: xr.Variable | None
    method: str | None
    wanted: tuple[str, ...]
    code: str | None

    def for_checkpoints(self) -> Plan:
        """The plan with a model's code known by what it does, which another process can repeat."""
        return self if self.model.traits.is_trusted else replace(self, code=None)

    def flow(self, row: int) -> xr.Dataset:
        """One of the flows."""
        return write_flows(self.model, States.single(self.flows.block[row]), "Flow")

    @cached_property
    def initial_norm(self) -> InitialNorm:
        """The initial norm at the first point."""
        first = self.model.starting_from(self.flows.block[0])
        return read_initial_norm(first, self.options.get("initial_norm", self.norms[0]))

    @cached_property
    def points(self) -> list[Point]:
        """Every combination, in the order of `grid`."""
        shared, effect = fingerprint(self.options, self.wanted), cache(self._effect)
        flows = [fingerprint(self.flow(row)) for row in range(len(self.flows.block))]
        shape = (len(self.times), len(self.regions), len(self.norms), len(flows))
        points = []
        for index, (t, r, n, f) in zip(np.ndindex(self.grid.shape), np.ndindex(shape), strict=True):
            criterion = Criterion(self.times[t], self.norms[n], self.regions[r])
            code = effect(f, criterion.time) if self.code is None else self.code
            key = fingerprint(shared, code, flows[f], vars(criterion))
            labels = [f"optimisation_time={Clock(self.model).words(criterion.time)}"] + [
                f"{dim}={self.grid[dim].values[i]}"
                for dim, i in zip(self.grid.dims[1:], index[1:], strict=True)
            ]
            points.append(Point(index, f, criterion, key, ", ".join(labels)))
        return points

    @cached_property
    def key(self) -> str:
        """The name of the whole sweep."""
        parts = [each.key for each in self.points] + [each.key for each in self.batches]
        return fingerprint(parts, self.grid, self.networks)

    def _effect(self, row: int, time: float) -> list[str]:
        """What the propagator, the norms and the fields make of one test perturbation."""
        model, rng = self.model.starting_from(self.flows.block[row]), np.random.default_rng(0)
        probe = rng.standard_normal((1, model.state.size))
        try:
            images = [model.propagator(time)(probe)]
        except Exception:  # the point's own task will fail too, and report it
            return []
        images += [model.norm(name).factor(probe) for name in model.norm_names]
        images += [field.operator(probe) for field in model.fields.values()]
        return [f"{np.vdot(each, rng.standard_normal(each.shape)):.7e}" for each in images]


def make_plan(
    ds: xr.Dataset,
    optimisation_time: Time | Sequence[Time],
    network: Networks | None = None,
    n: int | str | None = None,
    *,
    region: Any = None,
    norm: str | Sequence[str] | None = None,
    method: str | None = None,
    vectors: bool = False,
    sensitivity: bool = False,
    **options: Any,
) -> Plan:
    """Check all that can be checked without an integration."""
    model, flows = read_flows(ds)
    if not is_flow(ds, model):
        flows = States(flows.block, without_result_labels(flows.rows))
    kind = one_of(options.pop("kind", SINGULAR), "kind", SOLVERS)
    if network is not None:
        require_singular(kind)
    if kind == NONLINEAR and (n not in (None, 1) or "amplitude" not in options):
        raise InputError(
            "a sweep of nonlinear optimals needs amplitude=, and keeps the best: n is 1"
        )
    n = (1 if kind == NONLINEAR else 25) if n is None else n
    known = set(inspect.signature(SOLVERS[kind]).parameters) - {"ds", "time", "n", "checkpoint"}
    for name in options:
        one_of(name, "each further option", sorted(known))
    check_solver(options.get("solver", "auto"), options.get("tol", 0.5))
    whole_number(options.get("rng", 0), "rng, so that a sweep can be repeated,", 0)
    options = {name: _loaded(value) for name, value in options.items() if value is not None}
    options |= {} if kind == SINGULAR else {"kind": kind}

    times = Clock(model).read_many(optimisation_time, "optimisation_time")
    coords = {
        "optimisation_time": Clock(model).variable(
            ("optimisation_time",), times, "optimisation time"
        )
    }
    regions = [region]
    if isinstance(region, Mapping) and region and all(map(_is_region, region.values())):
        regions, coords["region"] = list(region.values()), _names("region", list(region))
    norms = [norm_name(model, each) for each in ([norm] if np.ndim(norm) == 0 else norm)]  # type: ignore[arg-type, union-attr]
    if np.ndim(norm):  # type: ignore[arg-type]
        coords["norm"] = _names("norm", norms)
    if clash := {*coords, "network", "rank", "sv"} & set(flows.rows.coords):
        raise InputError(
            f"the flow has a coordinate {clash.pop()!r}, which the sweep needs; rename it"
        )
    sizes: dict[Hashable, int] = {
        **{name: each.size for name, each in coords.items()},
        **flows.rows.sizes,
    }
    require_at_most(prod(sizes.values()), "POINTS", task="the sweep", remedy="split it")
    grid = xr.DataArray(
        np.zeros(tuple(sizes.values())), {**coords, **flows.rows.coords}, list(sizes)
    )

    first = model.starting_from(flows.block[0])
    date = None if flows.rows.ndim else Flow(first, flows.rows.coords.variables).date
    batches, names = _batches(first, network, max(times), method_name(method), date)
    require_at_most(
        grid.size * len(batches) / 10,
        "POINTS",
        task="the sweep, with ten batches of networks as a point,",
        remedy="split it",
    )
    outputs = {"vectors": vectors, "sensitivity": sensitivity}
    wanted = tuple(name for name, value in outputs.items() if flag(value, name))
    regions = [read_region(first, each) for each in regions]
    plan = Plan(
        model,
        flows,
        grid,
        times,
        regions,
        norms,
        options,
        batches,
        names,
        method,
        wanted,
        "" if model.traits.is_trusted else model.traits.identity or uuid.uuid4().hex,
    )
    if batches and not isinstance(plan.initial_norm, Covariance):
        raise InputError(
            "scoring networks needs a covariance as the initial norm; pass "
            "initial_norm=ds.sv.background_error().sv.assimilate(routine)"
        )
    return replace(plan, options=options | {"n": _count(plan, n)})


def _count(plan: Plan, n: int | str) -> int:
    """The number of vectors, which must be the same at every point."""
    if n != "all":
        return how_many(n, plan.model.state.size, "degrees of freedom")
    others, limit = (
        read_sets(plan.options.get("orthogonal_to"), any_kind=True),
        plan.options.get("wavenumbers"),
    )
    counts = {
        sum(
            pose(
                plan.model.starting_from(state),
                plan.initial_norm,
                [Criterion(0.0, plan.norms[0], region)],
                [1.0],
                others,
                limit,
            ).freedom
        )
        for state in plan.flows.block
        for region in plan.regions
    }
    if len(counts) > 1:
        raise InputError(
            f"n='all' means {sorted(counts)} vectors at different points; give a number"
        )
    return counts.pop()


def _batches(
    model: FullModel, network: Networks | None, latest: float, method: str, date: Any
) -> tuple[list[Batch], xr.Variable | None]:
    if network is None:
        return [], None
    networks, size = (
        NetworkSet.read(model, network, date=date).before(latest),
        _NETWORKS_AT_ONCE[method],
    )
    batches = []
    for start in range(0, networks.count, size):
        some = networks.rows[start : start + size]
        columns = networks.joined.take(slice(some[0].start, some[-1].stop)).columns
        columns["batch"] = columns["batch"] - start
        batches.append(Batch(columns, len(some), fingerprint(columns, len(some), method)))
    return batches, networks.names


def _is_region(value: object) -> bool:
    """Whether a value is a region itself, rather than labels along a dimension."""
    is_mask = isinstance(value, xr.DataArray) and value.dims != () and value.name not in value.dims
    return (
        value is None
        or isinstance(value, Mapping)
        or is_mask
        or getattr(value, "dtype", None) == np.bool_
    )


def _names(dim: str, names: list[Any]) -> xr.Variable:
    texts = [str(name) for name in names]
    if not texts or len(set(texts)) < len(texts):
        raise InputError(f"{dim} must list one or more different names")
    return xr.Variable(dim, np.array(texts), {"long_name": dim})


def _loaded(option: Any) -> Any:
    """An option in memory, so that no worker needs the file that it came from."""
    if isinstance(option, xr.Dataset):
        shown = [name for name in option if name == STD_SQUARE or str(name).endswith("_std")]
        return option.drop_vars(shown).compute()
    return [_loaded(each) for each in option] if isinstance(option, list | tuple) else option
