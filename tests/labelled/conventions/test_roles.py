import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xsv
from xsv.labelled.conventions.roles import coordinates_with_role, on_lat_and_lon, role_of


@pytest.mark.parametrize(
    ("name", "attrs", "role"),
    [
        ("j", {"units": "degree_N"}, "latitude"),
        ("j", {"units": " Degrees_North"}, "latitude"),
        ("i", {"units": "degreesE"}, "longitude"),
        ("i", {"_CoordinateAxisType": "Lon"}, "longitude"),
        ("Latitude", {}, "latitude"),
        ("lat", {"units": "degrees_east"}, "longitude"),
        ("lat", {"axis": "X"}, "latitude"),
        ("x", {"axis": "X", "units": "km"}, None),
        ("k", {"positive": "Up"}, "vertical"),
        ("k", {"standard_name": "atmosphere_sigma_coordinate"}, "vertical"),
        ("k", {"units": "hPa"}, "vertical"),
        ("isobaricInhPa", {}, "vertical"),
        ("t", {"axis": "T"}, "time"),
        ("site", {"valid_range": np.arange(2)}, None),
    ],
)
def test_attributes_decide_a_role_and_failing_those_the_name(name, attrs, role):
    assert role_of(name, attrs) == role


def test_a_staggered_latitude_is_passed_over():
    north = xr.Variable("j", [0.0], {"units": "degrees_north"})
    assert coordinates_with_role({"slat": north, "lat": north}, "latitude") == ["lat"]
    assert coordinates_with_role({"slat": north, "ulat": north}, "latitude") == ["slat", "ulat"]


def test_two_latitudes_are_refused_by_name():
    north = {"units": "degrees_north"}
    field = xr.DataArray(np.ones((1, 1)), {"a": ("a", [0], north), "b": ("b", [0], north)})
    with pytest.raises(xsv.InputError, match="'a', 'b' could each be the latitude"):
        on_lat_and_lon(field)


def test_a_users_latitude_is_known_by_its_units(analysis):
    state = analysis[["u"]].isel(level=0, drop=True).squeeze(drop=True)
    other = state.rename(lat="j", lon="i")
    other["j"].attrs, other["i"].attrs = {"units": "degrees_north"}, {"units": "degrees_east"}

    def size(fields):
        flow = xsv.from_functions(fields, lambda x, time: x, lambda y, time: y)
        return float(flow.sv.norm(fields, region=xsv.region_around(50, 0, 3000)))

    assert size(other) == pytest.approx(size(state))


def test_the_users_registry_of_units_is_left_alone():
    program = "import sys, xsv; assert 'cf_xarray' in sys.modules; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "cf_xarray.units" not in loaded
