"""An edit of a flow or a covariance is used, refused or reported."""

import pytest
from helpers import assert_close

import xsv


def test_an_edited_eady_wind_is_used_if_its_shear_is_uniform():
    flow = xsv.eady(nz=7, n_waves=4, shear=2e-3)
    right = xsv.eady(nz=7, n_waves=4, shear=4e-3, rest_level=0.25).sv.solve("24h", 2)
    found = flow.assign(u=2 * flow["u"] - 10).isel(z=slice(None, None, -1)).sv.solve("24h", 2)
    assert_close(found["psi_evolved"], right["psi_evolved"])
    assert_close(found.sv.propagate(found, "24h")["psi"], right["psi_evolved"])
    for wind in (flow["u"] ** 2, -flow["u"], flow["u"] * flow["x"]):
        with pytest.raises(xsv.InputError, match="rise uniformly"):
            flow.assign(u=wind).sv.solve("24h")


def test_an_edited_derived_field_is_reported(small_sphere):
    shown = small_sphere.assign(u=small_sphere.sv.fields()["u"]).transpose()
    shown.sv.solve("3h", 1)
    with pytest.warns(xsv.XsvWarning, match="'u' is not the one that follows from psi"):
        shown.assign(u=2 * shown["u"]).sv.solve("3h", 1)


def test_a_scaled_covariance_is_refused(small_eady):
    with pytest.raises(xsv.InputError, match="amplitude="):
        (2 * small_eady.sv.background_error()).sv.sample(2)
