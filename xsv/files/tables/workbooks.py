"""A table in an Excel workbook."""

import datetime
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from xsv.errors import InputError
from xsv.files.tables.text import Table, table_in
from xsv.labelled.conventions.arguments import listed, one_of

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
WORKBOOK_MARKS = (b"PK\x03\x04", _OLD_EXCEL)


def read_sheet(
    path: Path, sheet: str | None, is_header: Callable[[list[str]], bool]
) -> Table | None:
    """The table in the named sheet, or in the only one that has any. A formula gives its value."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and charts
            values, formulas = (
                openpyxl.load_workbook(file, data_only=each) for each in (True, False)
            )
    except Exception as error:  # openpyxl raises many kinds
        raise InputError(
            f"cannot read {path} as a workbook ({error}); save it as .xlsx with no password, "
            "or as CSV"
        ) from error
    names = [each.title for each in values.worksheets]
    tables = {}
    for name in names if sheet is None else [one_of(sheet, "sheet", names)]:
        # A formula that was never computed stands for itself, and so is not taken for a gap.
        rows = [
            [
                _text(formula if value is None else value)
                for value, formula in zip(*pair, strict=True)
            ]
            for pair in zip(values[name].values, formulas[name].values, strict=True)
        ]
        if table := table_in(enumerate(rows, 1), f"{path}, sheet {name!r}", "", is_header):
            tables[name] = table
    if len(tables) > 1:
        raise InputError(
            f"the sheets {listed(tables)} of {path} each hold a network; choose with sheet="
        )
    return next(iter(tables.values()), None)


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():g}s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()
