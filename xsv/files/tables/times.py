"""The time of each row of a table, from the one or several columns that give it.

A row has either a date or a lead, which is its time after the analysis. A date may be spread over
columns, such as a day and a time of day. A time of day is never taken for a lead.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.files.tables.dates import clock_width, day_comes_first, parse_clock, parse_date
from xsv.files.tables.headings import TIME_PARTS
from xsv.files.tables.layout import Layout
from xsv.files.tables.numbers import parse_number
from xsv.files.tables.table import or_ignore
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import as_timedeltas, is_clock, read_date, seconds
from xsv.labelled.conventions.units import unit_factor
from xsv.linalg.operators import Array

# What the brackets in the title of a date or a time of day may hold: UTC, or a format.
_UTC = ("utc", "gmt", "z", "zulu", "iso")
_FORMAT = re.compile(r"(?i)[ymdhs\W]+")  # "dd/mm/yyyy", "HHMM"

_YEAR_MONTH_DAY = ("year", "month", "day")
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}


def read_times(layout: Layout) -> Array:
    """The times of a table's rows: dates, timedeltas, or plain numbers for the model to judge."""
    table = layout.table
    reader = _TimeReader(layout)
    dates = reader.read_dates()
    leads = reader.read_leads()
    if reader.unread:  # such as a time of day without a date
        titles = [table.header[index] for index in reader.unread.values()]
        raise InputError(
            f"{table.path}: {listed(titles)} must make a whole date with a time of day, or a lead "
            f"such as 6h; complete or remove it, {or_ignore(titles[0])}"
        )
    if dates is None:
        assert leads is not None  # some column was read
        return leads
    if leads is None:
        return dates

    # A table may give both, as a drop sheet does, if every row implies the same analysis time.
    are_comparable = leads.dtype.kind == "m" and not reader.lacks_time_of_day
    if not are_comparable or np.ptp(dates - leads) > np.timedelta64(1, "s"):
        titles = [table.header[index] for index in _time_columns(layout).values()]
        raise InputError(
            f"{table.path}: the columns {listed(titles)} give both dates and leads, which do not "
            f"clearly agree; keep one, {or_ignore(titles[0])}"
        )
    return dates


def _time_columns(layout: Layout) -> dict[str, int]:
    """The index of each column that gives a part of the time, by its meaning."""
    return {part: index for part, index in layout.indexes.items() if part in TIME_PARTS}


def _what_time_means(layout: Layout) -> str:
    """Whether a column that is just called "time" is a "datetime", a "clock" or a "lead"."""
    index = layout.indexes["time"]
    units = layout.units["time"]
    if layout.table.has_dates(index):
        return "datetime"
    if any(is_clock(cell) for cell in layout.table.column(index)) or units.lower() in _UTC:
        return "clock"
    has_day = "date" in layout.indexes or set(_YEAR_MONTH_DAY) <= layout.indexes.keys()
    if has_day and not units:  # 1830 beside a date
        return "clock"
    return "lead"


