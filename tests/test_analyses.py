"""The same atmosphere gives the same flow however it is saved."""

import numpy as np
import pytest
from helpers import assert_cf, assert_close

import xsv
from xsv._system import bundled


def psi(source, **options):
    return xsv.sphere(source, 8, **options)["psi"]


def test_the_sample_is_small_and_credited(analysis):
    path = bundled("era5_1959-01-02T00.nc")
    assert path.stat().st_size < 400_000
    assert_cf(path)
    assert "Copernicus" in analysis.attrs["source"]
    assert analysis["time"] == np.datetime64("1959-01-02T00")


def test_names_order_and_units(analysis):
    other = analysis.rename(
        u="U", v="V", lat="latitude", lon="longitude", level="plev"
    ).drop_attrs()
    other = other.assign_coords(
        plev=("plev", other["plev"].values * 100, {"units": "Pa"}),
        longitude=(other["longitude"] + 180) % 360 - 180,
    )
    other["U"] = (other["U"].astype(float) * 3.6).assign_attrs(units="km/h")
    backward = slice(None, None, -1)
    other = other.sortby("longitude").isel(latitude=backward, plev=backward).transpose()
    assert_close(psi(other), psi(analysis))


def test_one_file_or_several(analysis, tmp_path):
    for name in "uv":
        analysis[[name]].to_netcdf(tmp_path / f"{name}.nc")
    analysis.to_netcdf(tmp_path / "both.nc")
    assert_close(psi([tmp_path / "v.nc", str(tmp_path / "u.nc")]), psi(analysis))
    assert_close(psi(tmp_path / "both.nc"), psi(analysis))


def test_missing_levels_are_linear_in_log_pressure(analysis):
    share = np.log(800 / 700) / np.log(925 / 700)
    around = psi(analysis, levels=(700, 925))
    found = psi(analysis.drop_sel(level=[800, 850])).sel(level=800)
    assert_close(found, (1 - share) * around[0] + share * around[1])


def test_refusals(analysis, tmp_path):
    (tmp_path / "text.nc").write_text("not NetCDF")
    for source, message in [
        (analysis.sel(lat=slice(0, 90)), "not global"),
        (analysis.sel(lon=slice(0, 90)), "not global"),
        (analysis.drop_vars("v"), "no northward wind"),
        (analysis.assign(u10=analysis["u"]), "'u', 'u10' could each be"),
        (analysis.where(analysis["lat"] < 80), "missing"),
        (analysis.assign(u=analysis["u"].assign_attrs(units="K")), "do not convert"),
        ([analysis[["u"]], analysis[["v"]].isel(lon=slice(None, None, 2))], "one grid"),
        (tmp_path / "absent.nc", "no file"),
        (tmp_path / "text.nc", "cannot read"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            xsv.sphere(source)
