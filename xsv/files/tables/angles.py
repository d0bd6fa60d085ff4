"""The latitudes and longitudes in a table.

The hemisphere of an angle can stand in three places: in its own cell ("20W" or "-20"), in another
column of its row ("N/S"), or in the title of its column ("lon (degrees west)").
"""

import re

import numpy as np

from xsv.files.tables.headings import HEMISPHERE_COLUMNS
from xsv.files.tables.layout import Layout
from xsv.files.tables.numbers import parse_number
from xsv.labelled.conventions.amounts import HEMISPHERES, angle
from xsv.linalg.operators import Array

# The part of some units that means degrees: "°" of "°N", "degrees_" of "degrees_east", "DMS".
_DEGREES = re.compile(
    r"^ (?: ° | decimal[ ]degrees | deg(?:rees?)? | dms?$ | dd$ )? [\s_]*",
    re.VERBOSE | re.IGNORECASE,
)

# All but the initials of the name of a hemisphere, in upper case.
_ALL_BUT_INITIALS = re.compile(
    r"""
      (ORTH|OUTH|AST|EST) (ERN)?   # NORTH, WESTERN
    | HEMISPHERE | H$              # SOUTHERN HEMISPHERE, SH
    | \W                           # SOUTH-WEST, S.
    """,
    re.VERBOSE,
)


def read_angles(layout: Layout, axis: str) -> Array:
    """The column "lat" in degrees north, or the column "lon" in degrees east."""
    title_letter = _hemisphere_in_title(layout, axis)
    cells = layout.cells(axis)
    if "" in cells:
        raise layout.refusal(cells.index(""), axis, "is missing")

    angles = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        row_letter = _hemisphere_in_row(layout, row, axis)
        try:
            angles[row] = _read_angle(cell, axis, layout.decimal_mark, title_letter, row_letter)
        except ValueError as cause:
            raise layout.refusal(row, axis, str(cause)) from None
    return angles


def _read_angle(
    cell: str, axis: str, decimal_mark: str, title_letter: str, row_letter: str
) -> float:
    """One angle, given the hemispheres of its title and its row. Either letter may be empty."""
    positive_letter, negative_letter = tuple(HEMISPHERES[axis])
    number = parse_number(cell, decimal_mark)
    if number is not None and not row_letter:
        return -number if title_letter == negative_letter else number

    if number is None:
        text = cell.replace(decimal_mark, ".")
    else:
        text = np.format_float_positional(number, trim="-")  # `angle` reads no exponent
    if row_letter == negative_letter:  # a minus beside S or W says the same thing twice
        text = text.lstrip("-\N{MINUS SIGN}")

    # A letter in the row or in the cell overrules the title.
    hemisphere = row_letter
    if not row_letter and not re.search("[A-Za-z]", text):
        hemisphere = title_letter
    degrees = angle(text, axis, hemisphere)
    if row_letter == positive_letter and degrees < 0:
        raise ValueError(f"is negative, and its hemisphere is {row_letter}")
    return degrees


def _hemisphere_in_title(layout: Layout, axis: str) -> str:
    """The letter of the hemisphere that the units of a column name, or "" if they name none."""
    direction = _DEGREES.sub("", layout.units[axis]).upper()  # such as "N" or "WEST"
    if not direction:
        return ""
    only_begins_like_east = direction.startswith("EA") and not direction.startswith("EAST")
    if direction[0] not in HEMISPHERES[axis] or only_begins_like_east:
        raise layout.table.column_refusal(layout.indexes[axis], "must be in degrees")
    return direction[0]


def _hemisphere_in_row(layout: Layout, row: int, axis: str) -> str:
    """The letter of the hemisphere that another column gives an angle, or "" if none does."""
    for meaning, allowed_letters in HEMISPHERE_COLUMNS.items():
        if meaning not in layout.indexes:
            continue
        cell = layout.table.rows[row][layout.indexes[meaning]]
        if not cell:
            continue
        initials = set(_ALL_BUT_INITIALS.sub("", cell.upper()))  # "SW" gives both S and W
        for_this_axis = initials & set(HEMISPHERES[axis])
        if not initials or not initials <= set(allowed_letters) or len(for_this_axis) > 1:
            raise layout.refusal(row, meaning, "is no hemisphere, such as N or W")
        if for_this_axis:
            return for_this_axis.pop()
    return ""
