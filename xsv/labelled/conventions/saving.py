"""Writing a Dataset as CF NetCDF or as a zarr store."""

import gc
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsv._files import PathLike, whole_file
from xsv._scheduling import Failure, SchedulerLostError, execute, is_in_process
from xsv.labelled.conventions.attributes import encoded
from xsv.labelled.conventions.sigma import with_formula_mended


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
        The file to write or replace.

    Examples
    --------
    >>> svs.sv.save("svs.nc")
    """
    write(ds, path)


def write(ds: xr.Dataset, path: PathLike, *, replace: bool | None = None) -> None:
    """`save`, with the `replace` of `whole_file`."""
    ds = with_formula_mended(ds)
    stacked = [name for name in ds.dims if name in ds.xindexes and ds.xindexes.is_multi(name)]
    ds = ds.reset_index(stacked) if stacked else ds.copy()
    with whole_file(path, replace=replace) as scratch:
        ds = ds if is_in_process() else _gathered(ds, scratch.parent)
        if scratch.suffix == ".zarr":
            _write_zarr(ds, scratch)
            return
        if any(variable.chunks for variable in ds.variables.values()):
            close_forgotten_files()
        # CDO reads a fourth dimension only if it is unlimited, and that only if it comes first.
        is_first = not any("sv" in variable.dims[1:] for variable in ds.variables.values())
        try:
            encoded(ds).to_netcdf(
                scratch, engine="netcdf4", unlimited_dims=["sv"] * (is_first and "sv" in ds.dims)
            )
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise OSError(f"cannot write {path} ({error}); is the disk full?") from error


def close_forgotten_files() -> None:
    """Close the files of Datasets that nothing refers to, before threads and a write begin.

    Else the garbage collector may close one from any thread, and HDF5 then crashes the process.
    """
    if xr.backends.file_manager.FILE_CACHE:
        gc.collect()


def _write_zarr(ds: xr.Dataset, folder: Path) -> None:
    """In version 2 of the format, since version 3 has no settled type for text."""
    ds = ds.drop_encoding()
    for name, variable in ds.variables.items():
        if variable.chunks:  # zarr's chunks are all of one size
            variable.data = variable.data.rechunk([max(sizes) for sizes in variable.chunks])
        variable.encoding = {"_FillValue": None} if name in ds.coords else {}
    ds.to_zarr(folder, zarr_format=2)


def _gathered(ds: xr.Dataset, folder: Path) -> xr.Dataset:
    """The same with its lazy variables computed, block by block, into files in a folder."""
    from dask.array.core import slices_from_chunks
    from dask.core import flatten

    arrays: dict[Any, Any] = {}
    places: dict[Any, list[Any]] = {}
    for name, variable in ds.variables.items():
        if variable.chunks is None:
            continue
        if variable.dtype.hasobject or not variable.size:
            variable.load()
            continue
        lazy = variable.data
        arrays[name] = np.memmap(
            folder / f".block-{len(arrays)}", lazy.dtype, "w+", shape=lazy.shape or 1
        ).reshape(lazy.shape)
        for key, place in zip(
            flatten(lazy.__dask_keys__()), slices_from_chunks(lazy.chunks), strict=True
        ):
            places.setdefault(key, []).append((arrays[name], place))

    def receive(key: Any, block: Any) -> None:
        if isinstance(block, Failure):
            raise SchedulerLostError(f"a part of the result is lost: {block.cause}")
        for array, place in places[key]:
            array[place] = block

    if places:
        execute(dict(ds.__dask_graph__()), list(places), receive)
    for name, array in arrays.items():
        ds.variables[name].data = np.asarray(array)
    return ds
