"""Flows of the primitive equations."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike
from xsv._limits import require_memory
from xsv.errors import InputError
from xsv.files.gridded.atmosphere import read_atmosphere
from xsv.files.gridded.joining import without_grid
from xsv.files.gridded.sources import Analysis
from xsv.files.gridded.surface import Ground, read_given_ground
from xsv.files.gridded.winds import idle_labels
from xsv.flows.primitive.fitting import dry_start, highest_level_used, land_fraction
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
        comes from balance with the wind, and a warning says so. An analysis on model levels keeps
        its own surface pressure, and should come with its orography. Fields that contradict one
        another draw a warning or an error.
    truncation
        The largest total wavenumber.
    levels
        The number of layers, which are thinnest at the ground; or their edges in sigma, 0 to 1.
    time_step
        By default it is chosen from the winds.
    orography
        The height or geopotential of the ground on any global grid, or a file with it and perhaps
        a land mask; False for a flat earth. By default it is the analysis's own, or follows from
        its surface pressure and geopotential, or else the earth is flat. On model levels, mountains
        that show only in the surface pressure get their height from balance, with a warning.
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
    truncation = whole_number(truncation, "truncation", 2)
    column = _column(levels)
    moist = flag(moist, "moist")
    latent_weight = positive(latent_weight, "latent_weight")
    if latent_weight != 1 and not moist:
        raise InputError("latent_weight applies only with moist=True")
    require_memory(
        40 * truncation**3 + 600 * (len(column) + 20) * truncation**2,
        task=f"T{truncation} with {len(column)} layers",
        remedy="lower the truncation",
    )
    diffusion_rate = _diffusion_rate(diffusion)
    physics = flag(physics, "physics")
    initialise = flag(initialise, "initialise")
    given_ground = _given_ground(orography)
    selection = mapping(select, "select", "{'time': '2005-01-23'}")
    overrides = mapping(names, "names", "{'u': 'U'}")
    fill = flag(fill_below_ground, "fill_below_ground")

    # Every flow begins as a dry one.
    top = highest_level_used(column)
    atmosphere = read_atmosphere(analysis, overrides, selection, top=top, fill=fill, moist=moist)
    space = shared_space(shared_equations(truncation, column))
    start = dry_start(atmosphere, space, given_ground, is_flat=orography is False)
    states = start.states
    attrs = dict(start.attrs)
    land = land_fraction(atmosphere, given_ground, truncation) if physics else None

    frequency = space.equations.frequency(space.strongest_wind(space.spectra(states)))
    model_with = partial(
        Primitive,
        truncation,
        time_step=chosen_step(
            time_step, safe=safe_step(frequency), limit=STABILITY_LIMIT / frequency
        ),
        diffusion=diffusion_rate,
        physics=physics,
        orography=start.surface.orography.heights,
        land=land,
    )
    model = model_with(column)
    if initialise:
        states = initialised(space, model.scheme.ground, safe_step(frequency), states)

    if atmosphere.humidity is not None:
        moist_column = Column(column.edges, is_moist=True)
        moist_space = shared_space(shared_equations(truncation, moist_column))
        states, humidity_attrs = moistened(
            space, moist_space, states, atmosphere.humidity, start.surface
        )
        attrs |= humidity_attrs
        sea = None
        if physics:
            sea, sea_attrs = sea_beneath(moist_space, states, land, atmosphere.sea)
            attrs |= sea_attrs
        model = model_with(moist_column, sea=sea, latent_weight=latent_weight)

    cases = without_grid(atmosphere.u)
    rows = row_numbers(cases.drop_vars(idle_labels(cases, selection)))
    return write_flows(model, States(states, rows), "Primitive-equation flow", **attrs)


def _column(levels: int | Sequence[float]) -> Column:
    """The layers that the argument `levels` asks for, by their count or by their edges."""
    if np.ndim(levels) == 0:
        return Column(usual_edges(whole_number(levels, "levels, as a count of layers,", 2)))

    refusal = InputError(
        "levels must be a count of layers, or three or more different edges in sigma from 0 "
        f"to 1, not {levels!r}"
    )
    edges = np.asarray(levels)
    if edges.dtype.kind not in "iuf" or edges.ndim != 1 or len(edges) < 3:
        raise refusal
    edges = np.sort(edges).astype(float)
    spans_column = np.allclose(edges[[0, -1]], [0, 1], rtol=0, atol=1e-6)
    are_different = np.diff(edges).min() > 1e-6
    if not (spans_column and are_different):
        raise refusal
    return Column((0.0, *edges[1:-1].tolist(), 1.0))


def _diffusion_rate(diffusion: Time | None) -> float:
    """The rate in s-1, from the e-folding time."""
    if diffusion is None:
        return 0.0
    return 1 / positive(seconds(diffusion, "diffusion"), "diffusion")


def _given_ground(orography: xr.DataArray | PathLike | bool | None) -> Ground:
    """What the argument `orography` holds. None and False hold nothing."""
    if orography is True:
        raise InputError("orography must be a DataArray, a path, False, or None for the analysis's")
    if orography is None or orography is False:
        return Ground()
    return read_given_ground(orography)
