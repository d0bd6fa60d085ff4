"""The Dataset of a sweep, as dask arrays over the outputs of its tasks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xsv._scheduling import Failure
from xsv.errors import SweepError
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.flow.flow import carried_flows
from xsv.labelled.networks.reductions import variance_products
from xsv.labelled.optimals.covariance import Covariance, write_controls
from xsv.labelled.optimals.kinds import KINDS, NONLINEAR, SINGULAR
from xsv.labelled.optimals.vectors import (
    COLUMN_ATTRS,
    LOWER_BOUND,
    problem_record,
    stacked_regions,
    value_units,
)
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import method_name
from xsv.sweep.plan import Plan
from xsv.sweep.tasks import Arrays, output_key

Source = Callable[[str, str], Any]
"""From the key of a task and the name of one of its outputs, a dask task that gives `Arrays`."""


def assemble(plan: Plan, source: Source, nodes: dict[str, Any], prefix: str) -> xr.Dataset:
    """The lazy result. `nodes` are the tasks that `source` refers to."""
    model, n, start = plan.model, plan.options["n"], plan.initial_norm
    named = plan.options.get("initial_norm") is not None
    each_units = {
        value_units(start.units if named else model.norm(norm).units, model.norm(norm).units)
        for norm in plan.norms
    }
    units, caveat = (
        (each_units.pop(), "") if len(each_units) == 1 else ("1", ", in the units of its norms")
    )

    def output(name: str, sizes: dict[str, int], attrs: Any, dtype: str = "float64") -> xr.Variable:
        array = _array(plan, source, nodes, f"{prefix}-{name}", name, tuple(sizes.values()), dtype)
        return xr.Variable((*plan.grid.dims, *sizes), array, dict(attrs))

    along = {"sv": n}
    ds = carried_flows(model, plan.flows).assign_coords(plan.grid.coords)
    ds.coords["sv"] = numbered("sv", n, "singular vector number")
    words = KINDS[kind := plan.options.get("kind", SINGULAR)]
    meaning = words.value
    if kind == NONLINEAR:
        attrs = COLUMN_ATTRS["amplitude"] | {"units": start.units}
        ds["amplitude"] = "sv", [float(plan.options["amplitude"])], attrs
    if plan.options.keys() & {"basis", "runs"}:
        meaning = LOWER_BOUND
        ds["lower_bound"] = "sv", np.ones(n, "int8"), COLUMN_ATTRS["lower_bound"]
    ds["singular_value"] = output("singular_value", along, described(meaning + caveat, units))
    ds["residual"] = output("residual", along, COLUMN_ATTRS["residual"])
    for name in ("multiplicity", "zonal_wavenumber"):
        ds[name] = output(name, along, COLUMN_ATTRS[name], "int32")
    ds["zonal_wavenumber"].attrs["comment"] = "-1 where the vector is no single wave"
    if any(region is not None for region in plan.regions):
        weights = stacked_regions(model, plan.regions, "region")
        ds["region_weight"] = weights if "region" in plan.grid.dims else weights[0]
    if isinstance(start, Covariance):
        ds = ds.merge(start.carried())

    if plan.batches:
        ds.coords["rank"] = numbered("rank", n, "number of singular vectors")
        routine = output("routine_variance", {"rank": n}, {})
        reduction = output("reduction", {"network": -1, "rank": n}, {})
        if plan.networks is None:
            reduction = reduction.isel(network=0)
        else:
            ds.coords["network"] = plan.networks
        ds = ds.assign(variance_products(routine, reduction, squared(units)))
    if "sensitivity" in plan.wanted:
        sizes = {axis.name: len(axis.values) for axis in geometry.horizontal(model)}
        ds["sensitivity"] = output(
            "sensitivity", sizes, described("sensitivity" + caveat, squared(units))
        )
    if "vectors" in plan.wanted:
        for name, when in (
            (name, when) for name in model.variables for when in ("initial", "evolved")
        ):
            field = model.fields[name]
            attrs = {
                **field.attrs,
                "long_name": f"{getattr(words, when)} {field.attrs['long_name']}",
            }
            ds[f"{name}_{when}"] = output(
                f"{name}_{when}", along | dict(zip(field.dims, field.shape, strict=True)), attrs
            )
        if isinstance(start, Covariance):
            ds = ds.merge(write_controls("control", "sv", np.zeros((n, start.size))))
            ds["control"] = output(
                "control", along | {"control_element": start.size}, ds["control"].attrs
            )
        final = "swept" if "norm" in plan.grid.dims else plan.norms[0]
        ds = ds.assign_coords(problem_record(start.name if named else final, final, kind))

    # CF wants dates and then space as the last dimensions.
    dates = [dim for dim in plan.grid.dims if plan.grid[dim].dtype.kind == "M"]
    ds = ds.transpose(
        *(d for d in plan.grid.dims if d not in dates), ..., *dates, *model_axes(model)
    )
    method = {"method": method_name(plan.method)} if plan.batches else {}
    return finish(ds, f"Sweep of {words.title.lower()}", sweep_id=plan.key, **method)


def _array(
    plan: Plan,
    source: Source,
    nodes: dict[str, Any],
    prefix: str,
    name: str,
    shape: tuple[int, ...],
    dtype: str,
) -> Any:
    """One output with a chunk for each point, and for each batch where `shape` begins with -1."""
    import dask.array
    from dask.task_spec import Task

    scored = shape[:1] == (-1,)
    label, swept = f"{prefix}-{plan.key}", plan.grid.ndim
    chunks = [(1,) * size for size in plan.grid.shape] + [(size,) for size in shape]
    if scored:
        chunks[swept] = tuple(batch.count for batch in plan.batches)
    blocks: dict[Any, Any] = dict(nodes)
    for point in plan.points:
        for number, batch in enumerate(plan.batches if scored else [None]):
            key = (label, *point.index, *(number, *[0] * len(shape))[: len(shape)])
            blocks[key] = Task(
                key, _block, source(output_key(point, batch), name), name, swept, point.label
            )
    return dask.array.Array(blocks, label, tuple(chunks), meta=np.empty((0,) * len(chunks), dtype))


def _block(outputs: Arrays | Failure, name: str, swept: int, label: str) -> Array:
    if isinstance(outputs, Failure):
        raise SweepError(f"the point ({label}) failed: {outputs.cause}")
    return outputs[name][(None,) * swept]
