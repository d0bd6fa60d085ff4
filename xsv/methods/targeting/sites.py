"""Sounding sites: in a target region, at every grid column, and within a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive, whole_number
from xsv.labelled.conventions.roles import on_lat_and_lon
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.columns import Columns, read_columns, write_network
from xsv.labelled.networks.observations import Observations, masked
from xsv.labelled.networks.positions import in_usual_units, lacking_usual_columns, usual_column
from xsv.labelled.space import geometry, great_circles
from xsv.labelled.space.grid import finite_values, model_axes
from xsv.linalg.operators import Array
from xsv.methods.assimilation.sounding_grids import even_sites
from xsv.methods.assimilation.soundings import soundings
from xsv.models.capabilities import FullModel


def soundings_in(
    mask: xr.DataArray, *, spacing: float | None = None, n: int | None = None, **options: Any
) -> xr.Dataset:
    """Soundings spread evenly over a region.

    Parameters
    ----------
    mask
        The region, over latitude and longitude or over `x`, as from `target_region`.
    spacing, n
        Either the distance between soundings in km, or their number.
    **options
        As for `soundings`.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> even = xsv.soundings_in(hessian.sv.target_region(area=8e6), n=10)
    """
    if isinstance(mask, xr.DataArray) and mask.ndim == 2:
        mask = on_lat_and_lon(mask)
    if not isinstance(mask, xr.DataArray) or set(mask.dims) not in ({"lat", "lon"}, {"x"}):
        raise InputError("the mask must be a DataArray over lat and lon, or over x")
    if (n is None) == (spacing is None):
        raise InputError("give either n or spacing")
    if not set(mask.dims) <= set(mask.coords) or mask.size < 2:
        raise InputError("the mask needs its coordinates, and two or more cells")
    mask = mask.sortby(list(mask.dims)).transpose(*sorted(map(str, mask.dims)))
    inside = finite_values(mask, "the mask") > 0
    if not inside.any():
        raise InputError("the mask is empty")
    grid = {str(dim): mask[dim].values.astype(float) for dim in mask.dims}
    # The mask may be cut from a larger grid, so only its cells are known, and not the domain.
    least = min(np.diff(values).min(initial=np.inf) for values in grid.values())
    widths = {dim: _widths(values, least) for dim, values in grid.items()}
    if spacing is None:
        sites = _spread(grid, widths, inside, whole_number(n, "n"))
    else:
        sites = _lattice(grid, widths, inside, positive(spacing, "spacing"))
    if "x" in sites and sites["x"].min() < 0 <= grid["x"][0]:
        sites["x"] = np.sort(_over_the_seam(sites["x"], mask))
    return soundings(**sites, **options)


def _over_the_seam(x: Array, mask: xr.DataArray) -> Array:
    """Positions west of zero at the channel's far end, or at zero if the mask knows no channel."""
    try:
        period = model_axes(read_model(mask.coords.to_dataset()))["x"].period
    except InputError:
        period = None
    return x % period if period else x.clip(0)


def _lattice(
    grid: dict[str, Array], widths: dict[str, Array], inside: Array, spacing: float
) -> dict[str, Any]:
    """The sites in the cells, of a lattice that is the same for any mask."""
    channel = None
    if "x" in grid:
        ends = grid["x"][[0, -1]] + widths["x"][[0, -1]] * [-1, 1]
        channel = (np.floor(ends[0] / spacing) * spacing, np.ceil(ends[1] / spacing) * spacing)
    lattice = even_sites(spacing, x=channel)
    cells = [geometry.nearest(grid[d], lattice[d], 360 if d == "lon" else None) for d in grid]
    kept = inside[tuple(cells)]
    for dim, cell in zip(grid, cells, strict=True):
        offset, width = lattice[dim] - grid[dim][cell], widths[dim][cell]
        offset = (offset + 180) % 360 - 180 if dim == "lon" else offset
        # Gaussian latitudes are not quite even, and the outermost cells reach to the poles.
        reach = np.where(np.abs(lattice[dim]) + width > 90, 1, 0.51) if dim == "lat" else 0.5
        kept &= (-reach * width < offset) & (offset <= reach * width)
    if not kept.any():
        raise InputError(f"no sounding falls in the mask at {spacing:g} km; use less, or give n")
    return {dim: values[kept] for dim, values in lattice.items()}


def _widths(labels: Array, default: float) -> Array:
    """The width of each cell along an axis. On an even one, a gap is where cells were dropped."""
    gaps = np.diff(labels) if len(labels) > 1 else np.array([default])
    if np.median(gaps) < 1.1 * gaps.min():
        return np.full(len(labels), np.median(gaps))
    return np.maximum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])


