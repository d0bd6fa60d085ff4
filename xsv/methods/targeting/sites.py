"""Soundings spread evenly over a target region."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive, whole_number
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.columns import Columns, take_rows
from xsv.labelled.space import geometry, great_circles
from xsv.labelled.space.grid import finite_values, model_axes
from xsv.linalg.operators import Array
from xsv.methods.assimilation.sounding_grids import even_sites
from xsv.methods.assimilation.soundings import Span, soundings

_POINTS_PER_SITE = 40
"""The target is filled with at least so many points for each site, and these are clustered."""


def soundings_in(
    mask: xr.DataArray,
    *,
    spacing: float | None = None,
    n: int | None = None,
    levels: ArrayLike | None = None,
    layer: Span | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    time: Any = None,
    **columns: Any,
) -> xr.Dataset:
    """Soundings spread evenly over a region.

    Parameters
    ----------
    mask
        The region, over latitude and longitude or over `x`, as from `target_region`.
    spacing, n
        Either the distance between soundings in km, or their number.
    levels, layer, variables, errors, time
        What each sounding observes, and when, as for `soundings`.
    **columns
        Any other keyword becomes a column of the network, and takes one value or one for each
        site. `correlation_length` and `correlation_depth` correlate the errors, as in `network`.
        Any other column is only a label.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> even = xsv.soundings_in(hessian.sv.target_region(area=8e6), n=10)
    """
    mask = _on_usual_dims(mask)
    if (n is None) == (spacing is None):
        raise InputError("give either n or spacing")
    cells = _read_cells(mask)
    sites: dict[str, Any]
    if spacing is None:
        sites = _cluster_centres(cells, whole_number(n, "n"))
    else:
        sites = _lattice_sites(cells, positive(spacing, "spacing"))
    # The first cell of a channel is centred on zero, so half of it lies west of zero.
    if cells.are_in_channel and sites["x"].min() < 0 <= cells.centres["x"][0]:
        sites["x"] = np.sort(_over_the_seam(sites["x"], mask))
    return soundings(
        levels=levels,
        layer=layer,
        variables=variables,
        errors=errors,
        time=time,
        **sites,
        **columns,
    )


class _Cells(NamedTuple):
    """The cells of a mask. The dimensions are `lat` and `lon` in that order, or `x` alone."""

    centres: dict[str, Array]
    """The rising labels along each dimension."""
    widths: dict[str, Array]
    is_inside: Array

    @property
    def are_in_channel(self) -> bool:
        return "x" in self.centres


def _on_usual_dims(mask: xr.DataArray) -> xr.DataArray:
    """A user's mask over `lat` and `lon`, whatever it calls those, or over `x`."""
    if isinstance(mask, xr.DataArray):
        if mask.dims == ("x",):
            return mask
        renamed = on_lat_and_lon(mask)
        if set(renamed.dims) == {"lat", "lon"}:
            return renamed.transpose("lat", "lon")
    raise InputError("the mask must be a DataArray over lat and lon, or over x")


def _read_cells(mask: xr.DataArray) -> _Cells:
    if not set(mask.dims) <= set(mask.coords) or mask.size < 2:
        raise InputError("the mask needs its coordinates, and two or more cells")
    mask = mask.sortby(list(mask.dims))
    is_inside = finite_values(mask, "the mask") > 0
    if not is_inside.any():
        raise InputError("the mask is empty")
    centres = {str(dim): mask[dim].values.astype(float) for dim in mask.dims}
    # The mask may be cut from a larger grid, so only its cells are known, and not the domain.
    narrowest = min(np.diff(labels).min(initial=np.inf) for labels in centres.values())
    widths = {dim: _widths(labels, narrowest) for dim, labels in centres.items()}
    return _Cells(centres, widths, is_inside)


def _widths(labels: Array, lone_width: float) -> Array:
    """The width of each cell along a dimension. A single cell is `lone_width` wide."""
    if len(labels) == 1:
        return np.array([lone_width])
    gaps = np.diff(labels)
    is_even = np.median(gaps) < 1.1 * gaps.min()
    if is_even:  # any wider gap is where cells were dropped from the mask
        return np.full(len(labels), np.median(gaps))
    gap_before = np.r_[gaps[0], gaps]
    gap_after = np.r_[gaps, gaps[-1]]
    return np.maximum(gap_before, gap_after)


