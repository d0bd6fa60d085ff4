"""Reading a network from a file of any kind, and writing a network as CSV."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv._files import PathLike, existing_file, is_zarr, matching, whole_file
from xsv.errors import InputError, warn
from xsv.files.networks.dropsondes import is_dropsonde, read_dropsondes
from xsv.files.networks.flight_plans import drop_sheet
from xsv.files.networks.foreign_positions import with_usual_positions
from xsv.files.networks.stations import is_station_list, read_stations
from xsv.files.opening.datasets import NETCDF_MARKS, open_netcdf, open_zarr
from xsv.files.tables.columns import table_columns
from xsv.files.tables.headings import UNITS, is_header
from xsv.files.tables.table import Table
from xsv.files.tables.text import escape_formula, find_table, read_text
from xsv.files.tables.workbooks import WORKBOOK_MARKS, read_sheet
from xsv.labelled.conventions.saving import refuse_other_format
from xsv.labelled.networks.columns import check_columns, is_network, read_columns, write_network
from xsv.labelled.networks.flights import is_plan
from xsv.labelled.networks.positions import without_repeated_positions
from xsv.methods.assimilation.soundings import soundings

_Format = Literal["netcdf", "zarr", "workbook", "text"]

# The arguments of `read_network` that say how to read a file, by the formats to which they apply.
_READING_OPTIONS: dict[_Format, tuple[str, ...]] = {
    "netcdf": (),
    "zarr": (),
    "workbook": ("decimal", "ignore", "sheet"),
    "text": ("decimal", "ignore", "encoding", "year"),
}

_DATASET_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_ASPEN_SUFFIXES = (".frd", ".eol", ".cls", ".csv", ".txt", ".bfr", ".wmo", ".png")
"""The suffixes of the other files that may lie beside a sonde's NetCDF file."""


def read_network(
    path: PathLike | Sequence[PathLike],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    sheet: str | None = None,
    ignore: str | Sequence[str] = (),
    levels: ArrayLike | None = None,
    layer: slice | tuple[float, float] | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    time: Any = None,
    **columns: Any,
) -> xr.Dataset:
    """Read a network from a CSV, Excel or NetCDF file, or from dropsonde files.

    A table has a header with the position, `variable` and `error`, and perhaps `time`. Common
    other names are understood, and so are units in brackets. Other columns are kept as text. A
    file with only sites, such as the IGRA station list, is read as soundings.

    A NetCDF network has `variable` and `error` along `obs`. Its latitude, longitude and pressure
    are known by their CF attributes or their usual names, and become `lat`, `lon` and `level`.

    Dropsondes, as ASPEN writes them in NetCDF, are thinned to `levels`. Each observation has the
    date and the position at which the sonde passed its level. A failed sonde draws a warning.
    A sonde counts once however many files hold it, and wild samples are left out. One that GPS
    shows to have stopped aloft has no surface pressure, and its heights are those of GPS.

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
    sheet
        For a workbook: the name of the sheet, if several hold a network.
    ignore
        Headers of columns to keep as text, though they look like a position, a level or a time.
    levels
        For sites and dropsondes: the levels at which each sounding reports. For sites the default
        is 200, 500 and 800 hPa, or every km from 0 to 10. For dropsondes it is nine levels from 200
        to 925 hPa, of which a model uses those at which it plans its own sondes.
    layer
        For sites and dropsondes: keep only the levels between these two, ends included.
    variables
        For sites and dropsondes: what is observed. The default is the wind and the temperature.
        Dropsondes also have "height", "surface_pressure" and "humidity", which is specific
        humidity in kg kg-1 and needs its `errors`.
    errors
        For sites and dropsondes: standard deviations by variable, each a number or one for each
        level. The defaults are a radiosonde's.
    time
        For sites: how long after the analysis the soundings are made. It replaces the file's times.
    **columns
        For sites and dropsondes: further columns, such as `correlation_length`, as for `soundings`.

    Returns
    -------
    xarray.Dataset
        A network.

    Examples
    --------
    >>> sondes.sv.write_csv("sondes.csv")
    >>> xsv.read_network("sondes.csv").sizes["obs"]
    18
    """
    files = _matching_files(path)
    file = files[0]
    file_format = _format_of(file)
    _refuse_needless_options(
        file, file_format, encoding=encoding, decimal=decimal, year=year, sheet=sheet, ignore=ignore
    )
    sounding_options = _without_none(
        levels=levels, layer=layer, variables=variables, errors=errors, time=time
    )
    sounding_options |= columns

    if file_format in ("netcdf", "zarr"):
        return _from_datasets(files, file_format, sounding_options)

    _require_one_file(files)
    if file_format == "workbook":
        _refuse_year(year, file)
        table = read_sheet(file, sheet, is_header)
    else:
        text = read_text(file, encoding)
        if is_station_list(text):
            sites = read_stations(text, file, year)
            return soundings(**{**sites, **sounding_options})
        _refuse_year(year, file)
        table = find_table(text, file, is_header)
    if table is None:
        raise InputError(
            f"{file} has no header that names lat and lon, or x, or variable and error"
        )
    ignored_titles = [ignore] if isinstance(ignore, str) else ignore
    return _from_table(table, file, decimal, ignored_titles, sounding_options)


