"""Networks from CSV and NetCDF files, and to CSV."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsv._system import PathLike, existing_file, matching, whole_file
from xsv.errors import InputError
from xsv.labelled.arguments import one_of
from xsv.labelled.flights import is_plan
from xsv.labelled.network_columns import (
    POSITION_NAMES,
    POSITIONS,
    SURFACE,
    Columns,
    check_columns,
    read_columns,
    usual_name,
    write_network,
)
from xsv.labelled.times import seconds, time_variable
from xsv.labelled.units import unit_factor
from xsv.linalg.operators import Array
from xsv.methods.assimilation.soundings import soundings
from xsv.models.quantities import FIELD_ATTRS, PRIMITIVE_ATTRS
from xsv.readers.dropsondes import is_dropsonde, read_dropsondes
from xsv.readers.files import NETCDF_MARKS, open_netcdf
from xsv.readers.flight_files import drop_sheet
from xsv.readers.stations import is_station_list, read_stations
from xsv.readers.text import Table, find_table, parse_number, read_text

_HEADERS = {
    **POSITION_NAMES,
    "variable": ("variable", "var", "parameter", "quantity"),
    "error": ("error", "err", "sigma", "std", "obs_error", "observation_error"),
    "time": ("time", "lead_time"),
    "correlation_length": ("correlation_length",),
    "correlation_depth": ("correlation_depth",),
    **{name: (name,) for name in ("departure", "site", "reduction", "fraction")},
}
_UNITS = {"level": "hPa", "x": "km", "z": "km", "time": "s", "correlation_length": "km"}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_SUFFIXES = (
    *("deg", "degrees", "hpa", "pa", "mb", "mbar", "km", "m", "kt"),
    *("s", "sec", "seconds", "min", "minutes", "h", "hr", "hrs", "hours", "days"),
)
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def read_network(
    path: PathLike | Sequence[PathLike],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    **options: Any,
) -> xr.Dataset:
    """Read a network from a CSV or NetCDF file, or from dropsonde files.

    A CSV file has a header with the position, `variable` and `error`, and perhaps `time`. Common
    other names are understood, and so are units in brackets. Other columns are kept as text. A
    file with only sites, such as the IGRA station list, is read as soundings.

    Dropsondes, as ASPEN writes them in NetCDF, are thinned to `levels`. Each observation has the
    date and the position at which the sonde passed its level. A failed sonde draws a warning.

    Parameters
    ----------
    path
        The file; for dropsondes also a list, a pattern such as "D*QC.nc", or their folder.
    encoding
        The encoding of a text file that is neither UTF-8 nor marked as UTF-16.
    decimal
        "." or ",", where the file leaves it in doubt.
    year
        For the IGRA list: the year whose stations are wanted.
    **options
        For sites and dropsondes: `levels`, `variables`, `errors` and the rest, as for `soundings`.

    Returns
    -------
    xarray.Dataset
        A network.
    """
    files = _files(path)
    with existing_file(path := files[0]).open("rb") as file:
        is_netcdf = file.read(4).startswith(NETCDF_MARKS)
    if is_netcdf:
        if (encoding, decimal, year) != (None, None, None):
            raise InputError(
                f"encoding=, decimal= and year= apply only to text, and {path} is NetCDF"
            )
        with open_netcdf(path) as ds:
            if is_dropsonde(ds):
                return read_dropsondes(files, **options)
            if len(files) == 1:
                check_columns(read_columns(ds, str(path)), lambda row: f"{path}, row {row}")
                return _without_options(ds.load(), options)
    if len(files) > 1:
        raise InputError(
            f"only dropsonde files are read together, and {path} is none; read each, and join "
            "them with xr.concat(networks, 'obs')"
        )

    text = read_text(path, encoding)
    if is_station_list(text):
        return soundings(**{**read_stations(text, path, year), **options})
    if year is not None:
        raise InputError(f"year= applies only to the IGRA station list, which {path} is not")
    table = find_table(text, path, _is_header)
    if table is None:
        raise InputError(
            f"{path} has no header that names lat and lon, or x, or variable and error"
        )
    columns, titles = _columns(table, decimal)
    if "variable" in columns:
        if "error" not in columns:
            raise InputError(f"{path} has a column 'variable' but no column 'error'")
        check_columns(columns, table.row_name)
        network = _without_options(write_network(columns), options)
    elif partial := columns.keys() & {"error", "level", "z"}:
        raise InputError(f"{path} has a column {partial.pop()!r} but no column 'variable'")
    else:
        check_columns(columns | {"error": np.ones(len(table.rows))}, table.row_name)
        network = soundings(**{**columns, **options})
    for name, title in titles.items():
        network[name].attrs["long_name"] = title
    return network


def _files(paths: Any) -> list[Path]:
    """The different files that some paths, patterns or folders of NetCDF files name."""
    named = [
        each
        for path in (paths if isinstance(paths, list | tuple) else [paths])
        for each in matching(path)
    ]
    files = [
        file for each in named for file in (sorted(each.glob("*.nc")) if each.is_dir() else [each])
    ]
    if not files:
        raise InputError(f"there is no file in {paths}")
    return list({file.resolve(): file for file in files}.values())


def write_csv(network: xr.Dataset, path: PathLike) -> None:
    """Write a network as CSV, whole or not at all, so that `read_network` reads it back.

    Text that a spreadsheet would run as a formula gets an apostrophe in front. A flight plan
    gives a drop sheet instead, with one row for each drop; `save` keeps all of it.

    Parameters
    ----------
    network
        The observations.
    path
        The file to write or replace.
    """
    table = drop_sheet(network) if is_plan(network) else _table(network)
    cells = {
        _as_text(name): [
            "" if value != value else _as_text(value) if isinstance(value, str) else repr(value)
            for value in values
        ]
        for name, values in table.items()
    }
    # The byte-order mark makes spreadsheets read the names as UTF-8.
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([list(cells), *zip(*cells.values(), strict=True)])


def _table(network: xr.Dataset) -> dict[str, list[Any]]:
    """Numbers and texts under their headers."""
    table = {}
    for name, values in read_columns(network).items():
        units = _UNITS.get(name) if name != "time" or values.dtype.kind == "m" else None
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        elif values.dtype.kind == "M":
            values = np.datetime_as_string(values, "ms", "UTC")
        elif values.dtype.kind not in "iuf":
            values = np.array(["" if each != each else str(each) for each in values.tolist()], str)
        table[f"{name} ({units})" if units else name] = values.tolist()
    return table


def _as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _from_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _without_options(network: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    if options:
        raise InputError(f"{next(iter(options))}= applies only to a list of sites")
    return network


@dataclass(frozen=True)
class _Heading:
    """What a header cell means, if anything, and the units that it states."""

    meaning: str | None
    units: str

    @classmethod
    def read(cls, cell: str) -> "_Heading":
        text = unicodedata.normalize("NFKC", cell).lstrip("# ")
        name, units = re.fullmatch(r"(.*?)\s*(?:[(\[](.*)[)\]])?", text, re.DOTALL).groups("")  # type: ignore[union-attr]
        name = re.sub(r"[\s_/.-]+", "_", name.lower()).strip("_")
        stem, _, suffix = name.rpartition("_")
        if not units and suffix in _SUFFIXES:
            name, units = stem, suffix
        return cls(next((key for key, names in _HEADERS.items() if name in names), None), units)


def _is_header(cells: list[str]) -> bool:
    meanings = {_Heading.read(cell).meaning for cell in cells}
    return "x" in meanings or {"lat", "lon"} <= meanings or {"variable", "error"} <= meanings


def _columns(table: Table, decimal: str | None) -> tuple[Columns, dict[str, str]]:
    """The table's columns, and the headers of those that are kept as they are."""
    headings = [_Heading.read(cell) for cell in table.header]
    known: dict[str, int] = {}
    on_globe = any(heading.meaning == "lat" for heading in headings)
    for index, heading in enumerate(headings):
        if heading.meaning is None or (on_globe and heading.meaning in ("x", "z")):
            continue
        if heading.meaning in known:
            pair = f"{table.header[known[heading.meaning]]!r} and {table.header[index]!r}"
            raise InputError(
                f"{table.path}: the columns {pair} could both be the {heading.meaning}"
            )
        known[heading.meaning] = index
    # "site" is a number in a design, and a name in most other tables.
    if "site" in known and not all(re.fullmatch(r"[1-9]\d*", r[known["site"]]) for r in table.rows):
        del known["site"]

    numeric = [index for name, index in known.items() if name != "variable"]
    mark = (
        table.decimal_mark(numeric) if decimal is None else one_of(decimal, "decimal", (".", ","))
    )
    observed = [row[known["variable"]] for row in table.rows] if "variable" in known else []
    on_ground = {row for row, cell in enumerate(observed) if usual_name(cell) == SURFACE}
    columns, titles = {}, {}
    for index, title in enumerate(table.header):
        name = next((name for name, place in known.items() if place == index), None)
        cells = [_from_text(row[index]) for row in table.rows]
        if name == "variable":
            columns[name] = np.array(
                [_variable(table, row, index) for row in range(len(cells))], str
            )
        elif name == "time" and not headings[index].units:
            columns[name] = _times(table, index, mark)
        elif name is not None:
            needless = on_ground if name == "level" else set()
            columns[name] = _numbers(table, index, name, headings[index].units, mark, needless)
        elif title or any(cells):
            name = re.sub(r"\W+", "_", _from_text(title)).strip("_") or f"column_{index + 1}"
            while name in (
                *columns,
                *known,
                *POSITIONS,
                "obs",
                "levels",
                "layer",
                "variables",
                "errors",
            ):
                name += "_"
            columns[name], titles[name] = np.array(cells, str), _from_text(title) or name
    _convert(columns, {name: headings[index].units for name, index in known.items()}, table)
    return columns, titles


