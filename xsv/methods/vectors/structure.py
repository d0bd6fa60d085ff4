"""Where the energy of vectors lies, and how the vectors evolve.

In a zonally symmetric problem each vector is a wave that stands for two *phases*, a quarter of a
wavelength apart. To *unfold* a set is to list both phases as vectors of their own. The energy of
such a vector is the mean over its phases.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import leads_after
from xsv.labelled.flow.flow import about_forecast, about_mean, read_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States
from xsv.labelled.optimals.criteria import Criterion, norm_name
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.density import density
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_perturbations
from xsv.models.capabilities import FullModel

_USE_THE_MAP = "energy_map shows where the energy lies on its grid"


def norm(
    ds: xr.Dataset, perturbation: Labelled, norm: str | None = None, *, region: Region | None = None
) -> xr.DataArray:
    """The size of perturbations: for the energy norm, the square root of their mean energy.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    perturbation
        As for `propagate`.
    norm, region
        As for `solve`.

    Returns
    -------
    xarray.DataArray
        The sizes, along any extra dimensions of the perturbations.

    Examples
    --------
    >>> round(float(flow.sv.norm(error, "kinetic", region=europe)), 1)
    0.1
    """
    model = read_model(ds)
    or_whole = _measures_whole_states(model, norm_name(model, norm))
    states = read_perturbations(model, perturbation, or_whole=or_whole)
    leads = np.zeros(len(states.block))
    if region is not None and model.levels.follow_surface:
        # A region in pressure needs the surface pressure at the perturbation's time, to know which
        # levels it holds. If there are several flows, their mean serves for all.
        model = about_mean(*read_flows(ds))
        leads = leads_after(ds, model, perturbation, states)

    sizes = np.empty(len(states.block))
    for lead in np.unique(leads).tolist() or [0.0]:
        later = about_forecast(model, lead)
        criterion = Criterion.now(later, norm, region)
        measured = criterion.measure(later)(states.block[leads == lead])
        sizes[leads == lead] = np.linalg.norm(measured, axis=1)
    labelled_sizes = states.rows.copy(data=sizes.reshape(states.rows.shape))
    attrs = described(f"{criterion.norm} norm", model.norm(criterion.norm).units)
    return labelled_sizes.rename("norm").assign_attrs(attrs)


def _measures_whole_states(model: FullModel, norm: str) -> bool:
    """Whether a norm means something for a whole state. A square of 250 K is no energy."""
    return norm == "kinetic" or not model.levels.follow_surface


def spectrum(
    ds: xr.Dataset, perturbation: Labelled | None = None, *, norm: str | None = None
) -> xr.Dataset:
    """The energy along `wavenumber`: zonal in the Eady model, and total on the sphere.

    Parameters
    ----------
    ds
        A set of singular vectors; with `perturbation`, any flow or result.
    perturbation
        What to analyse in place of the vectors, as for `propagate`.
    norm
        Another norm to split up than the energy.

    Returns
    -------
    xarray.Dataset
        `total`, `kinetic` and `potential`, which for singular vectors have the suffixes `_initial`
        and `_evolved`. They cover the whole domain and sum to the energy. The two phases of a wave
        are averaged.

    Examples
    --------
    >>> svs.sv.spectrum()["total_evolved"].idxmax("wavenumber").values
    array([ 8.,  9., 10., 12.])
    """
    model = read_model(ds)
    # A user's model may have no waves, and yet a dimension of that name.
    if model.waves.wavenumbers is None and "wavenumber" not in model_axes(model):
        raise InputError(f"this model has no wavenumbers, and so no spectrum; {_USE_THE_MAP}")
    energy = _energy_along(["wavenumber"], model, ds, perturbation, norm)
    return finish(energy, "Energy spectrum")


def profile(
    ds: xr.Dataset, perturbation: Labelled | None = None, *, norm: str | None = None
) -> xr.Dataset:
    """The energy in each layer.

    Parameters
    ----------
    ds
        A set of singular vectors; with `perturbation`, any flow or result.
    perturbation, norm
        As for `spectrum`.

    Returns
    -------
    xarray.Dataset
        The variables of `spectrum`, along the model's levels.

    Examples
    --------
    >>> svs.sel(sv=[1]).sv.profile()["total_initial"].values.round(2)
    array([[0.14, 0.48, 0.38]])
    """
    model = read_model(ds)
    vertical = geometry.vertical(model)
    if vertical is None:
        raise InputError(f"this model has no vertical axis, and so no profile; {_USE_THE_MAP}")
    energy = _energy_along([vertical.name], model, ds, perturbation, norm)
    return finish(energy, "Energy profile")


def energy_map(
    ds: xr.Dataset, perturbation: Labelled | None = None, *, norm: str | None = None
) -> xr.Dataset:
    """The vertically integrated energy at each horizontal grid point.

    Parameters
    ----------
    ds
        A set of singular vectors; with `perturbation`, any flow or result.
    perturbation, norm
        As for `spectrum`.

    Returns
    -------
    xarray.Dataset
        The variables of `spectrum`, but as densities: their area-weighted mean is the energy.

    Examples
    --------
    >>> svs.sv.energy_map()["total_initial"].dims
    ('sv', 'lat', 'lon')
    """
    model = read_model(ds)
    axes = geometry.horizontal(model)
    per_cell = _energy_along([axis.name for axis in axes], model, ds, perturbation, norm)
    # Dividing by each cell's share of the area keeps small cells from looking empty.
    area_shares = geometry.shares(axes)
    densities = {name: (energy.variable / area_shares).data for name, energy in per_cell.items()}
    return finish(per_cell.copy(data=densities), "Energy map")


def evolution(svs: xr.Dataset, times: Sequence[Time] | None = None) -> xr.Dataset:
    """The tangent-linear evolution of singular vectors.

    Parameters
    ----------
    svs
        A set of singular vectors.
    times
        When to show them. The default is five times from zero to the optimisation time.

    Returns
    -------
    xarray.Dataset
        `psi(sv, lead_time, ...)`, and its `amplitude` in the final norm over the whole domain.

    Examples
    --------
    >>> waves.sel(sv=[1]).sv.evolution(["0h", "24h", "48h"])["amplitude"].values.round(1)
    array([[ 1. ,  5.7, 24.4]])
    """
    vectors = read_vectors(svs)
    model = vectors.model
    clock = Clock(model)
    if times is None:
        lead_times = _evenly_spaced_times(vectors)
    else:
        lead_times = clock.read_many(times, "times")

    # By (vector, lead time, state element).
    evolved = np.stack([model.propagator(time)(vectors.initial) for time in lead_times], axis=1)
    # `States` takes a flat block of states, and a labelled array of their row numbers.
    row_numbers = np.arange(len(vectors) * len(lead_times)).reshape(evolved.shape[:2])
    rows = xr.DataArray(
        row_numbers,
        {"sv": vectors.sv, "lead_time": clock.lead_time(lead_times)},
        dims=("sv", "lead_time"),
    )
    result = States(evolved.reshape(rows.size, -1), rows).dataset(model, model.variables)
    result["amplitude"] = norm(svs, result, vectors.criteria[0].norm)
    return vectors.flow.evolved(result, "Evolution of singular vectors")


def _evenly_spaced_times(vectors: VectorSet) -> list[float]:
    """Five times from zero to the optimisation time, or fewer if the model's step is too long."""
    times = np.linspace(0, vectors.times.max(), 5)
    step = vectors.model.traits.step
    if step:
        times = np.round(times / step) * step
    return np.unique(times).tolist()


