"""Text files as people and spreadsheets save them: encodings, delimiters and numbers."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from xsv._files import PathLike, existing_file
from xsv.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|^(19|20)\d{6}(\D|(\d\d){0,3}Z?$)|[A-Za-z]{3}.*\b\d{4}\b")
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A file's text, with plain line ends and no byte-order mark."""
    data = existing_file(path).read_bytes()
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None or b"\0" in data:
            raise InputError(f"{path} is not text in {encoding or 'a known encoding'}") from error
        warn(f"{path} is not UTF-8, so it is read as Windows-1252; if it is not, pass encoding=")
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


@dataclass(frozen=True)
class Table:
    """The cells under a header, with the line on which each row starts."""

    path: PathLike
    delimiter: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def column(self, index: int) -> list[str]:
        """The cells under one header."""
        return [row[index] for row in self.rows]

    def has_dates(self, index: int) -> bool:
        """Whether any cell of a column looks like a date."""
        return any(map(_DATE.search, self.column(index)))

    def row_name(self, row: int) -> str:
        """A row as a spreadsheet or an editor numbers it."""
        return f"{self.path}, row {self.lines[row]}"

    def refusal(self, row: int, column: int, cause: str) -> InputError:
        """An error that names a cell."""
        cell = self.rows[row][column]
        return InputError(f"{self.row_name(row)}, column {self.header[column]!r}: {cell!r} {cause}")

    def decimal_mark(self, columns: list[int]) -> str:
        """The one decimal mark of some numeric columns; a doubtful one is refused."""
        cells = {
            mark: [
                (row, column)
                for row, cells in enumerate(self.rows)
                for column in columns
                if re.search(rf"\d[{mark}]\d", cells[column])
            ]
            for mark in ".,"
        }
        usual = "," if self.delimiter == ";" else "."
        other = cells["." if usual == "," else ","]
        if cells["."] and cells[","]:
            rarer = min(other, cells[usual], key=len)
            raise self.refusal(*rarer[0], "has another decimal mark than the rest of the file")
        # A workbook's numbers are numbers, and are never in doubt.
        if (
            other
            and self.delimiter
            and all(_THOUSANDS.fullmatch(self.rows[row][column]) for row, column in other)
        ):
            raise self.refusal(*other[0], "could be decimals or thousands; pass decimal='.' or ','")
        return "," if cells[","] else "."


def find_table(text: str, path: PathLike, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first row that is a header with any of the usual delimiters."""
    tables = (table_in(_records(text, each, path), path, each, is_header) for each in _DELIMITERS)
    return next(filter(None, tables), None)


def table_in(
    records: Iterator[tuple[int, list[str]]],
    path: PathLike,
    delimiter: str,
    is_header: Callable[[list[str]], bool],
) -> Table | None:
    """The table under the first header among some numbered rows. A sheet has no delimiter."""
    header = next((cells for _, cells in records if is_header(cells)), None)
    if header is None:
        return None
    while delimiter and not header[-1]:
        header.pop()
    rows, lines = [], []
    for line, cells in records:
        is_comment = cells[:1] and cells[0].startswith("#") and not any(cells[1:])
        if not any(cells) or is_comment or cells[: len(header)] == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, row {line}: there are more cells than the {len(header)} of the "
                "header; put quotes round a cell that holds the delimiter"
            )
        rows.append((cells + [""] * len(header))[: len(header)])
        lines.append(line)
    return Table(path, delimiter, header, rows, lines)


def _records(text: str, delimiter: str, path: PathLike) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, has_odd_quote = 1, text.count('"') % 2
    try:
        for cells in reader:
            # An unclosed quote would swallow the rest of the file without a word.
            if has_odd_quote and any("\n" in cell for cell in cells):
                raise csv.Error("a quote is not closed")
            yield line, [cell.strip().strip("\u200b\ufeff") for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}") from error


def parse_number(text: str, decimal: str) -> float | None:
    """A number in any usual spelling, or None."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    text = re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))", "", text)
    text = re.sub(rf"(?<=\d)[{',' if decimal == '.' else '.'}](?=\d{{3}}(\D|$))", "", text)
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def as_text(text: str) -> str:
    """A cell that no spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text(text: str) -> str:
    """The inverse of `as_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
