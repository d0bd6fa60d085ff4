"""The form of a user's model in a Dataset.

All that is not code is stored: the layout as JSON in the settings, and masks, norms and matrices as
constants. Every axis keeps its original order as `<dim>_position`, since the user's code and
matrices depend on it.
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
from xsv.labelled.user.layout import axis_with_geometry
from xsv.linalg.operators import Array
from xsv.models.protocol import PART, Attributes, Axis, Constant, Loader
from xsv.models.user.dynamics import Dynamics, Matrix
from xsv.models.user.layout import Layout, ReducedLayout, Variable, Weighting
from xsv.models.user.model import UserModel


def user_model(
    layout: Layout,
    dynamics: Dynamics,
    norms: Mapping[str, Weighting],
    state: Array,
    time_unit: float | None,
) -> UserModel:
    """A model together with its stored form."""
    axes = {axis.name: axis for each in layout.variables.values() for axis in each.axes}
    constants = {
        f"{dim}_position": Constant(
            (axis,),
            np.arange(len(axis.values), dtype="int32"),
            described(f"original place along {dim}"),
        )
        for dim, axis in axes.items()
    }

    def keep_matrix(name: str, entries: Any) -> int:
        """The number of its stored entries if it is sparse, and otherwise -1."""
        is_sparse = not isinstance(entries, np.ndarray)
        coo = entries.tocoo() if is_sparse else None
        parts = (
            {"": entries} if coo is None else {"": coo.data, "_row": coo.row, "_column": coo.col}
        )
        for suffix, values in parts.items():
            constants[name + suffix] = Constant(
                _matrix_axes(name, values.shape), values, described(name + suffix)
            )
        return entries.nnz if is_sparse else -1

    for name, variable in layout.variables.items():
        if variable.missing.any():
            constants[f"{name}_mask"] = Constant(
                variable.axes, variable.missing.astype("int8"), described(f"where {name} is masked")
            )
    stored_norms: dict[str, Any] = {}
    for norm, each in norms.items():
        stored_norms[norm] = {"units": each.units, "kinds": dict(each.kinds), "uniform": {}}
        if each.weights is None:
            stored_norms[norm]["factor"] = keep_matrix(f"{norm}_factor", each.factor)
        for name, weights in (each.weights or {}).items():
            if np.ptp(weights):
                attrs = described(f"weight of {name} in the {norm} norm")
                constants[f"{norm}_weight_{name}"] = Constant(
                    layout.variables[name].axes, weights, attrs
                )
            else:
                stored_norms[norm]["uniform"][name] = float(weights.flat[0])
    definition: dict[str, Any] = {
        "axes": {
            d: {"size": len(a.values), "attrs": dict(a.attrs), "period": a.period}
            for d, a in axes.items()
        },
        "variables": {
            name: {
                "dims": [a.name for a in v.axes],
                "attrs": dict(v.attrs),
                "masked": bool(v.missing.any()),
            }
            for name, v in layout.variables.items()
        },
        "norms": stored_norms,
        "time_unit": time_unit,
    }
    if isinstance(layout, ReducedLayout):
        definition["eofs"] = layout.size
        for suffix, rows in (("eof", layout.patterns), ("eof_dual", layout.duals)):
            for name, values in layout.arrays(rows, 0.0).items():
                own = (_eof_axis(layout.size), *layout.variables[name].axes)
                title = f"{'dual of the ' * ('dual' in suffix)}empirical orthogonal function"
                constants[f"{name}_{suffix}"] = Constant(own, values, described(title))
    if layout.waves is not None:
        definition["complex"] = True
    if isinstance(dynamics, Matrix) and dynamics.is_stored:
        definition["matrix"] = {
            "entries": keep_matrix("matrix", dynamics.entries),
            "step": dynamics.step,
        }
    return UserModel(
        layout,
        dynamics,
        norms,
        state,
        time_unit,
        ({"definition": json.dumps(definition)}, constants),
    )


def restore(ds: xr.Dataset, settings: Attributes, load: Loader) -> UserModel:
    """The model that a file describes; it has dynamics only if they are a stored matrix."""
    definition = json.loads(settings["definition"])
    axes = {}
    for dim, each in definition["axes"].items():
        if ds.sizes.get(dim) != each["size"] or f"{dim}_position" not in ds:
            raise InputError(f"the Dataset has lost part of the model's grid along {dim!r}")
        position = ds[f"{dim}_position"]
        for other in set(position.dims) - {dim}:
            position = without_copies(position, str(other))
        values = ds[dim].values[np.argsort(position.values)]
        values = values.astype(str) if values.dtype.kind == "O" else values
        axes[dim] = axis_with_geometry(dim, values, each["attrs"], each["period"])
    if definition.get("complex"):
        axes[PART.name] = PART
    variables = {}
    for name, each in definition["variables"].items():
        own = tuple(axes[dim] for dim in each["dims"])
        missing = (
            load(f"{name}_mask", own) > 0
            if each["masked"]
            else np.zeros([len(a.values) for a in own], bool)
        )
        variables[name] = Variable(own, each["attrs"], missing)
    layout = Layout(variables)
    if count := definition.get("eofs"):
        patterns, duals = (
            layout.states(
                {
                    n: load(f"{n}_{suffix}", (_eof_axis(count), *v.axes))
                    for n, v in variables.items()
                },
                "the file",
            )
            for suffix in ("eof", "eof_dual")
        )
        layout = ReducedLayout(variables, patterns, duals)

    def load_matrix(name: str, entries: int) -> Any:
        shape = (layout.size, layout.size)
        if entries < 0:
            return load(name, _matrix_axes(name, shape))
        values, rows, columns = (
            load(name + s, _matrix_axes(name, (entries,))) for s in ("", "_row", "_column")
        )
        return scipy.sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)

    norms = {}
    for norm, each in definition["norms"].items():
        if "factor" in each:
            norms[norm] = Weighting(
                each["units"], each["kinds"], factor=load_matrix(f"{norm}_factor", each["factor"])
            )
            continue
        weights = {
            name: np.full(v.missing.shape, each["uniform"][name])
            if name in each["uniform"]
            else load(f"{norm}_weight_{name}", v.axes)
            for name, v in variables.items()
        }
        norms[norm] = Weighting(each["units"], each["kinds"], weights)
    dynamics = Dynamics()
    if stored := definition.get("matrix"):
        dynamics = Matrix(load_matrix("matrix", stored["entries"]), stored["step"])
    return user_model(layout, dynamics, norms, np.zeros(layout.size), definition["time_unit"])


def _matrix_axes(name: str, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    dims = ("output", "input") if len(shape) == 2 else ("entry",)
    return tuple(
        Axis(f"{name}_{dim}", np.arange(size, dtype="int32"), described(f"{dim} of {name}"))
        for dim, size in zip(dims, shape, strict=True)
    )


def _eof_axis(count: int) -> Axis:
    return Axis("eof", np.arange(1, count + 1, dtype="int32"), described("number of the EOF"))