def by_wavenumber(svs: xr.Dataset) -> xr.Dataset:
    """Index a set of waves by `zonal_wavenumber` and by `rank` within it (Frame 2006, 3.4.1).

    Parameters
    ----------
    svs
        Singular vectors of a zonally symmetric problem. Waves that they lack are NaN.

    Returns
    -------
    xarray.Dataset
        For looking at; the methods of a set need the original.

    Examples
    --------
    >>> waves.sv.by_wavenumber()["singular_value"].dims
    ('zonal_wavenumber', 'rank')
    """
    vectors = read_vectors(svs, any_kind=True)
    if not vectors.is_zonal or "zonal_wavenumber" not in vectors.columns:
        raise InputError("the vectors are not single waves: something breaks the zonal symmetry")
    # Writing the set anew gives it the dimension `sv`, even if one vector was selected.
    svs = write_vectors(vectors)
    names_along_sv = [name for name, variable in svs.items() if "sv" in variable.dims]
    largest_first = svs[names_along_sv].sortby("singular_value", ascending=False)

    # A vector's rank is its place among the vectors of its own wavenumber.
    wavenumbers = largest_first["zonal_wavenumber"].to_series()
    ranks = wavenumbers.groupby(wavenumbers).cumcount().to_numpy() + 1
    ranked = largest_first.assign_coords(rank=("sv", ranks))

    table_dims = ["zonal_wavenumber", "rank"]
    table = ranked.set_index(sv=table_dims).unstack("sv")
    table = table.sortby(table_dims).transpose(*table_dims, ...)
    rank = numbered("rank", table.sizes["rank"], "rank within the wavenumber")
    table = table.assign_coords(rank=rank)
    table["zonal_wavenumber"].attrs = described("zonal wavenumber")
    # Without its records, no method mistakes the table for a set.
    return finish(table.drop_vars(RECORDS, errors="ignore"), "Singular vectors by wavenumber")


