"""Sets of singular vectors along the dates or members of a flow."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.flow.flow import read_flows
from xsv.labelled.optimals.vectors import COLUMN_ATTRS
from xsv.labelled.space.grid import model_axes


def for_each_flow(work: Callable[..., xr.Dataset], ds: xr.Dataset, **inputs: Any) -> xr.Dataset:
    """Find a set for each flow, and stack them. `inputs` that have a flow's dimension follow it."""
    model, flows = read_flows(ds)
    # Vectors that were forecast have `sv` themselves, which a set needs for its own.
    if not flows.rows.ndim or "sv" in flows.rows.dims:
        return work(ds, **inputs)
    dim = flows.rows.dims[0]
    sets = [
        for_each_flow(
            work,
            ds.isel({dim: index}),
            **{name: _following(each, ds, dim, index) for name, each in inputs.items()},
        )
        for index in range(ds.sizes[dim])
    ]
    if any("zonal_wavenumber" in each.coords for each in sets):
        absent = xr.Variable(
            "sv", np.full(sets[0].sizes["sv"], -1, "int32"), COLUMN_ATTRS["zonal_wavenumber"]
        )
        sets = [
            s if "zonal_wavenumber" in s.coords else s.assign_coords(zonal_wavenumber=absent)
            for s in sets
        ]
    varying = [
        name
        for name, first in sets[0].data_vars.variables.items()
        if "sv" in first.dims
        or str(name).endswith("_basic")
        or not all(name in each and first.equals(each.variables[name]) for each in sets)
    ]
    try:
        # With a label of its own, the new dimension would be given to every variable.
        bare = [each.drop_vars([dim], errors="ignore") for each in sets]
        whole = xr.concat(bare, dim, varying, "different", "equals", join="exact")
    except ValueError as error:
        raise InputError(
            f"the sets along {dim!r} differ in size, so they cannot be stacked; solve each alone"
        ) from error
    whole = whole.assign_coords({dim: ds[dim].variable} if dim in ds.coords else {})
    # CF wants dates and then space as the last dimensions.
    dates = [each for each in flows.rows.dims if flows.rows[each].dtype.kind == "M"]
    whole = whole.transpose("sv", ..., *dates, *model_axes(model))
    attrs: dict[str, Any] = sets[0].attrs | {
        "integrations": sum(each.attrs["integrations"] for each in sets)
    }
    return finish(whole, attrs.pop("title"), **attrs)


def _following(given: Any, ds: xr.Dataset, dim: Hashable, index: int) -> Any:
    if isinstance(given, list | tuple):
        return [_following(each, ds, dim, index) for each in given]
    if not isinstance(given, xr.Dataset) or dim not in given.dims:
        return given
    if not given[dim].variable.equals(ds[dim].variable):
        raise InputError(
            f"the flows and the sets or covariances have different labels along {dim!r}"
        )
    return given.isel({dim: index})
