"""Solving for each date or member of a flow, and stacking the sets of vectors into one Dataset."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.flow.flow import BASIC_SUFFIX, read_flows
from xsv.labelled.optimals.vector_set import COLUMN_ATTRS, NOT_A_WAVE
from xsv.labelled.space.grid import model_axes


def for_each_flow(work: Callable[..., xr.Dataset], ds: xr.Dataset, **inputs: Any) -> xr.Dataset:
    """Call `work(flow, **inputs)` for each flow in a Dataset, and stack the sets that it returns.

    An input may have the same dates or members as the flows. Each call then gets the part of that
    input which belongs to its flow.
    """
    model, flows = read_flows(ds)
    # A forecast of vectors has several flows along `sv`. The sets need that dimension for
    # themselves and cannot be stacked along it, so `work` is left to refuse such flows.
    if not flows.rows.ndim or "sv" in flows.rows.dims:
        return work(ds, **inputs)

    # This call takes the first dimension, and the recursion takes any others.
    dim = flows.rows.dims[0]
    sets = []
    for index in range(ds.sizes[dim]):
        inputs_of_flow = {
            name: _part_for_flow(argument, ds, dim, index) for name, argument in inputs.items()
        }
        sets.append(for_each_flow(work, ds.isel({dim: index}), **inputs_of_flow))

    stacked = _concatenated(_with_wavenumbers_in_all_or_none(sets), dim)
    if dim in ds.coords:
        stacked = stacked.assign_coords({dim: ds[dim].variable})
    # CF wants dates and then space as the last dimensions.
    date_dims = [name for name in flows.rows.dims if flows.rows[name].dtype.kind == "M"]
    stacked = stacked.transpose("sv", ..., *date_dims, *model_axes(model))

    attrs = dict(sets[0].attrs)
    attrs["integrations"] = sum(svs.attrs["integrations"] for svs in sets)
    title = attrs.pop("title")
    return finish(stacked, title, **attrs)


def _part_for_flow(argument: Any, flows: xr.Dataset, dim: Hashable, index: int) -> Any:
    """The part of an argument that belongs to the flow at an index, or else the whole argument."""
    if isinstance(argument, list | tuple):
        return [_part_for_flow(element, flows, dim, index) for element in argument]
    if not isinstance(argument, xr.Dataset) or dim not in argument.dims:
        return argument
    if not argument[dim].variable.equals(flows[dim].variable):
        raise InputError(
            f"the flows and the sets or covariances have different labels along {dim!r}"
        )
    return argument.isel({dim: index})


def _with_wavenumbers_in_all_or_none(sets: list[xr.Dataset]) -> list[xr.Dataset]:
    """The sets, with a stand-in for `zonal_wavenumber` where only some flows are zonal."""
    if not any("zonal_wavenumber" in svs.coords for svs in sets):
        return sets
    values = np.full(sets[0].sizes["sv"], NOT_A_WAVE, "int32")
    stand_in = xr.Variable("sv", values, COLUMN_ATTRS["zonal_wavenumber"])
    completed = []
    for svs in sets:
        if "zonal_wavenumber" not in svs.coords:
            svs = svs.assign_coords(zonal_wavenumber=stand_in)
        completed.append(svs)
    return completed


def _concatenated(sets: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
    """The sets along a new dimension, as yet without labels. What they share is stored once."""
    varying = [name for name in sets[0].data_vars if _needs_the_new_dimension(name, sets)]
    # With a label of its own, the new dimension would be given to every variable.
    unlabelled = [svs.drop_vars([dim], errors="ignore") for svs in sets]
    try:
        return xr.concat(
            unlabelled, dim, data_vars=varying, coords="different", compat="equals", join="exact"
        )
    except ValueError as error:
        raise InputError(
            f"the sets along {dim!r} differ in size, so they cannot be stacked; solve each alone"
        ) from error


def _needs_the_new_dimension(name: Hashable, sets: list[xr.Dataset]) -> bool:
    """Whether a variable is stored for each flow. Vectors and basic states always are."""
    first = sets[0].variables[name]
    if "sv" in first.dims or str(name).endswith(BASIC_SUFFIX):
        return True
    return not all(name in svs and first.equals(svs.variables[name]) for svs in sets)
