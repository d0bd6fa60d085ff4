"""A forecast's start, lead and valid time, whatever a file calls them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.roles import is_date
from xsv.labelled.conventions.units import unit_factor

START, LEAD, VALID = "forecast_reference_time", "forecast_period", "valid_time"
ROLES = (VALID, START, LEAD)

_NAMES = {
    START: (
        *(START, "reference_time", "reftime", "init", "init_time", "initial_time", "start"),
        *("start_time", "base_time", "initial_time0_hours", "initialization_time"),
    ),
    LEAD: (
        *(LEAD, "step", "prediction_timedelta", "lead_time", "leadtime", "lead", "forecast_time"),
        *("forecast_time0", "forecast_hour", "fhr", "time_offset"),
    ),
    VALID: (VALID, "validtime", "datetime", "verification_time"),
}
_HOUR = 3600.0


def role_of(name: object) -> str | None:
    """The role that a name usually has."""
    return next((role for role, names in _NAMES.items() if str(name).lower() in names), None)


@dataclass(frozen=True)
class Times:
    """Those of the three `labels` that are known, by role, and their `names` in the file.

    `unit` is the seconds that the file counts its lead in, if it stores plain numbers.
    """

    labels: Mapping[str, xr.Variable]
    names: Mapping[str, str]
    unit: float | None

    @classmethod
    def read(cls, labels: Mapping[str, xr.Variable]) -> "Times":
        """From a field's decoded labels, with the attributes that the file gave them."""
        dates = [name for name, each in labels.items() if is_date(each)]
        names = {
            role: name
            for role in (START, VALID)
            for name in sorted(dates, key=lambda name: role_of(name) == role)
            if role in (role_of(name), labels[name].attrs.get("standard_name"))
        }
        lead, unit = _lead(labels, names, bool(dates))
        # A date whose name says nothing is whichever of the two is still wanted.
        plain = [name for name in dates if name not in names.values()]
        plain = ["time"] if "time" in plain else plain
        if len(plain) == 1 and (plain == ["time"] or names or labels[plain[0]].size == 1):
            is_valid = VALID not in names and (
                START in names or lead is None or _is_valid(labels[plain[0]], lead, names[LEAD])
            )
            names.setdefault(VALID if is_valid else START, plain[0])
        known = {role: labels[name].to_base_variable() for role, name in names.items()}
        if START in known and VALID in known:
            known[LEAD] = _combined(known[VALID], known[START], -1)
        elif lead is not None and START in known:
            known |= {LEAD: lead, VALID: _combined(known[START], lead, 1)}
        elif lead is not None:
            known |= {LEAD: lead, START: _combined(known[VALID], lead, -1)}
        elif START in known:
            known[VALID] = known[START]
        return cls(known, names, unit)


def _lead(
    labels: Mapping[str, xr.Variable], names: dict[str, str], is_dated: bool
) -> tuple[xr.Variable | None, float | None]:
    """The lead as timedeltas, entered among the `names`, and the unit that it came in."""
    for name, label in labels.items():
        is_named = LEAD in (role_of(name), label.attrs.get("standard_name"))
        if not is_dated or not (
            label.dtype.kind == "m" or (is_named and label.dtype.kind in "iuf")
        ):
            continue
        unit = None
        if label.dtype.kind != "m":
            if (unit := _unit(name, label)) is None:
                if label.values.any() and VALID not in names:
                    warn(
                        f"{name!r} has no units of time, so the flow's date leaves it out; if it "
                        "is the lead of a forecast, give it units such as 'hours'"
                    )
                continue
            label = label.to_base_variable().copy(
                data=np.round(1e3 * unit * label.values).astype("m8[ms]")
            )
        names[LEAD] = name
        return label.to_base_variable().astype("m8[ns]"), unit
    return None, None


def _unit(name: str, label: xr.Variable) -> float | None:
    stated = str(label.attrs.get("units", "")).strip()
    if stated in ("", "1") or "month" in stated.lower():
        return _HOUR if name.lower() in ("forecast_hour", "fhr") else None
    try:
        return unit_factor(stated, "s", name)
    except InputError:
        return None


def _is_valid(date: xr.Variable, lead: xr.Variable, name: str) -> bool:
    """CF's `time` is the valid one; but a date that does not change with the lead is the start."""
    says_so = date.attrs.get("standard_name") == "time" and name != "prediction_timedelta"
    return set(lead.dims) <= set(date.dims) and (
        says_so or (lead.size > 1 and lead.dims == date.dims)
    )


def _combined(date: xr.Variable, other: xr.Variable, sign: int) -> xr.Variable:
    """A date plus or minus a length of time, or minus a date, in any calendar."""
    sizes = {**date.sizes, **other.sizes}
    first, second = (each.set_dims(sizes).values for each in (date, other))
    if first.dtype.kind == "O" and second.dtype.kind == "m":
        second = second.astype("m8[us]").astype(object)
    result: Any = np.asarray(first + second if sign > 0 else first - second)
    return xr.Variable(tuple(sizes), result.astype("m8[ns]") if is_date(other) else result)