def _matching_files(paths: Any) -> list[Path]:
    """The files that some paths, patterns or folders of NetCDF files name, each file once."""
    patterns = paths if isinstance(paths, list | tuple) else [paths]
    files = []
    for pattern in patterns:
        for match in matching(pattern):
            if match.is_dir() and not is_zarr(match):
                files += _datasets_in(match)
            else:
                files.append(match)
    if len(files) > 1:
        files = _without_companions(files)
    if not files:
        raise InputError(f"there is no NetCDF file in {paths}")
    by_true_path = {file.resolve(): file for file in files}
    return list(by_true_path.values())


def _datasets_in(folder: Path) -> list[Path]:
    """The NetCDF files and zarr stores of a folder, less the hidden ones."""
    visible = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    return [path for path in visible if path.suffix.lower() in _DATASET_SUFFIXES]


def _without_companions(files: list[Path]) -> list[Path]:
    """Some files, less those that macOS adds and those in which ASPEN repeats a sonde as text."""
    files = [file for file in files if not file.name.startswith(("._", ".DS_Store"))]
    sonde_stems = {
        file.with_suffix("") for file in files if file.suffix.lower() in _DATASET_SUFFIXES
    }
    companions = [
        file
        for file in files
        if file.suffix.lower() in _ASPEN_SUFFIXES and file.with_suffix("") in sonde_stems
    ]
    if companions:
        warn(
            f"{len(companions)} files such as {companions[0].name} are left out, since each is "
            "taken to repeat the NetCDF file of the same name"
        )
    return [file for file in files if file not in companions]


def _format_of(file: Path) -> _Format:
    """The format of a file, by its first bytes and not by its suffix."""
    if is_zarr(file):
        return "zarr"
    with existing_file(file).open("rb") as stream:
        mark = stream.read(4)
    if mark.startswith(NETCDF_MARKS):
        return "netcdf"
    if mark in WORKBOOK_MARKS:
        return "workbook"
    return "text"


def _from_datasets(
    files: list[Path], file_format: _Format, sounding_options: dict[str, Any]
) -> xr.Dataset:
    """The network in one NetCDF file or zarr store, or that of any number of dropsonde files."""
    file = files[0]
    open_dataset = open_zarr if file_format == "zarr" else open_netcdf
    with open_dataset(file) as ds:
        if is_dropsonde(ds):
            return read_dropsondes(files, sounding_options)
        if not is_network(ds):
            raise InputError(
                f"{file} is no network, which has 'variable' and 'error' along 'obs', and no "
                "dropsonde of ASPEN's; for sites of your own, give their positions to soundings"
            )
        _require_one_file(files)
        network = with_usual_positions(ds.load(), file)
    check_columns(read_columns(network, str(file)), lambda row: f"{file}, row {row}")
    _refuse_sounding_options(sounding_options)
    return network


