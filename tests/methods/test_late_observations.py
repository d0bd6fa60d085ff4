"""No method gives credit to an observation made after the forecast verifies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, scattered

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.observations import Observations

LATE = pytest.mark.filterwarnings("ignore:.*after the verification time")


@pytest.fixture(scope="module")
def networks(flow):
    timely = scattered(flow, 6, time="24h")
    return timely, xr.concat([timely, scattered(flow, 9, 1, time="25h")], "obs")


@pytest.mark.parametrize(
    "score",
    [
        lambda svs, network: svs.sv.hrr(network, "exact")["reduction"],
        lambda svs, network: svs.sv.hrr(network, "basic")["reduction"],
        lambda svs, network: svs.sv.hrr_vectors(network)["singular_value"],
        lambda svs, network: svs.sv.design(network, 6)["reduction"],
        lambda svs, network: svs.sv.evolved_targeting(network, "3h", response="3dvar")["reduction"],
    ],
)
def test_they_add_nothing(hessian_svs, networks, score):
    expected = score(hessian_svs, networks[0])
    with pytest.warns(xsv.XsvWarning, match="9 of 15 observations come after .* 24 h"):
        assert_close(score(hessian_svs, networks[1]), expected)
    assert expected.any()


@LATE
def test_alone_they_remove_nothing(flow, hessian_svs, covariance, networks):
    late = networks[1].isel(obs=slice(6, None))
    assert not hessian_svs.sv.simulate(late, 2)["reduction"].any()
    assert not hessian_svs.sv.etkf(late)["fraction"]
    assert not hessian_svs.sv.impact_map(late.isel(obs=[0]), method="exact").any()
    start = covariance.sv.sample(4)
    assert not flow.sv.etkf(late, observing=start, verifying=flow.sv.forecast("6h", start))[
        "fraction"
    ]


def test_a_sweep_credits_them_only_at_later_times(flow, covariance, networks):
    result = flow.sv.sweep(["12h", "24h"], networks[0], 2, initial_norm=covariance, method="exact")
    early, late = result["fraction"].isel(rank=-1).values
    assert abs(early) < 1e-12 < late


def test_a_covariance_with_hindsight_is_pointed_out(flow, covariance, networks):
    with pytest.warns(xsv.XsvWarning, match="assimilated 6 observations from after"):
        flow.sv.solve("12h", 1, initial_norm=covariance.sv.assimilate(networks[0]))


def test_many_times_share_one_sweep(flow, monkeypatch):
    times = ["0h", "25min", "4h", "250min", "9h", "9h"]
    network = scattered(flow, 6).assign(time=("obs", pd.to_timedelta(times)))
    covariance = flow.sv.background_error()
    error = covariance.sv.sample(1, rng=0)
    alone = [flow.sv.observe(error, network.isel(obs=[row])) for row in range(6)]
    if "lat" in flow.dims:  # no time has a trajectory of its own
        monkeypatch.setattr(type(read_model(flow)), "propagator", None)
    assert_close(flow.sv.observe(error, network), xr.concat(alone, "obs"), 1e-12)
    operator = Observations.read(read_flow(flow).model, [network]).operator
    x, y = (np.random.default_rng(0).normal(size=(1, n)) for n in (operator.inputs, 6))
    assert np.vdot(operator(x), y) == pytest.approx(np.vdot(x, operator.T(y)), 1e-10)


def test_a_frozen_flow_shares_its_sweep_too(analysis):
    flow = xsv.sphere(analysis, 6, time_step="3h", frozen=True)
    error = flow.sv.background_error().sv.sample(1, rng=0)
    seen = flow.sv.observe(error, xsv.soundings(lat=50, lon=0, time=["1h", "7h"]))
    later = flow.sv.observe(flow.sv.propagate(error, "7h"), xsv.soundings(lat=50, lon=0))
    assert_close(seen.isel(obs=slice(9, None)), later, 1e-12)
