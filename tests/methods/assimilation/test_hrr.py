"""The Hessian reduced-rank estimate against a dense Kalman filter and against itself."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import (
    BALANCED,
    Kalman,
    assert_close,
    background_of,
    labelled,
    pick,
    prognostic,
    rows,
    scattered,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.optimals import covariance as recipes

METHODS = ["basic", "improved", "exact"]


@pytest.fixture(scope="module")
def kalman(flow):
    return Kalman(flow, background_of(flow))


@pytest.fixture(scope="module")
def complete(flow, covariance, box):
    return flow.sv.solve("24h", "all", initial_norm=covariance, region=box)


@pytest.mark.parametrize("method", METHODS)
def test_at_full_rank_it_is_the_kalman_filter(flow, complete, kalman, routine, box, method):
    metric = kalman.metric("24h", box)
    before = kalman.update(kalman.background, routine)
    networks = {
        "few": scattered(flow, 7),
        "many": scattered(flow, 160, 2),
        "later": scattered(flow, 6, 3, time=["0h", "100min", "6h"] * 2),
    }
    result = complete.sv.hrr(networks, method).isel(rank=-1)
    expected = [np.trace(metric @ kalman.update(before, extra)) for extra in networks.values()]
    np.testing.assert_allclose(result["variance"], expected, rtol=1e-8)
    np.testing.assert_allclose(
        result["fraction"], 1 - expected / np.trace(metric @ before), rtol=1e-8
    )

    denied = complete.sv.hrr(routine.isel(obs=slice(10)), method, deny=True).isel(rank=-1)
    rest = kalman.update(kalman.background, routine.isel(obs=slice(10, None)))
    assert float(denied["variance"]) == pytest.approx(np.trace(metric @ rest), rel=1e-8)
    assert denied["reduction"] < 0


def test_every_rank_of_every_method_and_eq_26_against_eq_29(flow, hessian_svs, kalman, routine):
    network = scattered(flow, 12)
    before = kalman.update(kalman.background, routine)
    after = kalman.update(before, network)
    v = kalman.coefficients(prognostic(hessian_svs, "initial"))
    squares = hessian_svs["singular_value"].values ** 2

    # Eq. 26: the Hessian from differences of the gradient of the cost function.
    everything = xr.concat([routine, network], "obs")
    h = kalman.operator(everything) / everything["error"].values[:, None]

    def gradient(x):
        return np.linalg.solve(kalman.background, x) + h.T @ (h @ x - 1)

    c = np.array([gradient(x) - gradient(0 * x) for x in v]) @ v.T
    dual = np.linalg.solve(before, v.T).T
    expected = {
        "basic": [squares[:n] @ np.diag(np.linalg.inv(c[:n, :n])) for n in range(1, 9)],
        "improved": np.cumsum(squares * np.diag(np.linalg.inv(c))),
        "exact": np.cumsum(squares * np.diag(dual @ after @ dual.T)),
    }
    for method, variance in expected.items():
        np.testing.assert_allclose(
            hessian_svs.sv.hrr(network, method)["variance"], variance, rtol=1e-8
        )

    transformed = hessian_svs.sv.hrr_vectors(network)
    w = kalman.coefficients(prognostic(transformed, "initial"))
    assert_close(w @ np.linalg.solve(after, w.T), np.eye(8), 1e-8)
    assert float((transformed["singular_value"] ** 2).sum()) == pytest.approx(expected["basic"][-1])
    assert_close(
        prognostic(transformed, "evolved"),
        flow.sv.propagate(prognostic(transformed, "initial"), "24h"),
    )
    outside = flow.sv.solve("6h", 2, initial_norm=transformed, orthogonal_to=transformed)
    products = kalman.coefficients(prognostic(outside, "initial")) @ np.linalg.solve(after, w.T)
    assert np.abs(products).max() < 1e-8


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(1, 15))
def test_order_of_the_methods_and_more_never_gives_less(flow, hessian_svs, seed, count):
    more = scattered(flow, count + 3, seed)
    networks = {"none": more.isel(obs=[]), "some": more.isel(obs=slice(count)), "more": more}
    left = np.array([hessian_svs.sv.hrr(networks, method)["variance"] for method in METHODS])
    rounding = 1e-12 * left.max()
    assert (np.diff(left, axis=0) >= -rounding).all()
    assert (np.diff(left, axis=1) <= rounding).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_network_gives_zero(hessian_svs, routine, method):
    result = hessian_svs.sv.hrr(routine.isel(obs=[]), method)
    assert not result["reduction"].any()
    assert_close(result["variance"], np.cumsum(hessian_svs["singular_value"].values ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_phase_pairs_agree_with_their_unfolded_form(small_eady, method):
    svs = small_eady.sv.solve("24h", 5, initial_norm=small_eady.sv.background_error())
    assert (svs["multiplicity"] == 2).all()
    network = scattered(small_eady, 6)
    folded = svs.sv.hrr(network, method)
    unfolded = svs.sv.unfold().sv.hrr(network, method)
    assert_close(folded["reduction"], unfolded["reduction"][1::2])


def test_rank_one_is_the_kalman_sensitivity_of_the_matching_aspect(
    flow, covariance, hessian_svs, kalman, box
):
    # The aspect is the projection of the forecast error on the leading evolved vector.
    first = hessian_svs.isel(sv=0)
    slope = kalman.coefficients(prognostic(first, "initial")) @ kalman.metric("24h", box)
    on_grid = slope @ np.linalg.pinv(rows(kalman.basis, flow)).T / float(first["singular_value"])
    networks = [scattered(flow, 9), scattered(flow, 3, time="3h")]
    found = covariance.sv.kalman_sensitivity(pick(labelled(on_grid, flow), 0), networks)
    expected = hessian_svs.sv.hrr(networks, "exact").sel(rank=1)
    for name in ("reduction", "variance", "fraction"):
        assert_close(found[name], expected[name], 1e-6)


def test_the_simulation_realises_the_prediction(flow, hessian_svs, complete):
    network = scattered(flow, 40, 4, time=["0h", "3h"] * 20)
    predicted = hessian_svs.sv.hrr(network, "exact")
    total = complete.sv.hrr(network).isel(rank=-1)
    realised = hessian_svs.sv.simulate(network, 1500)
    for name in ("reduction", "fraction"):
        assert (
            abs(realised[name] - predicted[name]) < 3 * realised[f"{name}_standard_error"]
        ).all()
        assert (
            abs(realised[f"total_{name}"] - total[name])
            < 3 * realised[f"total_{name}_standard_error"]
        )
    assert realised["reduction_standard_error"][-1] < 0.05 * realised["reduction"][-1]


def test_a_nonlinear_simulation_tends_to_the_linear_one(small_sphere):
    def departure(scale):
        background = small_sphere.sv.background_error(amplitude=scale)
        svs = small_sphere.sv.solve("24h", 3, initial_norm=background)
        network = scattered(small_sphere, 30)
        network["error"] = scale * network["error"]
        linear = svs.sv.simulate(network, 5)
        nonlinear = svs.sv.simulate(network, 5, nonlinear=True)
        return float(nonlinear["total_reduction"] / linear["total_reduction"] - 1)

    assert departure(1e-2) / departure(1e-3) == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_scoring_runs_no_integration(flow, hessian_svs, monkeypatch, method):
    for name in ("propagator", "forecast"):
        monkeypatch.setattr(type(read_flow(flow).model), name, None)
    recipes._recent.clear()
    assert hessian_svs.sv.hrr(scattered(flow, 5), method)["reduction"][-1] > 0


def test_refusals(flow, hessian_svs, covariance, routine):
    network = scattered(flow, 3)
    other = flow.sv.solve("6h", 2, initial_norm=covariance)
    bad = network.assign(error=("obs", [1.0, 1.0, -1.0]))
    for call, message in [
        (lambda: flow.sv.solve("6h", 2).sv.hrr(network), "no covariance; solve with initial_norm="),
        (lambda: other.sv.orthonormalise(hessian_svs).sv.hrr(network), "not singular vectors"),
        (lambda: xsv.combine([other, hessian_svs]).sv.hrr(network), "not singular vectors"),
        (lambda: other.sv.hrr({"a": network, "b": bad}), "row 2 of network 'b'"),
        (lambda: other.sv.hrr(network, deny=True), "row 0 of the network is not among"),
        (lambda: other.sv.hrr(routine.isel(obs=[4, 4]), deny=True), "row 1 of the network is not"),
        (lambda: other.sv.hrr(network, "best"), "'improved'"),
        (lambda: other.sv.hrr(flow), "xsv.soundings"),
        (
            lambda: other.sv.overlap(
                flow.sv.solve("6h", 2, initial_norm=flow.sv.background_error())
            ),
            "different initial norms",
        ),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


def test_a_simulation_warns_of_vectors_from_a_subspace(flow, covariance, routine, box):
    others = flow.sv.solve("12h", 2, initial_norm=covariance)
    svs = flow.sv.solve("24h", 3, initial_norm=covariance, region=box, orthogonal_to=others)
    with pytest.warns(xsv.XsvWarning, match="subspace"):
        svs.sv.simulate(routine, 2)


@BALANCED
def test_the_default_method_owns_up_where_it_overstates(flow, hessian_svs, covariance, box):
    network = scattered(flow, 40)
    quick, exact = (
        100 * hessian_svs.sv.hrr(network, method)["fraction"][-1].item()
        for method in ("improved", "exact")
    )
    with pytest.warns(xsv.XsvWarning, match="overstates.*method='exact'") as caught:
        default = hessian_svs.sv.hrr({"none": network.isel(obs=[]), "many": network})
    assert 100 * default["fraction"][-1, -1].item() == pytest.approx(quick)
    said, bound = map(float, re.findall(r"([\d.]+) %", str(caught[0].message)))
    assert said == pytest.approx(quick, rel=0.005)
    assert 0.995 * exact < bound < 1.1 * exact
    with pytest.warns(xsv.XsvWarning, match="overstates"):
        hessian_svs.sv.impact_map()
    with pytest.warns(xsv.XsvWarning, match="overstates"):
        flow.sv.sweep("24h", network, 8, initial_norm=covariance, region=box).compute()


def test_the_default_method_is_quiet_where_it_is_right(flow, complete):
    network = scattered(flow, 40)
    assert_close(
        complete.sv.hrr(network)["fraction"], complete.sv.hrr(network, "exact")["fraction"], 1e-8
    )
