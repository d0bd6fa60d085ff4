"""Opening files of any format lazily, and noticing when they are cut short."""

import warnings
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import scipy
import xarray as xr

from xsv._files import PathLike, existing_file, is_zarr, matching
from xsv.errors import InputError
from xsv.files.opening import archives
from xsv.files.opening.archives import DAMAGED
from xsv.files.opening.grib import open_grib

NETCDF_MARKS = (b"CDF", b"\x89HDF")


def open_gridded(
    path: PathLike, files: ExitStack, *, with_mass: bool = False, more: Collection[str] = ()
) -> list[xr.Dataset]:
    """The Datasets in a file, a zarr store, an archive or a pattern of those.

    They are open until `files` ends. Times are left undecoded. Of GRIB only the winds and the
    `more` names are opened, unless `with_mass` asks for the other fields too.
    """

    def contents(file: Path, title: str) -> list[xr.Dataset]:
        if file.is_dir():
            return [files.enter_context(open_zarr(file, decode_times=False))]
        with file.open("rb") as stream:
            start = stream.read(1024)
        if start.startswith(NETCDF_MARKS):
            return [files.enter_context(open_netcdf(file, decode_times=False, title=title))]
        if start.startswith(archives.MARKS):
            folder = Path(files.enter_context(TemporaryDirectory(prefix="xsv-")))
            members = [each for each in archives.unpacked(file, title, folder) if _holds_data(each)]
            if not members:
                raise InputError(f"the archive {title} holds no NetCDF, GRIB or zarr data")
            return [ds for each in members for ds in contents(each, f"{each.name} in {title}")]
        if b"GRIB" in start:
            return open_grib(file, title, with_mass, more)
        kind = "neither NetCDF nor GRIB, nor an archive of those" if start else "empty"
        raise InputError(f"cannot read {title}: it is {kind}")

    # cfgrib leaves its index beside a file, where a pattern would find it.
    found = matching(path)
    found = [each for each in found if each.suffix != ".idx"] or found
    return [ds for file in found for ds in contents(file, str(file))]


def _holds_data(member: Path) -> bool:
    if member.is_dir():
        return True
    with member.open("rb") as stream:
        return stream.read(4).startswith((*NETCDF_MARKS, b"GRIB"))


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
    """Refuse a Dataset that was opened from a file which is cut short."""
    holders = [ds.encoding, *(each.encoding for each in ds.variables.values())]
    for source in {Path(each["source"]) for each in holders if isinstance(each.get("source"), str)}:
        if source.is_file():
            with source.open("rb") as file:
                is_classic = file.read(3) == b"CDF"
            if is_classic:
                open_netcdf(source, decode_times=False).close()


def _is_cut_short(file: Path, ds: xr.Dataset) -> bool:
    """The NetCDF library reads zeros past the end of a classic file, without a word."""
    with file.open("rb") as stream:
        mark = stream.read(4)
        if mark == b"CDF\x05":
            stored = sum(
                v.size * v.encoding["dtype"].itemsize
                for v in ds.variables.values()
                if "dtype" in v.encoding
            )
            return bool(file.stat().st_size < stored)
        if not mark.startswith(b"CDF"):
            return False
        stream.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            try:
                scipy.io.netcdf_file(stream, mmap=True).close()
            except (ValueError, TypeError, IndexError):
                return True
    return False
