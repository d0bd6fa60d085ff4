"""The Dataset of a sweep, made of dask arrays over the outputs of its tasks.

A *point* is one combination of time, region, norm and flow, and has one set of singular vectors. A
*batch* is a group of observation networks that are scored together on a point's vectors. A *task*
is a node of dask's graph, and its *key* is its name there. `tasks.py` says what each task returns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv._scheduling import Failure
from xsv.errors import SweepError
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.flow.flow import carried_flows
from xsv.labelled.networks.reductions import variance_in_vectors, variance_products
from xsv.labelled.optimals.covariance import Covariance, write_controls
from xsv.labelled.optimals.kinds import KINDS, NONLINEAR
from xsv.labelled.optimals.vector_set import COLUMN_ATTRS, value_units
from xsv.labelled.optimals.writing import LOWER_BOUND, problem_record, stacked_regions
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import method_name
from xsv.sweep.checkpoints import Checkpoints
from xsv.sweep.plan import Plan, Point
from xsv.sweep.tasks import Arrays, graph, scores_key, summary_key


def lazy_result(plan: Plan) -> xr.Dataset:
    """The result of a sweep, with nothing computed yet."""
    from dask.task_spec import TaskRef

    def refer_to_task(key: str, name: str) -> Any:
        return TaskRef(key)

    return _assemble(_Outputs(plan, refer_to_task, graph(plan, solved={}), prefix="sweep"))


def saved_result(plan: Plan, checkpoints: Checkpoints) -> xr.Dataset:
    """The result of a finished sweep, read from its checkpoints one chunk at a time."""
    from dask.task_spec import Task

    def read_checkpoint(key: str, name: str) -> Any:
        return Task(None, checkpoints.array, key, name)

    return _assemble(_Outputs(plan, read_checkpoint, nodes={}, prefix="saved"))


@dataclass(frozen=True)
class _Outputs:
    """Makes a lazy variable from the arrays of one name that the tasks of a sweep return.

    Attributes
    ----------
    source
        Given the key of a task and the name of an array, this returns a node of a dask graph. The
        node's value is a dictionary that holds the array.
    nodes
        The tasks that those nodes refer to.
    prefix
        The start of the names of the dask arrays.
    """

    plan: Plan
    source: Callable[[str, str], Any]
    nodes: dict[str, Any]
    prefix: str

    def of_points(
        self, name: str, sizes: dict[str, int], attrs: Mapping[Any, Any], dtype: str = "float64"
    ) -> xr.Variable:
        """A variable with a chunk for each point. `sizes` are the dimensions within a chunk."""
        tasks = {}
        for point in self.plan.points:
            chunk_index = point.index + (0,) * len(sizes)
            tasks[chunk_index] = (point, summary_key(point))
        chunks: dict[str, tuple[int, ...]] = {dim: (size,) for dim, size in sizes.items()}
        return self._variable(name, tasks, chunks, attrs, dtype)

    def of_batches(self, name: str) -> xr.Variable:
        """A variable along `network` and `rank`, with a chunk for each point and batch."""
        tasks = {}
        for point in self.plan.points:
            for number, batch in enumerate(self.plan.batches):
                tasks[*point.index, number, 0] = (point, scores_key(point, batch))
        chunks = {
            "network": tuple(batch.count for batch in self.plan.batches),
            "rank": (self.plan.options["n"],),
        }
        return self._variable(name, tasks, chunks, {}, "float64")

    def _variable(
        self,
        name: str,
        tasks: Mapping[tuple[int, ...], tuple[Point, str]],
        inner_chunks: Mapping[str, tuple[int, ...]],
        attrs: Mapping[Any, Any],
        dtype: str,
    ) -> xr.Variable:
        """A variable, given the point and the key of the task behind each index of a chunk."""
        import dask.array
        from dask.task_spec import Task

        grid = self.plan.grid
        array_name = f"{self.prefix}-{name}-{self.plan.key}"
        nodes: dict[Any, Any] = dict(self.nodes)
        for chunk_index, (point, task_key) in tasks.items():
            key = (array_name, *chunk_index)
            nodes[key] = Task(
                key, _chunk, self.source(task_key, name), name, grid.ndim, point.label
            )

        chunks_of_one = [(1,) * size for size in grid.shape]
        chunks = (*chunks_of_one, *inner_chunks.values())
        meta = np.empty((0,) * len(chunks), dtype)
        array = dask.array.Array(nodes, array_name, chunks, meta=meta)
        return xr.Variable((*grid.dims, *inner_chunks), array, dict(attrs))


def _chunk(arrays: Arrays | Failure, name: str, swept_dim_count: int, label: str) -> Array:
    """One of a task's arrays, with a leading axis of length one for each swept dimension."""
    if isinstance(arrays, Failure):
        raise SweepError(f"the point ({label}) failed: {arrays.cause}")
    return np.expand_dims(arrays[name], tuple(range(swept_dim_count)))


