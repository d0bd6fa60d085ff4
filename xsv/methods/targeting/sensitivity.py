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
from xsv.linalg.operators import Array, squared_lengths
from xsv.models.capabilities import FullModel

_USUAL_FRACTION = 0.5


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
    return _sensitivity(read_vectors(svs, any_kind=True), dims, norm, normalise)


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
    intensity = per_area(vectors, sensitivity)
    if area is not None and fraction is not None:
        raise InputError("give either fraction or area")
    if area is not None:
        is_target = _most_sensitive_area(vectors.model, intensity, area)
    else:
        is_target = _near_maximum(intensity, _USUAL_FRACTION if fraction is None else fraction)
    target = intensity.copy(data=is_target).rename("target")
    return target.drop_attrs(deep=False).assign_attrs(described("target region"))


def _near_maximum(intensity: xr.DataArray, fraction: float) -> Array:
    """Which cells reach a fraction of the maximum, or miss it only by rounding."""
    if positive(fraction, "fraction") > 1:
        raise InputError(f"fraction must be at most 1, not {fraction!r}")
    return intensity.values >= fraction * intensity.values.max() * (1 - 1e-12)


def _most_sensitive_area(model: FullModel, intensity: xr.DataArray, area: float) -> Array:
    """Which cells are the most sensitive, as many as come nearest to covering an area."""
    cell_areas = geometry.cell_areas(model)
    if set(cell_areas.dims) != set(intensity.dims):
        raise InputError(f"a target by area needs a sensitivity over {cell_areas.dims}")
    best_first = np.argsort(-intensity.values.ravel(), kind="stable")
    covered = np.cumsum(cell_areas.transpose(*intensity.dims).values.ravel()[best_first])
    if positive(area, "area") > covered[-1] * (1 + 1e-9):
        raise InputError(f"area={area:g} exceeds the domain's {covered[-1]:g}")
    last_rank = np.abs(covered - area).argmin()
    rank_of_cell = np.argsort(best_first).reshape(intensity.shape)
    return rank_of_cell <= last_rank


def per_area(vectors: VectorSet, sensitivity: xr.DataArray | None = None) -> xr.DataArray:
    """A sensitivity map as if all its cells were of the mean size. The default is horizontal."""
    axes = model_axes(vectors.model)
    if sensitivity is None:
        sensitivity = _sensitivity(vectors)
    if not isinstance(sensitivity, xr.DataArray) or not set(sensitivity.dims) <= axes.keys():
        raise InputError(f"sensitivity must be a DataArray over some of {tuple(axes)}")
    map_axes = [axis for name, axis in axes.items() if name in sensitivity.dims]
    sensitivity = on_grid(sensitivity, map_axes, "the sensitivity")
    per_cell = finite_values(sensitivity, "the sensitivity")
    shares = geometry.shares(map_axes).values  # each cell's share of the domain
    return sensitivity.copy(data=per_cell / shares / shares.size)


def _sensitivity(
    vectors: VectorSet,
    dims: str | Sequence[str] | None = None,
    norm: str | None = None,
    normalise: bool = True,
) -> xr.DataArray:
    """The `sensitivity_map` of vectors that are read already."""
    model = vectors.model
    if dims is None:
        dims = [axis.name for axis in geometry.horizontal(model)]
    if norm is None and isinstance(vectors.initial_norm, NamedNorm):
        norm = vectors.initial_norm.name
    norm = norm_name(model, norm)

    # The density is quadratic, so a vector that is scaled by σ counts σ² times.
    unfolded = vectors.unfolded()
    if normalise:
        sizes = np.sqrt(squared_lengths(model.norm(norm).factor(unfolded.initial)))
        scales = unfolded.values / np.where(sizes == 0, 1.0, sizes)
        units = vectors.units
    else:
        scales = unfolded.values
        units = f"{vectors.units} {model.norm(norm).units}".removeprefix("1 ")
    result = density(model, norm, unfolded.initial * scales[:, None], dims, summed=True)
    return result.rename("sensitivity").assign_attrs(described("sensitivity", squared(units)))
