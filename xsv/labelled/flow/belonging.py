"""The one check through which a method reads a second Dataset beside its flow.

It asks three things of the Dataset, and converts or refuses what does not belong with the flow.

- What is it: whole states, perturbations or a gradient? `read_as` refuses the wrong one.
- On what ground does it stand? `read_as` moves whole states to the flow's orography.
- When is it valid? `leads_after` tells, and `at_dates_of` and `at_lead` match by date.
"""

from collections.abc import Collection
from enum import Enum

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions import dates
from xsv.labelled.conventions.records import GRADIENT, GROUND, MODEL, WHOLE
from xsv.labelled.conventions.times import Clock
from xsv.labelled.flow.comparing import same_ground
from xsv.labelled.flow.flow import Flow, is_flow, read_flows
from xsv.labelled.flow.regridding import transfer
from xsv.labelled.flow.states import Labelled, States, read_states, read_values, row_numbers
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

INCREMENT_SUFFIX = "_increment"

_LOG_PRESSURES = (10.0, 12.0)
"""The range of ln pₛ in any atmosphere: from 220 to 1600 hPa."""

_LARGEST_WEATHER = 0.15
"""No weather changes ln pₛ by as much, which is about 140 hPa. Only other ground does."""

_SAME_GROUND = 0.5  # m

_LEAST_SHARE_OF_FLOW = 0.2
"""Fields that are smaller than this share of the flow are no state of the same atmosphere."""

_IS_WHOLE = (
    "is a whole state, and this needs a perturbation; subtract the flow, as in state - flow, or "
    "see the state's own values with state.sv.fields()"
)


class Nature(Enum):
    """What some fields are. Each value is the nature in words, for a message."""

    WHOLE = "a whole state"
    PERTURBATION = "a perturbation"
    GRADIENT = "a gradient"


AS_PERTURBATIONS = (Nature.PERTURBATION,)
AS_WHOLE_STATES = (Nature.WHOLE,)
AS_EITHER = (Nature.WHOLE, Nature.PERTURBATION)


def read_as(
    wanted: Collection[Nature],
    model: FullModel,
    source: Labelled,
    what: str,
    suffix: str = "",
    *,
    quietly: bool = False,
) -> States:
    """Fields as the model's states, if they have a wanted nature or their nature cannot be told.

    Whole states are moved to the model's ground. The other arguments are those of `read_states`.
    """
    states = read_states(model, source, what, suffix, quietly=quietly)
    nature = nature_of(model, source, states)
    if nature is not None and nature not in wanted:
        _object_to(nature, wanted, model, what)
    if not model.levels.follow_surface or not isinstance(source, xr.Dataset):
        return states
    if nature is Nature.WHOLE:
        return _on_ground_of(model, source, states, what)
    _refuse_difference_of_grounds(source, what)
    return states


def read_gradients(
    model: FullModel, source: Labelled, what: str, suffix: str = "", *, or_whole: bool = False
) -> States:
    """A gradient's values on the grid, which must not be fitted to the model's state."""
    values = read_values(model, source, what, suffix)
    if not or_whole and nature_of(model, source, values.mapped(model.from_grid)) is Nature.WHOLE:
        raise InputError(
            f"{what} is a whole state, and this needs the gradient of some aspect of a forecast, "
            "such as a forecast error or the result of flow.sv.adjoint"
        )
    if model.levels.follow_surface and isinstance(source, xr.Dataset):
        _refuse_difference_of_grounds(source, what)
    return values


# What it is


