"""Users' models from labelled states, and their form in a Dataset.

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
from xsv.labelled.cf import described, listed
from xsv.labelled.grid import on_grid, without_copies
from xsv.linalg.operators import Array
from xsv.models.protocol import Attributes, Axis, Constant, Loader
from xsv.models.user.dynamics import Dynamics, Matrix
from xsv.models.user.layout import Layout, Variable, Weighting
from xsv.models.user.model import UserModel

_RESERVED = ("sv", "obs", "rank", "network", "realization", "lead_time", "mode", "row", "criterion")
_ROLES = {
    "Y": ("latitude", ("lat", "latitude"), "degrees_north"),
    "X": ("longitude", ("lon", "longitude"), "degrees_east"),
}
_VERTICAL = {
    *("level", "lev", "z", "depth", "sigma", "height"),
    *("plev", "pressure", "pressure_level", "isobaricinhpa", "air_pressure"),
}
_KEPT_ATTRS = ("long_name", "units", "standard_name", "positive", "axis")


def read_layout(state: xr.Dataset, periodic: Mapping[str, float]) -> Layout:
    """The layout of a state; NaN marks a masked point."""
    if not len(state) or not all(isinstance(name, str) for name in (*state, *state.dims)):
        raise InputError("the state needs one or more variables, with strings as names")
    if clash := set(_RESERVED) & {*state.dims, *state}:
        raise InputError(f"xsv uses the name {clash.pop()!r} itself; rename it in the state")
    if unknown := set(periodic) - set(state.dims):
        raise InputError(f"periodic names {listed(unknown)}; the state has {listed(state.dims)}")
    axes = {dim: _axis(state[dim], periodic.get(str(dim))) for dim in state.dims}
    for dim, axis in axes.items():
        in_radians = str(state[dim].attrs.get("units")).startswith("rad")
        if axis.attrs.get("standard_name") == "latitude" and (
            in_radians or dim not in state.coords
        ):
            raise InputError(f"{dim!r} is a latitude, so it needs labels in degrees")
    variables = {}
    for name, array in state.items():
        if array.dtype.kind not in "iuf" or np.isinf(array.values).any():
            raise InputError(f"{name!r} must hold real, finite numbers, or NaN where it is masked")
        attrs = described(
            str(array.attrs.get("long_name", name)), str(array.attrs.get("units", "1"))
        )
        variables[str(name)] = Variable(
            tuple(axes[d] for d in array.dims), attrs, np.isnan(array.values)
        )
    if not (layout := Layout(variables)).size:
        raise InputError("every point of the state is masked")
    return layout


def _axis(coordinate: xr.DataArray, period: float | None) -> Axis:
    name, values = str(coordinate.name), coordinate.values
    if values.dtype.kind not in "iufOU" or len(set(values.tolist())) < len(values):
        raise InputError(f"the labels of {name!r} must be different numbers or names")
    attrs = {key: str(coordinate.attrs[key]) for key in _KEPT_ATTRS if key in coordinate.attrs}
    if values.dtype.kind in "OU":
        return Axis(name, values.astype(str), {"long_name": name} | attrs)
    for role, (standard_name, names, units) in _ROLES.items():
        if name.lower() in names or attrs.get("standard_name") == standard_name:
            attrs = described(standard_name, units, standard_name=standard_name, axis=role)
    if "positive" in attrs or {name.lower(), attrs.get("standard_name")} & _VERTICAL:
        attrs = {
            "axis": "Z",
            "positive": "up" if name.lower() in ("z", "height") else "down",
        } | attrs
    steps = np.diff(np.sort(values))
    if (
        period is None
        and attrs.get("standard_name") == "longitude"
        and np.allclose(steps, 360 / len(values), 1e-3)
    ):
        period = 360.0
    if period is not None and not np.ptp(values) < period:
        raise InputError(f"the period of {name!r} must exceed the range of its labels")
    return _with_geometry(name, values, described(name) | attrs, period)


def _with_geometry(name: str, values: Array, attrs: Attributes, period: float | None) -> Axis:
    shares = area_shares(values) if attrs.get("standard_name") == "latitude" else None
    bounds = None if period is None else (values.min() - period, values.min() + 2 * period)
    return Axis(name, values, attrs, period, bounds=bounds, shares=shares)


def area_shares(lat: Array) -> Array:
    """Each latitude's share of the area: Gaussian weights, or else the band round it."""
    order = np.argsort(lat)
    nodes, weights = np.polynomial.legendre.leggauss(len(lat))
    if len(lat) > 1 and not np.allclose(np.degrees(np.arcsin(nodes)), lat[order], atol=0.01):
        half = np.gradient(lat[order]) / 2
        upper, lower = (np.sin(np.radians(np.clip(lat[order] + h, -90, 90))) for h in (half, -half))
        weights = upper - lower
    return (weights / weights.sum())[np.argsort(order)]


