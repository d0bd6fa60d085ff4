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
from xsv.models.protocol import Field

_NUMBERS_AT_ONCE = 2**21
"""How many gridded values to hold at a time. A large set of states is taken in batches."""


def density(
    model: FullModel,
    norm: str,
    states: Array,
    dims: str | Sequence[str],
    *,
    kind: str | None = None,
    summed: bool = False,
) -> xr.DataArray:
    """The squared norm of each state, split over `dims` and summed over the other dimensions.

    `dims` are the model's own, or "wavenumber". The states run along the dimension `row`, unless
    they are `summed`. `kind` takes only one part of the norm, such as "kinetic".
    """
    dims = _checked_dims(model, dims)
    axes = model_axes(model)
    sizes = {dim: len(axes[dim].values) for dim in dims if dim in axes}
    coords = coordinates(axes[dim] for dim in sizes)
    terms = [term for term in model.norm(norm).density if kind in (None, term.attrs["kind"])]

    # A user's model may have an axis called "wavenumber", which is then an axis like any other.
    wavenumbers = model.waves.wavenumbers
    if wavenumbers is not None and "wavenumber" in dims and "wavenumber" not in axes:
        distinct = np.unique(wavenumbers).astype("int32")
        coords["wavenumber"] = xr.Variable("wavenumber", distinct, described("wavenumber"))
        by_wavenumber = [
            _squares(terms, states, wavenumbers == number, sizes, summed) for number in distinct
        ]
        result = xr.DataArray(np.array(by_wavenumber), dims=("wavenumber", "row", *sizes))
    else:
        result = xr.DataArray(_squares(terms, states, 1.0, sizes, summed), dims=("row", *sizes))

    result = result.assign_coords(coords).transpose("row", *dims)
    return result.isel(row=0) if summed else result


def _checked_dims(model: FullModel, dims: str | Sequence[str]) -> list[str]:
    names = [dims] if isinstance(dims, str) else list(dims)
    choices = list(model_axes(model))
    if model.waves.wavenumbers is not None:
        choices.append("wavenumber")
    for name in names:
        one_of(name, "each of dims", choices)
    if len(set(names)) < len(names):
        raise InputError(f"dims names a dimension twice: {names}")
    return names


def _squares(
    terms: Sequence[Field], states: Array, band: Array | float, sizes: dict[str, int], summed: bool
) -> Array:
    """The squares of a norm's terms by (row, *sizes), for the elements of the states in `band`."""
    total = np.zeros((1 if summed else len(states), *sizes.values()))
    for term in terms:
        # A term that lacks a dimension (surface pressure has no levels) is shared evenly along it.
        sharers = np.prod([size for dim, size in sizes.items() if dim not in term.dims])
        other_dims = [dim for dim in term.dims if dim not in sizes]
        batch_size = max(1, _NUMBERS_AT_ONCE // term.operator.outputs)
        for start in range(0, len(states), batch_size):
            rows = slice(start, start + batch_size)
            squares = term(states[rows] * band) ** 2
            if summed:
                squares = squares.sum(axis=0, keepdims=True)
                rows = slice(None)
            part = xr.Variable(("row", *term.dims), squares / sharers).sum(other_dims, skipna=False)
            total[rows] += part.set_dims({"row": len(squares), **sizes}).values
    return total
