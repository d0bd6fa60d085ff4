"""Reading a user's norms, and checking them against the state."""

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
from xsv.labelled.user.matrices import as_real_matrix, read_matrix
from xsv.linalg.operators import Array
from xsv.models.user.layout import Layout, Variable, Weighting

_RESERVED_NAMES = ("covariance", "swept")
"""What results record in place of the name of a norm."""


@dataclass(frozen=True, eq=False)
class Gram:
    """The norm whose square is xᴴQx. `root` is the Hermitian square root of Q."""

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
    is_positive_diagonal = (diagonal > 0).all() and (entries != 0).sum() == len(diagonal)
    if is_positive_diagonal:
        return Gram(scipy.sparse.diags_array(np.sqrt(diagonal)))

    # The square root of any other matrix is dense.
    require_memory(8 * len(diagonal) ** 2, task="this Gram matrix", remedy="give a sparse factor")
    if not isinstance(entries, np.ndarray):
        entries = entries.toarray()
    eigenvalues, eigenvectors = np.linalg.eigh(entries)
    if eigenvalues[0] <= 1e-15 * abs(eigenvalues).max():
        raise InputError(
            "a Gram matrix must be positive definite; its eigenvalues run from "
            f"{eigenvalues[0]:.3g} to {eigenvalues[-1]:.3g}"
        )
    return Gram((eigenvectors * np.sqrt(eigenvalues)) @ eigenvectors.conj().T)


def has_imaginary_part(norm: Any) -> bool:
    """Whether a norm is a matrix that only a complex state can take."""
    entries = norm.root if isinstance(norm, Gram) else norm
    if isinstance(entries, Mapping) or not np.iscomplexobj(entries):
        return False
    if not hasattr(entries, "imag"):  # nested lists
        entries = np.array(entries)
    return bool(abs(entries.imag).max() != 0)


def read_norms(layout: Layout, norms: Mapping[str, Any] | None) -> dict[str, Weighting]:
    """A user's norms, followed by the Euclidean norm."""
    # A Dataset is a mapping too, but it is the weights of a single norm.
    if not isinstance(norms, Mapping | None) or isinstance(norms, xr.Dataset):
        raise InputError("norms must be a mapping from names to norms, such as {'energy': weights}")
    norms = dict(norms or {})
    norms.setdefault("euclidean", dict.fromkeys(layout.variables, 1.0))

    weightings = {}
    for name, norm in norms.items():
        if not str(name).isidentifier() or name in _RESERVED_NAMES:
            raise InputError(f"{name!r} cannot name a norm; use letters, digits and underscores")
        if isinstance(norm, xr.DataArray) and len(layout.variables) == 1:
            weightings[name] = _from_weights(layout, name, dict.fromkeys(layout.variables, norm))
        elif isinstance(norm, Mapping):
            weightings[name] = _from_weights(layout, name, norm)
        else:
            weightings[name] = _from_factor(layout, name, norm)
    return weightings


def _from_factor(layout: Layout, norm_name: str, norm: Any) -> Weighting:
    """The norm ‖Wx‖ of a matrix W, or of a `Gram`."""
    if has_imaginary_part(norm) and not layout.is_complex:
        raise InputError(f"the norm {norm_name!r} is complex, and this model's state is real")
    entries = norm.root if isinstance(norm, Gram) else norm
    factor = read_matrix(entries, f"the matrix of {norm_name!r}", layout.points)
    factor = as_real_matrix(factor) if layout.is_complex else factor.real
    weighting = Weighting("1", {name: name for name in layout.variables}, factor=factor)
    layout.norm(weighting)  # a singular factor is refused here, and not at its first use
    return weighting


def _from_weights(layout: Layout, norm_name: str, norm: Mapping[Any, Any]) -> Weighting:
    """The norm of a mapping from variables to the weights of their squares."""
    # Weights that were made from the state, as by `ones_like`, also hold what was set aside.
    names = [name for name in norm if name not in layout.set_aside]
    if set(names) != set(layout.variables):
        raise InputError(
            f"the norm {norm_name!r} needs weights for exactly {listed(layout.variables)}"
        )
    kinds = {name: _attribute(norm[name], "kind", default=name) for name in names}
    weights = {
        name: _weights_on_grid(variable, norm[name], f"the weight of {name!r}")
        for name, variable in layout.variables.items()
    }
    return Weighting(_attribute(norm, "units", default="1"), kinds, weights)


def _attribute(holder: Any, key: str, default: str) -> str:
    """An attribute of an xarray object. Plain numbers, arrays and dicts get the default."""
    return str(getattr(holder, "attrs", {}).get(key, default))


def _weights_on_grid(variable: Variable, weight: Any, what: str) -> Array:
    """A number, a DataArray or a plain array, as a weight for every point of a variable."""
    if variable.is_complex:  # the real and the imaginary part weigh the same
        one_part = Variable(variable.axes[:-1], {}, variable.missing[..., 0])
        return np.repeat(_weights_on_grid(one_part, weight, what)[..., None], 2, axis=-1)

    if isinstance(weight, xr.DataArray):
        if not set(weight.dims) <= set(variable.dims):
            raise InputError(
                f"{what} has the dimensions {weight.dims}, and the variable has {variable.dims}"
            )
        axes_of_weight = [axis for axis in variable.axes if axis.name in weight.dims]
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        weight = on_grid(weight, axes_of_weight, what).variable.set_dims(sizes).values
    elif np.ndim(weight) and np.shape(weight) != variable.shape:
        raise InputError(f"{what} must be a number, a DataArray, or of shape {variable.shape}")

    # The weight of a masked point is never used, so it may be anything.
    weights = np.where(variable.missing, 1.0, weight).astype(float)
    if not ((weights > 0) & np.isfinite(weights)).all():
        raise InputError(
            f"{what} must be positive; to leave a part out of the final norm, use a region"
        )
    return weights