def nature_of(model: FullModel, source: Labelled, states: States) -> Nature | None:
    """The nature of a Dataset whose fields are `states`, or None if nothing tells.

    The mark of a whole state proves little, since users make perturbations by overwriting a copy
    of a flow. So a whole state is known by its values.
    """
    # Any arithmetic changes this mark. A user who scales a gradient means to make a step of it.
    if isinstance(source, xr.Dataset) and GRADIENT in source and (source[GRADIENT] == 1).all():
        return Nature.GRADIENT
    if model.levels.follow_surface:
        lowest, highest = _LOG_PRESSURES
        log_pressure = model.fields["log_surface_pressure"](states.block)
        is_atmosphere = ((lowest < log_pressure) & (log_pressure < highest)).all(axis=(1, 2))
        return Nature.WHOLE if is_atmosphere.any() else Nature.PERTURBATION
    if model.traits.is_linear:  # its states are perturbations, as the waves of an Eady flow are
        return None
    if _carries_flow(source, model) or _is_difference(source):
        return Nature.PERTURBATION
    return _nature_by_size(model, source, states.block)


def _nature_by_size(model: FullModel, source: Labelled, block: Array) -> Nature | None:
    """The nature of some states, from how near they lie to the model's basic state."""
    flow_size = np.linalg.norm(model.state)
    if not flow_size:
        return None
    sizes = np.linalg.norm(block, axis=1) / flow_size
    distances = np.linalg.norm(block - model.state, axis=1) / flow_size
    if not model.traits.is_dimensional:
        # The states of a user's model may be of any size, so only the flow itself is known.
        is_the_flow = MODEL in source.coords and (distances < 1e-6).any()
        return Nature.WHOLE if is_the_flow else None

    # Another day's atmosphere has much the same jets: it is nearer to this flow than to rest.
    reach = 1.0 if isinstance(source, xr.Dataset) and WHOLE in source else 0.5
    if (distances < np.minimum(sizes, reach)).any():
        return Nature.WHOLE
    return Nature.PERTURBATION if (sizes < _LEAST_SHARE_OF_FLOW).all() else None


def _carries_flow(source: Labelled, model: FullModel) -> bool:
    return isinstance(source, xr.Dataset) and not is_flow(source, model)


def _is_difference(source: Labelled) -> bool:
    """Whether a Dataset is one flow less another."""
    return isinstance(source, xr.Dataset) and WHOLE in source and not source[WHOLE].any()


def _object_to(nature: Nature, wanted: Collection[Nature], model: FullModel, what: str) -> None:
    """Refuse fields of the wrong nature. A gradient is still a direction, and draws a warning."""
    if nature is Nature.WHOLE:
        raise InputError(f"{what} {_IS_WHOLE}")
    if Nature.PERTURBATION not in wanted:
        raise InputError(
            f"{what} is {nature.value}, and this needs a whole state; "
            "flow.sv.forecast(times, perturbation) makes one"
        )
    if model.traits.is_dimensional:
        warn(
            f"{what} is a gradient, and is read as if it had the units of a perturbation; use its "
            "own variables, or make a perturbation with adjoint(..., norm='energy')"
        )


def object_to_linear_map(states: States, what: str) -> None:
    """Refuse a whole state where a map is right only for changes. Members draw a warning."""
    if len(states.block) == 1:
        raise InputError(f"{what} {_IS_WHOLE}")
    warn(f"only the differences between these values are right: {what} {_IS_WHOLE}")


def holds_increment(ds: object, model: FullModel) -> bool:
    """Whether something is the result of `assimilate` with departures."""
    names = [name + INCREMENT_SUFFIX for name in model.variables]
    return isinstance(ds, xr.Dataset) and all(name in ds for name in names)


def warn_of_unused_increment(ds: xr.Dataset, model: FullModel, added: States | None = None) -> None:
    """Warn that a method runs the flow of an analysis, which is the background.

    There is no need to if the perturbations that are `added` to the flow are the increments.
    """
    if not holds_increment(ds, model):
        return
    increments = read_states(model, ds, "the increment", INCREMENT_SUFFIX, quietly=True).block
    if added is not None and added.block.shape == increments.shape:
        miss = np.linalg.norm(added.block - increments)
        if miss <= 1e-5 * np.linalg.norm(increments):
            return
    warn(
        "this uses the background, without the analysis increment; the analysed flow is "
        "analysis.sv.forecast('0h', perturbation=analysis)"
    )


# On what ground it stands


