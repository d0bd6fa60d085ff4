"""Writing a Dataset as CF NetCDF or as a zarr store."""

import gc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike, whole_file
from xsv._scheduling import Failure, SchedulerLostError, execute, is_in_process
from xsv.errors import InputError
from xsv.labelled.conventions.attributes import encoded
from xsv.labelled.conventions.sigma import with_formula_mended

# The suffixes that promise each format. A NetCDF file of version 4 is also an HDF5 file.
_SUFFIXES = {
    "NetCDF": ".nc .nc4 .cdf .netcdf .h5 .hdf5 .hdf",
    "zarr": ".zarr",
    "CSV": ".csv .txt",
    "GRIB": ".grib .grib1 .grib2 .grb .grb1 .grb2 .gb2",
    "BUFR": ".bufr .bfr",
    "a workbook": ".xlsx .xlsm .xls .ods",
    "another kind of text": ".tsv .json .geojson .kml .gpx .xml .html .yaml .yml .toml .md .cdl",
    "a picture": ".png .jpg .jpeg .gif .svg .pdf .eps .tif .tiff .mp4",
    "a compressed file": ".zip .gz .tgz .bz2 .xz .zst .tar .7z .kmz",
    "another binary format": ".npy .npz .mat .pkl .pickle .pt .parquet .feather .nc3 .h4 .hdf4 "
    ".pp .shp .gpkg .sqlite .db .rds",
}


def save(ds: xr.Dataset, path: PathLike) -> None:
    """Write a Dataset as CF NetCDF, or as a zarr store if the name ends in .zarr.

    Unlike `to_netcdf`, it writes whole or not at all, restores the CF encoding that reopening
    loses, and makes `sv` the unlimited dimension, which CDO needs. A lazy result is computed on
    the active dask scheduler, whose workers need not see the folder.

    Parameters
    ----------
    ds
        Any flow, result or network.
    path
        The file to write or replace. A name that promises another format, such as GRIB, is refused.

    Examples
    --------
    >>> svs.sv.save("svs.nc")
    """
    write(ds, path)


def write(ds: xr.Dataset, path: PathLike, *, replace: bool | None = None) -> None:
    """Do the work of `save`. The argument `replace` is passed on to `whole_file`."""
    require_dataset_name(path)
    ds = with_formula_mended(ds)

    # Neither format can hold a MultiIndex, so its levels become plain coordinates. Either branch
    # gives a shallow copy, which the steps below may change.
    stacked = [dim for dim in ds.dims if dim in ds.xindexes and ds.xindexes.is_multi(dim)]
    if stacked:
        ds = ds.reset_index(stacked)
    else:
        ds = ds.copy()

    with whole_file(path, replace=replace) as scratch:
        if not is_in_process():
            _gather_from_workers(ds, scratch.parent)
        if scratch.suffix == ".zarr":
            _write_zarr(ds, scratch)
            return
        try:
            _write_netcdf(ds, scratch)
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from error


def require_dataset_name(path: PathLike) -> None:
    """Refuse a name under which `save` would write something other than the name promises."""
    if not str(path).rstrip("/").endswith(".zarr"):
        refuse_other_format(path, "NetCDF")


def refuse_other_format(path: PathLike, written: str) -> None:
    """Refuse a name that promises another format than is `written`. Unknown suffixes pass."""
    suffix = Path(str(path)).suffix.lower()
    for promised, suffixes in _SUFFIXES.items():
        if promised != written and suffix in suffixes.split():
            raise InputError(
                f"the name {path} promises {promised}, but the file would be {written}; `save` "
                "writes .nc or .zarr, and `write_csv` writes a network as .csv"
            )


def close_forgotten_files() -> None:
    """Close the files of Datasets that nothing refers to, before threads and a write begin.

    Otherwise the garbage collector may close such a file from any thread, and HDF5 then crashes
    the process.
    """
    if _may_have_open_files():
        gc.collect()


def _may_have_open_files() -> bool:
    """False if xarray is known to hold no file open, which saves a slow garbage collection."""
    try:
        return bool(xr.backends.file_manager.FILE_CACHE)
    except AttributeError:  # the cache is no part of xarray's public API
        return True


def _write_netcdf(ds: xr.Dataset, file: Path) -> None:
    is_lazy = any(variable.chunks for variable in ds.variables.values())
    if is_lazy:  # dask will write from several threads
        close_forgotten_files()

    # CDO reads a fourth dimension only if it is unlimited, and that only if it comes first.
    sv_comes_first = not any("sv" in variable.dims[1:] for variable in ds.variables.values())
    unlimited = []
    if "sv" in ds.dims and sv_comes_first:
        unlimited.append("sv")
    encoded(ds).to_netcdf(file, engine="netcdf4", unlimited_dims=unlimited)


def _write_zarr(ds: xr.Dataset, folder: Path) -> None:
    """Write version 2 of the format, since version 3 has no settled type for text."""
    ds = ds.drop_encoding()
    for name, variable in ds.variables.items():
        if variable.chunks:  # zarr's chunks are all of one size
            variable.data = variable.data.rechunk([max(sizes) for sizes in variable.chunks])
        if name in ds.coords:
            variable.encoding = {"_FillValue": None}
    ds.to_zarr(folder, zarr_format=2)


def _gather_from_workers(ds: xr.Dataset, folder: Path) -> None:
    """Compute the lazy variables of a Dataset, and put the results in their place.

    Workers in other processes may not see the folder, so they cannot write the file. Each block
    comes to this process instead, and goes into a memory-mapped file in the folder, so that the
    whole result need not fit in memory.
    """
    arrays: dict[Any, Any] = {}  # by the name of the variable
    # By the dask key of a block, the parts of arrays that it fills. Variables can share a block.
    destinations: dict[Any, list[tuple[Any, tuple[slice, ...]]]] = {}
    for name, variable in ds.variables.items():
        if variable.chunks is None:
            continue
        if variable.dtype.hasobject or variable.size == 0:  # neither can be mapped to a file
            variable.load()
            continue
        lazy = variable.data
        file = folder / f".block-{len(arrays)}"
        mapped = np.memmap(file, lazy.dtype, "w+", shape=lazy.shape or 1)  # 1 for a scalar
        arrays[name] = mapped.reshape(lazy.shape)
        for key, slices in _blocks(lazy):
            destinations.setdefault(key, []).append((arrays[name], slices))

    def receive(key: Any, block: Any) -> None:
        if isinstance(block, Failure):
            raise SchedulerLostError(f"a part of the result is lost: {block.cause}")
        for array, slices in destinations[key]:
            array[slices] = block

    if destinations:
        execute(dict(ds.__dask_graph__()), list(destinations), receive)
    for name, array in arrays.items():
        ds.variables[name].data = np.asarray(array)


def _blocks(lazy: Any) -> Iterator[tuple[Any, tuple[slice, ...]]]:
    """The key of each block of a dask array, and the slices of the array that the block fills."""
    edges_by_axis = [np.cumsum([0, *sizes]) for sizes in lazy.chunks]
    for block_index in np.ndindex(*lazy.numblocks):
        slices = tuple(
            slice(edges[index], edges[index + 1])
            for edges, index in zip(edges_by_axis, block_index, strict=True)
        )
        yield (lazy.name, *block_index), slices
