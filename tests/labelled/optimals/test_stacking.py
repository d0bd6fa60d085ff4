"""A season: results of several dates in one Dataset."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, saved, scattered

import xsv

pytestmark = pytest.mark.filterwarnings("ignore:In a future version of xarray")
NORTH = {"lat": slice(20, 90)}


@pytest.fixture(scope="module")
def dates(analysis):
    later = (2.5 * analysis[["u", "v"]]).assign_coords(
        time=analysis["time"] + np.timedelta64(1, "D")
    )
    return [analysis[["u", "v"]], later]


def test_concat_spoils_no_date_whatever_its_time_step(dates, tmp_path):
    flows = [xsv.sphere(each, 15) for each in dates]
    assert len({flow["sv_model"].attrs["time_step"] for flow in flows}) == 2
    sets = [flow.sv.solve("6h", 2, region=NORTH, tol=1e-2) for flow in flows]
    xr.concat(sets, "time").to_netcdf(tmp_path / "season.nc")
    for index, svs in enumerate(sets):
        picked = xr.load_dataset(tmp_path / "season.nc").isel(time=index)
        assert_close(picked.sv.propagate(picked, "6h")["psi"], svs["psi_evolved"])
        with pytest.raises(xsv.InputError, match="arithmetic"):
            (2 * picked).sv.forecast("1h")
    assert xr.concat(flows, "time").sv.forecast("1h")["sv_model"].attrs["time_step"] == 1800


def test_solve_keeps_the_dimensions_of_a_flow(dates, tmp_path):
    both = xr.concat(dates, "time")
    flows = xsv.sphere(xr.concat([both, both / 2], "member"), 4)
    season = saved(flows.sv.solve("12h", 2, region=NORTH), tmp_path)
    assert season["psi_initial"].dims == ("sv", "member", "time", "level", "lat", "lon")
    assert season["region_weight"].dims == ("lat",)
    more = flows.sv.solve("12h", 1, region=NORTH, orthogonal_to=season)
    alone = flows.isel(member=1, time=1).sv.solve("12h", 3, region=NORTH)
    assert_close(season["psi_evolved"].isel(member=1, time=1), alone["psi_evolved"][:2])
    assert_close(more["singular_value"].isel(member=1, time=1), alone["singular_value"][2:])
    with pytest.raises(xsv.InputError, match="different labels along 'time'"):
        flows.sv.solve("12h", 1, orthogonal_to=season.isel(time=[1, 0]))


def test_hessian_vectors_of_each_lead_time(flow, covariance):
    flows, network = flow.sv.forecast(["0h", "6h"]), scattered(flow, 4)
    season = flows.sv.solve("6h", 2, initial_norm=covariance)
    alone = flows.isel(lead_time=1).sv.solve("6h", 2, initial_norm=covariance)
    for joined in (season, xr.concat([season.isel(lead_time=0), alone], "lead_time")):
        found = joined.isel(lead_time=1).sv.hrr(network, "exact")
        assert_close(found["fraction"], alone.sv.hrr(network, "exact")["fraction"])


def test_joined_flows_take_the_shortest_step_in_either_order(analysis):
    flows = [xsv.sphere(analysis, 5, time_step=step) for step in ("1000s", "910s")]
    for joined in (xr.concat(flows, "case"), xr.concat(flows[::-1], "case")):
        assert joined.sv.forecast("1h")["sv_model"].attrs["time_step"] == 910
    second = xr.concat(flows[::-1], "case").isel(case=1)
    assert second.sv.forecast("1h")["sv_model"].attrs["time_step"] == 1000


def test_flows_that_do_not_store_their_step_can_still_be_joined(analysis):
    long, short = (xsv.sphere(analysis, 5, time_step=step) for step in ("1h", "20min"))
    earlier_release = short.drop_vars("sv_time_step")
    for first in (long, long.drop_vars("sv_time_step")):
        joined = xr.concat([first, earlier_release], "case")
        assert joined.sv.forecast("1h")["sv_model"].attrs["time_step"] == 1200


def test_the_stored_step_is_no_field_of_a_users_state(small_sphere):
    mine = xsv.from_functions(small_sphere, lambda x, time: x, lambda y, time: y)
    assert "sv_time_step" not in mine.sv.fields()
