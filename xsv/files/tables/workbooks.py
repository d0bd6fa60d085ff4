"""A table in an Excel workbook."""

import datetime
import warnings
from pathlib import Path
from typing import Any

from xsv.errors import InputError
from xsv.files.tables.table import HeaderTest, NumberedRows, Table, table_in
from xsv.labelled.conventions.arguments import listed, one_of

_XLSX_MARK = b"PK\x03\x04"  # a zip archive
_XLS_MARK = b"\xd0\xcf\x11\xe0"  # also that of a workbook with a password
WORKBOOK_MARKS = (_XLSX_MARK, _XLS_MARK)
"""The first bytes of a workbook. The old .xls is recognised only to be refused with advice."""


def read_sheet(path: Path, sheet: str | None, is_header: HeaderTest) -> Table | None:
    """The table in the named sheet, or else in the only sheet that has a table."""
    with_values, with_formulas = _load_twice(path)
    names = [worksheet.title for worksheet in with_values.worksheets]
    if sheet is not None:
        names = [one_of(sheet, "sheet", names)]

    tables = {}
    for name in names:
        rows = _numbered_rows(with_values[name], with_formulas[name])
        table = table_in(rows, f"{path}, sheet {name!r}", delimiter="", is_header=is_header)
        if table is not None:
            tables[name] = table
    if len(tables) > 1:
        raise InputError(
            f"the sheets {listed(tables)} of {path} each hold a network; choose with sheet="
        )
    return next(iter(tables.values()), None)


def _load_twice(path: Path) -> tuple[Any, Any]:
    """A workbook with the last computed value of each formula, and again with the formulas."""
    import openpyxl

    try:
        # Given a path and not an open file, openpyxl would insist on the suffix .xlsx.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and charts
            with_values = openpyxl.load_workbook(file, data_only=True)
            with_formulas = openpyxl.load_workbook(file, data_only=False)
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"cannot read {path} as a workbook ({error}); save it as .xlsx with no password, "
            "or as CSV"
        ) from error
    return with_values, with_formulas


def _numbered_rows(with_values: Any, with_formulas: Any) -> NumberedRows:
    """The rows of one sheet as text, from the two readings of `_load_twice`."""
    rows = zip(with_values.values, with_formulas.values, strict=True)
    for number, (values, formulas) in enumerate(rows, start=1):
        # A formula that was never computed has no value. Its text keeps it from passing for a gap.
        cells = [
            _as_text(formula if value is None else value)
            for value, formula in zip(values, formulas, strict=True)
        ]
        yield number, cells


def _as_text(value: Any) -> str:
    """The value of a cell as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():g}s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).strip()
