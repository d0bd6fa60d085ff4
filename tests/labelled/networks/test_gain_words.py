"""Wherever a gain is reported, it says what it is a share of."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsv

STORED = Path(__file__).parents[2] / "stored"
IN_THREE = "the forecast error variance in 3 singular vectors"
BY_RANK = "the forecast error variance in the singular vectors up to the rank"


@pytest.fixture(scope="module")
def svs(small_sphere):
    region = {"lat": slice(20, 70), "lon": slice(-70, 40)}
    errors = small_sphere.sv.background_error()
    return small_sphere.sv.solve("12h", 4, initial_norm=errors, region=region).sel(sv=[1, 2, 4])


@pytest.fixture(scope="module")
def design(svs):
    return svs.sv.design(n=3)


def one_line(text):
    return text.replace("\n", " ")


def title_of(network):
    return one_line(network.sv.plot.map().axes[0].get_title("left"))


def test_results_name_the_variance_that_they_count(svs, design):
    # The words are true: the denominator is the variance in just these three vectors.
    denominator = design["reduction"] / design["fraction"]
    np.testing.assert_allclose(denominator, float((svs["singular_value"] ** 2).sum()))
    for gain in (design["fraction"], design["reduction"], svs.sv.impact_map(method="basic")):
        assert IN_THREE in gain.long_name
    assert IN_THREE in svs.sv.etkf(design, inflation=1.1)["fraction"].long_name
    assert all(BY_RANK in values.long_name for values in svs.sv.hrr(design, "basic").values())
    simulated = svs.sv.simulate(design, 2)
    assert BY_RANK in simulated["fraction"].long_name
    assert "the whole forecast error variance" in simulated["total_fraction"].long_name


def test_a_phase_pair_counts_once(small_eady):
    waves = small_eady.sv.solve("24h", 3, initial_norm=small_eady.sv.background_error())
    assert (waves["multiplicity"] == 2).all()
    assert IN_THREE in waves.sv.design(n=1)["fraction"].long_name
    first = waves.isel(sv=[0]).sv.design(n=1)
    assert "in 1 singular vector," in first["fraction"].long_name


def test_the_count_of_a_design_survives_a_csv_file(design, tmp_path):
    design.sv.write_csv(tmp_path / "sites.csv")
    assert title_of(xsv.read_network(tmp_path / "sites.csv")).endswith(IN_THREE)


def test_sites_that_were_not_scored_together_claim_no_gain(design):
    assert title_of(design.isel(obs=design["site"].values > 1)) == "2 sites"


def test_a_reopened_plan_says_it_on_its_sheet_and_in_geojson(svs, tmp_path):
    svs.sv.plan_flight((52.7, -8.9), 6000, 1, starts=1).to_netcdf(tmp_path / "plan.nc")
    plan = xr.load_dataset(tmp_path / "plan.nc")
    for name in ("fraction", "range_fraction", "unconstrained_fraction"):
        assert IN_THREE in plan[name].long_name
    plan.sv.write_geojson(tmp_path / "plan.geojson")
    drop = json.loads((tmp_path / "plan.geojson").read_text())["features"][-1]
    assert drop["properties"]["gain_of"] == IN_THREE

    # A plan from before the count was stored must not invent one.
    plan.drop_vars("singular_vectors").sv.write_csv(tmp_path / "plan.csv")
    (row,) = csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines())
    assert row["gain_of"] == "the forecast error variance in the singular vectors used"


def test_figures_of_stored_results_say_it_at_the_rank_that_is_selected():
    estimate = xr.load_dataset(STORED / "v1_hrr.nc")
    assert BY_RANK in one_line(estimate.sv.plot().axes[0].get_ylabel())
    sweep = xr.load_dataset(STORED / "v1_sweep.nc")
    assert one_line(sweep.sel(rank=1).sv.plot().axes[0].get_ylabel()).endswith("1 singular vector")
    last = f"in {sweep.sizes['rank']} singular vectors"
    assert one_line(sweep.sv.plot().axes[0].get_ylabel()).endswith(last)
