"""The whole chain from a flow and a verification region to a designed network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.networks.observations import Observations
from xsv.labelled.optimals.criteria import Criterion
from xsv.labelled.space import geometry
from xsv.labelled.space.regions import Region
from xsv.methods.assimilation.assimilate import assimilate
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.targeting.design import design
from xsv.methods.targeting.flight.arguments import read_mission, sonde_profile
from xsv.methods.targeting.sensitivity import sensitivity_map, target_region
from xsv.methods.vectors.solve import solve

_ROUTINE_SPACING = 1500.0


def plan_campaign(
    flow: xr.Dataset,
    time: Time,
    region: Region,
    soundings: int,
    *,
    n: int,
    routine: xr.Dataset | None,
    candidates: xr.Dataset | None,
    area: Region | None,
    spacing: float | None,
    checkpoint: Path,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Hessian singular vectors with their sensitivity, target and design; and the design alone."""
    # What can be refused is refused before the long work.
    model = read_flow(flow).model
    Criterion.read(model, time, region=region)
    whole_number(soundings, "the number of soundings")
    if candidates is not None:
        Observations.read(model, [candidates], date=read_flow(flow).date)

    if routine is None:
        channel = next((a.bounds for a in geometry.horizontal(model) if a.name == "x"), None)
        upright = geometry.sounding_axis(model.levels.observer())
        levels = None if upright is None or channel else upright.values
        routine = sounding_grid(_ROUTINE_SPACING, x=channel, levels=levels)
    analysis_error = assimilate(background_error(flow), routine)
    svs = solve(flow, time, n, initial_norm=analysis_error, region=region, checkpoint=checkpoint)
    network = design(svs, candidates, soundings, area=area, spacing=spacing)
    chosen = {
        f"design_{name}": xr.Variable("design_obs", column.values, _plain(column))
        for name, column in network.variables.items()
        if column.dims == ("obs",)
    }
    return svs.assign(chosen).assign(
        sensitivity=sensitivity_map(svs), target=target_region(svs)
    ), network


def check_flight(flow: xr.Dataset, time: Time, n: int, flight: Mapping[str, Any]) -> None:
    """Refuse, before the long work, a flight that `plan_flight` would."""
    start, options = read_flow(flow), dict(flight)
    sonde_profile(start.model, None, options.pop("ceiling"))
    read_mission(
        start,
        Clock(start.model).read(time),
        options.pop("base"),
        options.pop("range"),
        n,
        **options,
    )


def _plain(column: xr.Variable) -> dict[str, str]:
    return {key: value for key, value in column.attrs.items() if key in ("long_name", "units")}
