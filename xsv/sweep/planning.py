"""Checking the arguments of a sweep, and making its plan.

A *point* is one combination of time, region, norm and flow, and has one set of singular vectors. A
*batch* is a group of observation networks that are scored together on a point's vectors. A `Plan`
holds everything about a sweep but its results.
"""

import inspect
import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_at_most
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import flag, how_many, one_of, whole_number
from xsv.labelled.conventions.records import STD_SQUARE
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import Flow, is_flow, read_flows, without_result_labels
from xsv.labelled.flow.states import States
from xsv.labelled.networks.sets import Networks, NetworkSet
from xsv.labelled.optimals.covariance import Covariance
from xsv.labelled.optimals.criteria import Criterion, norm_name
from xsv.labelled.optimals.kinds import NONLINEAR, SINGULAR
from xsv.labelled.optimals.problem import check_solver, pose
from xsv.labelled.optimals.vectors import read_sets, require_singular
from xsv.labelled.space.regions import read_region
from xsv.methods.assimilation.hrr import method_name
from xsv.models.capabilities import FullModel
from xsv.sweep.fingerprint import fingerprint
from xsv.sweep.plan import Batch, Plan
from xsv.sweep.solvers import SOLVERS

_DEFAULT_VECTOR_COUNT = 25

_NETWORKS_AT_ONCE = {"basic": 1000, "improved": 1000, "exact": 50}
"""How many networks make a batch, for each method of scoring."""

_ARGUMENTS_OF_THE_SWEEP = {"ds", "time", "n", "checkpoint"}
"""The arguments of a solver that cannot be passed on as further options."""


def make_plan(
    ds: xr.Dataset,
    times: Time | Sequence[Time] | None,
    networks: Networks | None = None,
    n: int | str | None = None,
    *,
    kind: str = SINGULAR,
    region: Any = None,
    norm: str | Sequence[str] | None = None,
    method: str | None = None,
    vectors: bool = False,
    sensitivity: bool = False,
    **solve_options: Any,
) -> Plan:
    """The plan for the arguments of `sweep`, with every check that needs no integration."""
    model, flows = read_flows(ds)
    if not is_flow(ds, model):  # a result that carries its flow
        flows = States(flows.block, without_result_labels(flows.rows))
    kind = one_of(kind, "kind", SOLVERS)
    if networks is not None:
        require_singular(kind)
    requested_count = _requested_count(n, kind, solve_options)
    options = _read_solve_options(solve_options, kind)

    durations, time_coordinate = _read_times(model, times)
    regions, region_coordinate = _list_regions(region)
    norms, norm_coordinate = _read_norms(model, norm)
    grid = _make_grid([time_coordinate, region_coordinate, norm_coordinate], flows)

    # Networks and regions are positions, which mean the same on every flow.
    first_model = model.starting_from(flows.block[0])
    date = None
    if flows.rows.ndim == 0:  # only a single flow has one date for the times of observations
        date = Flow(first_model, flows.rows.coords.variables).date
    scoring_method = method_name(method)
    batches, network_names = [], None
    if networks is not None:
        network_set = NetworkSet.read(first_model, networks, date=date, deadline=max(durations))
        batches = _split_into_batches(network_set, scoring_method)
        network_names = network_set.names
    require_at_most(
        grid.size * len(batches) / 10,
        "POINTS",
        task="the sweep, with ten batches of networks as a point,",
        remedy="split it",
    )

    switches = {"vectors": vectors, "sensitivity": sensitivity}
    optional_outputs = tuple(name for name, is_on in switches.items() if flag(is_on, name))
    plan = Plan(
        model=model,
        flows=flows,
        grid=grid,
        times=durations,
        regions=[read_region(first_model, one_region) for one_region in regions],
        norms=norms,
        options=options,
        batches=batches,
        network_names=network_names,
        method=method,
        optional_outputs=optional_outputs,
        code_name=_code_name(model),
    )
    if batches and not isinstance(plan.initial_norm, Covariance):
        raise InputError(
            "scoring networks needs a covariance as the initial norm; pass "
            "initial_norm=ds.sv.background_error().sv.assimilate(routine)"
        )
    # What n="all" means depends on the rest of the plan, so the count is added last.
    return replace(plan, options=options | {"n": _vector_count(plan, requested_count)})


def _requested_count(n: int | str | None, kind: str, solve_options: Mapping[str, Any]) -> int | str:
    """The argument `n`, or its default."""
    default = _DEFAULT_VECTOR_COUNT
    if kind == NONLINEAR:
        default = 1
        if n not in (None, 1) or "amplitude" not in solve_options:
            raise InputError(
                "a sweep of nonlinear optimals needs amplitude=, and keeps the best: n is 1"
            )
    return default if n is None else n


