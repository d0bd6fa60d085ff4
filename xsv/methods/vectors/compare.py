"""How alike two sets of vectors are.

In a zonally symmetric problem each vector is a wave that stands for two *phases*, a quarter of a
wavelength apart. To *unfold* a set is to list both phases as vectors of their own. `folded_sum`
adds up the phases of each vector again.
"""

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
from xsv.models.capabilities import FullModel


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
    first = read_vectors(svs, any_kind=True)
    second = read_vectors(other, any_kind=True)
    first_units, second_units = _unit_vectors(first, second, norm)
    products = first_units @ second_units.T  # with a row and a column for every phase

    def summed_over_phases(values: Array) -> Array:
        return second.folded_sum(first.folded_sum(values).T).T

    # Between a wave and a plain vector there are two products, and the best phase gives the root of
    # the sum of their squares. Between two waves there are four products, in two equal pairs.
    product_counts = np.multiply.outer(first.multiplicity, second.multiplicity)
    repeats = np.where(product_counts == 4, 2, 1)
    at_best_phase = np.sqrt(summed_over_phases(products**2) / repeats)
    # Between two plain vectors the one product keeps its sign.
    overlaps = np.where(product_counts == 1, summed_over_phases(products), at_best_phase)

    other_sv = xr.Variable("other_sv", second.sv.values, described("number in the other set"))
    return xr.DataArray(
        overlaps,
        {"sv": first.sv, "other_sv": other_sv},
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
    first_units, second_units = _unit_vectors(
        read_vectors(svs, any_kind=True), read_vectors(other, any_kind=True), norm
    )
    # In another norm than their initial norm, the vectors of a set are not orthogonal.
    first_basis = span(first_units)
    second_basis = span(second_units)
    if not len(first_basis):
        raise InputError("the set is empty, so it has no similarity index")
    return np.sum((first_basis @ second_basis.T) ** 2) / np.float64(len(first_basis))


def _unit_vectors(first: VectorSet, second: VectorSet, norm: str | None) -> list[Array]:
    """The initial vectors of both sets, unfolded and of unit length, each by (vector, element).

    The two arrays are in the same coordinates, in which the norm is the plain length.
    """
    sets = (first, second)
    # The sets are compared in the larger model: that of the higher truncation, or the moist one.
    larger = max(sets, key=lambda vectors: vectors.model.state.size)
    model = larger.model

    regrid_first = transfer(first.model, model)
    regrid_second = transfer(second.model, model)
    if same_grid(first.model, second.model) or regrid_first is None or regrid_second is None:
        require_same_grid(first.model, second.model, "the sets")
        if norm is None:
            return [_unit_rows(vectors.controls_in(model, larger.initial_norm)) for vectors in sets]
        states = [resized(vectors.unfolded().initial, model.state.size) for vectors in sets]
    else:
        if norm is None:
            norm = _shared_named_norm(first, second, model)
        states = [regrid_first(first.unfolded().initial), regrid_second(second.unfolded().initial)]

    factor = model.norm(norm_name(model, norm)).factor
    return [_unit_rows(factor(block)) for block in states]


def _shared_named_norm(first: VectorSet, second: VectorSet, model: FullModel) -> str:
    """The initial norm of sets of different truncations. A covariance holds for one grid only."""
    name = first.initial_norm.name
    if name != second.initial_norm.name or name not in model.norm_names:
        raise InputError("sets of different truncations need one named norm; give norm=")
    return name


def _unit_rows(block: Array) -> Array:
    return block / np.linalg.norm(block, axis=1, keepdims=True)
