import numpy as np
import pytest
import xarray as xr
from helpers import assert_close

import xsv

DAY = np.datetime64("1959-01-02", "ns")


def sonde(path, minutes, *, fall=1.0, lon=179.9, **changes):
    """As ASPEN writes: last sample first, with winds and pressures on alternate rows.

    ln p rises evenly from 250 hPa at launch to 1000 hPa after 800 s.
    """
    elapsed = np.arange(800.0, -1, -1)
    even, odd = (np.where(elapsed % 2 == each, 1, np.nan) for each in (0, 1))
    launch = DAY + np.timedelta64(minutes, "m")
    columns = {
        "pres": (even * 250 * 4 ** (fall * elapsed / 800), "hPa"),
        "tdry": (even * (elapsed / 10 - 60), "degC"),
        "u_wind": (odd * elapsed / 20, "m/s"),
        "v_wind": (np.where(abs(elapsed - 400) < 50, np.nan, odd), "m/s"),
        "lat": (odd * (50 + elapsed / 1e4), "degree"),
        "lon": ((odd * (lon + elapsed / 2e3) + 180) % 360 - 180, "degree"),
    } | changes
    ds = xr.Dataset({name: ("time", v, {"units": u}) for name, (v, u) in columns.items()})
    ds = ds.assign(launch_time=launch, reference_lat=("obs", [50.0]))
    ds.assign_coords(time=launch + elapsed.astype("m8[s]")).to_netcdf(path)


def test_sondes_are_thinned_with_their_drift_and_times(tmp_path):
    sonde(tmp_path / "Da.nc", 30, lon=-20)
    sonde(tmp_path / "Db.nc", 10)
    sonde(tmp_path / "Dc.nc", 20, fall=0.001)
    for source in (tmp_path, str(tmp_path / "D*.nc"), list(tmp_path.iterdir())):
        with pytest.warns(xsv.XsvWarning, match=r"1 of 3 sondes.*Dc\.nc \(its pressure"):
            network = xsv.read_network(source, levels=[200, 500, 707.107])
    first = network.isel(obs=network["site"] == 1)
    assert set(first["sonde"].values) == {"Db"}
    assert first["variable"].values.tolist() == ["u", "u", "v", "temperature", "temperature"]
    assert_close(first["value"], [20, 30, 1, 253.15, 273.15], 1e-5)
    assert_close(first["lon"][:2], [-179.9, -179.8], 1e-6)
    np.testing.assert_allclose(
        (first["time"][:2] - DAY) / np.timedelta64(1, "s"), [1000, 1200], atol=1
    )


def test_a_flown_sonde_is_set_against_the_flows_date(small_sphere, tmp_path):
    sonde(tmp_path / "D.nc", 120)
    network, error = xsv.read_network(tmp_path / "D.nc"), small_sphere.sv.solve("3h", 1)
    by_lead = network.assign(time=network["time"] - DAY)
    assert_close(small_sphere.sv.observe(error, network), small_sphere.sv.observe(error, by_lead))
    with pytest.raises(xsv.InputError, match="before the flow's date"):
        small_sphere.sv.forecast("6h").sv.observe(error, network)
    with pytest.raises(xsv.InputError, match="no one date"):
        small_sphere.drop_vars("time").sv.observe(error, network)


def test_what_is_no_flight_is_refused(tmp_path):
    sonde(tmp_path / "D.nc", 0)
    with pytest.raises(xsv.InputError, match="fell from 250 to 1000"):
        xsv.read_network(tmp_path / "D.nc", levels=100)
    xsv.soundings(lat=0, lon=0).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(xsv.InputError, match=r"other\.nc is no dropsonde"):
        xsv.read_network(tmp_path)
