"""How a Dataset stores a user's model, and how the model is rebuilt from a file.

Everything but code is stored. The model's settings hold its definition, a JSON text with the axes,
the variables and the norms. The arrays are constants of the model, and so variables of the Dataset:

    <dim>_position              the original order of an axis, on which code and matrices depend
    <dim>_share                 the shares of an axis, if they came from the state's own cells
    <variable>_mask             where a variable is masked
    <norm>_weight_<variable>    the weights of a norm, unless they are all equal
    <norm>_factor               the matrix of a norm
    <variable>_eof, _eof_dual   the patterns of a state that is reduced to EOFs, and their duals
    matrix                      the matrix of a linear model

A sparse matrix is stored as its entries, with `<name>_row` and `<name>_column` beside them.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.labelled.space.grid import without_copies
from xsv.labelled.user.layout import numeric_axis
from xsv.labelled.user.shares import MeasuredAxis, with_shares
from xsv.linalg.operators import Array
from xsv.models.protocol import PART, Attributes, Axis, Constant, Loader
from xsv.models.user.dynamics import Dynamics
from xsv.models.user.layout import Layout, ReducedLayout, Variable, Weighting
from xsv.models.user.matrix import Matrix
from xsv.models.user.model import UserModel

Definition = dict[str, Any]
"""The definition of a model or of one of its parts, in the types that JSON has."""

_Constants = dict[str, Constant]

_DENSE = -1
"""What a definition has for a dense matrix, where a sparse matrix has its number of entries."""


def user_model(
    layout: Layout,
    dynamics: Dynamics,
    norms: Mapping[str, Weighting],
    state: Array,
    time_unit: float | None,
) -> UserModel:
    """A model together with its stored form."""
    # Each `_store` function adds its arrays to the constants, and returns its part of the
    # definition. The text of the definition enters a checksum, so the order of its keys matters.
    constants: _Constants = {}
    definition: Definition = {
        "axes": {dim: _store_axis(axis, constants) for dim, axis in layout.axes.items()},
        "variables": {
            name: _store_variable(name, variable, constants)
            for name, variable in layout.variables.items()
        },
        "norms": {name: _store_norm(name, norm, layout, constants) for name, norm in norms.items()},
        "time_unit": time_unit,
    }
    if isinstance(layout, ReducedLayout):
        definition["eofs"] = _store_eofs(layout, constants)
    if layout.is_complex:
        definition["complex"] = True
    if isinstance(dynamics, Matrix) and dynamics.is_stored:
        entry_count = _store_matrix("matrix", dynamics.entries, constants)
        definition["matrix"] = {"entries": entry_count, "step": dynamics.step}
    settings = {"definition": json.dumps(definition)}
    return UserModel(layout, dynamics, norms, state, time_unit, settings, constants)


def restore(ds: xr.Dataset, settings: Attributes, load: Loader) -> UserModel:
    """The model that a file describes. It can run only if its dynamics are a stored matrix."""
    definition = json.loads(settings["definition"])
    axes = {dim: _restore_axis(ds, dim, stored, load) for dim, stored in definition["axes"].items()}
    if definition.get("complex"):
        axes[PART.name] = PART
    variables = {
        name: _restore_variable(name, stored, axes, load)
        for name, stored in definition["variables"].items()
    }
    layout = Layout(variables)
    if "eofs" in definition:
        layout = _restore_eofs(layout, definition["eofs"], load)
    norms = {
        name: _restore_norm(name, stored, layout, load)
        for name, stored in definition["norms"].items()
    }
    dynamics = Dynamics()
    if "matrix" in definition:
        entries = _restore_matrix("matrix", definition["matrix"]["entries"], layout.size, load)
        dynamics = Matrix(entries, definition["matrix"]["step"])
    return user_model(layout, dynamics, norms, np.zeros(layout.size), definition["time_unit"])


def _store_axis(axis: Axis, constants: _Constants) -> Definition:
    dim = axis.name
    positions = np.arange(len(axis.values), dtype="int32")
    attrs = described(f"original place along {dim}")
    constants[f"{dim}_position"] = Constant((axis,), positions, attrs)
    stored: Definition = {"size": len(positions), "attrs": dict(axis.attrs), "period": axis.period}
    if isinstance(axis, MeasuredAxis):
        assert axis.shares is not None
        attrs = described(f"share of each cell along {dim}")
        constants[f"{dim}_share"] = Constant((axis,), axis.shares, attrs)
        stored["measured"] = True
    return stored


def _restore_axis(ds: xr.Dataset, dim: str, stored: Definition, load: Loader) -> Axis:
    if ds.sizes.get(dim) != stored["size"] or f"{dim}_position" not in ds:
        raise InputError(f"the Dataset has lost part of the model's grid along {dim!r}")
    positions = ds[f"{dim}_position"]
    for other_dim in set(positions.dims) - {dim}:
        positions = without_copies(positions, str(other_dim))
    values = ds[dim].values[np.argsort(positions.values)]

    attrs = stored["attrs"]
    if values.dtype.kind in "OU":
        axis = Axis(dim, values.astype(str), attrs)
    else:
        # The question is not what the axis is, but how it was weighted when it was stored. Every
        # release has given this standard name to just those axes that it weighted as latitudes.
        was_latitude = attrs.get("standard_name") == "latitude"
        axis = numeric_axis(dim, values, attrs, stored["period"], is_latitude=was_latitude)
    if not stored.get("measured"):
        return axis
    shares = load(f"{dim}_share", (axis,))
    if not shares.any():  # subtracting one flow from another has cancelled them
        shares = np.ones(len(shares))
    return with_shares(axis, shares)


def _store_variable(name: str, variable: Variable, constants: _Constants) -> Definition:
    is_masked = bool(variable.missing.any())
    if is_masked:
        attrs = described(f"where {name} is masked")
        constants[f"{name}_mask"] = Constant(variable.axes, variable.missing.astype("int8"), attrs)
    return {"dims": list(variable.dims), "attrs": dict(variable.attrs), "masked": is_masked}


def _restore_variable(
    name: str, stored: Definition, all_axes: Mapping[str, Axis], load: Loader
) -> Variable:
    axes = tuple(all_axes[dim] for dim in stored["dims"])
    if stored["masked"]:
        missing = load(f"{name}_mask", axes) > 0
    else:
        missing = np.zeros([len(axis.values) for axis in axes], bool)
    return Variable(axes, stored["attrs"], missing)


def _store_norm(
    norm_name: str, norm: Weighting, layout: Layout, constants: _Constants
) -> Definition:
    stored: Definition = {"units": norm.units, "kinds": dict(norm.kinds), "uniform": {}}
    if norm.weights is None:
        stored["factor"] = _store_matrix(f"{norm_name}_factor", norm.factor, constants)
        return stored
    for name, weights in norm.weights.items():
        if np.ptp(weights) == 0:
            stored["uniform"][name] = float(weights.flat[0])
        else:
            attrs = described(f"weight of {name} in the {norm_name} norm")
            axes = layout.variables[name].axes
            constants[f"{norm_name}_weight_{name}"] = Constant(axes, weights, attrs)
    return stored


def _restore_norm(norm_name: str, stored: Definition, layout: Layout, load: Loader) -> Weighting:
    if "factor" in stored:
        factor = _restore_matrix(f"{norm_name}_factor", stored["factor"], layout.size, load)
        return Weighting(stored["units"], stored["kinds"], factor=factor)
    weights = {}
    for name, variable in layout.variables.items():
        if name in stored["uniform"]:
            weights[name] = np.full(variable.shape, stored["uniform"][name])
        else:
            weights[name] = load(f"{norm_name}_weight_{name}", variable.axes)
    return Weighting(stored["units"], stored["kinds"], weights)


def _store_eofs(layout: ReducedLayout, constants: _Constants) -> int:
    """Store the patterns and their duals as maps, and return their number."""

    def store(suffix: str, rows: Array, long_name: str) -> None:
        for name, maps in layout.arrays(rows, 0.0).items():
            axes = (_eof_axis(layout.size), *layout.variables[name].axes)
            constants[f"{name}_{suffix}"] = Constant(axes, maps, described(long_name))

    store("eof", layout.patterns, "empirical orthogonal function")
    store("eof_dual", layout.duals, "dual of the empirical orthogonal function")
    return layout.size


def _restore_eofs(layout: Layout, count: int, load: Loader) -> ReducedLayout:
    def rows(suffix: str) -> Array:
        maps = {
            name: load(f"{name}_{suffix}", (_eof_axis(count), *variable.axes))
            for name, variable in layout.variables.items()
        }
        return layout.states(maps, "the file")

    return ReducedLayout(layout.variables, rows("eof"), rows("eof_dual"))


def _store_matrix(name: str, entries: Any, constants: _Constants) -> int:
    """Store a matrix, and return its number of entries if it is sparse, or else `_DENSE`."""
    if isinstance(entries, np.ndarray):
        constants[name] = Constant(_dense_axes(name, len(entries)), entries, described(name))
        return _DENSE
    sparse = entries.tocoo()
    axes = _sparse_axes(name, sparse.nnz)
    arrays = {name: sparse.data, f"{name}_row": sparse.row, f"{name}_column": sparse.col}
    for array_name, values in arrays.items():
        constants[array_name] = Constant(axes, values, described(array_name))
    return sparse.nnz


def _restore_matrix(name: str, entry_count: int, size: int, load: Loader) -> Any:
    if entry_count == _DENSE:
        return load(name, _dense_axes(name, size))
    axes = _sparse_axes(name, entry_count)
    values = load(name, axes)
    rows = load(f"{name}_row", axes).astype(int)
    columns = load(f"{name}_column", axes).astype(int)
    return scipy.sparse.csr_array((values, (rows, columns)), (size, size))


def _dense_axes(name: str, size: int) -> tuple[Axis, ...]:
    return _index_axis(name, "output", size), _index_axis(name, "input", size)


def _sparse_axes(name: str, entry_count: int) -> tuple[Axis, ...]:
    return (_index_axis(name, "entry", entry_count),)


def _index_axis(name: str, meaning: str, size: int) -> Axis:
    indices = np.arange(size, dtype="int32")
    return Axis(f"{name}_{meaning}", indices, described(f"{meaning} of {name}"))


def _eof_axis(count: int) -> Axis:
    return Axis("eof", np.arange(1, count + 1, dtype="int32"), described("number of the EOF"))
