"""Linear inverse models of records whose operator is known."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from helpers import assert_close

import xsv

L = np.array([[-0.15, 0.6, 0], [0, -0.1, 0.2], [0, -0.2, -0.3]])
NOISE = np.diag([0.3, 1.0, 0.6])


def simulated(count):
    """The exact solution of dx = Lx dt + noise, sampled once a unit."""
    step, climate = scipy.linalg.expm(L), scipy.linalg.solve_continuous_lyapunov(L, -NOISE)
    root = np.linalg.cholesky(climate - step @ climate @ step.T)
    rows = np.random.default_rng(0).standard_normal((count, 3)) @ root.T
    for index in range(1, count):
        rows[index] += step @ rows[index - 1]
    return xr.DataArray(rows, dims=("time", "index"))


@pytest.fixture(scope="module")
def long():
    return simulated(60_000)


@pytest.fixture(scope="module")
def monthly(long):
    return long[:1200].assign_coords(time=pd.date_range("1900-01", periods=1200, freq="MS"))


def test_it_recovers_the_operator_and_the_noise(long):
    flow = xsv.from_timeseries(long + 5, 2)
    np.testing.assert_allclose(flow["matrix"], L, atol=0.015)
    np.testing.assert_allclose(flow["noise_covariance"], NOISE, atol=0.04)
    true = scipy.linalg.svdvals(scipy.linalg.expm(5 * L))
    assert_close(flow.sv.solve(5, 3)["singular_value"], true, 0.02)
    assert flow["lag_misfit"].max() < 0.02
    np.testing.assert_allclose(
        flow["lag_growth"], np.linalg.norm(scipy.linalg.expm(2 * L), 2), 0.02
    )


def test_the_lag_test_fails_a_record_with_a_hidden_variable(long):
    smooth = long.isel(index=[0])
    assert xsv.from_timeseries(smooth, 1)["lag_misfit"][-1] > 0.1


def test_fields_are_weighted_by_area_and_land_is_masked(monthly, tmp_path):
    lat, lon = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 40)
    sea = np.random.default_rng(1).random((6, 9)) > 0.2
    area = np.cos(np.radians(lat))[:, None] * sea
    area = (area / area.sum()).ravel()
    noise = np.random.default_rng(2).standard_normal((54, 3)) * np.sqrt(area)[:, None]
    patterns = np.linalg.qr(noise)[0].T / np.sqrt(np.where(area > 0, area, np.inf))
    maps = xr.DataArray(
        patterns.reshape(3, 6, 9), {"lat": lat, "lon": lon}, ("index", "lat", "lon")
    )
    sst = monthly.dot(maps).rename("sst").assign_attrs(units="K")
    flow, plain = xsv.from_timeseries(sst, "2 months", 3), xsv.from_timeseries(monthly, 2)
    flow.sv.solve("6 months", 2).sv.save(tmp_path / "svs.nc")
    svs, true = xr.load_dataset(tmp_path / "svs.nc").sortby("lat", False), plain.sv.solve(6, 2)
    assert_close(svs.sv.solve("0.5 years", 2)["singular_value"], true["singular_value"], 1e-8)
    found = svs["sst_initial"].sortby("lat")[0]
    assert (found.notnull() == sea).all()
    assert_close(abs(found.fillna(0)), abs(true["x_initial"][0].dot(maps)), 1e-8)
    assert flow["eof_variance"].sum() == pytest.approx(1)
    assert "after 6 months" in svs.sv.plot(1).axes[1].get_title("left")
    assert (
        svs.sv.solve(6, 1, region={"lat": slice(0, 90)})["singular_value"]
        < true["singular_value"][0]
    )


def test_indices_of_different_units_are_standardised(monthly):
    def made(scale):
        columns = {n: monthly[:, i].assign_attrs(units="K") for i, n in enumerate("abc")}
        return xsv.from_timeseries(
            xr.Dataset(columns).assign(b=(scale * monthly[:, 1]).assign_attrs(units="m")), 1
        )

    first, second = (made(scale).sv.solve(4, 1) for scale in (1, 1000))
    assert_close(first["singular_value"], second["singular_value"], 1e-8)
    assert len(first.sv.plot().axes[0].patches) == 3


@pytest.mark.parametrize(
    ("times", "lag"),
    [
        (pd.date_range("2000", periods=300, freq="ME"), "2 months"),
        (pd.date_range("2000", periods=300, freq="QS"), "6 months"),
        (pd.date_range("1700", periods=300, freq="YS"), "2 years"),
        (pd.date_range("2000", periods=300, freq="30D"), "60 days"),
        (pd.date_range("2000", periods=300, freq="6h")[::-1], "12h"),
        (xr.date_range("0001", periods=300, freq="MS", calendar="noleap"), "2 months"),
        (xr.date_range("0001", periods=300, freq="MS", calendar="360_day"), "2 months"),
        (xr.Variable("time", np.arange(300) + 0.5, {"units": "months since 1960-01"}), "2 months"),
        (1950 + np.arange(300) / 12, 2),
    ],
)
def test_times_as_records_have_them(long, times, lag):
    assert xsv.from_timeseries(long[:300].assign_coords(time=times), lag).attrs["lag"] == 2


def test_gaps_are_named_and_not_bridged(monthly):
    with pytest.warns(xsv.XsvWarning, match="2 of 1200 .*after 1900-10-01"):
        absent = xsv.from_timeseries(monthly.drop_isel(time=[10, 11]), 1)
    holed = monthly.copy()
    holed[10:12, 1] = np.nan
    with pytest.warns(xsv.XsvWarning, match="at 1900-11-01"):
        assert_close(xsv.from_timeseries(holed, 1)["matrix"], absent["matrix"], 1e-12)
    assert absent.attrs["pairs"] == 1196


def test_doubtful_records_are_warned_of(monthly):
    count = xr.DataArray(np.arange(1200), dims="time")
    for first, words in [
        (1.01**count, "modes grow"),
        (monthly[:, 0] * (-1) ** count, "cannot resolve"),
        (monthly[:, 0] + 9 * np.cos(count * np.pi / 6), "seasonal cycle"),
    ]:
        with pytest.warns(xsv.XsvWarning, match=words):
            xsv.from_timeseries(xr.Dataset({"a": first, "b": monthly[:, 1]}), 1)


def test_refusals(monthly, long):
    for data, lag, eofs, words in [
        (long[:5].assign_coords(time=[0, 1, 2, 3.5, 4.5]), 1, None, "uneven: from 2.0 to 3.5"),
        (monthly[[0, 1, 1, 2, 3]], 1, None, "1900-02-01 occurs twice"),
        (monthly, "45 days", None, "whole number of samples"),
        (monthly, 0, None, "whole number of samples"),
        (monthly, 1195, None, "cannot fit"),
        (monthly, 1, 4, "only 3"),
        (monthly[:, [0, 0]], 1, None, "sums of the others"),
        (long[:99], "1 month", None, "no fixed length"),
        (monthly.rename(time="t"), 1, None, "dimension 'time'"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            xsv.from_timeseries(data, lag, eofs)
