"""The whole chain from a flow and a verification region to a designed network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xsv.labelled.conventions.arguments import whole_number
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.positions import in_usual_units, usual_column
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
from xsv.models.capabilities import FullModel

_ROUTINE_SPACING = 1500.0
"""The km between the soundings of the default routine network."""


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
    """Choose where so many extra soundings most improve the forecast for a time and a region.

    The `routine` network is assimilated, `n` Hessian singular vectors are solved for, and `design`
    chooses among the `candidates` within the `area`. The first result has the vectors with their
    sensitivity, their target region and a copy of the design. The second is the designed network.
    """
    # What can be refused is refused before the long work.
    start = read_flow(flow)
    criterion = Criterion.read(start.model, time, region=region)
    whole_number(soundings, "the number of soundings")
    if candidates is not None:
        Observations.read(start.model, [candidates], date=start.date, deadline=criterion.time)

    if routine is None:
        routine = _default_routine(start.model)
    analysis_error = assimilate(background_error(flow), routine)
    svs = solve(flow, time, n, initial_norm=analysis_error, region=region, checkpoint=checkpoint)
    network = design(svs, candidates, soundings, within=area, spacing=spacing)
    summary = svs.assign(_design_variables(network))
    summary = summary.assign(sensitivity=sensitivity_map(svs), target=target_region(svs))
    return summary, network


def check_flight(flow: xr.Dataset, time: Time, n: int, flight: Mapping[str, Any]) -> None:
    """Refuse, before the long work, the arguments in `flight` that `plan_flight` would refuse."""
    start = read_flow(flow)
    options = dict(flight)
    sonde_profile(start.model, None, options.pop("ceiling"))
    deadline = Clock(start.model).read(time)
    base = options.pop("base")
    reach = options.pop("range")
    read_mission(start, deadline, base, reach, n, **options)


def _default_routine(model: FullModel) -> xr.Dataset:
    """Soundings spread evenly along a channel, or over the globe on the model's levels."""
    for axis in geometry.horizontal(model):
        if usual_column(axis) == "x" and axis.bounds:
            return sounding_grid(_ROUTINE_SPACING, x=axis.bounds)
    vertical = geometry.sounding_axis(model.levels.observer())
    if vertical is None:
        return sounding_grid(_ROUTINE_SPACING)
    return sounding_grid(_ROUTINE_SPACING, levels=in_usual_units(vertical, vertical.values))


def _design_variables(network: xr.Dataset) -> dict[str, xr.Variable]:
    """The columns of a design under names of their own, to be stored beside the vectors."""
    variables = {}
    for name, column in network.variables.items():
        if column.dims != ("obs",):
            continue
        # With a standard name, a column could be taken for one of the vectors' own coordinates.
        attrs = {key: value for key, value in column.attrs.items() if key in ("long_name", "units")}
        variables[f"design_{name}"] = xr.Variable("design_obs", column.values, attrs)
    return variables