def _on_ground_of(model: FullModel, source: xr.Dataset, states: States, what: str) -> States:
    """Whole states on sigma levels, with the surface pressure that suits the model's orography."""
    if _states_its_ground(source, model):
        source_model, originals = read_flows(source)
        is_drier = len(source_model.variables) < len(model.variables)
        if is_drier:
            warn(
                f"{what} is dry and the model is moist, so its humidity counts as zero and its "
                "heights come out too low; make it with moist=True"
            )
        if same_ground(source_model, model):
            return states
        # A dry state has no humidity to move, so the move is made in the dry model.
        target = model.moisture.dry_model() if is_drier else model
        block = target.levels.adopted(source_model, originals.block, states.block)
        if is_drier and (to_moist := transfer(target, model)):
            block = to_moist(block)
        return States(block, states.rows)

    log_pressure = model.fields["log_surface_pressure"]
    gap = np.abs(log_pressure(states.block - model.state)).max(initial=0)
    if model.state.any() and gap > _LARGEST_WEATHER:
        raise InputError(
            f"the surface pressure of {what} is up to {100 * gap:.0f} % from the flow's, as on "
            "other orography; pass the whole Dataset, whose orography lets it be converted"
        )
    return states


def _states_its_ground(source: xr.Dataset, model: FullModel) -> bool:
    """Whether a Dataset is a flow of the model's kind that has lost none of its constants."""
    if MODEL not in source.coords or source[MODEL].attrs.get("model") != model.name:
        return False
    try:
        read_flows(source)
    except InputError:
        return False
    return is_flow(source, model)


def _refuse_difference_of_grounds(source: xr.Dataset, what: str) -> None:
    """Refuse the difference of two flows whose sigma levels lie at different heights."""
    if not _is_difference(source):
        return
    # Subtracting the flows has subtracted their grounds too. A flat flow has only the first name.
    gaps = [float(abs(source[name]).max()) for name in (GROUND, "orography") if name in source]
    if max(gaps, default=0) > _SAME_GROUND:
        raise InputError(
            f"{what} is the difference of two flows whose orography differs by {max(gaps):.0f} m "
            "or more; bring them to one ground first, as in forecast - flow.sv.regrid(truth)"
        )


# When it is valid


def leads_after(ds: xr.Dataset, model: FullModel, source: Labelled, states: States) -> Array:
    """How long after the flow of `ds` each of some perturbations is valid, in model time.

    A perturbation that does not say when it is valid belongs to the time of the flow.
    """
    clock = Clock(model)
    ages = dates.age(source, states.rows, clock)
    start, flow_date = dates.start_of(states.rows), dates.date_of(ds)
    if model.traits.is_dimensional and start is not None and flow_date is not None:
        passed = dates.seconds_between(start, flow_date.min())
    else:
        passed = xr.Variable((), dates.lead_of_flow(ds, clock))
    # The time that had passed by the flow's date is no part of the lead.
    leads = (ages - passed.clip(min=0)).clip(min=0)
    return leads.set_dims(dict(states.rows.sizes)).values.ravel()


def warn_if_later(ds: xr.Dataset, model: FullModel, source: Labelled, states: States) -> None:
    """Warn if perturbations of a later time are about to be taken as initial ones."""
    leads = leads_after(ds, model, source, states)
    if leads.size and leads.min() > 0 and not model.running.is_steady:
        lead = Clock(model).words(leads.min())
        warn(
            f"the perturbation is valid {lead} after the flow, and is applied at the flow's own "
            f"time; to carry it on, call this on the flow's forecast for {lead}"
        )


