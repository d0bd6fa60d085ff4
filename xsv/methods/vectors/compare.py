"""How alike two sets of vectors are."""

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.labelled.flow.comparing import require_same_grid, same_grid
from xsv.labelled.flow.regridding import transfer
from xsv.labelled.optimals.criteria import norm_name
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.linalg.operators import Array, resized
from xsv.linalg.subspace import span


def overlap(svs: xr.Dataset, other: xr.Dataset, *, norm: str | None = None) -> xr.DataArray:
    """The inner product of each initial vector with each of another set.

    A wave has no fixed phase, so where either vector stands for a pair of phases the overlap is
    the largest over all phases, and is never negative.

    Parameters
    ----------
    svs, other
        Sets on the same levels. Their truncations may differ.
    norm
        The norm of the inner product, in which each vector is first scaled to unit length. The
        default is the initial norm, which the two sets must then share.

    Returns
    -------
    xarray.DataArray
        Values between -1 and 1, along `sv` and `other_sv`.

    Examples
    --------
    >>> abs(svs.sv.overlap(flow.sv.solve("24h", 1))).values.round(2).ravel()
    array([0.53, 0.6 , 0.11, 0.39])
    """
    ours, theirs = read_vectors(svs, any_kind=True), read_vectors(other, any_kind=True)
    a, b = _unit_vectors(ours, theirs, norm)
    products = a @ b.T

    def summed(values: Array) -> Array:
        return theirs.folded_sum(ours.folded_sum(values).T).T

    pairs = np.multiply.outer(ours.multiplicity, theirs.multiplicity)
    moduli = np.sqrt(summed(products**2) / np.where(pairs == 4, 2, 1))
    other_sv = xr.Variable("other_sv", theirs.sv.values, described("number in the other set"))
    return xr.DataArray(
        np.where(pairs == 1, summed(products), moduli),
        {"sv": ours.sv, "other_sv": other_sv},
        dims=("sv", "other_sv"),
        name="overlap",
        attrs=described("inner product of initial vectors"),
    )


def similarity(svs: xr.Dataset, other: xr.Dataset, *, norm: str | None = None) -> float:
    """The similarity index of two spaces of initial vectors (Buizza 1994).

    It is the mean squared length of the projection of an orthonormal basis of `svs` on the space
    of `other`: 1 if that space holds all of `svs`, and 0 if the two are orthogonal. Between
    spaces of equal dimension it is symmetric.

    Parameters
    ----------
    svs, other
        Sets on the same levels. Their truncations may differ.
    norm
        The norm of the projection. The default is the initial norm, which the two sets must
        then share.

    Returns
    -------
    float
        The index.

    Examples
    --------
    >>> round(float(svs.sv.similarity(flow.sv.solve("24h", 4))), 2)
    0.74
    """
    a, b = map(
        span,
        _unit_vectors(read_vectors(svs, any_kind=True), read_vectors(other, any_kind=True), norm),
    )
    if not len(a):
        raise InputError("the set is empty, so it has no similarity index")
    return np.sum((a @ b.T) ** 2) / np.float64(len(a))


def _unit_vectors(ours: VectorSet, theirs: VectorSet, norm: str | None) -> list[Array]:
    """Both phases of both sets, in coordinates where the norm is the plain length."""
    model = max(ours.model, theirs.model, key=lambda each: each.state.size)
    lifts = [transfer(each.model, model) for each in (ours, theirs)]
    if same_grid(ours.model, theirs.model) or None in lifts:
        require_same_grid(ours.model, theirs.model, "the sets")
        if norm is None:
            widest = ours if ours.model is model else theirs
            blocks = [each.controls_in(model, widest.initial_norm) for each in (ours, theirs)]
            return [each / np.linalg.norm(each, axis=1, keepdims=True) for each in blocks]
        blocks = [resized(each.unfolded().initial, model.state.size) for each in (ours, theirs)]
    else:
        names = {each.initial_norm.name for each in (ours, theirs)}
        if norm is None and (len(names) > 1 or not names <= set(model.norm_names)):
            raise InputError("sets of different truncations need one named norm; give norm=")
        norm = norm or names.pop()
        blocks = [
            lift(each.unfolded().initial)
            for lift, each in zip(lifts, (ours, theirs), strict=True)
            if lift
        ]
    factor = model.norm(norm_name(model, norm)).factor
    return [
        (each := factor(block)) / np.linalg.norm(each, axis=1, keepdims=True) for block in blocks
    ]