def _convert(columns: Columns, stated: dict[str, str], table: Table) -> None:
    """Convert the columns whose proper units depend on other columns."""
    if units := stated.get("correlation_depth"):
        proper, what = "hPa" if "lat" in columns else "km", f"{table.path}: the correlation_depth"
        columns["correlation_depth"] *= unit_factor(units, proper, what)
    for name in (name for name in ("error", "departure") if stated.get(name)):
        given = columns["variable"][~np.isnan(columns[name])] if "variable" in columns else ()
        known = PRIMITIVE_ATTRS | FIELD_ATTRS
        for variable in set(given) & known.keys():
            what = f"{table.path}: the {name} of {variable}"
            factor = unit_factor(stated[name], known[variable]["units"], what)
            columns[name][columns["variable"] == variable] *= factor


def _variable(table: Table, row: int, column: int) -> str:
    cell = table.rows[row][column]
    if not cell:
        raise table.refusal(row, column, "is empty")
    return usual_name(cell)


def _numbers(
    table: Table, column: int, name: str, units: str, mark: str, needless: set[int]
) -> Array:
    """A numeric column in xsv's units. Only the position and the error must be given."""
    letters = _HEMISPHERES.get(name, "")
    what = f"{table.path}: the column {table.header[column]!r}"
    values = np.full(len(table.rows), np.nan)
    direction = re.sub(r"(?i)^(°|decimal degrees|deg(rees?)?)?[\s_]*", "", units).upper()
    if letters and (
        direction[:1] not in letters or direction.startswith("EAST") != (direction[:2] == "EA")
    ):
        raise InputError(f"{what} must be in degrees")
    for row, cells in enumerate(table.rows):
        text, sign = cells[column], 1
        if letters:
            text, hemisphere = re.sub(r"\s*[°º]\s*(?=\D|$)", "", text), direction[:1]
            if found := re.fullmatch(rf"(?i)([{letters}]?)\s*([\d.,]+)\s*([{letters}]?)", text):
                if found[1] and found[3]:
                    raise table.refusal(row, column, "names two hemispheres")
                text, hemisphere = found[2], (found[1] or found[3] or hemisphere).upper()
            sign = -1 if hemisphere == letters[1] else 1
        if not text and (name not in (*POSITIONS, "error") or row in needless):
            continue
        if (number := parse_number(text, mark)) is None:
            raise table.refusal(row, column, "is not a number" if text else "is missing")
        values[row] = sign * number

    if units and name in _UNITS:
        values *= unit_factor(units, _UNITS[name], what)
    if name == "time":
        return time_variable(("obs",), np.nan_to_num(values), "time").values
    return values.astype("int32") if name == "site" else values


def _times(table: Table, column: int, mark: str) -> Array:
    """Times with their units in each cell, or else plain numbers for the model to judge."""
    cells = [row[column] or "0" for row in table.rows]
    plain = [parse_number(cell, mark) for cell in cells]
    if None not in plain:
        return np.array(plain, float)
    lengths = []
    for row, cell in enumerate(cells):
        try:
            lengths.append(0.0 if plain[row] == 0 else seconds(cell.replace(mark, ".")))
        except InputError:
            raise table.refusal(row, column, "is no time after the analysis, such as 6h") from None
    return time_variable(("obs",), lengths, "time").values
