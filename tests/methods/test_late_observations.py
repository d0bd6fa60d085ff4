"""No method gives credit to an observation made after the forecast verifies."""

import pytest
import xarray as xr
from helpers import assert_close, scattered

import xsv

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
