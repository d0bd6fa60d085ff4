import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import xsv


@pytest.fixture(scope="module")
def svs(small_sphere):
    return small_sphere.sv.solve("24h", 4, initial_norm=small_sphere.sv.background_error())


@pytest.fixture
def networks():
    return {
        "one": xsv.soundings(lat=40, lon=300),
        "three": xsv.soundings(lat=[30, 50, 60], lon=150, time="6h", correlation_length=900),
    }


@pytest.fixture
def stack(networks):
    numbered = [each.assign_coords(obs=range(each.sizes["obs"])) for each in networks.values()]
    names = xr.DataArray(list(networks), dims="network")
    return xr.concat(numbered, names, data_vars="all", coords="all", join="outer")


@pytest.mark.parametrize("method", ["improved", "exact"])
def test_a_padded_stack_scores_as_its_networks_do(svs, networks, stack, method):
    xr.testing.assert_allclose(svs.sv.hrr(stack, method), svs.sv.hrr(networks, method), rtol=1e-12)


def test_a_stack_survives_a_file(svs, stack, tmp_path):
    stack.to_netcdf(tmp_path / "stack.nc")
    stored = xr.load_dataset(tmp_path / "stack.nc")
    xr.testing.assert_allclose(svs.sv.hrr(stored, "basic"), svs.sv.hrr(stack, "basic"))


def test_a_column_along_network_holds_for_every_row(svs):
    lons = [10.0, 200.0, 310.0]
    stack = xsv.soundings(lat=45, lon=0).assign_coords(lon=("network", lons))
    listed = [xsv.soundings(lat=45, lon=lon) for lon in lons]
    xr.testing.assert_allclose(svs.sv.hrr(stack, "basic"), svs.sv.hrr(listed, "basic"))


def test_a_map_draws_each_network_of_a_stack(svs, stack):
    labels = svs.sv.plot.network(stack).figure.findobj(Text)
    assert {"one", "three"} <= {each.get_text() for each in labels}


def test_a_bad_row_is_named_by_its_network(svs, stack):
    stack["error"][1, 4] = np.nan
    with pytest.raises(xsv.InputError, match="row 4 of network 'three': the error is missing"):
        svs.sv.hrr(stack)


def test_a_method_for_one_network_refuses_a_stack(svs, stack):
    with pytest.raises(xsv.InputError, match="must run along 'obs' alone"):
        svs.sv.hrr_vectors(stack)
