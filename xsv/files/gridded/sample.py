"""The analysis that comes with xsv."""

import xarray as xr

from xsv._files import bundled
from xsv.labelled.conventions.arguments import flag


def sample_analysis(full: bool = False) -> xr.Dataset:
    """The ERA5 analysis for 1959-01-02 00 UTC that comes with xsv.

    It contains modified Copernicus Climate Change Service information, under CC-BY 4.0.

    Parameters
    ----------
    full
        Whether to give all 37 levels, which `primitive` needs, and `specific_humidity`.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `temperature` and `geopotential` on ten levels of a 32 x 64 Gaussian grid.

    Examples
    --------
    >>> xsv.sample_analysis()["u"].shape
    (10, 32, 64)
    """
    ending = "_full.nc" if flag(full, "full") else ".nc"
    return xr.load_dataset(bundled("era5_1959-01-02T00" + ending))