def _assemble(outputs: _Outputs) -> xr.Dataset:
    plan = outputs.plan
    units, units_note = _units_of_values(plan)

    ds = carried_flows(plan.model, plan.flows).assign_coords(plan.grid.coords)
    _add_singular_values(ds, outputs, units, units_note)
    if any(region is not None for region in plan.regions):
        weights = stacked_regions(plan.model, plan.regions, "region")
        ds["region_weight"] = weights if "region" in plan.grid.dims else weights[0]
    if isinstance(plan.initial_norm, Covariance):
        ds = ds.merge(plan.initial_norm.carried())

    if plan.batches:
        ds = _with_scores(ds, outputs, squared(units))
    if "sensitivity" in plan.optional_outputs:
        sizes = {axis.name: len(axis.values) for axis in geometry.horizontal(plan.model)}
        attrs = described("sensitivity" + units_note, squared(units))
        ds["sensitivity"] = outputs.of_points("sensitivity", sizes, attrs)
    if "vectors" in plan.optional_outputs:
        ds = _with_vectors(ds, outputs)

    # CF wants dates and then space as the last dimensions.
    date_dims = [dim for dim in plan.grid.dims if plan.grid[dim].dtype.kind == "M"]
    other_swept_dims = [dim for dim in plan.grid.dims if dim not in date_dims]
    ds = ds.transpose(*other_swept_dims, ..., *date_dims, *model_axes(plan.model))

    global_attrs = {"sweep_id": plan.key}
    if plan.batches:
        global_attrs["method"] = method_name(plan.method)
    return finish(ds, f"Sweep of {KINDS[plan.kind].title.lower()}", **global_attrs)


def _has_own_initial_norm(plan: Plan) -> bool:
    """Whether an initial norm was given. If not, each point uses its final norm as that too."""
    return plan.options.get("initial_norm") is not None


def _units_of_values(plan: Plan) -> tuple[str, str]:
    """The units of the singular values, and a note for long names if they differ among norms."""
    all_units = set()
    for norm in plan.norms:
        final_units = plan.model.norm(norm).units
        initial_units = plan.initial_norm.units if _has_own_initial_norm(plan) else final_units
        all_units.add(value_units(initial_units, final_units))
    if len(all_units) > 1:
        return "1", ", in the units of its norms"
    return all_units.pop(), ""


def _add_singular_values(ds: xr.Dataset, outputs: _Outputs, units: str, units_note: str) -> None:
    """Add the singular values, and the other variables that have one number for each vector."""
    plan = outputs.plan
    count = plan.options["n"]
    ds.coords["sv"] = numbered("sv", count, "singular vector number")

    meaning = KINDS[plan.kind].value
    if plan.kind == NONLINEAR:
        attrs = COLUMN_ATTRS["amplitude"] | {"units": plan.initial_norm.units}
        ds["amplitude"] = "sv", [float(plan.options["amplitude"])], attrs
    if "basis" in plan.options or "runs" in plan.options:  # the solver searches only a subspace
        meaning = LOWER_BOUND
        ds["lower_bound"] = "sv", np.ones(count, "int8"), COLUMN_ATTRS["lower_bound"]

    sizes = {"sv": count}
    value_attrs = described(meaning + units_note, units)
    ds["singular_value"] = outputs.of_points("singular_value", sizes, value_attrs)
    ds["residual"] = outputs.of_points("residual", sizes, COLUMN_ATTRS["residual"])
    for name in ("multiplicity", "zonal_wavenumber"):
        ds[name] = outputs.of_points(name, sizes, COLUMN_ATTRS[name], "int32")
    ds["zonal_wavenumber"].attrs["comment"] = "-1 where the vector is no single wave"


def _with_scores(ds: xr.Dataset, outputs: _Outputs, variance_units: str) -> xr.Dataset:
    """The result with the variance that each network removes."""
    plan = outputs.plan
    count = plan.options["n"]
    ds.coords["rank"] = numbered("rank", count, "number of singular vectors")
    routine_variance = outputs.of_points("routine_variance", {"rank": count}, {})
    reduction = outputs.of_batches("reduction")
    if plan.network_names is None:  # a lone network gets no dimension
        reduction = reduction.isel(network=0)
    else:
        ds.coords["network"] = plan.network_names
    whole = variance_in_vectors("rank")
    return ds.assign(variance_products(routine_variance, reduction, variance_units, whole))


def _with_vectors(ds: xr.Dataset, outputs: _Outputs) -> xr.Dataset:
    """The result with all that makes any one point of it a set of singular vectors."""
    plan = outputs.plan
    count = plan.options["n"]
    words = KINDS[plan.kind]
    for variable in plan.model.variables:
        field = plan.model.fields[variable]
        sizes = {"sv": count, **dict(zip(field.dims, field.shape, strict=True))}
        for suffix, adjective in (("initial", words.initial), ("evolved", words.evolved)):
            name = f"{variable}_{suffix}"
            attrs = {**field.attrs, "long_name": f"{adjective} {field.attrs['long_name']}"}
            ds[name] = outputs.of_points(name, sizes, attrs)

    initial_norm = plan.initial_norm
    if isinstance(initial_norm, Covariance):
        # Writing zeros first gives the control vectors their coordinate and attributes.
        ds = ds.merge(write_controls("control", "sv", np.zeros((count, initial_norm.size))))
        sizes = {"sv": count, "control_element": initial_norm.size}
        ds["control"] = outputs.of_points("control", sizes, ds["control"].attrs)

    # The record says "swept" for a norm that is to be read from the coordinate `norm`.
    final_name = "swept" if "norm" in plan.grid.dims else plan.norms[0]
    initial_name = initial_norm.name if _has_own_initial_norm(plan) else final_name
    return ds.assign_coords(problem_record(initial_name, final_name, plan.kind))
