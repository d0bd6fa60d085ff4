"""The impact of one sounding at every position."""

from contextlib import nullcontext

import numpy as np
import xarray as xr

from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import described, squared
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import coordinates
from xsv.linalg.greedy import Selection
from xsv.linalg.operators import Array, Operator, matrix
from xsv.methods.assimilation.hrr import METHODS, Method, method_name, read_hessian_vectors
from xsv.methods.assimilation.overstatement import warn_if_overstated
from xsv.methods.targeting.sites import column_soundings, site_rows
from xsv.models.capabilities import FullModel

_SAMPLES = 600
"""How many errors stand in for a whole basis of a large model."""


def impact_map(
    svs: xr.Dataset, sounding: xr.Dataset | None = None, *, method: Method | None = None
) -> xr.DataArray:
    """The variance that one sounding would remove, at each horizontal grid point.

    Parameters
    ----------
    svs
        Singular vectors whose initial norm is the routine analysis error covariance.
    sounding
        A network with one site, which is moved to each point. The default is a radiosonde on the
        model's levels.
    method
        As for `hrr`.

    Returns
    -------
    xarray.DataArray
        The `hrr` reduction at the rank of the whole set.

    Examples
    --------
    >>> hessian.sv.impact_map(method="exact").dims
    ('lat', 'lon')
    """
    vectors = read_hessian_vectors(svs)[0]
    used = method_name(method)
    columns = column_soundings(vectors.model, sounding, vectors.verification_time)
    root, aspects = estimate_space(vectors, used)
    impact = column_gains(columns, root, aspects)
    if method is None:
        warn_if_overstated(vectors, *best_column(columns, impact))
    attrs = described("variance removed by one sounding", squared(vectors.units), method=used)
    if _is_sampled(vectors.model, root):
        attrs["comment"] = f"the variance at each site is estimated from {_SAMPLES} samples"
    return impact.rename("impact").assign_attrs(attrs)


def column_gains(observations: Observations, root: Operator, aspects: Array) -> xr.DataArray:
    """The variance of the aspects that each of the `column_soundings` removes."""
    rows = site_rows(observations)
    return on_columns(
        observations, rows, site_statistics(observations, rows, root, aspects).gains()
    )


def on_columns(observations: Observations, rows: Array, values: Array) -> xr.DataArray:
    """A value for each site as a map, with NaN at the columns that have none."""
    axes = geometry.horizontal(observations.model)
    grid = np.full([len(axis.values) for axis in axes], np.nan)
    cells = tuple(
        geometry.nearest(a.values, observations.columns[a.name][rows[:, 0]], a.period) for a in axes
    )
    grid[cells] = values
    return xr.DataArray(grid, coordinates(axes), dims=[axis.name for axis in axes])


def best_column(columns: Observations, gains: xr.DataArray) -> tuple[NetworkSet, Array]:
    """The sounding at the peak of a map of gains, and its gain."""
    peak = gains.isel(gains.argmax(...))
    is_there = np.all([columns.columns[str(d)] == peak[d].values for d in gains.dims], axis=0)
    return NetworkSet(columns.take(is_there), 1), peak.values[None]


def estimate_space(vectors: VectorSet, method: str) -> tuple[Operator, Array]:
    """The root of the covariance that a method works with, and the aspects in its control."""
    both = vectors.unfolded()
    if one_of(method, "method", METHODS) == "exact":
        return both.initial_norm.root, both.values[:, None] * both.control
    return matrix(both.initial.T), np.diag(both.values)


def site_statistics(
    observations: Observations, rows: Array, root: Operator, aspects: Array
) -> Selection:
    """What each site sees of the errors and the aspects, before any is chosen."""
    # Observations after the analysis time run the model, and a user's may not stand threads.
    runs_own_code = observations.columns["time"].any() and not observations.model.traits.is_trusted
    threads = single_threaded() if runs_own_code else nullcontext()
    samples = _SAMPLES if _is_sampled(observations.model, root) else None
    with threads, progress("candidates", "vectors", samples or root.inputs) as tick:
        return Selection.start(observations.whitened @ root, rows, aspects, tick, samples)


def _is_sampled(model: FullModel, root: Operator) -> bool:
    return model.traits.is_large and root.inputs > _SAMPLES
