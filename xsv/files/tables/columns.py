"""The columns of a network, from the cells of a table."""

import re
from collections.abc import Collection

import numpy as np

from xsv.errors import InputError, warn
from xsv.files.tables.headings import TIME_PARTS, UNITS, Heading
from xsv.files.tables.text import Table, from_text, parse_number
from xsv.files.tables.times import IGNORE, table_times
from xsv.labelled.conventions.amounts import HEMISPHERES, angle, pressure
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.conventions.units import unit_factor
from xsv.labelled.networks.columns import POSITIONS, SURFACE, Columns, usual_name
from xsv.linalg.operators import Array
from xsv.models.quantities import FIELD_ATTRS, PRIMITIVE_ATTRS

_SIDES = {"north_south": "NS", "east_west": "EW", "hemisphere": "NSEW"}
_WORDS = ("variable", *_SIDES, *TIME_PARTS)
_RESERVED = (*POSITIONS, "time", "obs", "levels", "layer", "variables", "errors")
_WITH_UNITS = re.compile(r"(.*?[\d.,])\s*([^\d\s.,+-].*)?")


def table_columns(
    table: Table, decimal: str | None, ignore: Collection[str]
) -> tuple[Columns, dict[str, str]]:
    """The table's columns, and the headers of those that are kept as they are."""
    if absent := set(ignore) - set(table.header):
        raise InputError(
            f"{table.path} has no column {listed(absent)} to ignore, only {listed(table.header)}"
        )
    headings = [Heading(None) if cell in ignore else Heading.read(cell) for cell in table.header]
    known = _places(table, headings)
    numeric = [
        index
        for name, index in known.items()
        if name not in _WORDS or (name in ("time", "lead") and not table.has_dates(index))
    ]
    mark = (
        table.decimal_mark(numeric) if decimal is None else one_of(decimal, "decimal", (".", ","))
    )
    reader = _Reader(table, headings, known, mark)
    times = {
        name: (index, headings[index].units) for name, index in known.items() if name in TIME_PARTS
    }
    columns, titles = {}, {}
    for index, title in enumerate(table.header):
        name = next((name for name, place in known.items() if place == index), None)
        cells = [from_text(cell) for cell in table.column(index)]
        if name in TIME_PARTS:
            if "time" not in columns:
                columns["time"] = table_times(table, times, mark)
        elif name == "flight_level":
            columns["level"] = reader.levels(name)
        elif name is not None and name not in _SIDES:
            columns[name] = reader.read(name)
        elif name is None and (title or any(cells)):
            name = re.sub(r"\W+", "_", from_text(title)).strip("_") or f"column_{index + 1}"
            while name in (*columns, *known, *_RESERVED):
                name += "_"
            columns[name], titles[name] = np.array(cells, str), from_text(title) or name
    return columns, titles


def _places(table: Table, headings: list[Heading]) -> dict[str, int]:
    """Where each column with a meaning is. One that cannot be used is refused."""
    known: dict[str, int] = {}
    meanings = [heading.meaning for heading in headings]
    for index, meaning in enumerate(meanings):
        title, cells = table.header[index], [cell for cell in table.column(index) if cell]
        before = meanings[index - 1] if index else None
        # A column of letters right after a position is its hemisphere, if it has no name.
        if (
            not title
            and before in HEMISPHERES
            and cells
            and set("".join(cells).upper()) <= set(HEMISPHERES[before])
        ):
            meaning = "north_south" if before == "lat" else "east_west"
        is_idle = meaning in (*_SIDES, *TIME_PARTS, "flight_level", "other time") and not cells
        if meaning is None or is_idle or ("lat" in meanings and meaning in ("x", "z")):
            if meaning == "z" and cells and "variable" not in meanings:
                warn(
                    f"{table.path}: the column {title!r} is no pressure, so it does not limit the "
                    f"soundings; give layer= for that, {IGNORE.format(title)}"
                )
            continue
        if meaning == "other time":
            if any(re.search(r"\d", cell) for cell in cells) or "zone" in title.lower():
                raise InputError(
                    f"{table.path}: the column {title!r} may bear on the times, and cannot be "
                    f"used; give times in UTC in a column 'time', {IGNORE.format(title)}"
                )
            continue
        same = ("level", "flight_level") if meaning in ("level", "flight_level") else (meaning,)
        for other in known.keys() & same:
            raise InputError(
                f"{table.path}: the columns {table.header[known[other]]!r} and {title!r} could "
                f"both be the {same[0]}; keep one, {IGNORE.format(title)}"
            )
        known[meaning] = index
    # "site" is a number in a design, and a name in most other tables.
    if "site" in known and not all(
        re.fullmatch(r"[1-9]\d*", cell) for cell in table.column(known["site"])
    ):
        del known["site"]
    for name in (
        known.keys() & {"error", "level", "flight_level", "z"} if "variable" not in known else ()
    ):
        title = table.header[known[name]]
        raise InputError(
            f"{table.path} has a column {title!r} but no column 'variable'; add one, "
            + IGNORE.format(title)
        )
    return known


