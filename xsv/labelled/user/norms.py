"""A user's norms and matrices, checked against the state."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.cf import listed
from xsv.labelled.grid import on_grid
from xsv.linalg.operators import Array
from xsv.models.user.layout import Layout, Variable, Weighting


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