class _TimeReader:
    """Reads the columns that give times, and keeps track of those that nothing has used."""

    def __init__(self, layout: Layout) -> None:
        self._table = layout.table
        self._decimal_mark = layout.decimal_mark
        self._units = dict(layout.units)
        self.unread = _time_columns(layout)  # reading a column takes it out
        self.lacks_time_of_day = False  # whether the dates are only days; set by `read_dates`

        if "time" in self.unread:
            part = _what_time_means(layout)
            if part not in self.unread:  # otherwise "time" stays unread, and is refused
                self.unread[part] = self.unread.pop("time")
                self._units[part] = self._units["time"]

    def read_dates(self) -> Array | None:
        """The dates, from one column or from a day and a time of day. None if there are none."""
        has_datetime = "datetime" in self.unread
        if has_datetime:
            dates = self._read_date_column("datetime")
        elif "date" in self.unread:
            dates = self._read_date_column("date")
        elif set(_YEAR_MONTH_DAY) <= self.unread.keys():
            dates = self._read_year_month_day()
        else:
            return None

        are_all_midnight = (dates == dates.astype("datetime64[D]")).all()
        if not are_all_midnight:  # they have their times of day already
            return dates
        if "clock" in self.unread:
            return dates + as_timedeltas(self._read_clock())
        if "hour" in self.unread:
            return dates + as_timedeltas(self._read_hour_minute_second())
        self.lacks_time_of_day = not has_datetime
        return dates

    def read_leads(self) -> Array | None:
        """The leads as timedeltas, or as plain numbers if they have no units; or else None."""
        if "lead" not in self.unread:
            return None
        index = self.unread["lead"]
        title = self._table.header[index]
        units = self._units["lead"]
        if not units and re.search(r"(?i)hour|fhr|tau", title):  # names that imply hours
            units = "h"

        if units:
            seconds_per_unit = unit_factor(units, "s", f"{self._table.path}: the column {title!r}")
        else:
            seconds_per_unit = None
            cells = self._table.column(index)
            numbers = [parse_number(cell or "0", self._decimal_mark) for cell in cells]
            if None not in numbers:
                del self.unread["lead"]
                return np.array(numbers, float)

        parse = partial(self._parse_lead, seconds_per_unit=seconds_per_unit)
        return as_timedeltas(self._read("lead", parse, "is no time after the analysis, such as 6h"))

    def _read_date_column(self, part: str) -> Array:
        is_day_first = day_comes_first(self._table, self.unread[part], self._units[part])
        parse = partial(parse_date, is_day_first=is_day_first)
        dates = self._read(part, parse, "is no date such as 2024-01-02T18:00")
        return np.array(dates, "datetime64[ns]")

    def _read_year_month_day(self) -> Array:
        columns = [self._read(part, int, "is no whole number") for part in _YEAR_MONTH_DAY]
        dates = []
        for row, (year, month, day) in enumerate(zip(*columns, strict=True)):
            what = f"{self._table.row_name(row)}: the date"
            dates.append(read_date(f"{year}-{month}-{day}", what))
        return np.array(dates, "datetime64[ns]")

    def _read_clock(self) -> list[float]:
        """The seconds after midnight, from a column of times of day."""
        width = clock_width(self._table.column(self.unread["clock"]))
        parse = partial(parse_clock, width=width)
        return self._read("clock", parse, "is no time of day such as 18:00")

    def _read_hour_minute_second(self) -> Array:
        """The seconds after midnight, from a column of hours and any of minutes and seconds."""
        total = np.zeros(len(self._table.rows))
        for part in _SECONDS_IN:
            if part in self.unread:
                total += self._read(part, partial(self._parse_count, part=part), f"is no {part}")
        return total

    def _read(self, part: str, parse: Callable[[str], Any], cause: str) -> list[Any]:
        """Parse every cell of a column. A cell that raises a ValueError is refused with `cause`."""
        index = self.unread.pop(part)
        units = self._units[part]
        is_utc = not units or units.lower() in _UTC or _FORMAT.fullmatch(units)
        if part != "lead" and not is_utc:
            raise self._table.column_refusal(index, "must be in UTC")

        values = []
        for row, cell in enumerate(self._table.column(index)):
            try:
                values.append(parse(cell))
            except ValueError:
                advice = or_ignore(self._table.header[index])
                raise self._table.refusal(row, index, f"{cause}; correct it, {advice}") from None
        return values

    def _parse_count(self, cell: str, part: str) -> float:
        """The seconds in a number of hours, minutes or seconds."""
        count = parse_number(cell, self._decimal_mark)
        largest = 24 if part == "hour" else 60
        if count is None or not 0 <= count <= largest:
            raise ValueError(cell)
        return count * _SECONDS_IN[part]

    def _parse_lead(self, cell: str, seconds_per_unit: float | None) -> float:
        """The seconds in a lead: a number in the units of the column, or a text such as "6h"."""
        number = parse_number(cell or "0", self._decimal_mark)
        if number == 0:  # zero needs no units
            return 0.0
        if number is not None and seconds_per_unit is not None:
            return number * seconds_per_unit
        if is_clock(cell):
            raise ValueError(cell)
        return seconds(cell.replace(self._decimal_mark, "."))