def _from_table(
    table: Table,
    file: Path,
    decimal: str | None,
    ignored_titles: Sequence[str],
    sounding_options: dict[str, Any],
) -> xr.Dataset:
    """The network of a table, whose rows are either single observations or sites of soundings."""
    columns, text_titles = table_columns(table, decimal, ignored_titles)
    if "variable" in columns:
        if "error" not in columns:
            raise InputError(f"{file} has a column 'variable' but no column 'error'")
        check_columns(columns, table.row_name)
        network = write_network(columns)
        _refuse_sounding_options(sounding_options)
    else:
        # `soundings` checks the sites too, but could not name the row of the file. The check
        # needs errors, which sites do not have yet.
        check_columns(columns | {"error": np.ones(len(table.rows))}, table.row_name)
        network = soundings(**{**columns, **sounding_options})
    for name, title in text_titles.items():
        network[name].attrs["long_name"] = title
    return network


def _without_none(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse_needless_options(file: Path, file_format: _Format, **options: Any) -> None:
    for name, value in options.items():
        if value and name not in _READING_OPTIONS[file_format]:
            raise InputError(f"{name}= does not apply to a file such as {file}")


def _refuse_year(year: int | None, file: Path) -> None:
    if year is not None:
        raise InputError(f"year= applies only to the IGRA station list, which {file} is not")


def _refuse_sounding_options(sounding_options: dict[str, Any]) -> None:
    if sounding_options:
        first_name = next(iter(sounding_options))
        raise InputError(f"{first_name}= applies only to a list of sites")


def _require_one_file(files: list[Path]) -> None:
    if len(files) > 1:
        raise InputError(
            f"only dropsonde files are read together, and {files[0]} is none; read each, and join "
            "them with xr.concat(networks, 'obs')"
        )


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

    Examples
    --------
    >>> sondes.sv.write_csv("sondes.csv")
    """
    refuse_other_format(path, "CSV")
    if is_plan(network):
        columns = drop_sheet(network)
    else:
        columns = _titled_columns(network)
    header = [escape_formula(title) for title in columns]
    rows = [[_as_cell(value) for value in row] for row in zip(*columns.values(), strict=True)]

    # The byte-order mark makes spreadsheets read the names as UTF-8.
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def _titled_columns(network: xr.Dataset) -> dict[str, list[Any]]:
    """The columns of a network as numbers and texts, under titles such as "level (hPa)"."""
    columns = {}
    for name, values in without_repeated_positions(read_columns(network)).items():
        kind = values.dtype.kind
        has_units = name in UNITS
        if name == "time" and kind != "m":  # dates, or numbers in the model's own unit
            has_units = False
        title = f"{name} ({UNITS[name]})" if has_units else name

        if kind == "m":
            columns[title] = (values / np.timedelta64(1, "s")).tolist()
        elif kind == "M":
            columns[title] = np.datetime_as_string(values, unit="ms", timezone="UTC").tolist()
        elif kind in "iuf":
            columns[title] = values.tolist()
        else:  # text, in which `xr.concat` leaves NaN for the networks that lack the column
            columns[title] = ["" if _is_nan(value) else str(value) for value in values.tolist()]
    return columns


def _as_cell(value: Any) -> str:
    """A text or a number as a cell of a CSV file. A number keeps all its digits."""
    if _is_nan(value):
        return ""
    if isinstance(value, str):
        return escape_formula(value)
    return repr(value)


def _is_nan(value: Any) -> bool:
    """Whether a value of any type is NaN, which alone differs from itself."""
    return bool(value != value)
