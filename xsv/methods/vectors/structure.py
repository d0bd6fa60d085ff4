"""Where the energy of vectors lies, and how they evolve."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described, finish, numbered, squared
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flows
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled, States
from xsv.labelled.optimals.criteria import Criterion, norm_name
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space import geometry
from xsv.labelled.space.density import density
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_perturbations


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
    if region is not None and model.levels.follow_surface:
        model = model.starting_from(read_flows(ds)[1].block.mean(axis=0))
    criterion, states = (
        Criterion.now(model, norm, region),
        read_perturbations(model, perturbation),
    )
    sizes = np.linalg.norm(criterion.measure(model)(states.block), axis=1)
    attrs = described(f"{criterion.norm} norm", model.norm(criterion.norm).units)
    return (
        states.rows.copy(data=sizes.reshape(states.rows.shape)).rename("norm").assign_attrs(attrs)
    )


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
        raise InputError(
            "this model has no wavenumbers, and so no spectrum; energy_map shows where the energy "
            "lies on its grid"
        )
    return finish(_split(ds, perturbation, norm, ["wavenumber"]), "Energy spectrum")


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
    if (axis := geometry.vertical(read_model(ds))) is None:
        raise InputError(
            "this model has no vertical axis, and so no profile; energy_map shows where the energy "
            "lies on its grid"
        )
    return finish(_split(ds, perturbation, norm, [axis.name]), "Energy profile")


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
    axes = geometry.horizontal(read_model(ds))
    cells = _split(ds, perturbation, norm, [axis.name for axis in axes])
    shares = geometry.shares(axes)
    return finish(
        cells.copy(data={n: (v.variable / shares).data for n, v in cells.items()}), "Energy map"
    )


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
    evenly = np.linspace(0, vectors.times.max(), 5)
    if step := model.traits.step:
        evenly = np.round(evenly / step) * step
    lengths = (
        np.unique(evenly).tolist() if times is None else Clock(model).read_many(times, "times")
    )
    lead_time = Clock(model).lead_time(lengths)
    block = np.stack([model.propagator(each)(vectors.initial) for each in lengths], axis=1)
    rows = xr.DataArray(
        np.arange(block[..., 0].size).reshape(block.shape[:2]),
        {"sv": vectors.sv, "lead_time": lead_time},
        dims=("sv", "lead_time"),
    )
    result = States(block.reshape(rows.size, -1), rows).dataset(model, model.variables)
    result["amplitude"] = norm(svs, result, vectors.criteria[0].norm)
    return vectors.flow.result(result, "Evolution of singular vectors")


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
    svs = write_vectors(vectors)
    ordered = svs[[name for name, each in svs.items() if "sv" in each.dims]].sortby(
        "singular_value", ascending=False
    )
    waves = ordered["zonal_wavenumber"].to_series()
    rank = numbered("rank", int(waves.value_counts().max()), "rank within the wavenumber")
    ranked = ordered.assign_coords(rank=("sv", waves.groupby(waves).cumcount().to_numpy() + 1))
    table = (
        ranked.set_index(sv=["zonal_wavenumber", "rank"])
        .unstack("sv")
        .sortby(["zonal_wavenumber", "rank"])
    )
    table = table.transpose("zonal_wavenumber", "rank", ...).assign_coords(rank=rank)
    table["zonal_wavenumber"].attrs = described("zonal wavenumber")
    return finish(table.drop_vars(RECORDS, errors="ignore"), "Singular vectors by wavenumber")


def _split(
    ds: xr.Dataset, perturbation: Labelled | None, name: str | None, dims: list[str]
) -> xr.Dataset:
    model = read_model(ds)
    name = norm_name(model, name)
    blocks: dict[str, Array]
    if perturbation is None:
        vectors = read_vectors(ds, any_kind=True)
        both, rows = vectors.unfolded(), States.along(vectors.initial, vectors.sv).rows
        blocks = {"_initial": both.initial, "_evolved": both.evolved}
        origins = vectors.origins
    else:
        states = read_perturbations(model, perturbation)
        blocks, rows, origins = {"": states.block}, states.rows, np.arange(len(states.block))

    result = xr.Dataset(coords=rows.coords)
    units = squared(model.norm(name).units)
    kinds = dict.fromkeys(field.attrs["kind"] for field in model.norm(name).density)
    first, phases = np.flatnonzero(np.diff(origins, prepend=-1)), np.bincount(origins)
    for suffix, block in blocks.items():
        parts = {kind: density(model, name, block, dims, kind=kind) for kind in kinds}
        for kind, part in {"total": xr.concat(parts.values(), "kind").sum("kind"), **parts}.items():
            mean = (np.add.reduceat(part.values, first).T / phases).T
            attrs = described(f"{suffix[1:]} {kind} {'' if kind == name else name}".strip(), units)
            result[kind + suffix] = (
                (*rows.dims, *dims),
                mean.reshape(rows.shape + part.shape[1:]),
                attrs,
            )
    return result.assign_coords(part.coords)
