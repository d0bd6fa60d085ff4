"""Files of format version 2, as xsv 0.2 wrote them: without a time step or a formula for sigma."""

import pytest
import xarray as xr
from helpers import assert_close, stored


@pytest.mark.parametrize("name", ["primitive_vectors", "moist_vectors"])
def test_stored_vectors_evolve_as_they_did(name):
    svs = stored(name, version=2)
    evolved = svs.sv.propagate(svs, svs["optimisation_time"])
    for variable in ("u", "temperature", "log_surface_pressure"):
        assert_close(evolved[variable], svs[f"{variable}_evolved"], 1e-9)


def test_a_stored_flow_goes_with_new_results():
    flow = stored("primitive_flow", version=2)
    change = flow.sv.propagate(stored("primitive_vectors", version=2).sel(sv=1, drop=True), "0h")
    # The last digit of a Gaussian latitude depends on the version of NumPy.
    change = change.assign_coords(lat=flow["lat"])
    assert_close((flow + change).sv.forecast("2h")["u"], flow.sv.forecast("2h", change)["u"], 1e-9)

    renewed = flow.sv.regrid(flow).assign_coords(lat=flow["lat"])
    for flows in ([flow, renewed], [renewed, flow], [renewed, renewed, flow]):
        forecasts = xr.concat(flows, "case").sv.forecast("2h")
        assert_close(forecasts["u"][0], forecasts["u"][-1], 1e-9)
        assert forecasts["ps"].notnull().all()


def test_stored_flows_of_different_time_steps_run_with_the_shortest():
    joined = stored("joined_flows", version=2)
    assert joined.sv.forecast("1h")["sv_time_step"] == 1200
    assert joined.isel(case=0).sv.forecast("1h")["sv_time_step"] == 3600
