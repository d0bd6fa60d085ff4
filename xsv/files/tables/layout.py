"""Which column of a network's table holds what.

A column that bears on the place or the time of an observation is either used or refused by name.
To pass over such a column in silence would put observations in the wrong place.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from xsv.errors import InputError, warn
from xsv.files.tables.headings import HEMISPHERE_COLUMNS, OTHER_TIME, TIME_PARTS, Heading
from xsv.files.tables.numbers import find_decimal_mark
from xsv.files.tables.table import Table, or_ignore
from xsv.files.tables.text import unescape_formula
from xsv.labelled.conventions.amounts import HEMISPHERES
from xsv.labelled.conventions.arguments import listed, one_of

LEVELS = ("level", "flight_level")
"""The meanings of the two columns that can give the level."""

# Columns that count as absent if all their cells are empty.
_ABSENT_IF_EMPTY = (*HEMISPHERE_COLUMNS, *TIME_PARTS, "flight_level", OTHER_TIME)


@dataclass(frozen=True)
class Layout:
    """A table, and what is needed to read its cells.

    The keys of `indexes` and `units` are the meanings of `xsv.files.tables.headings`.
    """

    table: Table
    indexes: dict[str, int]  # where each column with a meaning is, from left to right
    units: dict[str, str]  # the units in the title of each of those columns, or ""
    decimal_mark: str

    @classmethod
    def read(cls, table: Table, decimal: str | None, ignore: Collection[str]) -> "Layout":
        """The layout of a table. The columns whose titles are in `ignore` get no meaning."""
        absent = set(ignore) - set(table.header)
        if absent:
            raise InputError(
                f"{table.path} has no column {listed(absent)} to ignore, only "
                f"{listed(table.header)}"
            )
        headings = [
            Heading(None) if title in ignore else Heading.read(title) for title in table.header
        ]
        indexes = _usable_columns(table, [heading.meaning for heading in headings])
        units = {meaning: headings[index].units for meaning, index in indexes.items()}
        if decimal is None:
            decimal_mark = find_decimal_mark(table, _numeric_columns(table, indexes))
        else:
            decimal_mark = one_of(decimal, "decimal", (".", ","))
        return cls(table, indexes, units, decimal_mark)

    def cells(self, meaning: str) -> list[str]:
        """The cells of the column with a meaning, without the escapes of `write_csv`."""
        return [unescape_formula(cell) for cell in self.table.column(self.indexes[meaning])]

    def refusal(self, row: int, meaning: str, cause: str) -> InputError:
        """An error that names one cell of the column with a meaning."""
        return self.table.refusal(row, self.indexes[meaning], cause)


def _usable_columns(table: Table, meanings: list[str | None]) -> dict[str, int]:
    """The index of the column for each meaning, given the meaning of each title."""
    indexes: dict[str, int] = {}
    for index, meaning in enumerate(meanings):
        title = table.header[index]
        filled_cells = [cell for cell in table.column(index) if cell]
        if not title and index > 0:
            meaning = _untitled_hemisphere(filled_cells, meanings[index - 1])

        if meaning is None or (meaning in _ABSENT_IF_EMPTY and not filled_cells):
            continue
        if meaning in ("x", "z") and "lat" in meanings:  # neither is a position on the sphere
            if meaning == "z" and filled_cells and "variable" not in meanings:
                warn(
                    f"{table.path}: the column {title!r} is no pressure, so it does not limit the "
                    f"soundings; give layer= for that, {or_ignore(title)}"
                )
            continue
        if meaning == OTHER_TIME:
            _refuse_if_it_bears_on_times(table, index)
            continue
        _refuse_if_repeated(table, index, meaning, indexes)
        indexes[meaning] = index

    # "site" is a number in a design, and a name in most other tables.
    if "site" in indexes:
        sites = table.column(indexes["site"])
        if not all(re.fullmatch(r"[1-9]\d*", site) for site in sites):
            del indexes["site"]
    if "variable" not in indexes:
        _require_only_sites(table, indexes)
    return indexes


def _untitled_hemisphere(filled_cells: list[str], previous_meaning: str | None) -> str | None:
    """The meaning of a column without a title: letters right after an angle are its hemisphere."""
    if previous_meaning not in HEMISPHERES or not filled_cells:
        return None
    letters = set("".join(filled_cells).upper())
    if not letters <= set(HEMISPHERES[previous_meaning]):
        return None
    return "north_south" if previous_meaning == "lat" else "east_west"


def _refuse_if_it_bears_on_times(table: Table, index: int) -> None:
    """Refuse a column such as "local_time" or "time zone", unless it holds only remarks."""
    title = table.header[index]
    has_digits = any(re.search(r"\d", cell) for cell in table.column(index))
    if has_digits or "zone" in title.lower():
        raise table.column_refusal(
            index,
            "may bear on the times, and cannot be used; give times in UTC in a column 'time', "
            + or_ignore(title),
        )


def _refuse_if_repeated(table: Table, index: int, meaning: str, earlier: dict[str, int]) -> None:
    """Refuse a column that gives the same thing as one of the earlier columns."""
    rivals = LEVELS if meaning in LEVELS else (meaning,)
    for rival in rivals:
        if rival in earlier:
            title = table.header[index]
            raise InputError(
                f"{table.path}: the columns {table.header[earlier[rival]]!r} and {title!r} could "
                f"both be the {rivals[0]}; keep one, {or_ignore(title)}"
            )


def _require_only_sites(table: Table, indexes: dict[str, int]) -> None:
    """A table without variables lists sites for soundings, which bring levels and errors."""
    for meaning, index in indexes.items():
        if meaning in ("error", *LEVELS, "z"):
            title = table.header[index]
            raise InputError(
                f"{table.path} has a column {title!r} but no column 'variable'; add one, "
                + or_ignore(title)
            )


def _numeric_columns(table: Table, indexes: dict[str, int]) -> list[int]:
    """The columns in which a point or a comma between two digits belongs to a number."""
    numeric = []
    for meaning, index in indexes.items():
        if meaning in ("time", "lead"):
            is_numeric = not table.has_dates(index)  # 13.01.2024 has no decimals
        else:
            is_numeric = meaning not in ("variable", *HEMISPHERE_COLUMNS, *TIME_PARTS)
        if is_numeric:
            numeric.append(index)
    return numeric
