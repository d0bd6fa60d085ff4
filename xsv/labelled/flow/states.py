"""States and perturbations: from labelled fields to a block of vectors, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.conventions.sigma import with_formula
from xsv.labelled.flow.regridding import other_truncation, transfer
from xsv.labelled.space.grid import coordinates, finite_values, model_axes, on_grid, true_positions
from xsv.linalg.operators import Array, Operator, stack
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Field

Labelled = xr.Dataset | xr.DataArray


@dataclass(frozen=True, eq=False)
class States:
    """A block of vectors, one in each row, and the extra dimensions that the rows run over.

    Those dimensions may be dates, members or singular vectors. `rows` has the dimensions and their
    coordinates, and its values are the row numbers in order.
    """

    block: Array
    rows: xr.DataArray

    @classmethod
    def along(cls, block: Array, coordinate: xr.Variable) -> States:
        """Vectors along one dimension."""
        (dim,) = coordinate.dims
        return cls(block, xr.DataArray(np.arange(len(block)), {dim: coordinate}, dims=[dim]))

    @classmethod
    def single(cls, state: Array) -> States:
        """One vector, with no dimension."""
        return cls(state[None], xr.DataArray(0))

    def mapped(self, operator: Operator) -> States:
        """The same labels on the images of the vectors."""
        return States(operator(self.block), self.rows)

    def variable(self, field: Field, *, prefix: str = "", whole: bool = False) -> xr.Variable:
        """One field of the vectors. `prefix` goes before the field's long name."""
        values = field(self.block)
        if whole:
            values = values + field.offset
        attrs = {**field.attrs, "long_name": prefix + field.attrs["long_name"]}
        shape = self.rows.shape + field.shape
        return xr.Variable(self.rows.dims + field.dims, field.shown(values).reshape(shape), attrs)

    def dataset(self, model: FullModel, names: Iterable[str], *, whole: bool = False) -> xr.Dataset:
        """Some fields of the vectors, which are perturbations unless they are `whole` states."""
        variables = {name: self.variable(model.fields[name], whole=whole) for name in names}
        axes = coordinates(model_axes(model).values()) | true_positions(model, variables)
        ds = xr.Dataset(variables, {**self.rows.coords.variables, **axes})
        if whole:
            return marked_as_whole(model, ds)
        return ds


def marked_as_whole(model: FullModel, ds: xr.Dataset, suffix: str = "") -> xr.Dataset:
    """Fields of whole states, with what CF tools need: standard names, and the formula of sigma.

    `suffix` ends the names of those fields.
    """
    for name, standard_name in model.standard_names.items():
        if name + suffix in ds:
            field = ds.variables[name + suffix].copy(deep=False)
            field.attrs = {**field.attrs, "standard_name": standard_name}
            if "K" in field.attrs["units"].split():  # CF asks whether a kelvin is a difference
                field.attrs["units_metadata"] = "temperature: on_scale"
            ds = ds.assign({name + suffix: field})
    if model.levels.follow_surface:
        return with_formula(ds, suffix)
    return ds


def row_numbers(template: xr.DataArray) -> xr.DataArray:
    """The `rows` of vectors that run over the dimensions of `template`."""
    numbers = np.arange(template.size).reshape(template.shape)
    return xr.DataArray(numbers, template.coords, dims=template.dims)


def require_states(model: FullModel, count: int, instead: str) -> None:
    """Refuse a result of more states than fit in memory. `instead` says what to ask for."""
    # Each state is held both as a vector and on the grid, and is copied twice on the way.
    numbers = 3 * count * (model.state.size + model.from_grid.inputs)
    require_memory(numbers, task=f"a result of {count:,} states", remedy=f"ask for {instead}")


def to_grid(model: FullModel) -> Operator:
    """From a state to the values of its variables, laid end to end."""
    return stack([model.fields[name].operator for name in model.variables])