def at_dates_of(members: States, truth: States, clock: Clock) -> States:
    """The true states that are valid when some forecasts are, along the forecasts' dimensions."""
    wanted, offered = dates.valid_dates(members.rows), dates.valid_dates(truth.rows)
    if wanted is None or offered is None:
        return truth

    if offered.ndim == 1 and len(np.unique(offered.values)) == offered.size:
        is_match = dates.coincide(wanted, xr.Variable("_offered", offered.values), clock)
        is_found = is_match.any("_offered")
        chosen = {offered.dims[0]: is_match.argmax("_offered")}
    elif all(wanted.sizes.get(dim, size) == size for dim, size in offered.sizes.items()):
        is_found, chosen = dates.coincide(wanted, offered, clock), {}
    else:
        return truth  # whose labels differ from the members', which `pair_up` refuses
    if not is_found.all():
        missing = wanted.set_dims(dict(is_found.sizes)).values[~is_found.values]
        raise InputError(
            "the truth and the ensemble have different lead times or dates: the truth is valid at "
            f"{dates.in_words(offered.values)}, and is needed at {dates.in_words(missing)}; select "
            "the lead times that have a truth, or drop a date that is wrong"
        )
    if not chosen:
        return _undated(truth)

    numbers = truth.rows.variable.isel(chosen)
    labels = {}
    for dim in numbers.dims:
        owner = members.rows if dim in wanted.dims else truth.rows
        if dim in owner.coords:
            labels[dim] = owner[dim].variable
    return States(truth.block[numbers.values.ravel()], row_numbers(xr.DataArray(numbers, labels)))


def at_lead(flow: Flow, lead: float, source: Labelled, errors: States, what: str) -> States:
    """Forecast errors that should be valid `lead` after a flow, picked by date if need be."""
    clock, rows = Clock(flow.model), errors.rows
    flow_labels = xr.Dataset(coords=flow.labels)
    ages = dates.age(source, rows, clock)
    # If the flow is itself a forecast, an error's lead time may count from either start.
    right_ages = [lead, lead + clock.elapsed(flow_labels)]
    is_wrong = ~np.isclose(ages.values[..., None], right_ages).any(axis=-1)
    if is_wrong.any() and ("lead_time" in rows.coords or ages.any()):
        warn(
            f"{what} has a lead time of {clock.words(ages.values[is_wrong][0])}, and the vectors "
            f"are optimised for {clock.words(lead)}"
        )
        return errors

    # Only a difference of states has a date of its own. Other fields have that of their flow.
    is_dated = _is_difference(source) or dates.START in rows.coords
    flow_date = dates.date_of(flow_labels)
    if not is_dated or flow_date is None or flow.model.running.is_steady:
        return errors
    if _carries_flow(source, flow.model) or dates.is_stamped(source):
        return errors
    return _valid_at(dates.later_by(flow_date, lead, clock), source, errors, clock, what)


def _valid_at(
    date: xr.Variable | None, source: Labelled, errors: States, clock: Clock, what: str
) -> States:
    """The differences of states that are valid at a date."""
    rows = errors.rows
    offered = dates.valid_dates(rows)
    if date is None:
        return errors
    if offered is None:
        # xarray drops a label on which the two sides of a subtraction disagree.
        if dates.START in rows.coords and not {"time", dates.VALID} & set(rows.coords):
            raise InputError(
                f"{what} has lost its `time`, as the difference of states of two dates does; "
                f"subtract the truth that is valid at {dates.in_words(date.values)}"
            )
        return errors

    is_match = dates.coincide(offered, date, clock)
    if is_match.all():
        return errors
    mismatch = (
        f"{what} is valid at {dates.in_words(offered.values)}, and the vectors at "
        f"{dates.in_words(date.values)}"
    )
    if not is_match.any():
        raise InputError(f"{mismatch}; to use it anyway, drop its labels: .reset_coords(drop=True)")
    is_one_forecast = dates.START in rows.coords and rows[dates.START].ndim == 0
    if not is_one_forecast or offered.ndim > 1:
        warn(f"{mismatch}; select the error of that date")
        return errors
    # One forecast less a series of analyses is an error only at the forecast's own date.
    chosen = rows.isel({offered.dims[0]: int(is_match.values.argmax())})
    return States(errors.block[chosen.values.ravel()], row_numbers(chosen))


def _undated(states: States) -> States:
    return States(states.block, dates.without_single_dates(states.rows))
