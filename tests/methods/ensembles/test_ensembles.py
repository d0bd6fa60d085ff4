"""Perturbations, ensemble forecasts and what they show."""

import re

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from helpers import (
    ALSO_AS_FUNCTIONS,
    BUILT_IN,
    area_weights,
    assert_close,
    energy_factor,
    energy_products,
    mask_of,
    nothing_computed,
    pick,
    prognostic,
    random_fields,
    rows,
    saved,
    template,
    time_label,
)

import xsv

TRUNCATED = scipy.stats.truncnorm(-3, 3)
ANY_SIZE = pytest.mark.filterwarnings("ignore:.*unrealistically large")
LEADS = ["0h", "100min", "12h"]


@pytest.fixture(scope="module")
def svs(flow):
    return flow.sv.solve("24h", 3)


@pytest.fixture(scope="module")
def members(flow, svs):
    return flow.sv.ensemble(svs.sv.perturbations(6, 0.3), LEADS).compute()


@ANY_SIZE
def test_perturbations_sample_the_projected_covariance(flow, svs):
    drawn = svs.sv.perturbations(6000, amplitude=2)
    psi = rows(prognostic(drawn), flow)
    vectors = rows(prognostic(svs.sv.unfold(), "initial"), flow)
    assert (psi[::2] == -psi[1::2]).all()
    expected = 4 * TRUNCATED.var() * vectors.T @ vectors
    assert_close(psi.T @ psi / 6000, expected, 4 * np.sqrt(2 / 3000))
    assert_close(drawn["coefficient"].values @ vectors, psi)
    assert_close(
        prognostic(svs.sv.perturbations(4, amplitude=2)), pick(prognostic(drawn), np.s_[:4])
    )


@ANY_SIZE
def test_coefficients_are_truncated_and_not_clipped(small_eady):
    drawn = (
        small_eady.sv.solve("24h", "all").sv.perturbations(4000)["coefficient"].values[::2].ravel()
    )
    assert 2.99 < np.abs(drawn).max() < 3
    assert scipy.stats.kstest(drawn, TRUNCATED.cdf).pvalue > 0.01
    assert drawn.var() == pytest.approx(TRUNCATED.var(), abs=0.012)


@ANY_SIZE
def test_several_sets_with_an_amplitude_each(flow, box):
    now = flow.sv.forecast("12h")
    earlier = flow.sv.solve("12h", 2)
    first = now.sv.solve("24h", 2).sv.unfold()
    second = now.sv.solve("12h", 2, region=box, orthogonal_to=first)
    drawn = xsv.perturbations([first, second], 2000, [1, 5], evolved=earlier, evolved_amplitude=3)
    grown = earlier.sv.unfold()
    directions = [
        prognostic(first, "initial"),
        prognostic(second, "initial"),
        prognostic(grown, "evolved") / grown["singular_value"],
    ]
    assert_close(
        drawn["coefficient"].values @ np.vstack([rows(d, flow) for d in directions]),
        rows(prognostic(drawn), flow),
    )
    widths = np.repeat([1, 5, 3], [vectors.sizes["sv"] for vectors in directions])
    np.testing.assert_allclose(drawn["coefficient"].std("realization"), widths, rtol=0.1)
    named = xsv.combine({"a": first, "b": second}).sv.perturbations(4, {"a": 1, "b": 5})
    assert_close(prognostic(named), prognostic(xsv.perturbations([first, second], 4, [1, 5])))
    with pytest.warns(xsv.XsvWarning, match=r"not orthogonal.*xsv\.combine"):
        xsv.perturbations([first, now.sv.solve("18h", 2)])


@ANY_SIZE
def test_the_operational_recipe(small_sphere):
    north = small_sphere.sv.solve("24h", 10, region={"lat": slice(30, 90)})
    south = small_sphere.sv.solve("24h", 10, region={"lat": slice(-90, -30)}, orthogonal_to=north)
    box = {"lat": slice(10, 45), "lon": slice(120, 180)}
    full = small_sphere.sv.solve("24h", 3, region=box)
    subspace = small_sphere.sv.solve("24h", 3, region=box, orthogonal_to=[north, south])
    projected = full.sv.orthonormalise([north, south])
    assert projected.sv.similarity(subspace) > full.sv.similarity(subspace)
    assert subspace.sv.explained_variance()[-1] > projected.sv.explained_variance()[-1]
    assert xsv.perturbations([north, south, subspace]).sizes["vector"] == 23


