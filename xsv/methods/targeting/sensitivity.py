"""Where a forecast is sensitive, and target regions (Buizza and Montani 1999)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive
from xsv.labelled.conventions.attributes import described, squared
from xsv.labelled.optimals.criteria import NamedNorm, norm_name
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.density import density
from xsv.labelled.space.grid import finite_values, model_axes, on_grid
from xsv.linalg.operators import squared_lengths


def sensitivity_map(
    svs: xr.Dataset,
    dims: str | Sequence[str] | None = None,
    *,
    norm: str | None = None,
    normalise: bool = True,
) -> xr.DataArray:
    """The forecast error variance that has its source at each place.

    It is Σσᵢ² fᵢ, where fᵢ is the share of vector i's norm at that place (Frame 2006, eq. 4.2).
    It sums to Σσᵢ², with both phases counted.

    Parameters
    ----------
    svs
        A set of singular vectors.
    dims
        Any of the model's dimensions, and "wavenumber". The default is the horizontal ones.
    norm
        The norm whose density is mapped, such as "energy". The default is the initial norm, or
        the energy if that is a covariance.
    normalise
        Whether each vector is first scaled to one in that norm. If not, Hessian singular vectors
        give the η of Leutbecher (2003), section 3.1.

    Returns
    -------
    xarray.DataArray
        The variance from each grid cell. Cells near a pole are small, and so are their values.

    Examples
    --------
    >>> svs.sv.sensitivity_map("level").values.round(1)
    array([23.9, 62.8, 50.1])
    """
    vectors = read_vectors(svs, any_kind=True)
    if dims is None:
        dims = [axis.name for axis in geometry.horizontal(vectors.model)]
    return _sensitivity(vectors, dims, norm, normalise)


def target_region(
    svs: xr.Dataset,
    fraction: float | None = None,
    *,
    area: float | None = None,
    sensitivity: xr.DataArray | None = None,
) -> xr.DataArray:
    """The grid cells where the sensitivity per unit area is greatest.

    Parameters
    ----------
    svs
        A set of singular vectors.
    fraction
        Take the cells that reach this fraction of the maximum. The default is a half.
    area
        Or take the most sensitive cells up to this area in km² (in the Eady model, a length in
        km), to the nearest cell.
    sensitivity
        Another `sensitivity_map` to use in place of the default, horizontal one.

    Returns
    -------
    xarray.DataArray
        A mask for `region=` and for `soundings_in`.

    Examples
    --------
    >>> target = hessian.sv.target_region(area=8e6)
    >>> xsv.soundings_in(target, spacing=800).sizes["obs"]
    90
    """
    vectors = read_vectors(svs, any_kind=True)
    values = per_area(vectors, sensitivity)
    if area is None:
        if positive(fraction := 0.5 if fraction is None else fraction, "fraction") > 1:
            raise InputError(f"fraction must be at most 1, not {fraction!r}")
        mask = values.values >= fraction * values.values.max() * (1 - 1e-12)
    elif fraction is not None:
        raise InputError("give either fraction or area")
    else:
        sizes = geometry.cell_areas(vectors.model)
        if set(sizes.dims) != set(values.dims):
            raise InputError(f"a target by area needs a sensitivity over {sizes.dims}")
        order = np.argsort(-values.values.ravel(), kind="stable")
        covered = np.cumsum(sizes.transpose(*values.dims).values.ravel()[order])
        if positive(area, "area") > covered[-1] * (1 + 1e-9):
            raise InputError(f"area={area:g} exceeds the domain's {covered[-1]:g}")
        mask = np.argsort(order).reshape(values.shape) <= np.abs(covered - area).argmin()
    return (
        values.copy(data=mask)
        .rename("target")
        .drop_attrs(deep=False)
        .assign_attrs(described("target region"))
    )


def per_area(vectors: VectorSet, sensitivity: xr.DataArray | None = None) -> xr.DataArray:
    """A sensitivity map as if all its cells were of the mean size."""
    axes = model_axes(vectors.model)
    if sensitivity is None:
        sensitivity = _sensitivity(vectors, [a.name for a in geometry.horizontal(vectors.model)])
    if not isinstance(sensitivity, xr.DataArray) or not set(sensitivity.dims) <= axes.keys():
        raise InputError(f"sensitivity must be a DataArray over some of {tuple(axes)}")
    used = [axis for name, axis in axes.items() if name in sensitivity.dims]
    sensitivity = on_grid(sensitivity, used, "the sensitivity")
    shares = geometry.shares(used).values
    return sensitivity.copy(
        data=finite_values(sensitivity, "the sensitivity") / shares / shares.size
    )


def _sensitivity(
    vectors: VectorSet, dims: str | Sequence[str], norm: str | None = None, normalise: bool = True
) -> xr.DataArray:
    model, both = vectors.model, vectors.unfolded()
    if norm is None and isinstance(vectors.initial_norm, NamedNorm):
        norm = vectors.initial_norm.name
    name = norm_name(model, norm)
    sizes = np.sqrt(squared_lengths(model.norm(name).factor(both.initial))) if normalise else 1.0
    weighted = both.initial * np.divide(both.values, np.where(sizes, sizes, 1.0))[:, None]
    units = (
        vectors.units
        if normalise
        else f"{vectors.units} {model.norm(name).units}".removeprefix("1 ")
    )
    result = density(model, name, weighted, dims, summed=True)
    return result.rename("sensitivity").assign_attrs(described("sensitivity", squared(units)))
