"""Records with members, seasons, codes and odd dates, against regressions on explicit pairs."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import xsv

MONTHS = pd.date_range("1990", periods=240, freq="MS")


def red(times, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(times), 2))
    values = scipy.signal.lfilter([1], [1, -0.8], noise, axis=0)
    return xr.DataArray(values, {"time": times, "index": ["a", "b"]}, name="x")


def assert_fits(flow, pieces):
    """The flow is the regression at a lag of one, on the pairs within each of some arrays."""
    mean = np.vstack(pieces).mean(axis=0)
    earlier = np.vstack([piece[:-1] for piece in pieces]) - mean
    later = np.vstack([piece[1:] for piece in pieces]) - mean
    expected = later.T @ earlier @ np.linalg.inv(earlier.T @ earlier)
    np.testing.assert_allclose(scipy.linalg.expm(flow["matrix"].values), expected, atol=1e-6)
    assert flow.attrs["pairs"] == len(earlier)


@pytest.mark.parametrize("dim", ["member", "realization", "number"])
def test_members_are_pooled(dim):
    members = [red(MONTHS[:20], seed) for seed in range(4)]
    record = xr.concat(members, dim).transpose("index", "time", dim)
    assert_fits(xsv.from_timeseries(record, 1), [member.values for member in members])


def test_members_that_do_not_belong_together():
    record = xr.concat([red(MONTHS), red(MONTHS, 1) + 5], "member")
    with pytest.warns(xsv.XsvWarning, match="members' own means"):
        xsv.from_timeseries(record, 1)
    with pytest.raises(xsv.InputError, match="none of 'y'"):
        xsv.from_timeseries(xr.Dataset({"x": record, "y": red(MONTHS, 2)}), 1)


@pytest.mark.parametrize(
    "times",
    [
        MONTHS,
        pd.date_range("1990", "1997-12-31"),
        xr.date_range("1990", "1993-12-30", calendar="360_day"),
    ],
    ids=["months", "days", "360 days"],
)
def test_winters_are_pooled_without_a_warning(times):
    record = red(times)
    is_winter = record["time"].dt.season == "DJF"
    winters = record[is_winter]
    years = (winters["time"].dt.year + (winters["time"].dt.month == 12)).values
    pieces = [winters.values[years == year] for year in np.unique(years)]
    assert_fits(xsv.from_timeseries(winters, 1), pieces)
    assert_fits(xsv.from_timeseries(record.where(is_winter), 1), pieces)


def test_a_gap_within_a_winter_is_still_named_and_no_pair_spans_a_summer():
    winters = red(MONTHS)[MONTHS.month.isin([11, 12, 1, 2, 3])]
    with pytest.warns(xsv.XsvWarning, match=r"1 of 100 .*\(after 1990-12-01\)"):
        xsv.from_timeseries(winters.drop_sel(time="1991-01-01"), 1)
    with pytest.raises(xsv.InputError, match=r"^0 pairs"):
        xsv.from_timeseries(winters, 12)


@pytest.mark.parametrize(("code", "count"), [(-99.99, 3), (-999, 1), (1e20, 2), (-9.99e8, 1)])
def test_codes_are_left_out(code, count):
    record = red(MONTHS).astype("f4")
    record[100 : 100 + count, 0] = code
    with pytest.warns(xsv.XsvWarning) as heard:
        flow = xsv.from_timeseries(record, 1)
    assert f"holds {code:g} " in str(heard[0].message)
    assert_fits(flow, [record.values[:100], record.values[100 + count :]])


def test_a_declared_code_is_only_a_gap():
    record = red(MONTHS).assign_attrs(missing_value=-77)
    record[-2:] = -77
    with pytest.warns(xsv.XsvWarning, match="2 of 240"):
        assert_fits(xsv.from_timeseries(record, 1), [record.values[:-2]])


def test_real_values_that_look_like_codes_are_kept():
    record = red(MONTHS) * [4, 10] + [0, 1000]
    record[50] = [99.9, 999]  # a cloudburst, and an ordinary pressure
    assert_fits(xsv.from_timeseries(record, 1), [record.values])


@pytest.mark.parametrize(
    ("times", "lag"),
    [
        (pd.date_range("2001", periods=400, tz="UTC"), "1 day"),
        (pd.date_range("2001", periods=400, tz="Europe/London"), "1 day"),
        (pd.date_range("2001", periods=400, tz="UTC").tz_convert("Europe/London"), "1 day"),
        (pd.date_range("2001-10-20", periods=400, freq="h", tz="Europe/London"), "1h"),
        (MONTHS.tz_localize("Asia/Tokyo"), "1 month"),
        (MONTHS.to_period(), "1 month"),
        (pd.period_range("1950", periods=200, freq="Q"), "3 months"),
    ],
)
def test_zones_and_periods(times, lag):
    record = red(times)
    assert_fits(xsv.from_timeseries(record, lag), [record.values])
