"""A forecast's start, lead and valid time, whatever a file calls them.

These are the three roles that a time can have. A file states one, two or all three of them, and
the rest follow from start + lead = valid time. An analysis has only a valid time.
"""

import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.roles import coordinates_with_role, is_date
from xsv.labelled.conventions.units import unit_factor

START = "forecast_reference_time"
LEAD = "forecast_period"
VALID = "valid_time"
TIME_ROLES = (VALID, START, LEAD)

_USUAL_NAMES = {
    START: (
        START,
        "reference_time",
        "reftime",
        "init",
        "init_time",
        "initial_time",
        "initial_time0_hours",
        "initialization_time",
        "start",
        "start_time",
        "base_time",
    ),
    LEAD: (
        LEAD,
        "step",
        "prediction_timedelta",
        "lead_time",
        "leadtime",
        "lead",
        "forecast_time",
        "forecast_time0",
        "forecast_hour",
        "fhr",
        "time_offset",
    ),
    VALID: (VALID, "validtime", "datetime", "verification_time"),
}
_LEADS_IN_HOURS = ("forecast_hour", "fhr")
HOUR = 3600.0


def time_role_of(name: object) -> str | None:
    """The role that a name usually has: `START`, `LEAD`, `VALID` or none."""
    for role, names in _USUAL_NAMES.items():
        if str(name).lower() in names:
            return role
    return None


@dataclass(frozen=True)
class Times:
    """The start, the lead and the valid time of a field, as far as they are known.

    Attributes
    ----------
    labels
        For each role, the times. Those that the file leaves out are derived from the others.
    names
        For each role that the file states, the name that it has there.
    unit
        If the file stores its lead as plain numbers, the seconds that they count.
    """

    labels: Mapping[str, xr.Variable]
    names: Mapping[str, str]
    unit: float | None

    @classmethod
    def read(cls, labels: Mapping[str, xr.Variable]) -> "Times":
        """From a field's decoded labels, with the attributes that the file gave them."""
        dates = {name: label for name, label in labels.items() if is_date(label)}
        if not dates:  # a lead means nothing without a date
            return cls({}, {}, None)
        names = _dates_with_stated_roles(dates)
        lead = _find_lead(labels, is_needed=VALID not in names)
        if lead is not None:
            names[LEAD] = lead.name

        # A date that does not say what it is fills whichever role is still open.
        plain_date = _plain_date(dates, names)
        if plain_date is not None:
            if VALID in names:
                names.setdefault(START, plain_date)
            elif START in names or lead is None or _is_valid_time(dates[plain_date], lead):
                names[VALID] = plain_date
            else:
                names[START] = plain_date

        stated = {role: labels[name].to_base_variable() for role, name in names.items()}
        return cls(_completed(stated, lead), names, None if lead is None else lead.unit)


class _Lead(NamedTuple):
    name: str
    timedeltas: xr.Variable
    unit: float | None  # in seconds, if the file has plain numbers


def _dates_with_stated_roles(dates: Mapping[str, xr.Variable]) -> dict[str, str]:
    """The names of the start and of the valid time, where a name or a standard name tells."""
    names = {}
    for role in (START, VALID):
        by_name = [name for name in dates if time_role_of(name) == role]
        by_standard_name = [
            name for name, date in dates.items() if date.attrs.get("standard_name") == role
        ]
        candidates = by_name or by_standard_name
        if candidates:
            names[role] = candidates[-1]
    return names


def _plain_date(dates: Mapping[str, xr.Variable], names: Mapping[str, str]) -> str | None:
    """The name of the file's time coordinate, if that has no role yet."""
    unassigned: dict[Hashable, xr.Variable] = {
        name: date for name, date in dates.items() if name not in names.values()
    }
    if "time" in unassigned:
        return "time"
    candidates = coordinates_with_role(unassigned, "time") or list(map(str, unassigned))
    if len(candidates) != 1:
        return None
    # Outside a forecast, a dimension of dates is a dimension like any other, and keeps its name.
    is_forecast = bool(names)
    if is_forecast or dates[candidates[0]].size == 1:
        return candidates[0]
    return None


def _find_lead(labels: Mapping[str, xr.Variable], *, is_needed: bool) -> _Lead | None:
    """The first label that is a lead: any timedeltas, or numbers that are named as a lead.

    Numbers without a unit of time are passed over, with a warning if the valid time needs them.
    """
    for name, label in labels.items():
        if label.dtype.kind == "m":
            return _Lead(name, label.to_base_variable().astype("m8[ns]"), None)
        is_named_lead = LEAD in (time_role_of(name), label.attrs.get("standard_name"))
        if not is_named_lead or label.dtype.kind not in "iuf":
            continue
        unit = _seconds_in_unit(name, label)
        if unit is not None:
            milliseconds = np.round(1e3 * unit * label.values).astype("m8[ms]")
            timedeltas = label.to_base_variable().copy(data=milliseconds).astype("m8[ns]")
            return _Lead(name, timedeltas, unit)
        if is_needed and label.values.any():
            warn(
                f"{name!r} has no units of time, so the flow's date leaves it out; if it "
                "is the lead of a forecast, give it units such as 'hours'"
            )
    return None


def _seconds_in_unit(name: str, lead: xr.Variable) -> float | None:
    """The seconds that a lead counts. A month has no fixed length, and so is no unit."""
    units = str(lead.attrs.get("units", "")).strip()
    if units in ("", "1") or "month" in units.lower():
        return HOUR if name.lower() in _LEADS_IN_HOURS else None
    try:
        return unit_factor(units, "s", name)
    except InputError:
        return None


def _is_valid_time(date: xr.Variable, lead: _Lead) -> bool:
    """Whether a date that stands beside a lead is the valid time, and not the start."""
    leads = lead.timedeltas
    if not set(leads.dims) <= set(date.dims):  # a valid time would change with the lead
        return False
    runs_along_leads = leads.size > 1 and leads.dims == date.dims
    # In CF the standard name "time" means the valid time. The archives that call their lead
    # `prediction_timedelta` give that standard name to the start.
    says_so = date.attrs.get("standard_name") == "time" and lead.name != "prediction_timedelta"
    return runs_along_leads or says_so


def _completed(stated: Mapping[str, xr.Variable], lead: _Lead | None) -> dict[str, xr.Variable]:
    """The times that a file states, by role, together with those that follow from them."""
    times = dict(stated)
    if START in times and VALID in times:
        times[LEAD] = _combined(times[VALID], operator.sub, times[START])
    elif lead is not None and START in times:
        times[LEAD] = lead.timedeltas
        times[VALID] = _combined(times[START], operator.add, lead.timedeltas)
    elif lead is not None:
        times[LEAD] = lead.timedeltas
        times[START] = _combined(times[VALID], operator.sub, lead.timedeltas)
    elif START in times:
        times[VALID] = times[START]
    return times


def _combined(
    date: xr.Variable, operation: Callable[[Any, Any], Any], other: xr.Variable
) -> xr.Variable:
    """A date plus or minus a length of time, or a date minus a date, in any calendar."""
    sizes = {**date.sizes, **other.sizes}
    dates = date.set_dims(sizes).values
    others = other.set_dims(sizes).values
    if dates.dtype.kind == "O" and others.dtype.kind == "m":
        # The dates of cftime take Python's timedeltas, and not NumPy's.
        others = others.astype("m8[us]").astype(object)
    result = np.asarray(operation(dates, others))
    if is_date(other):
        result = result.astype("m8[ns]")
    return xr.Variable(tuple(sizes), result)
