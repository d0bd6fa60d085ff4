"""Sensitivity maps, target regions, evolved targeting and the ETKF."""

import numpy as np
import pytest
import xarray as xr
from helpers import (
    ALSO_AS_FUNCTIONS,
    Kalman,
    assert_cf,
    assert_close,
    background_of,
    both_phases,
    energy_factor,
    energy_products,
    is_users,
    labelled,
    mask_of,
    other_norm,
    prognostic,
    random_fields,
    rows,
    scattered,
    sounding_for,
    template,
    variables,
)

import xsv


def test_sensitivity_sums_to_the_squared_values(flow, hessian_svs):
    choices = [None, template(flow).dims[::-1], ()]
    if not is_users(flow):
        choices += ["wavenumber", ("wavenumber", template(flow).dims[0])]
    for svs in (flow.sv.solve("24h", 4, norm=other_norm(flow, "enstrophy")), hessian_svs):
        total = np.sum(both_phases(svs) ** 2)
        for dims in choices:
            for norm in (None, "energy"):
                found = svs.sv.sensitivity_map(dims, norm=norm)
                assert float(found.sum()) == pytest.approx(total, rel=1e-10)


def test_the_energy_weighted_variant(flow, hessian_svs, box):
    mask = mask_of(box, flow)
    eta = hessian_svs.sv.sensitivity_map(template(flow).dims, norm="energy", normalise=False)
    inside = np.sum(energy_factor(prognostic(hessian_svs, "initial"), flow, mask) ** 2, axis=1)
    assert_close((eta * mask).sum(), inside @ hessian_svs["singular_value"].values ** 2)


def test_target_regions(sphere, sample_svs):
    areas = (
        2 * np.pi * 6371**2 / 64 * xr.DataArray(np.polynomial.legendre.leggauss(32)[1], dims="lat")
    )
    density = sample_svs.sv.sensitivity_map() / areas
    half, sized = sample_svs.sv.target_region(0.5), sample_svs.sv.target_region(area=2e7)
    assert (half == (density >= density.max() / 2)).all()
    assert float((sized * areas).sum()) == pytest.approx(2e7, abs=float(areas.max()) / 2)
    assert density.where(sized).min() > density.where(~sized).max()
    assert_close(sphere.sv.solve("0h", 1, region=half, tol=0.1)["region_weight"], half)

    for options, count in (({"n": 17}, 17), ({"spacing": 400}, 2e7 / 400**2)):
        network = xsv.soundings_in(sized, levels=500, variables="u", **options)
        assert network.sizes["obs"] == pytest.approx(count, rel=0.1 * ("spacing" in options))
        assert sized.sel(lat=network["lat"], lon=network["lon"], method="nearest").all()


def test_soundings_in_a_target_across_the_seam(eady):
    mask = (eady["x"] < 1000) | (eady["x"] > 9000)
    x = xsv.soundings_in(mask, n=4, levels=5, variables="v")["x"].values
    np.testing.assert_allclose(np.sort((x + 5000) % 1e4 - 5000), [-732, -244, 244, 732], atol=40)
    x = xsv.soundings_in(mask, spacing=500, levels=5, variables="v")["x"].values
    assert x.tolist() == [250, 750, 9250, 9750]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("response", ["3dvar", "diagonal", "projection"])
