"""The impact of one sounding at every position."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv._progress import progress
from xsv._threads import single_threaded
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import described, squared
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.reductions import variance_in_vectors
from xsv.labelled.networks.sets import NetworkSet
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import coordinates
from xsv.linalg.greedy import Selection
from xsv.linalg.operators import Array, Operator, matrix
from xsv.methods.assimilation.hrr import METHODS, Method, method_name, read_hessian_vectors
from xsv.methods.assimilation.overstatement import warn_if_overstated
from xsv.methods.targeting.candidates import column_soundings, site_rows
from xsv.models.capabilities import FullModel

_SAMPLES = 600
"""How many random errors stand in for a whole basis of a large model."""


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
    vectors, _ = read_hessian_vectors(svs)
    method_used = method_name(method)
    soundings = column_soundings(vectors.model, sounding, vectors.verification_time)
    space = estimate_space(vectors, method_used)
    impact = column_gains(soundings, space)
    if method is None:  # a user who names a method has accepted it
        warn_if_overstated(vectors, *best_column(soundings, impact))
    units = squared(vectors.units)
    whole = variance_in_vectors(len(vectors))
    attrs = described(f"reduction by one sounding of {whole}", units, method=method_used)
    if _is_sampled(vectors.model, space.root):
        attrs["comment"] = f"the variance at each site is estimated from {_SAMPLES} samples"
    return impact.rename("impact").assign_attrs(attrs)


class ErrorSpace(NamedTuple):
    """The errors that an estimate allows for, and what they do to the forecast.

    An error is made from a control vector, whose elements are independent and of unit variance.
    """

    root: Operator
    """From a control vector to the error of the analysis: a root of its covariance."""
    aspects: Array
    """By (aspect, control element). An aspect is one number that the forecast's error is judged
    by, such as its component along one evolved singular vector."""


def estimate_space(vectors: VectorSet, method: str) -> ErrorSpace:
    """The errors that a method allows for: all of them, or only those along the vectors."""
    unfolded = vectors.unfolded()
    if one_of(method, "method", METHODS) == "exact":
        return ErrorSpace(unfolded.initial_norm.root, unfolded.values[:, None] * unfolded.control)
    return ErrorSpace(matrix(unfolded.initial.T), np.diag(unfolded.values))


def column_gains(soundings: Observations, space: ErrorSpace) -> xr.DataArray:
    """A map of the variance of the aspects that each of the `column_soundings` removes."""
    rows = site_rows(soundings)
    gains = site_statistics(soundings, rows, space).gains()
    return on_columns(soundings, rows, gains)


def on_columns(soundings: Observations, rows: Array, values: Array) -> xr.DataArray:
    """A map of a value for each site in `rows`, with NaN at the grid columns that have no site."""
    axes = geometry.horizontal(soundings.model)
    first_rows = rows[:, 0]
    cells = []
    for axis in axes:
        positions = soundings.columns[axis.name][first_rows]
        cells.append(geometry.nearest(axis.values, positions, axis.period))
    grid = np.full([len(axis.values) for axis in axes], np.nan)
    grid[tuple(cells)] = values
    return xr.DataArray(grid, coordinates(axes), dims=[axis.name for axis in axes])


def best_column(soundings: Observations, gains: xr.DataArray) -> tuple[NetworkSet, Array]:
    """The sounding at the peak of a map of gains, as a set of one network, and its gain."""
    peak = gains.isel(gains.argmax(...))
    is_at_peak = np.ones(len(soundings), bool)
    for dim in gains.dims:
        is_at_peak &= soundings.columns[str(dim)] == peak[dim].values
    return NetworkSet(soundings.take(is_at_peak), 1), peak.values[None]


def site_statistics(observations: Observations, rows: Array, space: ErrorSpace) -> Selection:
    """What each site in `rows` sees of the errors and the aspects, before any site is chosen."""
    model = observations.model
    # Observations after the analysis time run the model, and a user's may not stand threads.
    runs_users_code = observations.columns["time"].any() and not model.traits.is_trusted
    threads = single_threaded() if runs_users_code else nullcontext()
    samples = _SAMPLES if _is_sampled(model, space.root) else None
    with threads, progress("candidates", "vectors", samples or space.root.inputs) as tick:
        observed = observations.whitened @ space.root
        return Selection.start(observed, rows, space.aspects, tick, samples)


def _is_sampled(model: FullModel, root: Operator) -> bool:
    """Whether the control vector is too long to go through its elements one by one."""
    return model.traits.is_large and root.inputs > _SAMPLES
