"""A user's norms and matrices, checked against the state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.space.grid import on_grid
from xsv.linalg.operators import Array
from xsv.models.protocol import PART
from xsv.models.user.layout import Layout, Variable, Weighting


@dataclass(frozen=True, eq=False)
class Gram:
    """A norm given by its matrix, of which this is the Hermitian square root."""

    root: Any


def gram(matrix: Any) -> Gram:
    """The norm whose square is xᴴQx, for the `norms` of a user's model.

    A region weights the elements of Q^½ x, which of all factors of Q stays nearest to x.

    Parameters
    ----------
    matrix
        Q, dense or sparse: Hermitian and positive definite, over the unmasked points of the state.

    Returns
    -------
    object
        A norm, to be given among `norms`.

    Examples
    --------
    >>> norms = {"heavy": xsv.gram(np.diag([4.0, 1.0]))}
    >>> swap = xsv.from_matrix(np.array([[0.0, 1.0], [1.0, 0.0]]), step=1, norms=norms)
    >>> swap.sv.solve(1, 2)["singular_value"].values.round(2)
    array([2. , 0.5])
    """
    entries = read_matrix(matrix, "the Gram matrix")
    if abs(entries - entries.conj().T).max() > 1e-8 * abs(entries).max():
        raise InputError("a Gram matrix must be Hermitian; give a factor W as it is, without gram")
    diagonal = entries.diagonal().real
    if (entries != 0).sum() == len(diagonal) and (diagonal > 0).all():
        return Gram(scipy.sparse.diags_array(np.sqrt(diagonal)))
    require_memory(8 * len(diagonal) ** 2, task="this Gram matrix", remedy="give a sparse factor")
    values, vectors = np.linalg.eigh(
        entries if isinstance(entries, np.ndarray) else entries.toarray()
    )
    if values[0] <= 1e-15 * abs(values).max():
        raise InputError(
            f"a Gram matrix must be positive definite; its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}"
        )
    return Gram((vectors * np.sqrt(values)) @ vectors.conj().T)


def has_imaginary_part(norm: Any) -> bool:
    """Whether a norm is a matrix that only a complex state can take."""
    entries = norm.root if isinstance(norm, Gram) else norm
    return (
        not isinstance(entries, Mapping)
        and np.iscomplexobj(entries)
        and bool(abs((entries if hasattr(entries, "imag") else np.array(entries)).imag).max())
    )


def in_pairs(entries: Any) -> Any:
    """A complex matrix as the real one that acts on real and imaginary parts, taken in turn."""
    kron: Any = np.kron if isinstance(entries, np.ndarray) else scipy.sparse.kron
    real = kron(entries.real, np.eye(2)) + kron(entries.imag, np.array([[0.0, -1], [1, 0]]))
    return real if isinstance(real, np.ndarray) else scipy.sparse.csr_array(real)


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
            is_complex = layout.waves is not None
            if has_imaginary_part(norm) and not is_complex:
                raise InputError(f"the norm {name!r} is complex, and this model's state is real")
            entries, size = (
                norm.root if isinstance(norm, Gram) else norm,
                layout.size // (1 + is_complex),
            )
            factor = read_matrix(entries, f"the matrix of {name!r}", size)
            factor = in_pairs(factor) if is_complex else factor.real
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
    if variable.axes[-1:] == (PART,):  # both parts weigh the same
        plain = Variable(variable.axes[:-1], {}, variable.missing[..., 0])
        return np.repeat(_weights(plain, given, what)[..., None], 2, axis=-1)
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
    """A square matrix, dense or in CSR form."""
    if isinstance(entries, xr.DataArray) and entries.ndim == 2:
        outputs, inputs = (entries[dim].values.tolist() for dim in entries.dims)
        if outputs != inputs and set(outputs) == set(inputs):
            raise InputError(f"the rows and columns of {what} are labelled in different orders")
    is_sparse = scipy.sparse.issparse(entries)
    entries = scipy.sparse.csr_array(entries) if is_sparse else np.array(entries)
    values = entries.data if is_sparse else entries
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"{what} must hold finite numbers")
    if entries.ndim != 2 or entries.shape != (size or entries.shape[0],) * 2:
        wanted = (
            "square" if size is None else f"{size} x {size}, the state's size without masked points"
        )
        raise InputError(f"{what} must be {wanted}; its shape is {entries.shape}")
    return entries.astype(complex if values.dtype.kind == "c" else float)
