"""Networks from CSV and NetCDF files, and to CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike, existing_file, is_zarr, matching, whole_file
from xsv.errors import InputError
from xsv.files.networks.dropsondes import is_dropsonde, read_dropsondes
from xsv.files.networks.flight_plans import drop_sheet
from xsv.files.networks.stations import is_station_list, read_stations
from xsv.files.opening.datasets import NETCDF_MARKS, open_netcdf, open_zarr
from xsv.files.tables.columns import table_columns
from xsv.files.tables.headings import UNITS, is_header
from xsv.files.tables.text import as_text, find_table, read_text
from xsv.files.tables.workbooks import WORKBOOK_MARKS, read_sheet
from xsv.labelled.networks.columns import check_columns, is_network, read_columns, write_network
from xsv.labelled.networks.flights import is_plan
from xsv.labelled.networks.positions import without_repeated_positions
from xsv.methods.assimilation.soundings import soundings


def read_network(
    path: PathLike | Sequence[PathLike],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    sheet: str | None = None,
    ignore: str | Sequence[str] = (),
    **options: Any,
) -> xr.Dataset:
    """Read a network from a CSV, Excel or NetCDF file, or from dropsonde files.

    A table has a header with the position, `variable` and `error`, and perhaps `time`. Common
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
    sheet
        For a workbook: the name of the sheet, if several hold a network.
    ignore
        Headers of columns to keep as text, though they look like a position, a level or a time.
    **options
        For sites and dropsondes: `levels`, `variables`, `errors` and the rest, as for `soundings`.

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
    files = _files(path)
    mark, is_store = b"", is_zarr(path := files[0])
    if not is_store:
        with existing_file(path).open("rb") as file:
            mark = file.read(4)
    is_netcdf, is_workbook = is_store or mark.startswith(NETCDF_MARKS), mark in WORKBOOK_MARKS
    given = {
        "encoding": encoding,
        "decimal": decimal,
        "year": year,
        "sheet": sheet,
        "ignore": ignore,
    }
    usable = (
        ()
        if is_netcdf
        else ("decimal", "ignore", *(["sheet"] if is_workbook else ["encoding", "year"]))
    )
    for name in (name for name, value in given.items() if value and name not in usable):
        raise InputError(f"{name}= does not apply to a file such as {path}")
    if is_netcdf:
        with (open_zarr if is_store else open_netcdf)(path) as ds:
            if is_dropsonde(ds):
                return read_dropsondes(files, **options)
            if not is_network(ds):
                raise InputError(
                    f"{path} is no network, which has 'variable' and 'error' along 'obs', and no "
                    "dropsonde of ASPEN's; for sites of your own, give their positions to soundings"
                )
            if len(files) == 1:
                check_columns(read_columns(ds, str(path)), lambda row: f"{path}, row {row}")
                return _without_options(ds.load(), options)
    if len(files) > 1:
        raise InputError(
            f"only dropsonde files are read together, and {path} is none; read each, and join "
            "them with xr.concat(networks, 'obs')"
        )

    text = "" if is_workbook else read_text(path, encoding)
    if is_station_list(text):
        return soundings(**{**read_stations(text, path, year), **options})
    if year is not None:
        raise InputError(f"year= applies only to the IGRA station list, which {path} is not")
    table = read_sheet(path, sheet, is_header) if is_workbook else find_table(text, path, is_header)
    if table is None:
        raise InputError(
            f"{path} has no header that names lat and lon, or x, or variable and error"
        )
    columns, titles = table_columns(table, decimal, [ignore] if isinstance(ignore, str) else ignore)
    if "variable" in columns:
        if "error" not in columns:
            raise InputError(f"{path} has a column 'variable' but no column 'error'")
        check_columns(columns, table.row_name)
        network = _without_options(write_network(columns), options)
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
        file
        for each in named
        for file in (sorted(each.glob("*.nc")) if each.is_dir() and not is_zarr(each) else [each])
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

    Examples
    --------
    >>> sondes.sv.write_csv("sondes.csv")
    """
    table = drop_sheet(network) if is_plan(network) else _table(network)
    cells = {
        as_text(name): [
            "" if value != value else as_text(value) if isinstance(value, str) else repr(value)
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
    for name, values in without_repeated_positions(read_columns(network)).items():
        units = UNITS.get(name) if name != "time" or values.dtype.kind == "m" else None
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        elif values.dtype.kind == "M":
            values = np.datetime_as_string(values, "ms", "UTC")
        elif values.dtype.kind not in "iuf":
            values = np.array(["" if each != each else str(each) for each in values.tolist()], str)
        table[f"{name} ({units})" if units else name] = values.tolist()
    return table


def _without_options(network: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    if options:
        raise InputError(f"{next(iter(options))}= applies only to a list of sites")
    return network