def _over_the_seam(x: Array, mask: xr.DataArray) -> Array:
    """Move positions west of zero to the channel's far end, or to zero if its length is unknown."""
    try:
        period = model_axes(read_model(mask.coords.to_dataset()))["x"].period
    except InputError:  # the mask does not carry a model
        period = None
    if period:
        return x % period
    return x.clip(0)


def _lattice_sites(cells: _Cells, spacing: float) -> Columns:
    """The sites of an even lattice that lie in the target. The lattice is the same for any mask."""
    channel = None
    if cells.are_in_channel:
        # Ends at multiples of the spacing keep the lattice from depending on the mask.
        west = cells.centres["x"][0] - cells.widths["x"][0]
        east = cells.centres["x"][-1] + cells.widths["x"][-1]
        channel = (np.floor(west / spacing) * spacing, np.ceil(east / spacing) * spacing)
    lattice = even_sites(spacing, x=channel)

    nearest = {}
    for dim, centres in cells.centres.items():
        period = 360 if dim == "lon" else None
        nearest[dim] = geometry.nearest(centres, lattice[dim], period)
    is_kept = cells.is_inside[tuple(nearest.values())]
    # A site beyond the edge of the mask has a nearest cell too, but does not lie in that cell.
    for dim, index in nearest.items():
        is_kept &= _lies_in_cell(
            dim, lattice[dim], cells.centres[dim][index], cells.widths[dim][index]
        )
    if not is_kept.any():
        raise InputError(f"no sounding falls in the mask at {spacing:g} km; use less, or give n")
    return take_rows(lattice, is_kept)


def _lies_in_cell(dim: str, positions: Array, centres: Array, widths: Array) -> Array:
    """Whether each position lies, along one dimension, in the cell that is paired with it."""
    offsets = positions - centres
    reach = 0.5 * widths
    if dim == "lon":
        offsets = (offsets + 180) % 360 - 180
    if dim == "lat":
        # Gaussian latitudes are not quite even, and the outermost cells reach to the poles.
        is_polar = np.abs(positions) + widths > 90
        reach = np.where(is_polar, 1, 0.51) * widths
    return (-reach < offsets) & (offsets <= reach)


def _cluster_centres(cells: _Cells, count: int) -> Columns:
    """The centres of some compact clusters of points that together fill the target."""
    positions = _fill_with_points(cells, _POINTS_PER_SITE * count)
    # Clustering unit vectors measures distances over any seam, and near the poles.
    if cells.are_in_channel:
        period = np.ptp(cells.centres["x"]) + cells.widths["x"][0]
        if cells.is_inside.all():
            # The mask was probably cut to fit the target, so its two ends are not neighbours.
            period = period * 10
        on_equator = np.zeros_like(positions["x"])
        points = great_circles.on_sphere(on_equator, 360 * positions["x"] / period)
    else:
        positions["lat"] = positions["lat"].clip(-90, 90)
        points = great_circles.on_sphere(positions["lat"], positions["lon"])

    seeds = points[_far_apart(points, count)]
    centres, _ = scipy.cluster.vq.kmeans2(points, seeds, iter=100, minit="matrix")
    # The centre of a bent cluster can lie outside the target, so take the point nearest to it.
    _, nearest = scipy.spatial.KDTree(points).query(centres)
    return take_rows(positions, np.sort(nearest))


def _fill_with_points(cells: _Cells, least: int) -> Columns:
    """At least so many positions, on a finer grid within each cell of the target."""
    indices = np.argwhere(cells.is_inside)  # by (cell, dimension)
    ndim = cells.is_inside.ndim
    per_side = int(np.ceil((least / len(indices)) ** (1 / ndim)))
    # Where the points of a cell lie from its centre, in cell widths, by (point, dimension).
    offsets = (np.indices([per_side] * ndim).reshape(ndim, -1).T + 0.5) / per_side - 0.5
    positions = {}
    for axis, dim in enumerate(cells.centres):
        index = np.repeat(indices[:, axis], len(offsets))
        offset = np.tile(offsets[:, axis], len(indices))
        positions[dim] = cells.centres[dim][index] + offset * cells.widths[dim][index]
    return positions


def _far_apart(points: Array, count: int) -> list[int]:
    """The first point, and then again and again the point that is farthest from those chosen."""
    chosen = [0]
    to_nearest_chosen = np.full(len(points), np.inf)
    while len(chosen) < count:
        to_latest = np.linalg.norm(points - points[chosen[-1]], axis=1)
        to_nearest_chosen = np.minimum(to_nearest_chosen, to_latest)
        chosen.append(int(to_nearest_chosen.argmax()))
    return chosen