def read_states(
    model: FullModel, source: Labelled, what: str, suffix: str = "", *, quietly: bool = False
) -> States:
    """Labelled fields as the model's states, converted from another truncation if need be.

    `what` names the fields in messages, and `suffix` ends the names of their variables. Unless it
    is to read `quietly`, this warns of any part of the fields that the model cannot hold.
    """
    source_model = other_truncation(model, source) or model
    moist_variables = set(source_model.variables) - set(model.variables)
    if moist_variables and isinstance(source, xr.Dataset):
        given = [name + suffix for name in moist_variables if name + suffix in source]
        if not quietly and any(source[name].any() for name in given):
            warn(f"the model is dry, so {listed(moist_variables)} of {what} is left out")
        source_model = source_model.moisture.dry_model()
    values = read_values(source_model, source, what, suffix)

    to_states, to_values = source_model.from_grid, to_grid(source_model)
    if source_model is not model:
        there, back = transfer(source_model, model), transfer(model, source_model)
        if there and back:
            to_states = there @ to_states
            to_values = to_values @ back
    states = values.mapped(to_states)

    # What does not come back from the states is what the model could not hold.
    lost = np.linalg.norm(values.block - to_values(states.block))
    size = np.linalg.norm(values.block)
    if lost > 1e-5 * size and not quietly:
        warn(
            f"{100 * lost / size:.3g} % of the amplitude of {what} lies in a mean or in scales "
            "that the model does not have, and is left out; ds.sv.regrid does so quietly"
        )
    return states


def read_values(model: FullModel, source: Labelled, what: str, suffix: str = "") -> States:
    """The gridded values of the model's variables, laid end to end in each row."""
    fields = [model.fields[name] for name in model.variables]
    arrays = [
        on_grid(array, field.axes, what)
        for array, field in zip(_variables_in(source, model, what, suffix), fields, strict=True)
    ]
    rows = _rows_of(arrays, set(model_axes(model)))

    parts = []
    for array, field in zip(arrays, fields, strict=True):
        # A variable that lacks one of the extra dimensions is repeated along it.
        sizes = dict(zip(rows.dims + field.dims, rows.shape + field.shape, strict=True))
        variable = array.variable.set_dims(sizes)
        if field.missing is not None:
            variable = variable.copy(data=np.where(field.missing, 0, variable.values))
        values = finite_values(xr.DataArray(variable), what)
        parts.append(values.reshape(rows.size, field.operator.outputs))
    return States(np.hstack(parts), rows)


def _variables_in(source: Labelled, model: FullModel, what: str, suffix: str) -> list[xr.DataArray]:
    """The model's variables among some fields. A lone variable may be given as a DataArray."""
    if isinstance(source, xr.DataArray) and len(model.variables) == 1:
        return [source]
    names = [name + suffix for name in model.variables]
    if not isinstance(source, xr.Dataset):
        contents = type(source).__name__
    elif not set(names) <= set(source.variables):
        contents = listed(source)
    else:
        return [source[name] for name in names]
    raise InputError(f"{what} must be a Dataset with {listed(names)}; it holds {contents}")


def _rows_of(arrays: list[xr.DataArray], grid_dims: set[str]) -> xr.DataArray:
    """The `rows` that run over every dimension of some arrays but those of the grid."""
    sizes = {}
    labels = {}
    for array in arrays:
        sizes.update({dim: size for dim, size in array.sizes.items() if dim not in grid_dims})
        for name, coordinate in array.coords.variables.items():
            is_of_grid = name in grid_dims or not grid_dims.isdisjoint(coordinate.dims)
            if not is_of_grid and name not in RECORDS:
                labels[name] = coordinate
    shape = tuple(sizes.values())
    return xr.DataArray(np.arange(math.prod(shape)).reshape(shape), labels, dims=list(sizes))


def gridded(model: FullModel, values: States) -> xr.Dataset:
    """The inverse of `read_values`: gridded values, laid end to end, as labelled fields."""
    variables = {}
    start = 0
    for name in model.variables:
        field = model.fields[name]
        end = start + field.operator.outputs
        part = values.block[:, start:end].reshape(values.rows.shape + field.shape)
        variables[name] = xr.Variable(values.rows.dims + field.dims, field.shown(part))
        start = end
    return values.dataset(model, ()).assign(variables)


def pair_up(first: States, second: States) -> tuple[Array, Array, xr.DataArray]:
    """Broadcast the extra dimensions of two blocks against each other.

    For each pair this gives its row in the first block and its row in the second. The third result
    is the `rows` of the pairs.
    """
    try:
        aligned = xr.align(first.rows, second.rows, join="exact")
        first_rows, second_rows = xr.broadcast(*aligned)
    except ValueError as error:
        shared = listed(set(first.rows.dims) & set(second.rows.dims))
        raise InputError(f"the two Datasets have different labels along {shared}") from error
    pairs = row_numbers(second_rows.assign_coords(first_rows.coords))
    return first_rows.values.ravel(), second_rows.values.ravel(), pairs
