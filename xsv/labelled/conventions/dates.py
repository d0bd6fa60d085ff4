"""The labels of a forecast: when it starts, how long it has run, and when it is valid."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.labelled.conventions.records import ELAPSED, EVOLVED_FOR, FLOW_LEAD, MODEL
from xsv.labelled.conventions.roles import is_date
from xsv.labelled.conventions.times import MONTH, Clock

START = "forecast_reference_time"
VALID = "valid_time"

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def dated(forecast: _Labelled, origin: xr.Dataset | xr.DataArray, clock: Clock) -> _Labelled:
    """Label forecasts from the flow `origin` with their start, and with when they are valid.

    As a rule `time` becomes the valid time. But forecasts from several dates to several leads have
    a table of valid times, which the dimension `time` cannot hold. The table is then `valid_time`.
    """
    start_label, seconds_in_unit = start_of(origin), _seconds_in_unit(clock)
    if start_label is None or seconds_in_unit is None:
        return forecast

    start = start_label.copy()
    seconds = xr.Variable(forecast["lead_time"].dims, seconds_in_unit * clock.elapsed(forecast))
    valid = _later_by(start, seconds)
    valid.attrs = {**start_label.attrs, "standard_name": "time", "long_name": "time"}
    start.attrs = {
        **start_label.attrs,
        "standard_name": START,
        "long_name": "start of the forecast",
    }

    forecast = forecast.drop_vars([START, VALID], errors="ignore")
    if "time" in forecast.dims and start.dims != ("time",):  # `time` is a dimension of the user's
        return forecast.assign_coords({START: start, VALID: valid})
    if "time" in forecast.dims and valid.dims != ("time",):  # several dates and several leads
        return forecast.assign_coords({"time": start, VALID: valid})
    return forecast.assign_coords({"time": valid, START: start})


def start_of(states: xr.Dataset | xr.DataArray) -> xr.Variable | None:
    """The dates from which the lead times of some states count, if they have any."""
    # States that have a lead are a forecast, and their own start counts. Any other states are the
    # start, even if another model has forecast them.
    return _dates_under(states, START if "lead_time" in states.coords else VALID)


def date_of(flows: xr.Dataset | xr.DataArray) -> xr.Variable | None:
    """The dates of the flows that a Dataset is or carries, if it has any."""
    return _dates_under(flows, VALID)


def valid_dates(states: xr.DataArray) -> xr.Variable | None:
    """When some whole states, or their differences, are valid; None if they do not say."""
    if "lead_time" in states.coords and not {START, VALID} & set(states.coords):
        return None  # a model without a unit of time leaves `time` at the start
    return date_of(states)


def _dates_under(states: xr.Dataset | xr.DataArray, name: str) -> xr.Variable | None:
    """The label `name`, or else `time`, if it holds dates."""
    for candidate in (name, "time"):
        if candidate in states.coords:
            label = states.coords[candidate].variable.to_base_variable()
            return label if is_date(label) else None
    return None


def without_single_dates(rows: xr.DataArray) -> xr.DataArray:
    """Labels less any one date or lead time, which gives way to that of the flow in a result."""
    names = [name for name in ("time", "lead_time", START, VALID) if name in rows.coords]
    return rows.drop_vars([name for name in names if rows[name].ndim == 0])


def stamped(result: xr.Dataset, flow_lead: float, length: float | None = None) -> xr.Dataset:
    """Evolved perturbations that say when they are valid.

    They hold `length` after a flow whose own lead time is `flow_lead`. Without a length, their
    `lead_time` counts from that flow.
    """
    record = result.variables[MODEL].copy(deep=False)
    record.attrs = {**record.attrs, FLOW_LEAD: float(flow_lead)}
    if length is not None:
        record.attrs[EVOLVED_FOR] = float(length)
        result = result.assign_attrs({ELAPSED: length})
    return result.assign_coords({MODEL: record})


def stamped_like(result: xr.Dataset, source: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Perturbations that are valid when those are from which they were made."""
    if not is_stamped(source):
        return result
    stamp = _stamp(source)
    return stamped(result, stamp[FLOW_LEAD], stamp.get(EVOLVED_FOR))


def is_stamped(source: xr.Dataset | xr.DataArray) -> bool:
    """Whether some fields are evolved perturbations, whose date is that of their flow."""
    return FLOW_LEAD in _stamp(source)


