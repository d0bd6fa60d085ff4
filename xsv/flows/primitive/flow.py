"""Flows of the primitive equations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.atmosphere import read_atmosphere, read_ground
from xsv.files.gridded.winds import Analysis, idle_labels
from xsv.flows.primitive.fitting import Truncated
from xsv.flows.primitive.humidity import moistened, sea_beneath
from xsv.flows.steps import chosen_step
from xsv.labelled.conventions.arguments import flag, mapping, positive, whole_number
from xsv.labelled.conventions.times import Time, seconds
from xsv.labelled.flow.flow import write_flows
from xsv.labelled.flow.states import States, row_numbers
from xsv.models.primitive.column import Column, usual_edges
from xsv.models.primitive.equations import shared_equations
from xsv.models.primitive.initial import initialised
from xsv.models.primitive.model import Primitive
from xsv.models.primitive.scheme import STABILITY_LIMIT, safe_step
from xsv.models.primitive.space import shared_space


def primitive(
    analysis: Analysis,
    truncation: int = 42,
    levels: int | Sequence[float] = 19,
    time_step: Time | None = None,
    *,
    orography: xr.DataArray | PathLike | bool | None = None,
    physics: bool = True,
    moist: bool = False,
    latent_weight: float = 1.0,
    diffusion: Time | None = "12h",
    initialise: bool = True,
    select: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    fill_below_ground: bool = False,
) -> xr.Dataset:
    """The primitive equations on sigma levels (Hoskins and Simmons 1975), from an analysis.

    Parameters
    ----------
    analysis
        Global u, v and temperature on pressure levels, with the geopotential or the surface
        pressure or both, in any form that `sphere` takes. Without either, the surface pressure
        comes from balance with the wind, and a warning says so.
    truncation
        The largest total wavenumber.
    levels
        The number of layers, which are thinnest at the ground; or their edges in sigma, 0 to 1.
    time_step
        By default it is chosen from the winds.
    orography
        The height or geopotential of the ground on any global grid, or a file with it and perhaps
        a land mask; False for a flat earth. By default it is the analysis's own, or follows from
        its surface pressure and geopotential, or else the earth is flat.
    physics
        Whether there are surface drag and vertical diffusion and, if moist, fluxes from the sea.
    moist
        Whether the air holds vapour, which condenses and convects. The analysis then needs
        specific or relative humidity, and may have the temperature of the sea.
    latent_weight
        The weight of the latent term in the norm "moist_energy".
    diffusion
        The e-folding time of ∇⁴ at the truncation, or None for no diffusion.
    initialise
        Whether to filter out the fast gravity waves that the analysis sets off in this model.
    select
        Labels to read, as for `.sel`, such as `{"time": "2005-01-23"}`.
    names
        The analysis's own names for any of "u", "v", "temperature", "geopotential",
        "surface_pressure", "orography", "land", "humidity", "relative_humidity",
        "sea_temperature", "level", "lat" and "lon".
    fill_below_ground
        Whether missing values at the foot of a column are extrapolated from above.

    Returns
    -------
    xarray.Dataset
        A flow with `u`, `v` and `temperature` on (sigma, lat, lon), `log_surface_pressure`,
        `humidity` if it is moist, and `orography` unless the earth is flat. `attrs` says where the
        surface came from. But for its humidity, a moist flow starts as the dry one does.

    Examples
    --------
    >>> xsv.primitive(xsv.sample_analysis(full=True), truncation=21, levels=8)["u"].shape
    (8, 32, 64)
    """
    truncation, column = whole_number(truncation, "truncation", 2), _column(levels)
    moist, latent_weight = flag(moist, "moist"), positive(latent_weight, "latent_weight")
    if latent_weight != 1 and not moist:
        raise InputError("latent_weight applies only with moist=True")
    require_memory(
        40 * truncation**3 + 600 * (len(column) + 20) * truncation**2,
        task=f"T{truncation} with {len(column)} layers",
        remedy="lower the truncation",
    )
    rate = 0.0 if diffusion is None else 1 / positive(seconds(diffusion, "diffusion"), "diffusion")
    physics, initialise = flag(physics, "physics"), flag(initialise, "initialise")
    if orography is True:
        raise InputError("orography must be a DataArray, a path, False, or None for the analysis's")
    ground = None if orography is None or orography is False else read_ground(orography)
    selection = mapping(select, "select", "{'time': '2005-01-23'}")
    given = read_atmosphere(
        analysis,
        mapping(names, "names", "{'u': 'U'}"),
        selection,
        flag(fill_below_ground, "fill_below_ground"),
        moist,
    )
    space = shared_space(shared_equations(truncation, column))
    start = Truncated(given, space, ground, is_flat=orography is False)
    states = start.states()

    frequency = space.equations.frequency(space.strongest_wind(space.spectra(states)))
    build = partial(
        Primitive,
        time_step=chosen_step(time_step, safe_step(frequency), STABILITY_LIMIT / frequency),
        diffusion=rate,
        physics=physics,
        orography=start.orography,
        land=(land := start.land() if physics else None),
    )
    model, attrs = build(truncation, column), start.attrs
    if initialise:
        states = initialised(space, model.scheme.ground, safe_step(frequency), states)
    if given.humidity is not None:
        column = Column(column.edges, is_moist=True)
        wet = shared_space(shared_equations(truncation, column))
        states, of_air = moistened(space, wet, states, given.humidity)
        sea, of_sea = sea_beneath(wet, states, land, given.sea) if physics else (None, {})
        model = build(truncation, column, sea=sea, latent_weight=latent_weight)
        attrs |= of_air | of_sea
    labels = given.u.isel(level=0, lat=0, lon=0, drop=True)
    rows = row_numbers(labels.drop_vars(idle_labels(labels, selection)))
    return write_flows(model, States(states, rows), "Primitive-equation flow", **attrs)


def _column(levels: int | Sequence[float]) -> Column:
    if not np.ndim(levels):
        return Column(usual_edges(whole_number(levels, "levels, as a count of layers,", 2)))
    given = np.asarray(levels)
    edges = (
        np.sort(given).astype(float)
        if given.dtype.kind in "iuf" and given.ndim == 1
        else np.zeros(0)
    )
    if (
        len(edges) < 3
        or not np.allclose(edges[[0, -1]], [0, 1], 0, 1e-6)
        or not np.diff(edges).min() > 1e-6
    ):
        raise InputError(
            "levels must be a count of layers, or three or more different edges in sigma from 0 "
            f"to 1, not {levels!r}"
        )
    return Column((0.0, *edges[1:-1].tolist(), 1.0))
