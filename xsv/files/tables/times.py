"""The times of a table's rows: leads, or dates. A clock is never a lead."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from xsv.errors import InputError
from xsv.files.tables.text import Table, parse_number
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.times import is_clock, read_date, seconds, time_variable
from xsv.labelled.conventions.units import unit_factor
from xsv.linalg.operators import Array

IGNORE = "or pass ignore=[{!r}] to keep it as text"

_UTC = ("", "utc", "gmt", "z", "zulu", "iso")
_CLOCK = re.compile(
    r"(?i)(\d{1,2})(?::?(\d\d)(?::?(\d\d(?:\.\d+)?))?)?\s*(am|pm)?\s*(?:Z|UTC|GMT)?"
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})\b(.*)")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[ T_]?(\d\d)?(\d\d)?(\d\d)?\s*Z?")
_CALENDAR = ("year", "month", "day")
_HANDS = {"hour": 3600, "minute": 60, "second": 1}


def table_times(table: Table, parts: Mapping[str, tuple[int, str]], mark: str) -> Array:
    """Dates, timedeltas, or plain numbers for the model to judge; `parts` are places and units."""
    times = _Times(table, dict(parts), mark)
    dates, leads = times.dates(), times.leads()
    if times.unused:
        titles = [table.header[index] for index, _ in times.unused.values()]
        raise InputError(
            f"{table.path}: {listed(titles)} must make a whole date with a time of day, or a lead "
            f"such as 6h; complete or remove it, {IGNORE.format(titles[0])}"
        )
    if dates is None or leads is None:
        return leads if dates is None else dates  # type: ignore[return-value]
    if (
        leads.dtype.kind != "m"
        or times.is_bare_date
        or np.ptp(dates - leads) > np.timedelta64(1, "s")
    ):
        titles = [table.header[index] for index, _ in parts.values()]
        raise InputError(
            f"{table.path}: the columns {listed(titles)} give both dates and leads, which do not "
            f"clearly agree; keep one, {IGNORE.format(titles[0])}"
        )
    return dates


class _Times:
    """Reading a column takes it out of those that are `unused`."""

    def __init__(self, table: Table, parts: dict[str, tuple[int, str]], mark: str) -> None:
        self._table, self.unused, self._mark, self.is_bare_date = table, parts, mark, False
        if "time" not in parts:
            return
        index, units = parts["time"]
        cells = table.column(index)
        has_day = "date" in parts or set(_CALENDAR) <= parts.keys()
        if table.has_dates(index):
            kind = "datetime"
        elif any(map(is_clock, cells)) or units.lower() in _UTC[1:] or (has_day and not units):
            kind = "clock"
        else:
            kind = "lead"
        if kind not in parts:
            parts[kind] = parts.pop("time")

    def _read(self, name: str, parse: Callable[[str], Any], cause: str) -> list[Any]:
        index, units = self.unused.pop(name)
        if (
            name != "lead"
            and units.lower() not in _UTC
            and not re.fullmatch(r"(?i)[ymdhs\W]+", units)
        ):
            raise InputError(
                f"{self._table.path}: the column {self._table.header[index]!r} must be in UTC"
            )
        values = []
        for row, cell in enumerate(self._table.column(index)):
            try:
                values.append(parse(cell))
            except ValueError:
                advice = IGNORE.format(self._table.header[index])
                raise self._table.refusal(row, index, f"{cause}; correct it, {advice}") from None
        return values

    def dates(self) -> Array | None:
        """From one column, or from a day and a time of day."""
        if name := next((each for each in ("datetime", "date") if each in self.unused), None):
            parse = self._date_reader(*self.unused[name])
            days = np.array(
                self._read(name, parse, "is no date such as 2024-01-02T18:00"), "M8[ns]"
            )
        elif set(_CALENDAR) <= self.unused.keys():
            numbers = [self._read(each, int, "is no whole number") for each in _CALENDAR]
            days = np.array(
                [
                    read_date("{}-{}-{}".format(*each), f"{self._table.row_name(row)}: the date")
                    for row, each in enumerate(zip(*numbers, strict=True))
                ],
                "M8[ns]",
            )
        else:
            return None
        if (days != days.astype("M8[D]")).any():
            return days
        clock = np.zeros(len(days))
        self.is_bare_date = name != "datetime" and not self.unused.keys() & {"clock", "hour"}
        if "clock" in self.unused:
            cells = self._table.column(self.unused["clock"][0])
            # A spreadsheet drops the zeros before 0030, so a column of HHMM has one width.
            width = max(len(each) + len(each) % 2 if each.isdecimal() else 0 for each in cells)
            clock += self._read(
                "clock",
                lambda cell: _clock(cell.zfill(width) if cell.isdecimal() else cell),
                "is no time of day such as 18:00",
            )
        elif "hour" in self.unused:
            for hand in (each for each in _HANDS if each in self.unused):
                clock += self._read(hand, partial(_hand, _HANDS[hand], self._mark), f"is no {hand}")
        return days + time_variable(("obs",), clock, "time").values

    def _date_reader(self, index: int, units: str) -> Callable[[str], np.datetime64]:
        """Whether the day or the month comes first is decided once, for the whole column."""
        split = [each for each in map(_DAY_AND_MONTH.fullmatch, self._table.column(index)) if each]
        is_day_first = units.lower().startswith("d") or any(
            int(each[1]) > 12 or each[2] == "." for each in split
        )
        is_month_first = units.lower().startswith("m") or any(int(each[3]) > 12 for each in split)
        if is_day_first == is_month_first and any(int(each[1]) != int(each[3]) for each in split):
            title = self._table.header[index]
            raise InputError(
                f"{self._table.path}: in the dates of {title!r}, such as {split[0][0]}, the day or "
                f"the month could come first; write 2024-01-02, or head it '{title} (dd/mm/yyyy)'"
            )

        def parse(cell: str) -> np.datetime64:
            if parts := _DAY_AND_MONTH.fullmatch(cell):
                day, month = (parts[1], parts[3]) if is_day_first else (parts[3], parts[1])
                cell = f"{parts[4]}-{month}-{day}{parts[5]}"
            elif parts := _COMPACT.fullmatch(cell):
                cell = "{}-{}-{}T{}:{}:{}".format(*parts.groups("00"))
            elif not re.match(r"\d{4}[-/.]\d\d?[-/.]\d", cell) and not (
                re.search(r"\d{4}", cell)
                and re.search(r"[A-Za-z]{3}", cell)
                and len(re.findall(r"\d+", cell)) > 1
            ):
                raise ValueError(cell)
            return read_date(cell, "it")

        return parse

    def leads(self) -> Array | None:
        """Lengths of time with their units in the header or in each cell, or else plain numbers."""
        if "lead" not in self.unused:
            return None
        index, units = self.unused["lead"]
        title = self._table.header[index]
        units = units or "h" * bool(re.search(r"(?i)hour|fhr|tau", title))
        factor = (
            unit_factor(units, "s", f"{self._table.path}: the column {title!r}") if units else None
        )
        plain = [parse_number(cell or "0", self._mark) for cell in self._table.column(index)]
        if factor is None and None not in plain:
            del self.unused["lead"]
            return np.array(plain, float)

        def parse(cell: str) -> float:
            if (number := parse_number(cell or "0", self._mark)) is not None and (
                factor or not number
            ):
                return number * (factor or 0)
            if is_clock(cell):
                raise ValueError(cell)
            return seconds(cell.replace(self._mark, "."))

        lengths = self._read("lead", parse, "is no time after the analysis, such as 6h")
        return time_variable(("obs",), lengths, "time").values


def _clock(text: str) -> float:
    """The seconds after midnight."""
    if (parts := _CLOCK.fullmatch(text)) is None:
        raise ValueError(text)
    hours, minutes, rest = (float(each or 0) for each in parts.groups()[:3])
    hours = hours % 12 + 12 * (parts[4].lower() == "pm") if parts[4] else hours
    if (total := 3600 * hours + 60 * minutes + rest) > 86400 or max(minutes, rest) >= 60:
        raise ValueError(text)
    return total


def _hand(unit: int, mark: str, cell: str) -> float:
    if (number := parse_number(cell, mark)) is None or not 0 <= number <= (24 if unit > 60 else 60):
        raise ValueError(cell)
    return number * unit