def test_calibration_matches_the_spread_to_an_error(flow, svs, box):
    error = random_fields(flow, 3)
    mask = mask_of(box, flow)
    wanted = np.sqrt(np.sum(energy_factor(error, flow, mask) ** 2) / 3)
    amplitude = svs.sv.calibrate(error, "12h", region=box)
    mean = wanted / np.sqrt((area_weights(flow) * mask).sum())
    assert svs.sv.calibrate(mean.item(), "12h", region=box) == pytest.approx(amplitude)
    size = np.sqrt((flow.sv.norm(error, region=box) ** 2).mean())
    assert svs.sv.calibrate(size, "12h", region=box) == pytest.approx(amplitude)
    evolved = flow.sv.propagate(prognostic(svs.sv.unfold(), "initial"), "12h")
    spread = amplitude * np.sqrt(TRUNCATED.var() * np.sum(energy_factor(evolved, flow, mask) ** 2))
    assert spread / wanted == pytest.approx(1)


@ALSO_AS_FUNCTIONS
def test_ensembles_are_lazy_and_independent_of_the_chunks(flow, svs, members, tmp_path):
    added = svs.sv.perturbations(6, 0.3)
    with nothing_computed():
        lazy = [
            flow.sv.ensemble(added, LEADS, chunk=5),
            flow.sv.ensemble(added.chunk(realization=1), LEADS),
        ]
    assert [template(ensemble).chunks[0] for ensemble in lazy] == [(5, 1), (1,) * 6]
    for ensemble in lazy:
        assert_close(prognostic(ensemble), prognostic(members), 1e-13)
    for lead in LEADS:
        assert_close(
            prognostic(members).sel(lead_time=time_label(flow, lead)),
            prognostic(flow.sv.forecast(lead, added)),
            1e-12,
        )
    assert_close(prognostic(members, "control") + 1, prognostic(flow.sv.forecast(LEADS)) + 1)
    assert template(saved(members, tmp_path)).dims[:2] == ("realization", "lead_time")


@ALSO_AS_FUNCTIONS
def test_scores(flow, members, box, tmp_path):
    truth = flow.sv.forecast(LEADS, 1e6 * pick(random_fields(flow, 1), 0))
    climate = 1e6 * pick(random_fields(flow, 1, 1), 0)
    scores = saved(members.sv.verify(truth, field="v", region=box, climate=climate), tmp_path)
    weights = (area_weights(flow) * mask_of(box, flow)).values.ravel()
    v = rows(members.isel(lead_time=2).sv.fields()["v"], flow)
    actual = rows(truth.isel(lead_time=2).sv.fields()["v"], flow)
    usual = rows(flow.sv.fields(climate)["v"], flow)[0]
    last = scores.isel(lead_time=2)
    assert_close(last["spread"] ** 2, np.average(v.var(axis=0, ddof=1), weights=weights))
    assert_close(last["rmse"] ** 2, np.average((v.mean(axis=0) - actual[0]) ** 2, weights=weights))
    assert_close(last["member_rmse"] ** 2, np.average((v - actual) ** 2, axis=1, weights=weights))
    c = np.cov(v.mean(axis=0) - usual, actual[0] - usual, aweights=weights)
    assert_close(last["anomaly_correlation"], c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]))
    for wrong in (truth.isel(lead_time=[0, 1]), truth.isel(lead_time=1)):
        with pytest.raises(xsv.InputError, match="different l"):
            members.sv.verify(wrong)


def test_clusters_find_planted_groups(flow, tmp_path):
    groups = [2, 0, 0, 1, 2, 0, 2, 0]
    psi = 1e6 * (pick(random_fields(flow, 3), groups) + 0.01 * random_fields(flow, 8, 1))
    members = flow.sv.ensemble(psi.rename(member="realization"), "0h").compute()
    found = saved(members.sv.clusters(3), tmp_path)
    assert found["membership"].values.tolist() == [2, 1, 1, 3, 2, 1, 2, 1]
    assert found["population"].values.tolist() == [4, 3, 1]
    largest = pick(prognostic(members), np.s_[[1, 2, 5, 7], 0])
    assert_close(pick(prognostic(found), 0), largest.mean("realization"))
    assert_close(
        found["internal_variance"][0],
        (template(members)[[1, 2, 5, 7], 0].var("realization") * area_weights(flow)).sum(),
    )
    assert (
        members.sv.clusters(variance=float(2 * found["internal_variance"].max())).sizes["cluster"]
        == 3
    )


