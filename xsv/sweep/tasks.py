"""The work that runs on dask workers, and the graph of it."""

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


@dataclass(frozen=True, eq=False)
class _Sealed:
    """An input that dask passes on as it is, without looking inside."""

    contents: Any


def set_key(point: Point) -> str:
    """The name of a point's singular vectors."""
    return f"solve-{point.key}"


def output_key(point: Point, batch: Batch | None = None) -> str:
    """The name of a point's own outputs, or of its scores for a batch."""
    return f"summarise-{point.key}" if batch is None else f"score-{point.key}{batch.key}"


def graph(plan: Plan, solved: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Every task of a sweep, given the sets that are already `solved`.

    Each large input is one node, so it travels once and a lost worker can get it again.
    """
    from dask.task_spec import DataNode, Task, TaskRef

    nodes: dict[str, Any] = {}

    def given(name: str, make: Callable[[], Any]) -> Any:
        if name not in nodes:
            nodes[name] = DataNode(name, _Sealed(make()))
        return TaskRef(name)

    def task(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        nodes[name] = Task(name, _guarded, function, *arguments)
        return TaskRef(name)

    options = given(f"options-{plan.key}", lambda: plan.options)
    for point in plan.points:
        if (name := set_key(point)) in solved:
            svs = given(f"saved-{point.key}", lambda name=name: solved[name])  # type: ignore[misc]
        else:
            flow = given(f"flow-{plan.key}{point.flow}", lambda row=point.flow: plan.flow(row))  # type: ignore[misc]
            svs = task(name, _solve, flow, options, _Sealed(point))
        task(output_key(point), _summarise, svs, _Sealed(plan.wanted))
        for batch in plan.batches:
            networks = given(f"networks-{batch.key}", lambda batch=batch: batch)  # type: ignore[misc]
            method = plan.method if batch is plan.batches[0] else method_name(plan.method)
            task(output_key(point, batch), _score, svs, networks, method)
    return nodes


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    if failed := [each for each in arguments if isinstance(each, Failure)]:
        return failed[0]
    try:
        with as_task():
            return function(*(a.contents if isinstance(a, _Sealed) else a for a in arguments))
    except Abandoned:
        raise
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _solve(flow: xr.Dataset, options: dict[str, Any], point: Point) -> xr.Dataset:
    criterion = point.criterion
    time = Clock(read_model(flow)).argument(criterion.time)
    region = None if criterion.region is None else xr.DataArray(criterion.region)
    given = {**options, "norm": criterion.norm, "region": region}
    if (kind := given.pop("kind", SINGULAR)) == NONLINEAR:
        del given["n"]
    return SOLVERS[kind](flow, time, **given).isel(sv=slice(options["n"]))


def _summarise(svs: xr.Dataset, wanted: tuple[str, ...]) -> Arrays:
    names = ["singular_value", "residual", "multiplicity"]
    if "vectors" in wanted:
        names += [
            str(n) for n in svs if str(n).endswith(("_initial", "_evolved")) or n == "control"
        ]
    arrays = {name: svs[name].values for name in names}
    waves = svs.coords.get("zonal_wavenumber")
    arrays["zonal_wavenumber"] = (
        np.full(svs.sizes["sv"], -1, "int32") if waves is None else waves.values
    )
    if kind_of_optimals(svs) == SINGULAR:
        arrays["routine_variance"] = routine_variance(read_vectors(svs))
    if "sensitivity" in wanted:
        arrays["sensitivity"] = sensitivity_map(svs).values
    return arrays


def _score(svs: xr.Dataset, batch: Batch, method: str | None) -> Arrays:
    vectors = read_vectors(svs)
    observations = Observations(vectors.model, batch.columns, vectors.verification_time)
    networks = NetworkSet(observations, batch.count)
    reduction = reductions(vectors, networks, method_name(method))
    if method is None:
        warn_if_overstated(vectors, networks, reduction[:, -1])
    return {"reduction": reduction}