def _energy_along(
    dims: list[str],
    model: FullModel,
    ds: xr.Dataset,
    perturbation: Labelled | None,
    norm: str | None,
) -> xr.Dataset:
    """The squared norm and its parts along some dimensions, summed over the other dimensions.

    It is that of the perturbations if there are any, and otherwise that of the vectors in `ds`.
    """
    norm = norm_name(model, norm)
    vectors = None
    if perturbation is None:
        vectors = read_vectors(ds, any_kind=True)
        unfolded = vectors.unfolded()
        rows = States.along(vectors.initial, vectors.sv).rows
        blocks = {"initial": unfolded.initial, "evolved": unfolded.evolved}
    else:
        # In a spectrum, the mean of a whole state spoils only wavenumber zero.
        or_whole = dims == ["wavenumber"] or _measures_whole_states(model, norm)
        states = read_perturbations(model, perturbation, or_whole=or_whole)
        rows = states.rows
        blocks = {"": states.block}

    result = xr.Dataset(coords=rows.coords)
    units = squared(model.norm(norm).units)
    for stage, block in blocks.items():
        parts = _parts_of_energy(model, norm, block, dims)
        for part_name, part in parts.items():
            values = part.values  # by (row of the block, *dims)
            if vectors is not None:
                values = _mean_over_phases(vectors, values)
            name = f"{part_name}_{stage}" if stage else part_name
            result[name] = xr.Variable(
                (*rows.dims, *dims),
                values.reshape(rows.shape + values.shape[1:]),
                described(_long_name(stage, part_name, norm), units),
            )
    return result.assign_coords(parts["total"].coords)


def _parts_of_energy(
    model: FullModel, norm: str, states: Array, dims: list[str]
) -> dict[str, xr.DataArray]:
    """The total squared norm of some states, and then each part, such as the kinetic energy."""
    parts = {}
    for field in model.norm(norm).density:
        part_name = field.attrs["kind"]
        if part_name not in parts:  # several fields, such as u and v, may make up one part
            parts[part_name] = density(model, norm, states, dims, kind=part_name)
    total = xr.concat(parts.values(), "kind").sum("kind")
    return {"total": total, **parts}


def _mean_over_phases(vectors: VectorSet, values: Array) -> Array:
    """Average over the phases of each vector. The first axis of `values` is the unfolded set."""
    other_axes = tuple(range(1, values.ndim))
    return vectors.folded_sum(values) / np.expand_dims(vectors.multiplicity, other_axes)


def _long_name(stage: str, part_name: str, norm: str) -> str:
    """A name such as "initial kinetic energy". A part that is named as its norm is named once."""
    if part_name == norm:
        return f"{stage} {part_name}".strip()
    return f"{stage} {part_name} {norm}".strip()
