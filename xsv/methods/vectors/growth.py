"""The largest amplification that any perturbation reaches, as a function of time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import xarray as xr

from xsv._scheduling import mapped
from xsv.labelled.conventions.arguments import Seed
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.flow.states import Labelled
from xsv.labelled.optimals.vectors import Sets
from xsv.labelled.space.regions import Region
from xsv.methods.vectors.solve import solve


def growth(
    ds: xr.Dataset,
    /,
    times: Time | Sequence[Time],
    *,
    norm: str | None = None,
    initial_norm: str | xr.Dataset | None = None,
    region: Region | None = None,
    orthogonal_to: Sets | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    solver: Literal["auto", "dense", "lanczos"] = "auto",
    tol: float = 1e-6,
    rng: Seed = 0,
    safeguard: bool = False,
    max_integrations: int | None = None,
    basis: Labelled | None = None,
    runs: int | None = None,
    start: Labelled | None = None,
    precision: Literal["auto", "single", "double"] = "auto",
) -> xr.Dataset:
    """The leading singular value for each of some times, which are solved side by side on dask.

    Its square is the G(t) of Schmid and Henningson (2001): the envelope of the growth of all
    perturbations, each point of which another one reaches.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    times
        The optimisation times.
    norm, initial_norm, region, orthogonal_to, wavenumbers, solver, tol, rng
        As for `solve`.
    safeguard
        As for `solve`, but off by default: a second copy of the leading singular value would not
        change the result.
    max_integrations, basis, runs, start, precision
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        `singular_value` along `optimisation_time`.

    Examples
    --------
    >>> eady.sv.growth(["24h", "48h"])["singular_value"].values.round(1)
    array([ 6.4, 24.4])
    """
    clock = Clock(read_model(ds))
    model_times = clock.read_many(times, "times")
    leading_value_at = partial(
        _leading_value,
        ds,
        norm=norm,
        initial_norm=initial_norm,
        region=region,
        orthogonal_to=orthogonal_to,
        wavenumbers=wavenumbers,
        solver=solver,
        tol=tol,
        rng=rng,
        safeguard=safeguard,
        max_integrations=max_integrations,
        basis=basis,
        runs=runs,
        start=start,
        precision=precision,
    )
    time_arguments = [clock.argument(time) for time in model_times]
    values = mapped(leading_value_at, time_arguments, "growth", "times")

    curve = xr.concat(values, "optimisation_time", coords="minimal", compat="override")
    label = clock.variable(("optimisation_time",), model_times, "optimisation time")
    return finish(curve.assign_coords(optimisation_time=label).to_dataset(), "Largest growth")


def _leading_value(ds: xr.Dataset, time: Time, **solve_options: Any) -> xr.DataArray:
    """The first singular value for one time, without the labels that only a set of vectors has."""
    value = solve(ds, time, 1, **solve_options)["singular_value"].isel(sv=0)
    labels_of_the_set = [*RECORDS, "sv", "zonal_wavenumber", "optimisation_time"]
    return value.drop_vars(labels_of_the_set, errors="ignore")
