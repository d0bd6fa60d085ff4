"""Cut the sample analysis out of the neuralgcm 1.2.2 wheel, leaving its values unchanged.

pip download --no-deps neuralgcm==1.2.2
python data/cut_sample.py neuralgcm-1.2.2-py3-none-any.whl
"""

import sys
import tempfile
import zipfile
from pathlib import Path

import xarray as xr

MEMBER = "neuralgcm/data/era5_tl31_19590102T00.nc"
LEVELS = [100, 200, 300, 400, 500, 600, 700, 800, 850, 925]
NAMES = {
    "u_component_of_wind": "u",
    "v_component_of_wind": "v",
    "temperature": "temperature",
    "geopotential": "geopotential",
}
COORDINATES = {
    "level": {"standard_name": "air_pressure", "units": "hPa", "positive": "down", "axis": "Z"},
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "time": {"standard_name": "time", "units_metadata": "leap_seconds: none"},
}


def cut(wheel: str, *, full: bool) -> xr.Dataset:
    """The four fields on `LEVELS`, or on all with humidity; with CF metadata and their credit."""
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        source = xr.load_dataset(archive.extract(MEMBER, folder))
    sample = (
        source[[*NAMES, "specific_humidity"] if full else list(NAMES)]
        .sel(level=slice(None) if full else LEVELS)
        .rename(NAMES | {"latitude": "lat", "longitude": "lon"})
        .transpose("level", "lat", "lon")
        .drop_encoding()
    )
    for name, attrs in COORDINATES.items():
        sample[name].attrs = {"long_name": attrs["standard_name"].replace("_", " "), **attrs}
        sample[name].encoding = {"_FillValue": None}
    for variable in sample.data_vars.values():
        del variable.attrs["short_name"]
        variable.attrs["units"] = variable.attrs["units"].replace("**", "")
        variable.encoding = {"_FillValue": None, "zlib": True, "shuffle": True}
    sample["temperature"].attrs["units_metadata"] = "temperature: on_scale"
    sample.attrs = {
        "Conventions": "CF-1.11",
        "title": "ERA5 analysis for 1959-01-02 00 UTC on a 32 x 64 Gaussian grid",
        "source": "Contains modified Copernicus Climate Change Service information (ERA5)",
        "license": "CC-BY-4.0",
        "history": "Regridded by the NeuralGCM project; cut from neuralgcm 1.2.2 by cut_sample.py",
    }
    return sample


if __name__ == "__main__":
    for ending, full in ((".nc", False), ("_full.nc", True)):
        path = Path(__file__).with_name("era5_1959-01-02T00" + ending)
        cut(sys.argv[1], full=full).to_netcdf(path)
