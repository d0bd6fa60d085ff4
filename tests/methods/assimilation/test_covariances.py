"""Background and analysis errors against their definitions and a dense Kalman filter."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from helpers import (
    BALANCED,
    Kalman,
    assert_close,
    background_of,
    both_phases,
    energy_factor,
    main_field,
    pick,
    prognostic,
    random_fields,
    rows,
    scattered,
    variables,
)

import xsv


@pytest.fixture(scope="module")
def background(flow):
    return background_of(flow)


@pytest.fixture(scope="module")
def kalman(flow, background):
    return Kalman(flow, background)


def one_point_correlation(flow, background, **place):
    """The increment from one poor observation is proportional to the covariance with its site."""
    one = xsv.network(variable="psi", error=1e12, **place)
    increment = prognostic(background.sv.assimilate(one, departures=[1.0]), "increment")
    return increment / flow.sv.observe(increment, one)[0]


def test_default_errors_are_realistic_and_homogeneous(eady, sphere):
    for flow in (eady, sphere):
        background = flow.sv.background_error()
        np.testing.assert_allclose(background["v_std"], 2.5)
        assert 0.3 < background["temperature_std"].mean() < 2
    np.testing.assert_allclose(background["u_std"], 2.5)


def test_correlations_in_the_eady_model(eady):
    found = one_point_correlation(eady, eady.sv.background_error(length=600, depth=2), x=5000, z=4)
    gaussian = np.exp(-((eady["x"] - 5000) ** 2) / (2 * 600**2))
    gaussian = gaussian - gaussian.mean()  # the model has no zonal mean
    apart = abs(eady["z"] - 4) / 2
    assert_close(found, (1 + apart) * np.exp(-apart) * gaussian / gaussian.max(), 1e-6)


def test_correlations_on_the_sphere(analysis):
    flow = xsv.sphere(analysis, 15)
    lat = float(flow["lat"][18])
    background = flow.sv.background_error(length=1500)
    found = one_point_correlation(flow, background, lat=lat, lon=0, level=500).sel(level=500)
    phi, lam, here = np.radians(flow["lat"]), np.radians(flow["lon"]), np.radians(lat)
    cosine = np.sin(phi) * np.sin(here) + np.cos(phi) * np.cos(here) * np.cos(lam)
    gaussian = np.exp(-((6371 * np.arccos(cosine.clip(max=1))) ** 2) / (2 * 1500**2))
    mean = 1500**2 / (2 * 6371**2)
    assert_close(found, (gaussian - mean) / (1 - mean), 0.01)


def test_standard_deviations_are_those_of_the_matrix(flow, background, kalman):
    for name in (main_field(flow), "v", "temperature"):
        assert_close(background[f"{name}_std"], kalman.std(kalman.background, name))


def test_the_inverse_energy_metric_gives_energy_singular_vectors(flow):
    background = flow.sv.background_error(norm="energy", amplitude=3)
    size = flow.sv.solve("0h", "all").sv.unfold().sizes["sv"]
    found, energy = (flow.sv.solve("24h", 3, initial_norm=norm) for norm in (background, "energy"))
    assert_close(both_phases(found), both_phases(energy) * 3 / np.sqrt(size))
    errors = prognostic(background.sv.sample(500))
    assert np.sum(energy_factor(errors, flow) ** 2) / 500 == pytest.approx(9, rel=0.03)


def test_an_ensemble_gives_its_sample_covariance(flow):
    members = 1e6 * random_fields(flow, 6)
    background = flow.sv.background_error(ensemble=members, amplitude=2)
    assert_close(prognostic(background, "std"), 2 * members.std("member", ddof=1))
    svs = flow.sv.solve("12h", "all", initial_norm=background)
    final = energy_factor(flow.sv.propagate(members - members.mean("member"), "12h"), flow)
    assert_close(svs["singular_value"], 2 * np.linalg.svd(final)[1][:5] / np.sqrt(5))


@pytest.mark.parametrize("count", [20, 200], ids=["few", "more than unknowns"])
@pytest.mark.parametrize("times", [["0h"], ["0h", "100min", "6h"]], ids=["3D-Var", "4D-Var"])
def test_assimilation_is_the_kalman_filter(flow, background, kalman, count, times):
    network = scattered(flow, count, time=np.resize(times, count))
    departures = network["error"] * xr.DataArray(
        np.random.default_rng(0).standard_normal((2, count)), dims=("case", "obs")
    )
    analysis = background.sv.assimilate(network, departures=departures)
    expected = kalman.update(kalman.background, network)
    assert_close(analysis["v_std"], kalman.std(expected, "v"), 1e-8)
    increments = (
        kalman.gain(kalman.background, network) @ departures.transpose("obs", "case").values
    )
    assert_close(kalman.coefficients(prognostic(analysis, "increment")), increments.T, 1e-8)
    squares = np.sort(np.linalg.eigvals(kalman.metric("24h") @ expected).real)[::-1]
    svs = flow.sv.solve("24h", 4, initial_norm=analysis, solver="lanczos")
    assert_close(svs["singular_value"] ** 2, squares[:4], 1e-8)


def test_correlated_errors(small_eady):
    background = small_eady.sv.background_error()
    kalman = Kalman(small_eady, background)
    x, z = np.array([9800, 100, 100, 900, 900]), np.array([2, 2, 5, 5, 5])
    variable = np.array(["v", "v", "v", "v", "temperature"])
    gap = np.minimum(abs(x - x[:, None]), 1e4 - abs(x - x[:, None]))
    rise, same = abs(z - z[:, None]), variable == variable[:, None]
    for options, correlation in [
        ({"correlation_length": 500, "correlation_depth": 2}, np.exp(-gap / 500 - rise / 2)),
        ({"correlation_length": 500}, np.exp(-gap / 500) * (rise == 0)),
        ({"correlation_depth": 2}, np.exp(-rise / 2) * (gap == 0)),
    ]:
        network = xsv.network(x=x, z=z, variable=variable, error=[1, 2, 3, 1, 1], **options)
        expected = kalman.update(kalman.background, network, same * correlation)
        assert_close(background.sv.assimilate(network)["psi_std"], kalman.std(expected, "psi"))


def test_networks_can_be_assimilated_in_turn(flow, background, covariance, routine):
    more = scattered(flow, 10, 5)
    at_once = background.sv.assimilate(xr.concat([routine, more], "obs"))
    std = f"{main_field(flow)}_std"
    assert_close(covariance.sv.assimilate(more)[std], at_once[std])
    assert_close(covariance.sv.assimilate(more.isel(obs=[]))[std], covariance[std])


def test_the_rank_k_form(background, covariance, routine, kalman):
    root = scipy.linalg.sqrtm(kalman.background)
    seen = kalman.operator(routine) @ root / routine["error"].values[:, None]
    values, vectors = np.linalg.eigh(np.eye(len(root)) + seen.T @ seen)
    leading = root @ vectors[:, -6:]
    expected = kalman.background - leading * (1 - 1 / values[-6:]) @ leading.T
    assert_close(
        background.sv.assimilate(routine, rank=6)["v_std"], kalman.std(expected, "v"), 1e-7
    )
    assert_close(background.sv.assimilate(routine, rank=999)["v_std"], covariance["v_std"], 1e-7)


def test_samples_have_the_covariance(flow, covariance):
    errors = prognostic(covariance.sv.sample(4000, rng=1))
    np.testing.assert_allclose(
        rows(errors.std("realization"), flow), rows(prognostic(covariance, "std"), flow), rtol=0.06
    )
    assert_close(prognostic(covariance.sv.sample(3, rng=1)), pick(errors, slice(3)))


def test_hessian_subspace_vectors_continue_the_spectrum(flow, covariance, hessian_svs, box):
    first = hessian_svs.isel(sv=slice(3))
    rest = flow.sv.solve("24h", 5, initial_norm=covariance, region=box, orthogonal_to=first)
    assert_close(
        rows(prognostic(rest, "initial"), flow),
        rows(pick(prognostic(hessian_svs, "initial"), np.s_[3:]), flow),
        1e-4,
    )
    assert_close(rest["singular_value"], hessian_svs["singular_value"][3:], 1e-8)
    assert rest["singular_value"].attrs["units"] == "m s-1"


def test_refusals(small_eady, small_sphere, analysis):
    background = small_sphere.sv.background_error()
    timed = background.sv.assimilate(scattered(small_sphere, 2, time="3h"))
    other_flow = xsv.sphere(analysis / 2, 6)
    assert other_flow.sv.solve("3h", 1, initial_norm=background)["singular_value"] > 0
    for call, message in [
        (lambda: small_eady.sv.solve("3h", initial_norm=background), "different grids"),
        (lambda: other_flow.sv.solve("3h", initial_norm=timed), "another flow"),
        (lambda: small_sphere.sv.solve("3h", initial_norm=small_sphere), "needs a covariance"),
        (lambda: small_sphere.sv.solve("3h", initial_norm=timed, wavenumbers=[1]), "homogeneous"),
        (lambda: small_sphere.sv.background_error(norm="energy", length=3), "alternatives"),
        (lambda: small_sphere.sv.background_error(amplitude=-1), "positive"),
        (lambda: small_sphere.sv.background_error(ensemble=small_sphere), "two or more members"),
        (lambda: background.sv.assimilate(scattered(small_sphere, 2), departures=[1]), "2 values"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


def test_a_rank_k_analysis_leaves_the_error_that_it_states(flow, routine):
    background = background_of(flow)
    truth = background.sv.sample(4000)
    noise = np.random.default_rng(1).standard_normal((4000, routine.sizes["obs"]))
    departures = flow.sv.observe(truth, routine) + noise * routine["error"].values
    analysis = background.sv.assimilate(routine, rank=3, departures=departures)
    name = variables(flow)[0]
    left = (analysis[f"{name}_increment"] - truth[name]) ** 2
    stated = analysis[f"{name}_std"] ** 2
    assert float(left.mean()) == pytest.approx(float(stated.mean()), rel=0.03)


@pytest.mark.parametrize("norm", ["streamfunction", "enstrophy"])
@BALANCED
def test_default_errors_have_the_same_energy_in_any_norm(flow, norm):
    errors = flow.sv.background_error(norm=norm).sv.sample(4000)
    assert (flow.sv.norm(errors) ** 2).mean() == pytest.approx(2.5**2, rel=0.05)
