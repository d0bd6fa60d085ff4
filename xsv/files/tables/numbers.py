"""Numbers in the cells of a table, with either a point or a comma as their decimal mark."""

import re

from xsv.files.tables.table import Table
from xsv.labelled.conventions.amounts import with_plain_minus

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)  # -1.5, .5, 2e3
_DECIMALS_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 and 1.500
_SPACES_AND_APOSTROPHES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'’"  # 85 000, 85'000


def parse_number(text: str, decimal_mark: str) -> float | None:
    """A number in any usual spelling, or None if the text is no number."""
    other_mark = "," if decimal_mark == "." else "."
    text = with_plain_minus(text)
    text = _without_thousands_separators(text, _SPACES_AND_APOSTROPHES)
    text = _without_thousands_separators(text, other_mark)
    if other_mark in text:
        return None
    text = text.replace(decimal_mark, ".")
    if not _NUMBER.fullmatch(text):
        return None
    return float(text)


def _without_thousands_separators(text: str, separators: str) -> str:
    """Remove each separator that stands after a digit and before exactly three digits."""
    return re.sub(rf"(?<=\d)[{separators}](?=\d{{3}}(\D|$))", "", text)


def find_decimal_mark(table: Table, numeric_columns: list[int]) -> str:
    """The one decimal mark of a table. A table that leaves the mark in doubt is refused."""
    with_point = _cells_with_mark(table, numeric_columns, ".")
    with_comma = _cells_with_mark(table, numeric_columns, ",")
    # Spreadsheets separate cells by semicolons in the countries that write decimal commas.
    if table.delimiter == ";":
        expected, unexpected = with_comma, with_point
    else:
        expected, unexpected = with_point, with_comma

    if expected and unexpected:
        row, column = min(unexpected, expected, key=len)[0]
        raise table.refusal(row, column, "has another decimal mark than the rest of the file")

    is_text_file = bool(table.delimiter)  # a workbook stores numbers, which are never in doubt
    if unexpected and is_text_file:
        cells = (table.rows[row][column] for row, column in unexpected)
        if all(_DECIMALS_OR_THOUSANDS.fullmatch(cell) for cell in cells):
            row, column = unexpected[0]
            raise table.refusal(
                row, column, "could be decimals or thousands; pass decimal='.' or ','"
            )
    return "," if with_comma else "."


def _cells_with_mark(table: Table, columns: list[int], mark: str) -> list[tuple[int, int]]:
    """The row and the column of each cell that has the mark between two digits."""
    between_digits = re.compile(rf"\d[{mark}]\d")
    return [
        (row, column)
        for row, cells in enumerate(table.rows)
        for column in columns
        if between_digits.search(cells[column])
    ]
