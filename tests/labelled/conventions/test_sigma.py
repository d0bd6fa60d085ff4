"""What xsv writes can be read by CF tools."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_cf, assert_close

import xsv


@pytest.fixture(scope="module")
def svs(small_primitive):
    return small_primitive.sv.solve("4h", 2)


def decoded(ds, tmp_path):
    ds.sv.save(tmp_path / "file.nc")
    reopened = xr.load_dataset(tmp_path / "file.nc")
    reopened.cf.decode_vertical_coords(outnames={"sigma": "pressure"})
    return reopened


def assert_pressures(pressure, state):
    expected = state["sigma"] * np.exp(state["log_surface_pressure"])
    assert_close(pressure, expected.transpose(*pressure.dims))
    assert 1e4 < pressure.min() < pressure.max() < 1e5  # in Pa


def test_whole_states_give_their_own_pressures(small_primitive, svs, tmp_path):
    members = small_primitive.sv.ensemble(svs.sv.perturbations(2, 0.5, rng=0), ["4h"])
    assert members["ps"].chunks
    forecast = small_primitive.sv.forecast(["4h", "8h"])
    for ds in (small_primitive, forecast, members, small_primitive.sv.fields()):
        assert ds.cf.formula_terms["sigma"] == {"sigma": "sigma", "ps": "ps", "ptop": "ptop"}
        reopened = decoded(ds, tmp_path)
        assert_pressures(reopened["pressure"], reopened)
        assert reopened.cf["air_temperature"].name == "temperature"


def test_a_result_gives_the_pressures_of_its_flow(small_primitive, svs, tmp_path):
    reopened = decoded(svs, tmp_path)
    assert_pressures(reopened["pressure"], small_primitive)
    assert reopened.cf.standard_names["eastward_wind"] == ["u_basic"]


def test_only_whole_states_have_standard_names(small_primitive, small_sphere, svs):
    assert small_sphere.cf["atmosphere_horizontal_streamfunction"].name == "psi"
    on_levels = small_primitive.sv.fields(levels=[500])
    assert all("standard_name" in field.attrs for field in on_levels.values())
    for changes in (svs.sv.fields(), svs.sv.fields(levels=[500])):
        assert not any("standard_name" in field.attrs for field in changes.values())


def test_saving_mends_the_formula_after_arithmetic(small_primitive, svs, tmp_path):
    perturbed = small_primitive + small_primitive.sv.propagate(svs.isel(sv=0, drop=True), "0h")
    perturbed["sigma"].attrs = small_primitive["sigma"].attrs  # whatever keep_attrs says
    assert_pressures(decoded(perturbed, tmp_path)["pressure"], perturbed)
    for no_pressures in (small_primitive[["u"]], small_primitive - small_primitive):
        assert "pressure" not in decoded(no_pressures, tmp_path)
    xsv.save(small_primitive[["u"]], tmp_path / "wind.nc")
    assert_cf(tmp_path / "wind.nc")
