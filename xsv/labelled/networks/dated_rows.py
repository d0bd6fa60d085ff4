"""Setting the dates of observations against a flow's, and naming those of another date."""

from typing import Any

import numpy as np

from xsv.errors import InputError, warn
from xsv.labelled.conventions.dates import since
from xsv.labelled.conventions.times import Clock
from xsv.labelled.networks.columns import Columns
from xsv.labelled.networks.spare_rows import sondes_in_words
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

# Where no verification time limits them, dated observations of the atmosphere draw a warning so
# long after the flow, and are refused once no forecast could bear on them.
_DOUBTFUL_DELAY = np.timedelta64(2, "D")
_IMPOSSIBLE_DELAY = np.timedelta64(30, "D")


def model_times(
    model: FullModel, table: Columns, title: str, date: Any, *, has_deadline: bool
) -> Array:
    """A table's dates, lengths of time or plain numbers, as times in the model's units."""
    times = table["time"]
    if times.dtype.kind == "M":
        early = sondes_in_words(table, times < date) if isinstance(date, np.datetime64) else ""
        times = since(times, date, f"the observations of {title}{early}")
        # Only the atmosphere has pressure levels. A model of the ocean may well run for months.
        if not has_deadline and "level" in table:
            _check_delays(table, title, date)
    if times.dtype.kind == "m":
        return Clock(model).from_seconds(times / np.timedelta64(1, "s"), f"each time of {title}")
    # A plain number could be hours or seconds, so a dimensional model takes none but zero.
    are_numbers = times.dtype.kind in "iuf"
    if not are_numbers or (model.traits.is_dimensional and np.nan_to_num(times).any()):
        raise InputError(
            f"the times of {title} must be lengths of time after the analysis, such as '6h'; "
            f"they are {times[0]!r} and so on"
        )
    return times


def dates_in_words(table: Columns, rows: Array, title: str, date: np.datetime64) -> str:
    """A clause that gives the dates of some rows of a table, and that of the flow."""
    dates = table["time"][rows]
    ends = np.datetime_as_string(np.array([dates.min(), dates.max()]), "m")
    return (
        f"{len(dates)} observations of {title}{sondes_in_words(table, rows)} are dated "
        f"{' to '.join(np.unique(ends))}, and the flow {np.datetime_as_string(date, 'm')}"
    )


def _check_delays(table: Columns, title: str, date: np.datetime64) -> None:
    """Warn of observations that are dated days after the flow, and refuse those of months after."""
    delays = table["time"] - date
    remedy = "use the analysis of their date, or if the delay is meant, give times such as '72h'"
    if (is_impossible := delays >= _IMPOSSIBLE_DELAY).any():
        raise InputError(f"{dates_in_words(table, is_impossible, title, date)}; {remedy}")
    if (is_doubtful := delays >= _DOUBTFUL_DELAY).any():
        warn(f"{dates_in_words(table, is_doubtful, title, date)}; {remedy}")