@ANY_SIZE
def test_nonlinearity_grows_in_proportion_to_the_amplitude(small_sphere, small_eady, tmp_path):
    def measured(flow, amplitude):
        added = flow.sv.solve("24h", 3).sv.perturbations(2, amplitude)
        return flow.sv.ensemble(added, ["0h", "24h"]).compute()

    members = measured(small_sphere, 0.1)
    result = saved(members.sv.linearity(), tmp_path).isel(pair=0)
    departures = (members["psi"] - members["psi_control"]).isel(lead_time=1)
    g = energy_products(departures, departures, small_sphere)
    assert_close(result["nonlinearity"][1], 2 * np.sqrt(g.sum()) / np.sqrt(np.diag(g)).sum(), 1e-8)
    assert result["correlation"][0] == pytest.approx(-1)
    smaller = measured(small_sphere, 0.01).sv.linearity()["nonlinearity"][0, 1]
    assert result["nonlinearity"][1] / smaller == pytest.approx(10, rel=0.01)
    assert measured(small_eady, 100).sv.linearity()["nonlinearity"].max() < 1e-12


def test_refusals(flow, svs, members):
    for call, message in [
        (lambda: svs.sv.perturbations(5), "must be even"),
        (lambda: svs.sv.perturbations(amplitude=[1, 2]), "one for each of the 1 sets"),
        (lambda: svs.sv.perturbations(amplitude={"a": 1}), "labels"),
        (lambda: svs.sv.perturbations(amplitude=-1), "positive"),
        (lambda: flow.sv.ensemble(random_fields(flow, 2), "1h"), "'realization'"),
        (
            lambda: flow.sv.ensemble(svs.sv.perturbations(2, 0.1), ["1h", "60min"]),
            "different times",
        ),
        (lambda: flow.sv.verify(), "two or more forecasts"),
        (lambda: members.sv.clusters(2), "select one"),
        (lambda: members.isel(realization=slice(3)).sv.linearity(), "pairs"),
        (lambda: members.sv.verify(climate=xr.zeros_like(flow)), "needs the truth"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


def test_an_ensemble_from_a_forecast_counts_on_from_it(flow, svs):
    later = flow.sv.forecast("24h", svs.sv.perturbations(2, 0.01).isel(realization=0))
    added = later.sv.solve("6h", 2).sv.perturbations(2, 0.1, evolved=svs, evolved_amplitude=0.1)
    members = later.sv.ensemble(added, ["6h"])
    expected = later.sv.forecast(["6h"], added)
    assert members["lead_time"].values == expected["lead_time"].values == time_label(flow, "30h")
    assert_close(prognostic(members), prognostic(expected))


def test_members_that_are_no_twins_have_no_linearity(members):
    with pytest.raises(xsv.InputError, match="plus-minus pairs"):
        members.isel(realization=[1, 2]).sv.linearity()


@ANY_SIZE
def test_an_ensemble_warns_of_scales_that_it_drops(small_sphere, sample_svs):
    with pytest.warns(xsv.XsvWarning, match="left out"):
        small_sphere.sv.ensemble(sample_svs.sv.perturbations(2), "0h")


@BUILT_IN
def test_a_number_is_the_spread_within_the_region(flow, box):
    svs = flow.sv.solve("24h", 3, region=box)
    added = svs.sv.perturbations(4000, svs.sv.calibrate(0.2, norm="kinetic"))
    final = flow.sv.fields(flow.sv.propagate(added, "24h"))
    energy = (final["v"] ** 2 + final.get("u", 0) ** 2).mean("realization") / 2
    mean = energy.weighted(area_weights(flow) * mask_of(box, flow)).mean()
    # The Eady model's norm gives its lids full weight, so its seven levels sum to 7/6.
    assert float(mean) * (7 / 6 if "x" in flow.dims else 1) == pytest.approx(0.2**2, rel=0.06)


@BUILT_IN
def test_unphysical_sizes_are_told_with_a_remedy_that_works(flow, svs):
    with pytest.warns(xsv.XsvWarning, match="unrealistically large") as caught:
        large = flow.sv.fields(svs.sv.perturbations(4, 20))
    wind, factor = re.search(r"reach (\S+) .* by (\S+),", str(caught[0].message)).groups()
    assert float(wind) == pytest.approx(
        np.hypot(large["v"], large.get("u", 0)).values.max(), rel=0.01
    )
    svs.sv.perturbations(4, 20 * float(factor))
    with pytest.warns(xsv.XsvWarning, match="correction is too large"):
        svs.sv.corrected_forecast(svs, k=[1, 20], time="0h")


def test_evolved_vectors_that_swamp_the_others(hessian_svs):
    with pytest.warns(xsv.XsvWarning, match="swamp") as caught:
        hessian_svs.sv.perturbations(2, 0.01, evolved=hessian_svs, evolved_amplitude=0.1)
    factor = float(re.search(r"by (\S+) to", str(caught[0].message))[1])
    sizes = hessian_svs.sv.norm(hessian_svs)
    assert 0.1 * factor == pytest.approx(0.01 * np.sqrt((sizes**2).values.mean()), rel=0.05)
