"""Dropsondes that are read from files, and set against a model."""

import numpy as np
import pytest
import xarray as xr
from aspen_files import DAY, sonde

import xsv


def hessian_vectors(flow):
    return flow.sv.solve("12h", 3, initial_norm=flow.sv.background_error())


@pytest.fixture(scope="module", params=["small_sphere", "small_primitive"])
def svs(request):
    return hessian_vectors(request.getfixturevalue(request.param))


def gain(svs, network):
    return svs.sv.hrr(network, "exact")["fraction"].values[-1]


def flown(folder, **options):
    sonde(**options).to_netcdf(folder / "D1.nc")
    return xsv.read_network(folder / "D1.nc")


def test_a_plan_flown_exactly_scores_as_planned(svs, tmp_path):
    plan = svs.sv.plan_flight((45, -30), 8000, 2, starts=1)
    for site, drop in plan.groupby("site"):
        place = {"lat": drop["lat"].values[0], "lon": drop["lon"].values[0]}
        sonde(**place, seconds=0.9).to_netcdf(tmp_path / f"D{site}.nc")
    network = xsv.read_network(tmp_path)
    planned = plan["fraction"].values[-1]
    assert gain(svs, network) == pytest.approx(planned, rel=1e-9)

    network.sv.write_csv(tmp_path / "flown.csv")
    assert gain(svs, xsv.read_network(tmp_path / "flown.csv")) == pytest.approx(planned, rel=1e-9)
    assert gain(svs, xsv.read_network(tmp_path, levels=np.unique(network["level"]))) > planned


def test_a_sonde_that_is_joined_to_itself_counts_once(svs, tmp_path):
    once = flown(tmp_path)
    once.sv.write_csv(tmp_path / "copy.csv")
    twice = xr.concat([once, xsv.read_network(tmp_path / "copy.csv").drop_vars("value")], "obs")
    with pytest.warns(xsv.XsvWarning, match="27 observations .*'D1'.* count only once"):
        assert gain(svs, twice) == pytest.approx(gain(svs, once))
    compared = svs.sv.hrr({"one": once, "another": once}, "exact")["fraction"].isel(rank=-1)
    assert compared.values == pytest.approx(gain(svs, once))


def test_an_analysis_keeps_the_planned_levels_and_observe_sees_all(small_sphere, tmp_path):
    network = flown(tmp_path, seconds=0.9)
    background = small_sphere.sv.background_error()
    analysis = background.sv.assimilate(network, departures=np.ones(27))
    planned = background.sv.assimilate(xsv.soundings(lat=45.5, lon=-30), departures=np.ones(9))
    for name in ("u_std", "psi_increment"):
        np.testing.assert_allclose(analysis[name], planned[name], rtol=1e-6)
    svs = small_sphere.sv.solve("12h", 2, initial_norm=analysis)
    assert svs.sv.hrr(network, "exact", deny=True)["fraction"][-1] < 0
    xr.testing.assert_equal(
        small_sphere.sv.observe(svs, network),
        small_sphere.sv.observe(svs, network.drop_vars("thinning")),
    )


def test_levels_that_the_model_does_not_plan_at_draw_a_warning(small_sphere, tmp_path):
    network = flown(tmp_path)
    with pytest.warns(xsv.XsvWarning, match="none of this model's levels"):
        gain(hessian_vectors(small_sphere), network.isel(obs=network["level"] == 300))


@pytest.mark.parametrize("days", [-2, 5, 7000])
def test_sondes_of_another_date_are_named_before_any_run(svs, tmp_path, days, monkeypatch):
    launch = DAY + np.timedelta64(days, "D")
    network = flown(tmp_path, launch=launch)
    both_dates = f"'D1'.*{np.datetime_as_string(launch, 'D')}.*1959-01-02"
    monkeypatch.setenv("XSV_MAX_STEPS", "10")
    # The tests turn warnings into errors.
    for method in (svs.sv.hrr, svs.sv.simulate, svs.sv.etkf, svs.sv.assimilate):
        with pytest.raises((xsv.XsvWarning, xsv.InputError), match=both_dates):
            method(network)
    if days > 0:
        with pytest.warns(xsv.XsvWarning, match=both_dates):
            assert gain(svs, network) == 0
