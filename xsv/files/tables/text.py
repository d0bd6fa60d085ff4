"""Text files as people and spreadsheets save them: encodings, delimiters, quotes and formulas."""

import codecs
import csv
import io
import re

from xsv._files import PathLike, existing_file
from xsv.errors import InputError, warn
from xsv.files.tables.table import HeaderTest, NumberedRows, Table, table_in

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_INVISIBLE = "\N{ZERO WIDTH SPACE}" + _BYTE_ORDER_MARK
_DELIMITERS = (",", ";", "\t", "|", " ")

# The start of a cell that a spreadsheet would run as a formula. A cell that has apostrophes before
# such a start matches too, so that escaping can always be undone.
_FORMULA = re.compile(r"'* (?: \s* [=+\-@] | [\t\r] )", re.VERBOSE)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A file's text, with plain line ends and no byte-order mark."""
    content = existing_file(path).read_bytes()
    if encoding is None:
        encoding = _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        is_binary = b"\0" in content
        if encoding is not None or is_binary:
            raise InputError(f"{path} is not text in {encoding or 'a known encoding'}") from error
        warn(f"{path} is not UTF-8, so it is read as Windows-1252; if it is not, pass encoding=")
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
    return re.sub(r"\r\n?", "\n", text)


def _evident_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes of a file show either."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 without a mark, one of the two bytes of a Latin letter is zero.
    if content[:1] == b"\0":
        return "utf-16-be"
    if content[1:2] == b"\0":
        return "utf-16-le"
    return None


def find_table(text: str, path: PathLike, is_header: HeaderTest) -> Table | None:
    """The table in a text. Its delimiter is the first that turns some line into a header."""
    for delimiter in _DELIMITERS:
        table = table_in(_numbered_rows(text, delimiter, path), path, delimiter, is_header)
        if table is not None:
            return table
    return None


def _numbered_rows(text: str, delimiter: str, path: PathLike) -> NumberedRows:
    """The rows of a text, each with the line on which it starts. A quoted cell can span lines."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    has_unpaired_quote = text.count('"') % 2 == 1
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rest of the file without a word.
            if has_unpaired_quote and any("\n" in cell for cell in cells):
                raise csv.Error("a quote is not closed")
            yield line, [cell.strip().strip(_INVISIBLE) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}") from error


def escape_formula(text: str) -> str:
    """A text for a cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    if _FORMULA.match(text):
        return f"'{text}"
    return text


def unescape_formula(cell: str) -> str:
    """The inverse of `escape_formula`."""
    if _FORMULA.match(cell):
        return cell.removeprefix("'")
    return cell
