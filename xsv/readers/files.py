"""Opening NetCDF and GRIB files lazily, and noticing when they are cut short."""

import warnings
from collections import Counter
from pathlib import Path

import scipy
import xarray as xr

from xsv._system import PathLike, existing_file
from xsv.errors import InputError

NETCDF_MARKS = (b"CDF", b"\x89HDF")
_GRIB_NAMES = ("u", "v", "strf", "vo")
_AGAIN = "it is truncated or damaged; download or write it again"


def open_gridded(path: PathLike, *, with_mass: bool = False) -> list[xr.Dataset]:
    """The Datasets in a file. Times are left undecoded, and GRIB gives one for each variable.

    Of GRIB only the winds are opened, unless `with_mass` asks for the other fields too.
    """
    with existing_file(path).open("rb") as file:
        start = file.read(1024)
    if start.startswith(NETCDF_MARKS):
        return [open_netcdf(path, decode_times=False)]
    if b"GRIB" in start:
        return _open_grib(existing_file(path), with_mass)
    raise InputError(f"cannot read {path}: it is {'neither NetCDF nor GRIB' if start else 'empty'}")


def open_netcdf(path: PathLike, *, decode_times: bool = True) -> xr.Dataset:
    """A NetCDF file of any version."""
    file = existing_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            ds = xr.open_dataset(file, engine="netcdf4", decode_times=decode_times)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}): {_AGAIN}") from error
    if _is_cut_short(file, ds):
        ds.close()
        raise InputError(f"cannot read {path}: {_AGAIN}")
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


def _open_grib(file: Path, with_mass: bool) -> list[xr.Dataset]:
    try:
        import cfgrib  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{file} is GRIB, which needs xsv's extra 'grib': pip install cfgrib"
        ) from error

    def one(name: str, kind: str = "isobaricInhPa") -> xr.Dataset:
        # An empty indexpath keeps cfgrib from writing beside the user's file.
        keys = {"typeOfLevel": kind, "shortName": name}
        options = {"filter_by_keys": keys, "indexpath": "", "errors": "raise"}
        return xr.open_dataset(file, engine="cfgrib", decode_times=False, backend_kwargs=options)

    try:
        found = [one(name) for name in _GRIB_NAMES[:2]]
        found += [] if all(len(each) for each in found) else [one(name) for name in _GRIB_NAMES[2:]]
        found += [one(name) for name in ("t", "z", "gh") if with_mass]
        surface = [one(name, "surface") for name in ("sp", "z", "orog", "lsm") if with_mass]
    except Exception as error:  # ecCodes raises many kinds
        raise InputError(
            f"cannot read {file} ({' '.join(str(error).split())[:200]}): {_AGAIN}"
        ) from error
    found = [each for each in found if len(each)]
    counts = _count_messages(file)
    for name, field in (item for each in found for item in each.items()):
        # Of two messages with the same keys, cfgrib takes the first without a word.
        if counts[field.attrs["GRIB_shortName"]] * field.attrs["GRIB_numberOfPoints"] > field.size:
            raise InputError(f"{file} holds {name!r} twice for one level and time; keep one")
    return found + [each for each in surface if len(each)]


def _count_messages(file: Path) -> Counter[str]:
    """How many messages on pressure levels a GRIB file has of each variable."""
    import eccodes

    counts = Counter[str]()
    with file.open("rb") as stream:
        while (message := eccodes.codes_grib_new_from_file(stream)) is not None:
            if eccodes.codes_get(message, "typeOfLevel") == "isobaricInhPa":
                counts[eccodes.codes_get(message, "shortName")] += 1
            eccodes.codes_release(message)
    return counts
