"""β, and profiles of wind and stability."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close

import xsv

Z = xr.DataArray([0.0, 10], {"z": [0.0, 10]})
FINE = {"scheme": "finite_volume", "n_waves": 5}


def values(flow, n=3):
    return flow.sv.solve("48h", n)["singular_value"]


def test_green_s_problem():
    flow = xsv.eady(**FINE, nz=321, beta=1.6e-11)
    svs = flow.sv.solve("48h", 4, wavenumbers=[2, 3, 4, 5]).sortby("zonal_wavenumber")
    np.testing.assert_allclose(svs["singular_value"], [16.75, 22.93, 19.37, 14.45], atol=0.005)
    rates = flow.sv.normal_modes(8)["growth_rate"].groupby("zonal_wavenumber").max()
    np.testing.assert_allclose(86400 * rates.loc[2:], [1.086, 1.181, 0.392, 0.196], atol=5e-4)


def test_rossby_waves_in_a_calm():
    modes = xsv.eady(**FINE, beta=2e-11, wind=0 * Z).sv.normal_modes()
    gravest = np.sort(modes["frequency"][modes["zonal_wavenumber"] == 2])[:2]
    k = 4 * np.pi / 1e7
    np.testing.assert_allclose(gravest, -2e-11 * k / (k**2 + np.array([0, np.pi / 1e6]) ** 2), 3e-3)


@pytest.mark.parametrize("scheme", ["one_sided", "finite_volume"])
def test_uniform_profiles_are_the_plain_model(scheme):
    flow = xsv.eady(scheme=scheme, wind=3 * Z + 5, buoyancy_frequency=0 * Z + 0.013)
    assert_close(
        values(flow), values(xsv.eady(scheme=scheme, shear=3e-3, buoyancy_frequency=0.013)), 1e-9
    )


def test_a_very_stable_stratosphere_is_a_lid(tmp_path):
    z = xr.DataArray(heights := [0, 10, 10.001, 12], {"z": heights})
    stiff = xr.where(z > 10, 10.0, 0.01)
    flow = xsv.eady(**FINE, nz=49, height=12, wind=4 * z, buoyancy_frequency=stiff)
    flow.sv.save(tmp_path / "flow.nc")
    fastest = xr.load_dataset(tmp_path / "flow.nc").sv.normal_modes(1)["growth_rate"]
    lidded = xsv.eady(**FINE, nz=41, shear=4e-3).sv.normal_modes(1)["growth_rate"]
    assert_close(fastest, lidded, 0.03)


def test_energy_is_conserved_without_shear():
    flow = xsv.eady(**FINE, beta=2e-11, wind=0 * Z + 10, buoyancy_frequency=0.01 + Z / 500)
    assert_close(values(flow, "all"), np.ones(105), 1e-10)
    assert values(flow.assign(u=flow["u"] * flow["z"] ** 2 / 20))[0] > 2


def test_refusals():
    svs = xsv.eady(beta=1e-11).sv.solve("24h", 1)
    for make, words in [
        (svs.sv.tilt, "uniform shear"),
        (svs.sv.modal_split, "uniform shear"),
        (lambda: xsv.eady(wind=Z, shear=1e-3), "alternatives"),
        (lambda: xsv.eady(wind=Z, height=12), "must span"),
        (lambda: xsv.eady(wind=Z.assign_coords(z=[0, 1e4])), "in km"),
        (lambda: xsv.eady(wind=[0, 10]), "DataArray"),
        (lambda: xsv.eady(buoyancy_frequency=Z / 500), "positive"),
        (lambda: xsv.eady(beta=np.nan), "a number"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            make()
