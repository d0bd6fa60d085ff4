"""NetCDF networks whose positions are not called lat, lon and level."""

import pytest
import xarray as xr
from helpers import assert_close

import xsv

USUAL = xsv.network(lat=[40, 55], lon=[-20, 10], level=[350, 700], variable="u", error=2.0)


def read(tmp_path, **positions):
    columns = {name: ("obs", values, attrs) for name, (values, attrs) in positions.items()}
    ds = USUAL.drop_vars(["lat", "lon", "level"]).assign(columns)
    ds["error"].attrs["units"] = "hPa"  # which must not make it a level
    ds.to_netcdf(tmp_path / "network.nc")
    return xsv.read_network(tmp_path / "network.nc")


@pytest.mark.parametrize(
    "positions",
    [
        {
            "latitude": ([40, 55], {}),
            "Longitude": ([-20, 10], {}),
            "plev": ([35000, 70000], {"units": "Pa"}),
        },
        {
            "j": ([40, 55], {"units": "degrees_north"}),
            "i": ([-20, 10], {"standard_name": "longitude"}),
            "k": ([35, 70], {"standard_name": "air_pressure", "units": "kPa"}),
        },
    ],
)
def test_positions_are_known_by_name_or_by_attributes(small_sphere, tmp_path, positions):
    network = read(tmp_path, **positions)
    assert positions.keys() <= network.variables.keys()
    observe = small_sphere.sv.observe
    assert_close(observe(small_sphere, network), observe(small_sphere, USUAL))
    network.sv.write_csv(tmp_path / "network.csv")
    xr.testing.assert_allclose(
        xsv.read_network(tmp_path / "network.csv")["lat"].variable, USUAL["lat"].variable
    )


def test_what_may_be_no_position_is_not_taken_for_one(tmp_path):
    north = {"units": "degrees_north"}
    with pytest.warns(xsv.XsvWarning, match="'start', 'end' could each be the latitude"):
        network = read(
            tmp_path, start=([1, 2], north), end=([3, 4], north), lev=([5, 6], {"units": "m"})
        )
    assert not {"lat", "level"} & network.variables.keys()
