"""Every kind of result, of every model, passes the CF checker."""

import xarray as xr
from helpers import assert_cf, is_users, other_norm

import xsv


def test_every_kind_of_result_is_cf(flow, box, tmp_path):
    norm = other_norm(flow, "kinetic")
    svs = flow.sv.solve("24h", 4, region=box, initial_norm=norm)
    whole = flow.sv.solve("12h", 2, initial_norm=norm)
    results = {
        "flow": flow,
        "svs": svs,
        "whole": whole,
        "combined": xsv.combine({"a": whole, "b": svs}),
        "forecast": flow.sv.forecast("3h", svs),
        "adjoint": flow.sv.adjoint(svs, "3h"),
        "fields": svs.sv.fields(),
        "modes": flow.sv.normal_modes(3),
        "check": flow.sv.check(),
    }
    if not is_users(flow):
        results["waves"] = whole.sv.waves()
    for name, result in results.items():
        result.to_netcdf(tmp_path / f"{name}.nc")
        assert_cf(tmp_path / f"{name}.nc")
        reopened = xr.load_dataset(tmp_path / f"{name}.nc")
        xr.testing.assert_equal(reopened, result)
    svs.sv.save(tmp_path / "svs.nc")
    assert xr.load_dataset(tmp_path / "svs.nc").encoding["unlimited_dims"] == {"sv"}
    xr.load_dataset(tmp_path / "svs.nc").isel(sv=0).sv.save(tmp_path / "again.nc")
    assert_cf(tmp_path / "again.nc")
