"""xsv leaves the packages that it stands on as it finds them."""

import xarray as xr

import xsv  # noqa: F401


def test_nothing_of_xarray_is_replaced():
    for kind in (xr.Dataset, xr.DataArray, xr.Variable):
        for name, member in vars(kind).items():
            code = getattr(member, "__code__", None)
            assert code is None or "/xsv/" not in code.co_filename.split("site-packages")[-1], name