def _stamp(source: xr.Dataset | xr.DataArray) -> dict[Any, Any]:
    return source.coords[MODEL].attrs if MODEL in source.coords else {}


def lead_of_flow(ds: xr.Dataset, clock: Clock) -> float:
    """The lead time of the flow that a Dataset is or carries; the least, if it has several."""
    return float(_stamp(ds).get(FLOW_LEAD, np.min(clock.elapsed(ds))))


def age(source: xr.Dataset | xr.DataArray, rows: xr.DataArray, clock: Clock) -> xr.Variable:
    """How long after the start of their forecast some perturbations are valid, in model time.

    `rows` has the labels of the perturbations in `source`.
    """
    stamp = _stamp(source)
    dims = rows["lead_time"].dims if "lead_time" in rows.coords else ()
    lead_time = xr.Variable(dims, clock.elapsed(rows))
    if FLOW_LEAD not in stamp:
        # Older files have only the global attribute.
        return lead_time + (0.0 if dims else source.attrs.get(ELAPSED, 0.0))
    # A user may have joined several times along `lead_time`, and the stamp is then the first's.
    if EVOLVED_FOR in stamp and not dims:
        return xr.Variable((), stamp[FLOW_LEAD] + stamp[EVOLVED_FOR])
    return lead_time + stamp[FLOW_LEAD]


def seconds_between(earlier: xr.Variable, later: xr.Variable) -> xr.Variable:
    """The seconds from each of some dates to each of some others."""
    sizes = {**earlier.sizes, **later.sizes}
    first, second = earlier.set_dims(sizes).values, later.set_dims(sizes).values
    try:
        spans = np.asarray(second - first).astype("timedelta64[us]")
    except TypeError:
        raise InputError(
            "the dates of the two Datasets are in different calendars; see convert_calendar"
        ) from None
    return xr.Variable(tuple(sizes), spans / np.timedelta64(1, "s"))


def coincide(first: xr.Variable, second: xr.Variable, clock: Clock) -> xr.Variable:
    """Whether each of some dates is each of some others."""
    # A model that counts in months takes them all as equally long, and the calendar does not.
    counts_months = (_seconds_in_unit(clock) or 0) > 0.99 * MONTH
    tolerance = MONTH / 3 if counts_months else 1.0
    return abs(seconds_between(first, second)) <= tolerance


def later_by(date: xr.Variable, length: float, clock: Clock) -> xr.Variable | None:
    """A date plus a length of model time, or None if the model has no unit of time."""
    seconds_in_unit = _seconds_in_unit(clock)
    if seconds_in_unit is None:
        return None
    return _later_by(date, xr.Variable((), seconds_in_unit * length))


def in_words(dates: Any) -> str:
    """One date, or the range of several, for a message."""
    first, last = (str(date)[:16] for date in np.sort(dates, axis=None)[[0, -1]])
    return first if first == last else f"{first} to {last}"


def _seconds_in_unit(clock: Clock) -> float | None:
    return 1.0 if clock.model.traits.is_dimensional else clock.model.time_unit


def _later_by(start: xr.Variable, seconds: xr.Variable) -> xr.Variable:
    """Each of some dates plus each of some numbers of seconds."""
    sizes = {**start.sizes, **seconds.sizes}
    microseconds = np.asarray(np.round(1e6 * seconds.set_dims(sizes).values), "int64")
    spans = microseconds.astype("timedelta64[us]")
    if start.dtype.kind != "M":  # the dates of other calendars add Python's timedeltas
        spans = spans.astype(object)
    return xr.Variable(tuple(sizes), np.asarray(start.set_dims(sizes).values + spans))


def since(dates: Any, date: Any, what: str) -> Any:
    """How long after a flow's `date` some other `dates` are. `what` names them in messages."""
    if not isinstance(date, np.datetime64):
        raise InputError(
            f"{what} are dated, and the flow has no one date in the usual calendar to set them "
            "against; give it one with .assign_coords(time=...), or give times such as '6h'"
        )
    if np.isnat(dates).any():
        raise InputError(f"some of {what} have a date and others have none")
    if (dates < date).any():
        earliest = np.datetime_as_string(np.min(dates), "s")
        flow_date = np.datetime_as_string(date, "s")
        raise InputError(
            f"{what} begin at {earliest}, before the flow's date, {flow_date}; start from an "
            "earlier analysis, or count them as made at its time with network.drop_vars('time')"
        )
    return dates - date
