"""States and perturbations: from labelled fields to a block of vectors, and back."""

from __future__ import annotations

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
    """A block of vectors, and the extra dimensions that its rows run over.

    `rows` has those dimensions and their coordinates, and holds the row numbers in order.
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
        """One field of the vectors; `whole` states include the field's offset."""
        values = field(self.block) + field.offset if whole else field(self.block)
        attrs = {**field.attrs, "long_name": prefix + field.attrs["long_name"]}
        shape = self.rows.shape + field.shape
        return xr.Variable(self.rows.dims + field.dims, field.shown(values).reshape(shape), attrs)

    def dataset(self, model: FullModel, names: Iterable[str], *, whole: bool = False) -> xr.Dataset:
        """Some fields of the vectors, with their coordinates."""
        variables = {name: self.variable(model.fields[name], whole=whole) for name in names}
        axes = coordinates(model_axes(model).values()) | true_positions(model, variables)
        ds = xr.Dataset(variables, {**self.rows.coords.variables, **axes})
        return marked_as_whole(model, ds) if whole else ds


def marked_as_whole(model: FullModel, ds: xr.Dataset, suffix: str = "") -> xr.Dataset:
    """Fields of whole states, with what CF tools need: standard names, and the formula of sigma.

    `suffix` ends the names of those fields.
    """
    for name, standard_name in model.standard_names.items():
        if name + suffix in ds:
            field = ds.variables[name + suffix].copy(deep=False)
            field.attrs = {**field.attrs, "standard_name": standard_name}
            ds = ds.assign({name + suffix: field})
    if model.levels.follow_surface:
        return with_formula(ds, suffix)
    return ds


def row_numbers(template: xr.DataArray) -> xr.DataArray:
    """The `rows` of vectors that run over the dimensions of `template`."""
    numbers = np.arange(template.size).reshape(template.shape)
    return xr.DataArray(numbers, template.coords, dims=template.dims)


def require_states(model: FullModel, count: int, instead: str) -> None:
    """Refuse more gridded states than fit in memory."""
    numbers = 3 * count * (model.state.size + model.from_grid.inputs)
    require_memory(numbers, task=f"a result of {count:,} states", remedy=f"ask for {instead}")


def to_grid(model: FullModel) -> Operator:
    """From a state to the values of its variables, laid end to end."""
    return stack([model.fields[name].operator for name in model.variables])


def read_values(model: FullModel, source: Labelled, what: str, suffix: str = "") -> States:
    """The gridded values of the model's variables, laid end to end in each row."""
    if isinstance(source, xr.DataArray) and len(model.variables) == 1:
        arrays = [source]
    else:
        names = [name + suffix for name in model.variables]
        if not isinstance(source, xr.Dataset) or not set(names) <= set(source.variables):
            found = listed(source) if isinstance(source, xr.Dataset) else type(source).__name__
            raise InputError(f"{what} must be a Dataset with {listed(names)}; it holds {found}")
        arrays = [source[name] for name in names]

    fields = [model.fields[name] for name in model.variables]
    arrays = [on_grid(array, f.axes, what) for array, f in zip(arrays, fields, strict=True)]
    axes = set(model_axes(model))
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items() if dim not in axes}
    labels = {
        name: coord
        for array in arrays
        for name, coord in array.coords.variables.items()
        if name not in (*RECORDS, *axes) and axes.isdisjoint(coord.dims)
    }
    count = int(np.prod(list(sizes.values())))
    rows = xr.DataArray(np.arange(count).reshape(tuple(sizes.values())), labels, dims=list(sizes))
    columns = []
    for array, field in zip(arrays, fields, strict=True):
        spread = array.variable.set_dims(sizes | dict(zip(field.dims, field.shape, strict=True)))
        if field.missing is not None:
            spread = spread.copy(data=np.where(field.missing, 0, spread.values))
        values = finite_values(xr.DataArray(spread), what)
        columns.append(values.reshape(count, field.operator.outputs))
    return States(np.hstack(columns), rows)


def read_states(
    model: FullModel, source: Labelled, what: str, suffix: str = "", *, quietly: bool = False
) -> States:
    """Labelled fields as model states, with a warning if the model cannot hold all of them."""
    own = other_truncation(model, source) or model
    if isinstance(source, xr.Dataset) and (extra := set(own.variables) - set(model.variables)):
        if not quietly and any(source[n + suffix].any() for n in extra if n + suffix in source):
            warn(f"the model is dry, so {listed(extra)} of {what} is left out")
        own = own.moisture.dry_model()
    values = read_values(own, source, what, suffix)
    analysis, synthesis = own.from_grid, to_grid(own)
    if own is not model and (there := transfer(own, model)) and (back := transfer(model, own)):
        analysis, synthesis = there @ analysis, synthesis @ back
    states = values.mapped(analysis)
    lost = np.linalg.norm(values.block - synthesis(states.block))
    if lost > 1e-5 * (size := np.linalg.norm(values.block)) and not quietly:
        warn(
            f"{100 * lost / size:.3g} % of the amplitude of {what} lies in a mean or in scales "
            "that the model does not have, and is left out; ds.sv.regrid does so quietly"
        )
    return states


def gridded(model: FullModel, values: States) -> xr.Dataset:
    """The inverse of `read_values`."""
    variables, start = {}, 0
    for name in model.variables:
        field = model.fields[name]
        part = values.block[:, start : (start := start + field.operator.outputs)]
        shape = values.rows.shape + field.shape
        variables[name] = xr.Variable(
            values.rows.dims + field.dims, field.shown(part.reshape(shape))
        )
    return values.dataset(model, ()).assign(variables)


def pair_up(first: States, second: States) -> tuple[Array, Array, xr.DataArray]:
    """Broadcast the extra dimensions of two blocks: the rows of each, and the joint `rows`."""
    try:
        a, b = xr.broadcast(*xr.align(first.rows, second.rows, join="exact"))
    except ValueError as error:
        shared = listed(set(first.rows.dims) & set(second.rows.dims))
        raise InputError(f"the two Datasets have different labels along {shared}") from error
    return a.values.ravel(), b.values.ravel(), row_numbers(b.assign_coords(a.coords))
