"""Opening files of any format lazily, and noticing when they are cut short.

A `title` is what an error calls a file: its path, or its name and that of the archive it came in.
"""

import warnings
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import scipy
import xarray as xr

from xsv._files import PathLike, existing_file, is_zarr, matching
from xsv.errors import InputError
from xsv.files.opening.archives import ARCHIVE_MARKS, DAMAGED, unpack
from xsv.files.opening.grib import open_grib

# The first bytes of each format.
_CLASSIC_MARK = b"CDF"  # NetCDF before version 4
_CDF5_MARK = b"CDF\x05"  # the classic format with 64-bit sizes
_HDF5_MARK = b"\x89HDF"  # NetCDF-4
_GRIB_MARK = b"GRIB"
NETCDF_MARKS = (_CLASSIC_MARK, _HDF5_MARK)

_LONGEST_PREAMBLE = 1024  # bytes; the header of a bulletin may stand before a GRIB message


def open_gridded(
    path: PathLike, files: ExitStack, *, with_mass: bool = False, more: Collection[str] = ()
) -> list[xr.Dataset]:
    """The Datasets in a file, a zarr store or an archive, or in all that match a pattern.

    The Datasets stay open until the ExitStack `files` ends. Their times are left undecoded.
    `with_mass` and `more` choose the fields of a GRIB file; see `open_grib`.
    """

    def open_any(file: Path, title: str) -> list[xr.Dataset]:
        if file.is_dir():
            return [files.enter_context(open_zarr(file, decode_times=False))]
        start = _first_bytes(file, _LONGEST_PREAMBLE)
        if start.startswith(NETCDF_MARKS):
            return [files.enter_context(open_netcdf(file, decode_times=False, title=title))]
        if start.startswith(ARCHIVE_MARKS):
            return open_archive(file, title)
        if _GRIB_MARK in start:
            return open_grib(file, title, with_mass, more)
        if not start:
            raise InputError(f"cannot read {title}: it is empty")
        raise InputError(
            f"cannot read {title}: it is neither NetCDF nor GRIB, nor an archive of those"
        )

    def open_archive(file: Path, title: str) -> list[xr.Dataset]:
        folder = Path(files.enter_context(TemporaryDirectory(prefix="xsv-")))
        members = [member for member in unpack(file, title, folder) if _holds_data(member)]
        if not members:
            raise InputError(f"the archive {title} holds no NetCDF, GRIB or zarr data")
        datasets = []
        for member in members:
            datasets += open_any(member, f"{member.name} in {title}")
        return datasets

    # cfgrib leaves its index beside a file, where a pattern would find it.
    matches = matching(path)
    without_indexes = [file for file in matches if file.suffix != ".idx"]
    datasets = []
    for file in without_indexes or matches:
        datasets += open_any(file, str(file))
    return datasets


def open_zarr(folder: Path, *, decode_times: bool = True) -> xr.Dataset:
    """A zarr store of either version."""
    if not is_zarr(folder):
        raise InputError(
            f"{folder} is a folder but no zarr store; name its files, as in '{folder / '*.nc'}'"
        )
    try:
        return xr.open_zarr(folder, chunks=None, decode_times=decode_times, consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"cannot read {folder} ({error}): {DAMAGED}") from error


def open_netcdf(path: PathLike, *, decode_times: bool = True, title: str = "") -> xr.Dataset:
    """A NetCDF file of any version."""
    file = existing_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            ds = xr.open_dataset(file, engine="netcdf4", decode_times=decode_times)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {title or path} ({error}): {DAMAGED}") from error
    if _is_cut_short(file, ds):
        ds.close()
        raise InputError(f"cannot read {title or path}: {DAMAGED}")
    return ds


def require_whole_sources(ds: xr.Dataset) -> None:
    """Refuse a Dataset that the user opened from a file which is cut short."""
    # xarray notes the path in each variable too, so the files of a merged Dataset are all known.
    encodings = [ds.encoding, *(variable.encoding for variable in ds.variables.values())]
    sources = [encoding.get("source") for encoding in encodings]
    for file in {Path(source) for source in sources if isinstance(source, str)}:
        if file.is_file() and _first_bytes(file).startswith(_CLASSIC_MARK):
            open_netcdf(file, decode_times=False).close()  # raises if the file is cut short


def _first_bytes(file: Path, count: int = 4) -> bytes:
    with file.open("rb") as stream:
        return stream.read(count)


def _holds_data(member: Path) -> bool:
    """Whether a member of an archive is data, and not a README or the like."""
    if member.is_dir():  # a zarr store
        return True
    return _first_bytes(member).startswith((*NETCDF_MARKS, _GRIB_MARK))


def _is_cut_short(file: Path, ds: xr.Dataset) -> bool:
    """Whether a NetCDF file, which is open as `ds`, ends before its data does.

    The NetCDF library reads zeros past the end of a classic file, without a word. It does notice
    when a NetCDF-4 file is cut short.
    """
    mark = _first_bytes(file)
    if not mark.startswith(_CLASSIC_MARK):
        return False

    if mark == _CDF5_MARK:  # SciPy cannot read this format, so the sizes are compared
        bytes_of_data = sum(
            variable.size * variable.encoding["dtype"].itemsize
            for variable in ds.variables.values()
            if "dtype" in variable.encoding
        )
        return bool(file.stat().st_size < bytes_of_data)

    # SciPy maps each variable onto the file without reading it, and fails if one does not fit.
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            scipy.io.netcdf_file(stream, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return True
    return False
