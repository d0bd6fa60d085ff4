"""The columns of a network, in xsv's names and units, from the cells of a table."""

import re
from collections.abc import Collection

import numpy as np

from xsv.files.tables.angles import read_angles
from xsv.files.tables.headings import HEMISPHERE_COLUMNS, TIME_PARTS, UNITS
from xsv.files.tables.layout import LEVELS, Layout
from xsv.files.tables.numbers import parse_number
from xsv.files.tables.table import Table
from xsv.files.tables.text import unescape_formula
from xsv.files.tables.times import read_times
from xsv.labelled.conventions.amounts import HEMISPHERES, pressure
from xsv.labelled.conventions.units import unit_factor
from xsv.labelled.networks.columns import POSITIONS, SURFACE, Columns, usual_name
from xsv.linalg.operators import Array
from xsv.models.quantities import FIELD_ATTRS, PRIMITIVE_ATTRS

# Names that a column of text must not take, since they mean something to a network or to
# `soundings`.
_RESERVED_NAMES = (*POSITIONS, "time", "obs", "levels", "layer", "variables", "errors")

# Columns in which a cell must not be empty.
_REQUIRED = (*POSITIONS, "flight_level", "error")

_ATTRS_OF_VARIABLES = PRIMITIVE_ATTRS | FIELD_ATTRS
_HIGHEST_FLIGHT_LEVEL = 650  # about 20 km, the top of the standard atmosphere
_FEET_PER_FLIGHT_LEVEL = 100

# "50 kPa", "3,6km/h".
_NUMBER_AND_UNITS = re.compile(
    r"""
    (?P<number> .*? [\d.,] ) \s*
    (?P<units> [^\d\s.,+-] .* )   # from the first character that cannot belong to the number
    """,
    re.VERBOSE,
)


def table_columns(
    table: Table, decimal: str | None, ignore: Collection[str]
) -> tuple[Columns, dict[str, str]]:
    """The columns of a table in their order, and the titles of those that are kept as text."""
    layout = Layout.read(table, decimal, ignore)
    variables = _read_variables(layout)
    meanings = {index: meaning for meaning, index in layout.indexes.items()}

    columns: Columns = {}
    text_titles = {}
    for index, title in enumerate(table.header):
        meaning = meanings.get(index)
        if meaning is None:
            cells = [unescape_formula(cell) for cell in table.column(index)]
            if title or any(cells):
                title = unescape_formula(title)
                name = _name_for_text(title, index, taken=[*columns, *layout.indexes])
                columns[name] = np.array(cells, str)
                text_titles[name] = title or name
        elif meaning in TIME_PARTS:
            if "time" not in columns:  # all the parts are read together, at the first
                columns["time"] = read_times(layout)
        elif meaning in HEMISPHERE_COLUMNS:
            continue  # read with the angles
        elif meaning in HEMISPHERES:
            columns[meaning] = read_angles(layout, meaning)
        elif meaning in LEVELS:
            columns["level"] = _read_levels(layout, meaning, variables)
        elif meaning == "variable":
            columns[meaning] = np.array(variables, str)
        elif meaning == "site":
            columns[meaning] = _read_amounts(layout, meaning, variables).astype("int32")
        else:
            columns[meaning] = _read_amounts(layout, meaning, variables)
    return columns, text_titles


def _name_for_text(title: str, index: int, taken: Collection[str]) -> str:
    """A name for a column that is kept as text, which is free and which NetCDF allows."""
    name = re.sub(r"\W+", "_", title).strip("_") or f"column_{index + 1}"
    while name in taken or name in _RESERVED_NAMES:
        name += "_"
    return name


def _read_variables(layout: Layout) -> list[str]:
    """The variable that each row observes. The list is empty for a table of sites."""
    if "variable" not in layout.indexes:
        return []
    cells = layout.table.column(layout.indexes["variable"])
    if "" in cells:
        raise layout.refusal(cells.index(""), "variable", "is empty")
    return [usual_name(cell) for cell in cells]


def _filled_cells(layout: Layout, meaning: str, variables: list[str]) -> dict[int, str]:
    """The cells of a column that are not empty, by row. A gap in a required column is refused."""
    filled = {}
    for row, cell in enumerate(layout.cells(meaning)):
        if cell:
            filled[row] = cell
        elif meaning in LEVELS and variables[row] == SURFACE:
            continue  # the surface pressure needs no level
        elif meaning in _REQUIRED:
            raise layout.refusal(row, meaning, "is missing")
    return filled


def _number_and_units(layout: Layout, meaning: str, row: int, cell: str) -> tuple[float, str]:
    """The number in a cell, and the cell's own units or else those of its column."""
    number = parse_number(cell, layout.decimal_mark)
    if number is not None:
        return number, layout.units[meaning]
    if parts := _NUMBER_AND_UNITS.fullmatch(cell):
        number = parse_number(parts["number"], layout.decimal_mark)
        if number is not None:
            return number, parts["units"]
    raise layout.refusal(row, meaning, "is not a number")


def _read_amounts(layout: Layout, meaning: str, variables: list[str]) -> Array:
    """A column of numbers in xsv's units, with NaN for an empty cell."""
    amounts = np.full(len(layout.table.rows), np.nan)
    for row, cell in _filled_cells(layout, meaning, variables).items():
        number, stated_units = _number_and_units(layout, meaning, row, cell)
        what = f"{layout.table.row_name(row)}: the {meaning}"
        if meaning in ("error", "departure") and variables:
            what += f" of {variables[row]}"
            wanted_units = _ATTRS_OF_VARIABLES.get(variables[row], {}).get("units", "")
        elif meaning == "correlation_depth":  # in the units of the vertical axis
            wanted_units = "hPa" if "lat" in layout.indexes else "km"
        else:
            wanted_units = UNITS.get(meaning, "")

        if stated_units and wanted_units:
            number *= unit_factor(stated_units, wanted_units, what)
        elif stated_units != layout.units[meaning]:  # the cell has units that nothing can convert
            raise layout.refusal(row, meaning, "is not a plain number")
        amounts[row] = number
    return amounts


def _read_levels(layout: Layout, meaning: str, variables: list[str]) -> Array:
    """A column of pressures, altitudes or flight levels as pressures in hPa."""
    levels = np.full(len(layout.table.rows), np.nan)
    for row, cell in _filled_cells(layout, meaning, variables).items():
        what = f"{layout.table.row_name(row)}: the level"
        if re.match(r"(?i)FL?\s*\d", cell):  # "FL350", in a column of either kind
            levels[row] = pressure(cell, what)
            continue

        number, units = _number_and_units(layout, meaning, row, cell)
        if units.upper() == "FL" or (meaning == "flight_level" and not units):
            if not 0 <= number <= _HIGHEST_FLIGHT_LEVEL:
                raise layout.refusal(row, meaning, "is no flight level")
            levels[row] = pressure(f"{_FEET_PER_FLIGHT_LEVEL * number!r} ft", what)
        elif units:
            levels[row] = pressure(f"{number!r} {units}", what)
        else:
            levels[row] = number
    return levels
