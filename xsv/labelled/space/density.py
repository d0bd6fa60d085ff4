"""Where a norm lies: on the grid, by level or by wavenumber."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import described
from xsv.labelled.space.grid import coordinates, model_axes
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

_NUMBERS_AT_ONCE = 2**21


def density(
    model: FullModel,
    norm: str,
    states: Array,
    dims: str | Sequence[str],
    *,
    kind: str | None = None,
    summed: bool = False,
) -> xr.DataArray:
    """The squared norm of each state along `row`, split over `dims` and summed over the rest.

    `dims` are the model's own, or "wavenumber". `kind` takes one part of the norm only, and
    `summed` adds up the states. A term that lacks a dimension is shared evenly along it.
    """
    axes, dims = model_axes(model), [dims] if isinstance(dims, str) else list(dims)
    for dim in dims:
        one_of(
            dim,
            "each of dims",
            [*axes, *(() if model.waves.wavenumbers is None else ["wavenumber"])],
        )
    if len(set(dims)) < len(dims):
        raise InputError(f"dims names a dimension twice: {dims}")
    sizes = {dim: len(axes[dim].values) for dim in dims if dim in axes}
    coords = coordinates(axes[dim] for dim in sizes)
    bands: Sequence[Array | float] = [1.0]
    # A user's model may have a dimension of that name itself.
    band_dim = "wavenumber" if "wavenumber" in dims and "wavenumber" not in axes else "_band"
    if band_dim in dims and model.waves.wavenumbers is not None:
        numbers = np.unique(model.waves.wavenumbers).astype("int32")
        coords["wavenumber"] = xr.Variable("wavenumber", numbers, described("wavenumber"))
        bands = [model.waves.wavenumbers == number for number in numbers]

    total = np.zeros((len(bands), 1 if summed else len(states), *sizes.values()))
    for field in model.norm(norm).density:
        if kind not in (None, field.attrs["kind"]):
            continue
        step = max(1, _NUMBERS_AT_ONCE // field.operator.outputs)
        shared = np.prod([size for dim, size in sizes.items() if dim not in field.dims])
        for index, band in enumerate(bands):
            for start in range(0, len(states), step):
                squares = field(states[start : start + step] * band) ** 2
                if summed:
                    squares = squares.sum(axis=0, keepdims=True)
                part = xr.Variable(("row", *field.dims), squares / shared)
                part = part.sum([dim for dim in field.dims if dim not in sizes], skipna=False)
                rows = slice(None) if summed else slice(start, start + step)
                total[index, rows] += part.set_dims({"row": len(squares), **sizes}).values
    result = xr.DataArray(total, dims=(band_dim, "row", *sizes))
    result = result if band_dim in dims else result.isel({band_dim: 0})
    result = result.assign_coords(coords).transpose("row", *dims)
    return result.isel(row=0) if summed else result
