"""A table of cells under a header, whether it came from a text file or from a workbook."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from xsv._files import PathLike
from xsv.errors import InputError

HeaderTest = Callable[[list[str]], bool]
"""A function that says whether a row of cells is the header."""

NumberedRows = Iterator[tuple[int, list[str]]]
"""Rows of cells, each with the number that an editor or a spreadsheet shows beside it."""

_LOOKS_LIKE_DATE = re.compile(
    r"""
      \d [-/.] \d\d? [-/.] \d                       # 2024-01-13, 13/01/2024
    | ^ (19|20)\d{6} ( \D | (\d\d){0,3} Z? $ )      # 20240113T18, 202401131830
    | [A-Za-z]{3} .* \b\d{4}\b                      # 13 Jan 2024
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Table:
    """The cells under a header, as text. Every row is as long as the header."""

    path: PathLike
    delimiter: str  # empty for the sheet of a workbook
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # the line of the file on which each row starts

    def column(self, index: int) -> list[str]:
        """The cells under one header."""
        return [row[index] for row in self.rows]

    def has_dates(self, index: int) -> bool:
        """Whether any cell of a column looks like a date."""
        return any(_LOOKS_LIKE_DATE.search(cell) for cell in self.column(index))

    def row_name(self, row: int) -> str:
        """A row as a spreadsheet or an editor numbers it."""
        return f"{self.path}, row {self.lines[row]}"

    def refusal(self, row: int, column: int, cause: str) -> InputError:
        """An error that names a cell."""
        cell = self.rows[row][column]
        return InputError(f"{self.row_name(row)}, column {self.header[column]!r}: {cell!r} {cause}")

    def column_refusal(self, column: int, cause: str) -> InputError:
        """An error that names a whole column."""
        return InputError(f"{self.path}: the column {self.header[column]!r} {cause}")


def or_ignore(title: str) -> str:
    """The advice that ends a message about a column which cannot be used."""
    return f"or pass ignore=[{title!r}] to keep it as text"


def table_in(
    numbered_rows: NumberedRows, path: PathLike, delimiter: str, is_header: HeaderTest
) -> Table | None:
    """The table under the first header among some rows, or None if no row is a header."""
    # This uses up the iterator as far as the header, and so skips any title above the table.
    header = next((cells for _, cells in numbered_rows if is_header(cells)), None)
    if header is None:
        return None
    if delimiter:  # spreadsheets pad the lines of a text file with delimiters
        while not header[-1]:
            header.pop()
    width = len(header)

    rows = []
    lines = []
    for line, cells in numbered_rows:
        if not any(cells):
            continue
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        repeats_header = cells[:width] == header  # as in files that were joined end to end
        if is_comment or repeats_header:
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: there are more cells than the {width} of the "
                "header; put quotes round a cell that holds the delimiter"
            )
        padding = [""] * (width - len(cells))
        rows.append(cells[:width] + padding)
        lines.append(line)
    return Table(path, delimiter, header, rows, lines)