def test_with_all_vectors_eq_5_18_is_the_dense_trace_of_eq_5_5(flow, box, response, noisy):
    now = flow.sv.forecast("12h")
    assumed = background_of(now)
    kalman = Kalman(now, assumed)
    evolved = kalman.coefficients(flow.sv.propagate(kalman.basis, "12h")).T
    energy = energy_products(kalman.basis, kalman.basis, flow)
    true = evolved @ np.linalg.inv(energy) @ evolved.T
    true *= 5 / np.trace(energy @ true)

    if response == "projection":
        points = np.random.default_rng(0).choice(template(flow).size, 9, replace=False)
        index = np.unravel_index(points, template(flow).shape)
        place = {
            dim: flow[dim].values[i] for dim, i in zip(template(flow).dims, index, strict=True)
        }
        if "sigma" in place:
            place["level"] = (
                place.pop("sigma") * np.exp(now["log_surface_pressure"].values[index[1:]]) / 100
            )
        network = xsv.network(
            variable=variables(flow)[0], error=1e5 if "psi" in flow else 1, **place
        )
        spikes = labelled(np.eye(rows(prognostic(flow), flow).size)[points], flow)
        if not is_users(flow):  # a spectral model resolves only a part of a spike
            with pytest.warns(xsv.XsvWarning, match="left out"):
                spikes = flow.sv.propagate(spikes, "0h")
        gain = 0.7 * kalman.coefficients(spikes).T
    else:
        network = scattered(flow, 9)
        gain = kalman.gain(kalman.background, network)
    h, r = kalman.operator(network), np.diag(network["error"].values ** 2)
    if response == "projection":
        h = rows(kalman.basis, flow)[:, points].T
    if response == "diagonal":
        gain = kalman.background @ h.T / np.diag(r + h @ kalman.background @ h.T)
    left = np.eye(len(true)) - gain @ h
    after = left @ true @ left.T + noisy * gain @ r @ gain.T
    expected = np.trace(kalman.metric("24h", box) @ (true - after))

    options = {
        "response": response,
        **({"weight": 0.7} if response == "projection" else {"covariance": assumed}),
        "variance": 5,
        "n": "all",
    }
    for initial_norm in ("energy", assumed):
        svs = now.sv.solve("24h", "all", region=box, initial_norm=initial_norm)
        found = svs.sv.evolved_targeting(
            network, "12h", earlier=flow, observation_error=noisy, **options
        )
        assert float(found["reduction"]) == pytest.approx(expected, rel=1e-8)


def test_both_intervals_follow_one_trajectory(analysis):
    earlier = xsv.sphere(analysis, 6, time_step="1h")
    svs = earlier.sv.forecast("12h").sv.solve("12h", 4)
    network = scattered(earlier, 5)
    given, backward = (
        svs.sv.evolved_targeting(network, "12h", response="projection", earlier=each)
        for each in (earlier, None)
    )
    assert_close(backward["reduction"], given["reduction"], 1e-5)
    with pytest.raises(xsv.InputError, match="does not lead here"):
        svs.sv.evolved_targeting(network, "24h", earlier=earlier)


@pytest.mark.filterwarnings("ignore:.*estimate overstates")
def test_the_etkf_on_hessian_vectors_is_the_basic_estimate(flow, hessian_svs):
    networks = {"few": scattered(flow, 3), "many": scattered(flow, 30, 1)}
    expected = hessian_svs.sv.hrr(networks, "basic").isel(rank=-1)
    found = hessian_svs.sv.etkf(networks)
    assert_close(found["signal_variance"], expected["reduction"], 1e-10)
    assert_close(found["fraction"], expected["fraction"], 1e-10)
    sounding = sounding_for(flow)
    everywhere = hessian_svs.sv.etkf(sounding=sounding)["signal_variance"]
    assert_close(everywhere, hessian_svs.sv.impact_map(sounding), 1e-10)


@pytest.mark.filterwarnings("ignore:.*sampling noise")
@ALSO_AS_FUNCTIONS
def test_the_etkf_is_the_kalman_filter_of_the_ensemble(flow, box, tmp_path):
    first = flow.sv.forecast("3h", 1e6 * random_fields(flow, 7))
    second, network = first.sv.forecast("12h"), scattered(flow, 5)
    result = flow.sv.etkf(network, observing=first, verifying=second, region=box)
    departures = (prognostic(first) - prognostic(flow)).reset_coords(drop=True)
    seen = flow.sv.observe(departures, network).values
    final = energy_factor(prognostic(second), flow, mask_of(box, flow))
    joint = np.cov(np.hstack([seen, final]).T)
    cross, bracket = joint[5:, :5], joint[:5, :5] + np.diag(network["error"].values ** 2)
    assert_close(
        result["signal_variance"], np.trace(cross @ np.linalg.solve(bracket, cross.T)), 1e-8
    )
    assert_close(result["ensemble_variance"], np.trace(joint[5:, 5:]))
    inside = mask_of(box, flow).max(template(flow).dims[0])
    assert_close((result["signal_map"] * inside).sum(), result["signal_variance"])
    result.to_netcdf(tmp_path / "etkf.nc")
    assert_cf(tmp_path / "etkf.nc")