def _spread(
    grid: dict[str, Array], widths: dict[str, Array], inside: Array, n: int
) -> dict[str, Any]:
    """The centres of `n` compact clusters of points that fill the cells."""
    cells = np.argwhere(inside)
    split = int(np.ceil((40 * n / len(cells)) ** (1 / len(grid))))
    offsets = (np.indices([split] * len(grid)).reshape(len(grid), -1).T + 0.5) / split - 0.5
    index = np.repeat(cells, len(offsets), axis=0)
    fine = {
        dim: values[index[:, i]] + np.tile(offsets[:, i], len(cells)) * widths[dim][index[:, i]]
        for i, (dim, values) in enumerate(grid.items())
    }
    if "x" in grid:
        # A target may cross the channel's seam, unless it fills a mask that was cut to fit it.
        period = (np.ptp(grid["x"]) + widths["x"][0]) * (10 if inside.all() else 1)
        points = great_circles.on_sphere(0 * fine["x"], 360 * fine["x"] / period)
    else:
        fine["lat"] = fine["lat"].clip(-90, 90)
        points = great_circles.on_sphere(fine["lat"], fine["lon"])

    seeds, gaps = [0], np.full(len(points), np.inf)
    while len(seeds) < n:
        gaps = np.minimum(gaps, np.linalg.norm(points - points[seeds[-1]], axis=1))
        seeds.append(int(gaps.argmax()))
    centres = scipy.cluster.vq.kmeans2(points, points[seeds], iter=100, minit="matrix")[0]
    # The centre of a bent cluster can lie outside it.
    chosen = np.sort(scipy.spatial.KDTree(points).query(centres)[1])
    return {dim: values[chosen] for dim, values in fine.items()}


def profile_of(model: FullModel, sounding: xr.Dataset | None) -> Columns:
    """The columns of a network with one site; by default a radiosonde on the model's levels."""
    observer = model.levels.observer()
    upright = geometry.sounding_axis(observer)
    site_columns = _site_columns(model)
    if sounding is None:
        if upright is None or not model.traits.is_dimensional:
            raise InputError("this model has no default sounding; give one, made by xsv.network")
        anywhere: dict[str, Any] = dict.fromkeys(site_columns.values(), 0.0)
        sounding = soundings(levels=in_usual_units(upright, upright.values), **anywhere)
    profile = read_columns(sounding, "the sounding")
    for name in (*site_columns.keys(), *site_columns.values()):
        if len(set(profile.get(name, ()))) > 1:
            raise InputError("the sounding must be a network with a single site")
    profile |= lacking_usual_columns(observer, profile)
    # Moving the profile replaces its usual columns. A position under another name would stay.
    for axis_name, column_name in site_columns.items():
        if axis_name != column_name:
            profile.pop(axis_name, None)
    return profile


def _site_columns(model: FullModel) -> dict[str, str]:
    """For the name of each horizontal axis, the column that holds it in a network made here."""
    names = {axis.name: axis.name for axis in geometry.horizontal(model)}
    for axis in geometry.latitude_and_longitude(model) or ():
        names[axis.name] = usual_column(axis)
    return names


def in_axis_names(model: FullModel, region: Any) -> Any:
    """A region whose `lat` and `lon`, if it has any, are called as the model calls those axes."""
    axes = model_axes(model)
    renames = {column: name for name, column in _site_columns(model).items() if column not in axes}
    if isinstance(region, xr.DataArray):
        present = {old: new for old, new in renames.items() if old in region.dims}
        if any(new in region.dims for new in present.values()):
            return region
        return region.rename(present)
    if isinstance(region, Mapping):
        renames = {old: new for old, new in renames.items() if new not in region}
        return {renames.get(name, name): selector for name, selector in region.items()}
    return region


def at_sites(profile: Columns, sites: Columns) -> Columns:
    """A profile at each of some sites, whose columns replace its own."""
    count, size = len(next(iter(sites.values()))), len(profile["error"])
    columns = {name: np.tile(values, count) for name, values in profile.items()}
    return columns | {name: np.repeat(values, size) for name, values in sites.items()}


def grid_sites(model: FullModel) -> Columns:
    """The position of each horizontal grid point."""
    axes = geometry.horizontal(model)
    places = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
    names = _site_columns(model).values()
    return {name: values.ravel() for name, values in zip(names, places, strict=True)}


def every_column(model: FullModel, sounding: xr.Dataset | None) -> xr.Dataset:
    """One sounding repeated at each horizontal grid point, less what would be masked."""
    columns = at_sites(profile_of(model, sounding), grid_sites(model))
    kept = ~masked(model, columns)
    return write_network({name: values[kept] for name, values in columns.items()})


def column_soundings(
    model: FullModel, sounding: xr.Dataset | None, deadline: float
) -> Observations:
    """`every_column`, checked, for a map of what it does to the forecast for `deadline`."""
    observations = Observations.read(model, [every_column(model, sounding)])
    if len(set(observations.columns["time"])) > 1:
        raise InputError("the sounding must have a single time")
    return observations.before(deadline)


def site_rows(observations: Observations) -> Array:
    """The rows of each site, in order of first appearance and padded with -1.

    A site is a horizontal position at one time.
    """
    if observations.columns["correlation_length"].any():
        raise InputError("sites are scored one by one, so they cannot have a correlation_length")
    if not len(observations):
        raise InputError("there are no observations to choose from")
    names = [axis.name for axis in geometry.horizontal(observations.model)]
    keys = np.column_stack([np.nan_to_num(observations.columns[n]) for n in [*names, "time"]])
    _, first, site = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    site = np.argsort(np.argsort(first))[site.ravel()]
    counts = np.bincount(site)
    rows = np.full((len(counts), counts.max()), -1)
    rows[np.arange(counts.max()) < counts[:, None]] = np.argsort(site, kind="stable")
    return rows
