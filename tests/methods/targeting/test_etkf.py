"""The ETKF's sampling noise, and its localisation."""

import numpy as np
import pytest
from helpers import assert_close, energy_factor, mask_of, scattered, sounding_for

import xsv
from xsv.methods.targeting.transforms import taper

NOISY = pytest.mark.filterwarnings("ignore:.*sampling noise")


def test_vectors_of_a_named_norm_are_not_taken_for_analysis_errors(flow):
    with pytest.warns(xsv.XsvWarning, match="unit energy norm.*covariance"):
        flow.sv.solve("12h", 3).sv.etkf(scattered(flow, 5))


def test_unrelated_members_give_the_chance_fraction(flow, covariance):
    network, first, found = scattered(flow, 30), covariance.sv.sample(12), []
    for seed in range(1, 21):
        with pytest.warns(xsv.XsvWarning, match="12 members are too few"):
            result = flow.sv.etkf(
                network, observing=first, verifying=covariance.sv.sample(12, rng=seed)
            )
        found.append(result["fraction"] - result["chance_fraction"])
    assert abs(np.mean(found)) < 3 * np.std(found) / 20**0.5 < 0.03


def test_the_taper():
    assert_close(taper(np.array([0, 0.25, 0.5, 1, 7])), [1, 263 / 384, 5 / 24, 0, 0])


@NOISY
def test_localisation_is_a_filter_for_each_cell_with_distant_errors_raised(small_eady):
    flow, box = small_eady, {"x": slice(2000, 3500)}
    first = flow.sv.background_error().sv.sample(6)
    members = {"observing": first, "verifying": flow.sv.propagate(first, "6h")}
    network, expected = scattered(flow, 8), 0.0
    seen = flow.sv.observe(first, network).values
    for x in flow["x"].sel(box).values:
        weight = taper(abs((network["x"].values - x + 5000) % 1e4 - 5000) / 4000)
        final = energy_factor(members["verifying"]["psi"], flow, mask_of({"x": slice(x, x)}, flow))
        joint = np.cov(np.hstack([seen * weight**0.5, final]).T)
        cross, bracket = joint[8:, :8], joint[:8, :8] + np.diag(network["error"].values ** 2)
        expected += np.trace(cross @ np.linalg.solve(bracket, cross.T))
    result = flow.sv.etkf(network, region=box, localisation=4000, **members)
    assert_close(result["signal_variance"], expected)
    assert_close(result["signal_map"].sel(box).sum(), expected)

    sounding = xsv.soundings(x=flow["x"][2].item())
    summary = flow.sv.etkf(sounding=sounding, region=box, localisation=4000, **members)
    alone = flow.sv.etkf(sounding, region=box, localisation=4000, **members)
    for name in ("fraction", "chance_fraction"):
        assert_close(summary[name][2], alone[name])
    assert summary["fraction"].sel(x=7500) == 0


@NOISY
def test_a_wide_localisation_changes_nothing(flow, covariance, box):
    first = covariance.sv.sample(5)
    options = {"observing": first, "verifying": flow.sv.propagate(first, "6h"), "region": box}
    for sites in (
        {"sounding": sounding_for(flow)},
        {"networks": [scattered(flow, 4), scattered(flow, 9)]},
    ):
        plain, wide = (flow.sv.etkf(localisation=km, **sites, **options) for km in (None, 1e12))
        for name in plain:
            assert_close(wide[name], plain[name])
