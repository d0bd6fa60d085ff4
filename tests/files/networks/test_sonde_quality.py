import numpy as np
import pytest
import xarray as xr
from aspen_files import DAY, SEA_PRESSURE, height, sonde

import xsv

EVERYTHING = {
    "levels": [300, 500, 850],
    "variables": ["u", "v", "temperature", "humidity", "height", "surface_pressure"],
    "errors": {"humidity": 1e-3},
}


@pytest.fixture
def read(tmp_path):
    def written_and_read(ds, **options):
        ds.to_netcdf(tmp_path / "D.nc")
        return xsv.read_network(tmp_path / "D.nc", **options)

    return written_and_read


def values(network, variable):
    return network["value"].values[network["variable"].values == variable]


def test_a_sonde_that_landed_has_a_surface_pressure_and_its_own_heights(read):
    network = read(sonde(), **EVERYTHING)
    assert values(network, "surface_pressure") == pytest.approx([SEA_PRESSURE])
    assert values(network, "height") == pytest.approx(height([300, 500, 850]), abs=0.1)
    assert "wild_samples_left_out" not in network.attrs


@pytest.mark.parametrize("bottom", [860, 1000])
def test_a_sonde_that_stopped_aloft_has_heights_from_gps(read, bottom):
    with pytest.warns(xsv.XsvWarning, match=f"no 'surface_pressure' .it ends at {bottom} hPa"):
        network = read(sonde(bottom=bottom), **EVERYTHING)
    assert not values(network, "surface_pressure").size
    assert values(network, "height") == pytest.approx(height([300, 500, 850]), abs=0.5)


def test_a_sonde_may_land_on_high_ground(read):
    network = read(sonde(bottom=900, SfcAltitude="880"), **EVERYTHING)
    assert values(network, "surface_pressure") == pytest.approx([900])
    assert values(network, "height") == pytest.approx(height([300, 500, 850]), abs=0.5)


def test_a_landing_without_gps_is_in_doubt(read):
    with pytest.warns(xsv.XsvWarning, match="no GPS height confirms"):
        read(sonde().drop_vars("gpsalt"), **EVERYTHING)
    with pytest.warns(xsv.XsvWarning, match="no 'height', 'surface_pressure'"):
        read(sonde(bottom=700).drop_vars("gpsalt"), **EVERYTHING)


def test_humidity_is_specific(read):
    assert values(read(sonde(), **EVERYTHING), "humidity")[1] == pytest.approx(0.5 / 1000.5)
    # Over water at 260 K the saturation pressure is 2.226 hPa.
    derived = values(read(sonde().drop_vars("mr"), **EVERYTHING), "humidity")[1]
    assert derived == pytest.approx(0.622 * 1.113 / (500 - 0.378 * 1.113), rel=3e-3)


@pytest.mark.parametrize("rows", [[0], [799], [474], [472, 473, 474, 475]])
@pytest.mark.parametrize("sign", [1, -1])
def test_wild_samples_change_nothing(read, rows, sign):
    """The rows are the last sample, the first, and those at 500 hPa."""
    spoiled = sonde()
    errors = {"pres": 60, "tdry": 9, "mr": 3, "u_wind": 20, "v_wind": 1e4, "alt": 300}
    for name, error in (errors | {"gpsalt": 900, "lat": 2, "lon": 180}).items():
        spoiled[name][rows] += sign * error
    found, wanted = read(spoiled, **EVERYTHING), read(sonde(), **EVERYTHING)
    assert found.attrs["wild_samples_left_out"] == 9 * len(rows)
    for name in ("value", "lat", "lon"):
        np.testing.assert_allclose(found[name][:-1], wanted[name][:-1], rtol=1e-4)
    assert values(found, "surface_pressure") == pytest.approx([SEA_PRESSURE], abs=1.1)


def test_the_cabin_is_no_part_of_the_fall_and_a_long_glitch_is_named(read):
    spoiled = sonde()
    spoiled["pres"][-30:] = 840
    assert values(read(spoiled, levels=500), "u") == pytest.approx([10])
    spoiled["pres"][500:530] = 900
    with pytest.raises(xsv.InputError, match="jumps back from 900 hPa"):
        read(spoiled)


def test_a_sonde_counts_once_whatever_files_hold_it(tmp_path):
    whole = sonde(SondeId="17")
    whole.to_netcdf(tmp_path / "D1.nc")
    whole.isel(time=slice(300, 700)).drop_attrs(deep=False).to_netcdf(tmp_path / "A_part.nc4")
    sonde(SondeId="18").to_netcdf(tmp_path / "twin.nc")
    sonde(SondeId="17", lon=-31).to_netcdf(tmp_path / "elsewhere.nc")
    sonde(SondeId="17", launch=DAY + np.timedelta64(1, "m")).to_netcdf(tmp_path / "later.nc")
    (tmp_path / "._D1.nc").write_bytes(bytes(100))
    with pytest.warns(xsv.XsvWarning, match=r"A_part.nc4 holds the same sonde as \S*D1.nc$"):
        network = xsv.read_network(tmp_path)
    assert set(network["sonde"].values) == {"D1", "twin", "elsewhere", "later"}

    (tmp_path / "D1.frd").write_text("the same sonde as text")
    with pytest.warns(xsv.XsvWarning, match="D1.frd"):
        network = xsv.read_network(list(tmp_path.glob("*D1.*")))
    xr.testing.assert_equal(network, xsv.read_network(tmp_path / "D1.nc"))