def _read_solve_options(solve_options: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """The options that every task passes to its solver."""
    known = set(inspect.signature(SOLVERS[kind]).parameters) - _ARGUMENTS_OF_THE_SWEEP
    for name in solve_options:
        one_of(name, "each further option", sorted(known))
    # For an option that is absent, any valid value stands in.
    check_solver(solve_options.get("solver", "auto"), solve_options.get("tol", 0.5))
    whole_number(solve_options.get("rng", 0), "rng, so that a sweep can be repeated,", 0)

    options = {name: _loaded(value) for name, value in solve_options.items() if value is not None}
    if kind != SINGULAR:  # the options are fingerprinted, and stored keys omit the default kind
        options["kind"] = kind
    return options


def _loaded(option: Any) -> Any:
    """An option with its Datasets in memory, so that no worker needs the file they came from."""
    if isinstance(option, list | tuple):
        return [_loaded(item) for item in option]
    if isinstance(option, xr.Dataset):
        # A covariance's standard deviations are only for show, and can be costly to compute.
        for_show = [name for name in option if name == STD_SQUARE or str(name).endswith("_std")]
        return option.drop_vars(for_show).compute()
    return option


def _read_times(model: FullModel, times: Any) -> tuple[list[float], xr.Variable]:
    """The optimisation times in the model's unit, and their coordinate."""
    if times is None:
        raise InputError("a sweep needs its optimisation times, such as times=['24h', '48h']")
    clock = Clock(model)
    durations = clock.read_many(times, "optimisation_time")
    return durations, clock.variable(("optimisation_time",), durations, "optimisation time")


def _list_regions(region: Any) -> tuple[list[Any], xr.Variable | None]:
    """The regions as the user gave them, and their coordinate if they are swept."""
    # One region may be a mapping too: {"lat": slice(35, 60)}, as against {"Europe": {"lat": ...}}.
    is_swept = isinstance(region, Mapping) and len(region) > 0
    if is_swept and all(_is_region(value) for value in region.values()):
        return list(region.values()), _name_coordinate("region", list(region))
    return [region], None


def _is_region(value: object) -> bool:
    """Whether a value in a mapping is a whole region, rather than labels along one dimension."""
    if value is None or isinstance(value, Mapping):
        return True
    if getattr(value, "dtype", None) == np.bool_:
        return True
    # An array of weights is a region. A scalar or a coordinate holds labels.
    return isinstance(value, xr.DataArray) and value.ndim > 0 and value.name not in value.dims


def _read_norms(model: FullModel, norm: Any) -> tuple[list[str], xr.Variable | None]:
    """The names of the final norms, and their coordinate if they are swept."""
    if np.ndim(norm) == 0:
        return [norm_name(model, norm)], None
    names = [norm_name(model, name) for name in norm]
    return names, _name_coordinate("norm", names)


def _name_coordinate(dim: str, names: list[Any]) -> xr.Variable:
    texts = [str(name) for name in names]
    if not texts or len(set(texts)) < len(texts):
        raise InputError(f"{dim} must list one or more different names")
    return xr.Variable(dim, np.array(texts), {"long_name": dim})


def _make_grid(coordinates: list[xr.Variable | None], flows: States) -> xr.DataArray:
    """Zeros along the coordinates of the swept settings, and then along the flows' dimensions."""
    swept = {coordinate.dims[0]: coordinate for coordinate in coordinates if coordinate is not None}
    clashes = {*swept, "network", "rank", "sv"} & set(flows.rows.coords)
    if clashes:
        raise InputError(
            f"the flow has a coordinate {clashes.pop()!r}, which the sweep needs; rename it"
        )
    sizes: dict[Hashable, int] = {dim: coordinate.size for dim, coordinate in swept.items()}
    sizes.update(flows.rows.sizes)
    require_at_most(prod(sizes.values()), "POINTS", task="the sweep", remedy="split it")
    zeros = np.zeros(tuple(sizes.values()))
    return xr.DataArray(zeros, coords={**swept, **flows.rows.coords}, dims=list(sizes))


def _split_into_batches(networks: NetworkSet, method: str) -> list[Batch]:
    batch_size = _NETWORKS_AT_ONCE[method]
    batches = []
    for first in range(0, networks.count, batch_size):
        rows = networks.rows[first : first + batch_size]  # a slice of observations for each network
        columns = networks.joined.take(slice(rows[0].start, rows[-1].stop)).columns
        # This column numbers the network of each observation, and must start from zero again.
        columns["batch"] = columns["batch"] - first
        batches.append(Batch(columns, len(rows), fingerprint(columns, len(rows), method)))
    return batches


def _code_name(model: FullModel) -> str:
    """A name for the code of a user's model, which keeps dask from confusing two such models."""
    if model.traits.is_trusted:
        return ""
    return model.traits.identity or uuid.uuid4().hex


def _vector_count(plan: Plan, n: int | str) -> int:
    """The number of vectors, which must be the same at every point."""
    if n != "all":
        return how_many(n, plan.model.state.size, "degrees of freedom")

    excluded_sets = read_sets(plan.options.get("orthogonal_to"), any_kind=True)
    wavenumbers = plan.options.get("wavenumbers")
    counts = set()
    for state in plan.flows.block:
        for region in plan.regions:
            # The count depends on neither the time nor the final norm, so any will do.
            criterion = Criterion(0.0, plan.norms[0], region)
            model = plan.model.starting_from(state)
            problem = pose(model, plan.initial_norm, [criterion], [1.0], excluded_sets, wavenumbers)
            counts.add(sum(problem.freedom))
    if len(counts) > 1:
        raise InputError(
            f"n='all' means {sorted(counts)} vectors at different points; give a number"
        )
    return counts.pop()