def test_refusals(small_eady):
    svs, network = small_eady.sv.solve("12h", 3), scattered(small_eady, 4)
    members = random_fields(small_eady, 3)
    for call, message in [
        (lambda: svs.sv.sensitivity_map("lat"), "'z', 'x', 'wavenumber'"),
        (lambda: svs.sv.target_region(2), "at most 1"),
        (lambda: svs.sv.target_region(0.5, area=1), "either"),
        (lambda: svs.sv.target_region(area=1e6), "exceeds"),
        (lambda: xsv.soundings_in(small_eady["x"] < 0, n=1), "empty"),
        (lambda: svs.sv.evolved_targeting(network, "0h", n=3), "must be 'all'"),
        (
            lambda: svs.sv.evolved_targeting(network, "6h", observation_error=True),
            "response='3dvar'",
        ),
        (lambda: small_eady.sv.etkf(network, observing=members), "both times"),
        (
            lambda: small_eady.sv.etkf(network, observing=members, verifying=members[:2]),
            "different labels",
        ),
        (lambda: svs.sv.impact_map(), "no covariance"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


@pytest.mark.parametrize("how", [{"spacing": 600}, {"n": 5}])
def test_soundings_keep_to_a_mask_that_is_cut_out(sphere, eady, how):
    box = (abs(sphere["lat"] - 45) < 15) & (abs(sphere["lon"] - 125) < 25)
    whole, cut = (xsv.soundings_in(each, **how) for each in (box, box.where(box, drop=True)))
    assert cut.sizes == whole.sizes
    assert box.sel(lat=cut["lat"], lon=cut["lon"], method="nearest").all()
    stretch = (abs(eady["x"] - 6000) < 1000).sel(x=slice(4000, 8000))
    assert abs(xsv.soundings_in(stretch, **how)["x"] - 6000).max() < 1200


def test_soundings_fill_the_cell_at_the_seam_and_an_uneven_grid(small_eady):
    def sites(mask, **how):
        return xsv.soundings_in(mask, levels=5, variables="v", **how)

    assert sites(small_eady["x"] == 0, spacing=200)["x"].values.tolist() == [100, 300, 9700, 9900]
    stretch = abs(small_eady["x"] - 3500) < 1500
    for mask in (stretch, stretch[stretch.values]):
        np.testing.assert_allclose(sites(mask, n=2)["x"], [2812.5, 4062.5], atol=32)
    lat = [-80, -50, -20, -5, 0, 5, 20, 50, 80]
    globe = xr.DataArray(np.ones((9, 36)), {"lat": lat, "lon": range(0, 360, 10)})
    assert sites(globe, spacing=1000).sizes["obs"] == xsv.sounding_grid(1000).sizes["obs"] / 9


def test_the_diagonal_response_ignores_correlated_errors(small_eady):
    svs = small_eady.sv.solve("24h", 4)
    networks = [xsv.soundings(x=3000, correlation_depth=depth) for depth in (0.0, 2.0)]
    plain, correlated = svs.sv.evolved_targeting(networks, "6h", response="diagonal")["reduction"]
    assert_close(correlated, plain)


def test_the_default_response_says_what_it_ignores(flow, hessian_svs, covariance):
    good = scattered(flow, 20)
    useless = good.assign(error=1e4 * good["error"])
    with pytest.warns(
        xsv.XsvWarning, match=r"ignores .* errors .* (0\.00\d+|\S+e-\d+) % by 3D-Var"
    ):
        default = hessian_svs.sv.evolved_targeting(useless, "6h")
    named = hessian_svs.sv.evolved_targeting(good, "6h", response="projection")
    assert_close(default["fraction"], named["fraction"])
    for options in (
        {"response": "3dvar", "weight": 0.5},
        {"response": "projection", "covariance": covariance},
    ):
        with pytest.warns(xsv.XsvWarning, match="is ignored by the response"):
            hessian_svs.sv.evolved_targeting(good, "6h", **options)
