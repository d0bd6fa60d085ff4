"""pint Quantities become plain arrays, and looking for them reads no file."""

import numpy as np
import pint
import pytest
import xarray as xr

from xsv.labelled.conventions.units import without_pint


def test_a_quantity_needs_no_accessor(monkeypatch):
    for kind in (xr.Dataset, xr.DataArray):
        if hasattr(kind, "pint"):
            monkeypatch.delattr(kind, "pint")
    plain = without_pint(xr.Dataset({"u": ("z", pint.Quantity(np.ones(2), "km/h")), "count": 2}))
    assert type(plain["u"].data) is np.ndarray
    assert plain["u"].attrs["units"] == "kilometer / hour"
    assert plain["count"].attrs == {}


def test_an_index_alone_may_have_units():
    pytest.importorskip("pint_xarray")
    ds = xr.Dataset({"u": ("z", [1.0, 2.0])}, {"z": [0.0, 500.0]}).pint.quantify(z="m")
    plain = without_pint(ds)
    assert plain["z"].attrs["units"] == "meter"
    assert plain.sel(z=500)["u"] == 2


def test_lazy_data_stays_unread(tmp_path):
    path = tmp_path / "winds.nc"
    xr.Dataset({"u": ("z", [1.0, 2.0])}).to_netcdf(path)
    with xr.open_dataset(path) as opened:
        lazy = without_pint(opened)
    xr.Dataset({"u": ("z", [3.0, 4.0])}).to_netcdf(path)
    with lazy:
        assert lazy["u"].values.tolist() == [3, 4]