class _Reader:
    """Reads the columns of a table whose decimal `mark` is known."""

    def __init__(
        self, table: Table, headings: list[Heading], known: dict[str, int], mark: str
    ) -> None:
        self._table, self._known, self._mark = table, known, mark
        self._units = {name: headings[index].units for name, index in known.items()}
        cells = table.column(known["variable"]) if "variable" in known else []
        if "" in cells:
            raise table.refusal(cells.index(""), known["variable"], "is empty")
        self._variables = [usual_name(cell) for cell in cells]

    def read(self, name: str) -> Array:
        """One column, in xsv's units."""
        if name == "variable":
            return np.array(self._variables, str)
        if name in HEMISPHERES:
            return self._angles(name)
        values = self.levels(name) if name == "level" else self._amounts(name)
        return values.astype("int32") if name == "site" else values

    def _cells(self, name: str) -> list[tuple[int, str]]:
        """The rows that have a value. Only the position and the error must."""
        cells = list(enumerate(map(from_text, self._table.column(self._known[name]))))
        for row, cell in cells:
            is_needless = "level" in name and self._variables[row] == SURFACE
            if not cell and name in (*POSITIONS, "flight_level", "error") and not is_needless:
                raise self._table.refusal(row, self._known[name], "is missing")
        return [(row, cell) for row, cell in cells if cell]

    def _amount(self, name: str, row: int, cell: str) -> tuple[float, str]:
        """A cell's number, and its own units or else the column's."""
        if (number := parse_number(cell, self._mark)) is not None:
            return number, self._units[name]
        parts = _WITH_UNITS.fullmatch(cell)
        if not parts or not parts[2] or (number := parse_number(parts[1], self._mark)) is None:
            raise self._table.refusal(row, self._known[name], "is not a number")
        return number, parts[2]

    def _amounts(self, name: str) -> Array:
        values, fields = np.full(len(self._table.rows), np.nan), PRIMITIVE_ATTRS | FIELD_ATTRS
        proper = UNITS.get(name) or ("km", "hPa")["lat" in self._known] * (
            name == "correlation_depth"
        )
        for row, cell in self._cells(name):
            values[row], units = self._amount(name, row, cell)
            wanted, what = proper, f"{self._table.row_name(row)}: the {name}"
            if name in ("error", "departure") and self._variables:
                wanted = fields.get(self._variables[row], {}).get("units", "")
                what += f" of {self._variables[row]}"
            if units and wanted:
                values[row] *= unit_factor(units, wanted, what)
            elif units != self._units[name]:
                raise self._table.refusal(row, self._known[name], "is not a plain number")
        return values

    def levels(self, name: str) -> Array:
        """Pressures in hPa, from any that `pressure` takes."""
        values = np.full(len(self._table.rows), np.nan)
        for row, cell in self._cells(name):
            what = f"{self._table.row_name(row)}: the level"
            if re.match(r"(?i)FL?\s*\d", cell):
                values[row] = pressure(cell, what)
                continue
            number, units = self._amount(name, row, cell)
            if units.upper() == "FL" or (name == "flight_level" and not units):
                if not 0 <= number <= 650:
                    raise self._table.refusal(row, self._known[name], "is no flight level")
                number, units = 100 * number, "ft"
            values[row] = pressure(f"{number!r} {units}", what) if units else number
        return values

    def _angles(self, name: str) -> Array:
        letters, index = HEMISPHERES[name], self._known[name]
        side = re.sub(
            r"(?i)^(°|decimal degrees|deg(rees?)?|dms?$|dd$)?[\s_]*", "", self._units[name]
        ).upper()
        if side[:1] not in letters or side.startswith("EAST") != (side[:2] == "EA"):
            raise InputError(
                f"{self._table.path}: the column {self._table.header[index]!r} must be in degrees"
            )
        values = np.full(len(self._table.rows), np.nan)
        for row, cell in self._cells(name):
            own = self._side(row, letters)
            number = parse_number(cell, self._mark)
            if number is not None and not own:
                values[row] = -number if side[:1] == letters[1] else number
                continue
            text = cell.replace(",", ".") if self._mark == "," else cell
            text = text if number is None else np.format_float_positional(number, trim="-")
            # A minus beside S or W says the same thing twice, and a letter overrules the header.
            text = text.lstrip("-\u2212") if own == letters[1] else text
            try:
                values[row] = angle(text, name, own or side[:1] * (not re.search("[A-Za-z]", text)))
            except ValueError as cause:
                raise self._table.refusal(row, index, str(cause)) from None
            if own == letters[0] and values[row] < 0:
                raise self._table.refusal(row, index, f"is negative, and its hemisphere is {own}")
        return values

    def _side(self, row: int, letters: str) -> str:
        """The hemisphere that another column gives a position."""
        for name in self._known.keys() & _SIDES:
            cell = self._table.rows[row][self._known[name]]
            short = re.sub(r"(ORTH|OUTH|AST|EST)(ERN)?|HEMISPHERE|H$|\W", "", cell.upper())
            if cell and not (
                short and set(short) <= set(_SIDES[name]) and len(set(short) & set(letters)) < 2
            ):
                raise self._table.refusal(
                    row, self._known[name], "is no hemisphere, such as N or W"
                )
            for letter in set(short) & set(letters):
                return letter
        return ""
