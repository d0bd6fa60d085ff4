"""Running the nonlinear model from labelled states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.conventions.dates import dated
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import about_mean, differing_constants, read_flows, write_flows
from xsv.labelled.flow.states import Labelled, States, pair_up, require_states, row_numbers
from xsv.linalg.operators import Array
from xsv.methods.dynamics.inputs import read_forcing, read_perturbations, refuse_forcing
from xsv.models.capabilities import FullModel

_MEMBERS_AT_ONCE = 8


class _Changes(NamedTuple):
    """How the members of a forecast differ from the plain forecast of the flow."""

    perturbations: States
    """What is added to the initial state."""

    tendencies: Array | None
    """The constant forcing that goes with each perturbation, if there is a forcing."""


def forecast(
    ds: xr.Dataset,
    time: Time | Sequence[Time] | None = None,
    perturbation: Labelled | None = None,
    *,
    times: Time | Sequence[Time] | None = None,
    forcing: Labelled | None = None,
) -> xr.Dataset:
    """Run the nonlinear model.

    Parameters
    ----------
    ds
        A flow, or any result that carries one. It may have extra dimensions.
    times
        How long to run. A list gives a dimension `lead_time`.
    perturbation
        What to add to the initial state, as for `propagate`. Extra dimensions broadcast. The
        result of `assimilate` with departures stands for its increment.
    forcing
        A constant tendency to add throughout: forcing vectors, their `perturbations`, or any fields
        with a coordinate `forcing_time`, over which the tendency sums to them.
    time
        Another name for `times`, which may be given by position.

    Returns
    -------
    xarray.Dataset
        The forecast `psi`, with its `lead_time`, its valid `time` and its
        `forecast_reference_time`. It is a flow in its turn.

    Examples
    --------
    >>> flow.sv.forecast(times=["24h", "48h"])["psi"].dims
    ('lead_time', 'level', 'lat', 'lon')
    """
    model, flows = read_flows(ds)
    clock = Clock(model)
    lengths = read_lengths(clock, times=times, time=time)
    changes = _read_changes(about_mean(model, flows), perturbation, forcing)
    warn_of_unused_increment(ds, model, changes.perturbations)

    # A member is one flow with one perturbation. The extra dimensions of the two broadcast.
    flow_of_member, change_of_member, members = pair_up(flows, changes.perturbations)
    if "lead_time" in members.dims:
        raise InputError("select one lead_time to forecast from")
    require_states(model, members.size * len(lengths), "fewer times or members, or a lazy ensemble")

    final = np.empty((members.size, len(lengths), flows.block.shape[1]))  # (member, time, element)
    with progress("forecast", "members", members.size) as tick:
        for index, state in enumerate(flows.block):
            model_of_flow = model.starting_from(state)
            members_of_flow = np.flatnonzero(flow_of_member == index)
            cuts = range(_MEMBERS_AT_ONCE, len(members_of_flow), _MEMBERS_AT_ONCE)
            for batch in np.split(members_of_flow, cuts):
                final[batch] = _run(model_of_flow, state, changes, change_of_member[batch], lengths)
                tick(len(batch))

    # If the flow is itself a forecast, the lead times count on from the flow's own.
    lead_time = clock.lead_time(np.add(lengths, clock.elapsed(flows.rows)))
    rows = members.drop_vars("lead_time", errors="ignore")
    rows = rows.expand_dims(lead_time=len(lengths), axis=-1).assign_coords(lead_time=lead_time)
    forecasts = States(final.reshape(rows.size, -1), row_numbers(rows))

    # The result is a flow, and so records the model in which to run on from it. A model may take
    # its forcing from the unperturbed state, and a perturbed forecast must then keep that forcing.
    if perturbation is None and forcing is None:
        models = [model]
    else:
        models = [model.starting_from(state).onward() for state in flows.block]
    result = write_flows(models[0], forecasts, "Forecast")
    result = result.assign(differing_constants(models, flows.rows))
    if np.ndim(either(times=times, time=time)) == 0:
        result = result.isel(lead_time=0)
    return finish(dated(result, flows.rows, clock), "Forecast")


def read_lengths(clock: Clock, **spellings: Time | Sequence[Time] | None) -> list[float]:
    """The lengths of some forecasts, from an argument `times` that has a second name too."""
    times = either(**spellings)
    if times is None:
        raise InputError("give the times of the forecast, such as times=['24h', '48h']")
    # A message about a wrong time calls the argument by the name that the user wrote.
    name = next(name for name, value in spellings.items() if value is not None)
    return clock.read_many(times, name)


def _read_changes(
    model: FullModel, perturbation: Labelled | None, forcing: Labelled | None
) -> _Changes:
    """The perturbations and the forcing, broadcast against each other."""
    if perturbation is None:
        perturbations = States.single(np.zeros(model.state.size))
    else:
        perturbations = read_perturbations(model, perturbation)
        refuse_forcing(perturbation)
    if forcing is None:
        return _Changes(perturbations, None)

    tendencies = read_forcing(model, forcing)
    which_perturbation, which_tendency, rows = pair_up(perturbations, tendencies)
    perturbations = States(perturbations.block[which_perturbation], rows)
    return _Changes(perturbations, tendencies.block[which_tendency])


def _run(
    model: FullModel, state: Array, changes: _Changes, chosen: Array, lengths: Sequence[float]
) -> Array:
    """Forecasts from one state with each of the chosen changes, by (member, time, element)."""
    starts = state + changes.perturbations.block[chosen]
    if changes.tendencies is None:
        return model.forecast(starts, lengths).swapaxes(0, 1)
    # A forced forecast takes one member at a time.
    return np.array(
        [
            model.forcing.forecast(start, lengths, tendency)
            for start, tendency in zip(starts, changes.tendencies[chosen], strict=True)
        ]
    )
