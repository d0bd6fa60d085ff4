"""Opening gridded files."""

import xarray as xr

from xsv._system import PathLike, existing_file
from xsv.errors import InputError


def open_netcdf(path: PathLike) -> xr.Dataset:
    """A NetCDF file, opened lazily."""
    file = existing_file(path)
    try:
        return xr.open_dataset(file, engine="netcdf4")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as NetCDF: {error}") from error
