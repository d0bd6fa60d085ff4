"""Dates and times of day in the cells of a table. A ValueError means that a cell is neither."""

import re

import numpy as np

from xsv.errors import InputError
from xsv.files.tables.table import Table
from xsv.labelled.conventions.times import read_date

# "13/01/2024 18:30", "1-13-2024". Either the day or the month comes first.
_YEAR_LAST = re.compile(
    r"""
    (?P<first> \d\d? ) (?P<separator> [./-] )
    (?P<second> \d\d? ) (?P=separator)
    (?P<year> \d{4} ) \b
    (?P<rest> .* )   # perhaps a time of day
    """,
    re.VERBOSE,
)
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d")  # the start of "2024-01-13T18:30"

# "20240113", "202401131830", "20240113T183000Z".
_DIGITS_ONLY = re.compile(
    r"""
    (\d{4}) (\d\d) (\d\d)     # year, month, day
    [ T_]?
    (\d\d)? (\d\d)? (\d\d)?   # hour, minute, second
    \s* Z?
    """,
    re.VERBOSE,
)

# "18", "1830Z", "18:30:15.5", "6:30 pm".
_TIME_OF_DAY = re.compile(
    r"""
    (?P<hours> \d{1,2} )
    (?: :? (?P<minutes> \d\d )
        (?: :? (?P<seconds> \d\d (?:\.\d+)? ) )?
    )?
    \s* (?P<half_of_day> am|pm )?
    \s* (?: Z|UTC|GMT )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SECONDS_PER_DAY = 86400


def day_comes_first(table: Table, index: int, units: str) -> bool:
    """Whether a column means day/month/year by a date such as 01/02/2024.

    The order is decided once for the whole column, by units such as "dd/mm/yyyy" in its title, or
    by a number that cannot be a month. A column that leaves the order in doubt is refused.
    """
    matches = (_YEAR_LAST.fullmatch(cell) for cell in table.column(index))
    dates = [match for match in matches if match]

    is_day_first = units.lower().startswith("d")
    is_month_first = units.lower().startswith("m")
    order_matters = False
    for date in dates:
        first, second = int(date["first"]), int(date["second"])
        if first > 12 or date["separator"] == ".":  # those who write points put the day first
            is_day_first = True
        if second > 12:
            is_month_first = True
        if first != second:
            order_matters = True

    if order_matters and is_day_first == is_month_first:  # no evidence, or evidence for both
        title = table.header[index]
        raise InputError(
            f"{table.path}: in the dates of {title!r}, such as {dates[0].string}, the day or "
            f"the month could come first; write 2024-01-02, or head it '{title} (dd/mm/yyyy)'"
        )
    return is_day_first


def parse_date(cell: str, is_day_first: bool) -> np.datetime64:
    """The date in a cell, with its time of day if it has one."""
    if parts := _YEAR_LAST.fullmatch(cell):
        if is_day_first:
            day, month = parts.group("first", "second")
        else:
            month, day = parts.group("first", "second")
        cell = f"{parts['year']}-{month}-{day}{parts['rest']}"
    elif parts := _DIGITS_ONLY.fullmatch(cell):
        year, month, day, hour, minute, second = parts.groups(default="00")
        cell = f"{year}-{month}-{day}T{hour}:{minute}:{second}"
    elif not _YEAR_FIRST.match(cell) and not _is_date_in_words(cell):
        # pandas would make a date of "18:30" or of "May 2024", by guessing the rest.
        raise ValueError(cell)
    return read_date(cell, "it")


def _is_date_in_words(cell: str) -> bool:
    """Whether a cell has a year, a word for the month and another number, as "13 Jan 2024" has."""
    has_year = re.search(r"\d{4}", cell) is not None
    has_word = re.search(r"[A-Za-z]{3}", cell) is not None
    return has_year and has_word and len(re.findall(r"\d+", cell)) > 1


def clock_width(cells: list[str]) -> int:
    """How many digits the times of day in a column have, where they are written as HHMM or HHMMSS.

    A spreadsheet drops the zeros before 0030, so only the longest cell tells what "30" means.
    """
    longest = max((len(cell) for cell in cells if cell.isdecimal()), default=0)
    return longest + longest % 2


def parse_clock(cell: str, width: int) -> float:
    """The seconds after midnight of a time of day, in a column with the given `clock_width`."""
    if cell.isdecimal():
        cell = cell.zfill(width)
    parts = _TIME_OF_DAY.fullmatch(cell)
    if parts is None:
        raise ValueError(cell)
    hours = float(parts["hours"])
    minutes = float(parts["minutes"] or 0)
    seconds = float(parts["seconds"] or 0)
    if parts["half_of_day"]:
        hours %= 12  # 12 am is midnight
        if parts["half_of_day"].lower() == "pm":
            hours += 12

    total = 3600 * hours + 60 * minutes + seconds
    if total > _SECONDS_PER_DAY or minutes >= 60 or seconds >= 60:
        raise ValueError(cell)
    return total
