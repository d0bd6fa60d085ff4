"""The tasks of a sweep, which run on dask workers, and the graph that joins them.

A *point* is one combination of time, region, norm and flow, and has one set of singular vectors. A
*batch* is a group of observation networks that are scored together on a point's vectors.

Each point has one task that solves for its vectors. A second task takes from the vectors the arrays
that the result keeps, and one more task for each batch finds the variance that its networks remove.
A *key* is the name of a task in the graph.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv._progress import Abandoned
from xsv._scheduling import Failure, as_task
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.kinds import NONLINEAR, SINGULAR
from xsv.labelled.optimals.vectors import kind_of_optimals, read_vectors
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import method_name, reductions, routine_variance
from xsv.methods.assimilation.overstatement import warn_if_overstated
from xsv.methods.targeting.sensitivity import sensitivity_map
from xsv.sweep.plan import Batch, Plan, Point
from xsv.sweep.solvers import SOLVERS

Arrays = dict[str, Array]
"""What a task gives to the result: arrays by name."""


@dataclass(frozen=True, eq=False)
class _Opaque:
    """An argument that dask passes on as it is. Dask would search a tuple or a dict for keys."""

    contents: Any


def vectors_key(point: Point) -> str:
    """The key of the task that finds a point's singular vectors."""
    return f"solve-{point.key}"


def summary_key(point: Point) -> str:
    """The key of the task that gives a point's singular values, and its other arrays."""
    return f"summarise-{point.key}"


def scores_key(point: Point, batch: Batch) -> str:
    """The key of the task that scores a batch of networks at a point."""
    return f"score-{point.key}{batch.key}"


def output_keys(plan: Plan, point: Point) -> list[str]:
    """The keys of all the tasks of a point whose arrays go into the result."""
    return [summary_key(point), *(scores_key(point, batch) for batch in plan.batches)]


def graph(plan: Plan, solved: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Every task of a sweep. `solved` holds the sets of vectors that are known already, by key.

    Each large input is a node of its own, so it travels to the scheduler only once, and can be
    fetched again if a worker is lost.
    """
    from dask.task_spec import DataNode, Task, TaskRef

    nodes: dict[str, Any] = {}

    def add_input(key: str, value: Any) -> Any:
        nodes[key] = DataNode(key, _Opaque(value))
        return TaskRef(key)

    def add_task(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
        nodes[key] = Task(key, _call_guarded, function, *arguments)
        return TaskRef(key)

    options = add_input(f"options-{plan.key}", plan.options)
    batch_inputs = [add_input(f"networks-{batch.key}", batch) for batch in plan.batches]
    flow_inputs: dict[int, Any] = {}
    for point in plan.points:
        if vectors_key(point) in solved:
            svs = add_input(f"saved-{point.key}", solved[vectors_key(point)])
        else:
            row = point.flow_row
            if row not in flow_inputs:
                flow_inputs[row] = add_input(f"flow-{plan.key}{row}", plan.flow(row))
            svs = add_task(vectors_key(point), _solve, flow_inputs[row], options, _Opaque(point))

        add_task(summary_key(point), _summarise, svs, _Opaque(plan.optional_outputs))
        for number, batch in enumerate(plan.batches):
            # A method of None asks for a check of the default method, which one batch suffices for.
            method = plan.method if number == 0 else method_name(plan.method)
            add_task(scores_key(point, batch), _score, svs, batch_inputs[number], method)
    return nodes


def _call_guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the function of a task. An error becomes a `Failure`, which later tasks pass on."""
    values = []
    for argument in arguments:
        if isinstance(argument, Failure):
            return argument
        values.append(argument.contents if isinstance(argument, _Opaque) else argument)
    try:
        with as_task():
            return function(*values)
    except Abandoned:
        raise
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _solve(flow: xr.Dataset, options: dict[str, Any], point: Point) -> xr.Dataset:
    """The set of vectors of one point."""
    criterion = point.criterion
    time = Clock(read_model(flow)).argument(criterion.time)
    region = None if criterion.region is None else xr.DataArray(criterion.region)
    arguments = {**options, "norm": criterion.norm, "region": region}
    kind = arguments.pop("kind", SINGULAR)
    if kind == NONLINEAR:  # this solver takes no count, and returns its optima with the best first
        del arguments["n"]
    svs = SOLVERS[kind](flow, time, **arguments)
    return svs.isel(sv=slice(options["n"]))


def _summarise(svs: xr.Dataset, optional_outputs: tuple[str, ...]) -> Arrays:
    """The arrays that the result keeps of a set of vectors."""
    arrays = {name: svs[name].values for name in ("singular_value", "residual", "multiplicity")}
    if "vectors" in optional_outputs:
        for name in map(str, svs.data_vars):
            if name.endswith(("_initial", "_evolved")) or name == "control":
                arrays[name] = svs[name].values

    if "zonal_wavenumber" in svs.coords:
        arrays["zonal_wavenumber"] = svs["zonal_wavenumber"].values
    else:  # the vectors are not single waves
        arrays["zonal_wavenumber"] = np.full(svs.sizes["sv"], -1, "int32")
    if kind_of_optimals(svs) == SINGULAR:
        arrays["routine_variance"] = routine_variance(read_vectors(svs))
    if "sensitivity" in optional_outputs:
        arrays["sensitivity"] = sensitivity_map(svs).values
    return arrays


def _score(svs: xr.Dataset, batch: Batch, method: str | None) -> Arrays:
    """The variance that each network of a batch removes, as (network, rank)."""
    vectors = read_vectors(svs)
    observations = Observations(vectors.model, batch.columns, vectors.verification_time)
    networks = NetworkSet(observations, batch.count)
    reduction = reductions(vectors, networks, method_name(method))
    if method is None:
        warn_if_overstated(vectors, networks, reduction[:, -1])
    return {"reduction": reduction}
