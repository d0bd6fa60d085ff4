"""The balanced background error, and assimilation without a matrix of the state's size."""

import numpy as np
import pytest
import xarray as xr
from atmospheres import G, mean
from helpers import RADIUS, ROTATION, assert_close, prognostic, scattered

import xsv
from xsv.labelled.optimals import covariance as recipes
from xsv.linalg import update
from xsv.linalg.operators import matrix
from xsv.models.primitive import model


@pytest.fixture(scope="module")
def medium(full_analysis):
    return xsv.primitive(full_analysis, 21, 8, initialise=False)


def test_the_sizes_and_their_options(medium):
    usual = medium.sv.background_error()
    assert mean(usual["u_std"] ** 2).mean() == pytest.approx(2.5**2 * 1.1, rel=0.03)
    assert 0.8 < mean(usual["temperature_std"]).mean() < 2
    assert 1e-3 < mean(usual["log_surface_pressure_std"]) < 3e-3
    scales = {"temperature": {"amplitude": 2}, "surface_pressure": {"amplitude": 3, "length": 900}}
    alone = medium.sv.background_error(amplitude=1e-6, unbalanced=scales)
    assert mean(alone["temperature_std"]).mean() == pytest.approx(2, rel=0.02)
    assert mean(alone["log_surface_pressure_std"]) == pytest.approx(3e-3, rel=0.02)
    for wrong, message in [
        ({"humidity": {}}, "'temperature'"),
        ({"temperature": {"size": 1}}, "'depth'"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            medium.sv.background_error(unbalanced=wrong)


def test_the_balanced_part_is_geostrophic_and_converges_into_lows(medium):
    errors = medium.sv.background_error(length=900, unbalanced=False).sv.sample(4)
    shown = medium.sv.fields(errors, levels=500).sel(lat=slice(35, 65))
    lat = np.radians(shown["lat"])
    slope = shown["height"].differentiate("lon") / np.radians(RADIUS) / np.cos(lat)
    geostrophic = G * slope / (2 * ROTATION * np.sin(lat))
    assert xr.corr(geostrophic, shown["v"]) > 0.95
    assert float((geostrophic * shown["v"]).sum() / (geostrophic**2).sum()) == pytest.approx(
        1, abs=0.1
    )
    ground = errors.sv.fields().isel(sigma=-1)
    product = ground["divergence"] * ground["vorticity"] * np.sign(ground["lat"])
    assert (
        mean(product).mean()
        < -0.5 * np.sqrt(mean(ground["divergence"] ** 2) * mean(ground["vorticity"] ** 2)).mean()
    )


@pytest.fixture
def enlarge(monkeypatch):
    """Calling it makes every model count as large."""

    def switch():
        monkeypatch.setattr(model, "_LARGE", 0)
        monkeypatch.setattr(update, "_MOST_KEPT", 0)
        recipes._recent.clear()

    recipes._recent.clear()
    yield switch
    recipes._recent.clear()


def test_the_ways_for_large_models_give_the_dense_answers(small_primitive, enlarge, monkeypatch):
    monkeypatch.setattr("xsv.methods.targeting.impact._SAMPLES", 100)
    flow = small_primitive
    routine, extra = scattered(flow, 30), scattered(flow, 5, 1)

    def answers():
        analysis = flow.sv.background_error().sv.assimilate(routine, departures=routine["error"])
        svs = flow.sv.solve("8h", 3, initial_norm=analysis, solver="dense")
        best = svs.sv.design(None, 2, exchanges=1)
        assert_close(best["reduction"][-1], svs.sv.hrr(best, "exact")["reduction"][-1], 1e-8)
        exact = {
            "increment": prognostic(analysis, "increment"),
            "values": svs["singular_value"],
            "hrr": svs.sv.hrr(extra, "exact")["reduction"],
            "few sites": svs.sv.design(extra, 2)["reduction"],
        }
        return exact, [analysis["u_std"], svs.sv.impact_map(method="exact"), best["reduction"][-1]]

    dense = answers()
    enlarge()
    exact, sampled = answers()
    for name, expected in dense[0].items():
        assert_close(exact[name], expected, 1e-8)
    for found, expected in zip(sampled, dense[1], strict=True):
        assert_close(found, expected, 0.15)
    assert "samples" in sampled[0].attrs["comment"]
    assert "samples" in sampled[1].attrs["comment"]


def test_the_series_for_many_observations_is_a_root_of_the_dense_inverse():
    rows = np.random.default_rng(0).standard_normal((90, 40))
    root = update.posterior_root(matrix(rows), is_large=True)(np.eye(40))
    assert_close(root, root.T, 1e-10)  # as no Cholesky factor is
    assert_close(root.T @ root, np.linalg.inv(np.eye(40) + rows.T @ rows), 1e-9)
    with pytest.raises(xsv.InputError, match="thin them, or give a rank"):
        update.posterior_root(matrix(1e3 * rows), is_large=True)