def read_norms(layout: Layout, norms: Mapping[str, Any] | None) -> dict[str, Weighting]:
    """A user's norms, followed by the Euclidean one."""
    if not isinstance(norms, Mapping | None) or isinstance(norms, xr.Dataset):
        raise InputError("norms must be a mapping from names to norms, such as {'energy': weights}")
    given = {**(norms or {})}
    given.setdefault("euclidean", dict.fromkeys(layout.variables, 1.0))
    weightings = {}
    for name, norm in given.items():
        if not str(name).isidentifier() or name in ("covariance", "swept"):
            raise InputError(f"{name!r} cannot name a norm; use letters, digits and underscores")
        if isinstance(norm, xr.DataArray) and len(layout.variables) == 1:
            norm = dict.fromkeys(layout.variables, norm)
        if not isinstance(norm, Mapping):
            factor = read_matrix(norm, f"the factor of {name!r}", layout.size)
            weightings[name] = Weighting(
                "1", {each: each for each in layout.variables}, factor=factor
            )
            layout.norm(
                weightings[name]
            )  # A singular factor is refused here, and not at its first use.
            continue
        if set(norm) != set(layout.variables):
            raise InputError(
                f"the norm {name!r} needs weights for exactly {listed(layout.variables)}"
            )
        kinds = {each: str(getattr(norm[each], "attrs", {}).get("kind", each)) for each in norm}
        weights = {
            each: _weights(v, norm[each], f"the weight of {each!r}")
            for each, v in layout.variables.items()
        }
        weightings[name] = Weighting(
            str(getattr(norm, "attrs", {}).get("units", "1")), kinds, weights
        )
    return weightings


def _weights(variable: Variable, given: Any, what: str) -> Array:
    sizes = {axis.name: len(axis.values) for axis in variable.axes}
    if isinstance(given, xr.DataArray):
        if not set(given.dims) <= sizes.keys():
            raise InputError(
                f"{what} has the dimensions {given.dims}, and the variable has {tuple(sizes)}"
            )
        used = [axis for axis in variable.axes if axis.name in given.dims]
        given = on_grid(given, used, what).variable.set_dims(sizes).values
    elif np.ndim(given) and np.shape(given) != variable.missing.shape:
        raise InputError(
            f"{what} must be a number, a DataArray, or of shape {variable.missing.shape}"
        )
    weights = np.where(variable.missing, 1.0, given).astype(float)
    if not ((weights > 0) & np.isfinite(weights)).all():
        raise InputError(
            f"{what} must be positive; to leave a part out of the final norm, use a region"
        )
    return weights


def read_matrix(entries: Any, what: str, size: int | None = None) -> Any:
    """A real, square matrix, dense or in CSR form."""
    if isinstance(entries, xr.DataArray) and entries.ndim == 2:
        outputs, inputs = (entries[dim].values.tolist() for dim in entries.dims)
        if outputs != inputs and set(outputs) == set(inputs):
            raise InputError(f"the rows and columns of {what} are labelled in different orders")
    is_sparse = scipy.sparse.issparse(entries)
    entries = scipy.sparse.csr_array(entries) if is_sparse else np.array(entries)
    values = entries.data if is_sparse else entries
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{what} must hold real, finite numbers")
    if entries.ndim != 2 or entries.shape != (size or entries.shape[0],) * 2:
        wanted = (
            "square" if size is None else f"{size} x {size}, the state's size without masked points"
        )
        raise InputError(f"{what} must be {wanted}; its shape is {entries.shape}")
    return entries.astype(float)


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
        axes[dim] = _with_geometry(dim, values, each["attrs"], each["period"])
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
