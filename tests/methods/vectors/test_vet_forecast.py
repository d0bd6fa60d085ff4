"""What a solve makes of a written tangent-linear model, and of differences, beside a forecast."""

import numpy as np
import pytest
import xarray as xr

import xsv

START = xr.DataArray([1.0, 2.0, 3.0], dims="i")


def solve(forecast, slope=2.0):
    def tangent(x, _):
        return slope * x

    flow = xsv.from_functions(START, tangent, tangent, forecast=forecast)
    return flow.sv.solve(1, 1)["singular_value"].item()


def test_a_sound_model_costs_three_forecasts_in_each_solve():
    runs = []

    def double(x, _):
        return 2 * x

    def forecast(x, time):
        runs.append(time)
        return 2 * x

    flow = xsv.from_functions(START, double, double, forecast=forecast)
    flow.sv.solve(1, 1)
    flow.sv.solve(1, 2)
    assert runs == [1] * 6


def test_an_approximate_tangent_is_solved_and_only_a_gross_one_is_warned_of():
    assert solve(lambda x, _: 2 * x, slope=1.5) == pytest.approx(1.5)
    with pytest.warns(xsv.XsvWarning, match="75 % away"):
        assert solve(lambda x, _: 2 * x, slope=0.5) == pytest.approx(0.5)


def test_a_random_or_failing_forecast_does_not_stop_a_written_tangent():
    rng = np.random.default_rng(0)
    with pytest.warns(xsv.XsvWarning, match="random"):
        assert solve(lambda x, _: 2 * x + 1e-6 * rng.random()) == pytest.approx(2)
    with pytest.warns(xsv.XsvWarning, match="forecast fails"):
        assert solve(lambda x, _: x * np.nan) == pytest.approx(2)


def test_a_random_black_box_is_named():
    rng = np.random.default_rng(0)
    with pytest.warns(xsv.XsvWarning, match="is random"):
        xsv.from_forecast(START, lambda x, _: x + rng.random(3)).sv.solve(1, 1)


def test_an_increment_that_rounding_loses_is_refused():
    with pytest.raises(xsv.InputError, match="lost in rounding"):
        xsv.from_forecast(START, lambda x, _: x, increment=3e-17)
    single = xsv.from_forecast(START, lambda x, _: x.astype("f4"), increment=1e-11)
    with pytest.raises(xsv.ModelError, match=r"increment=1e-11.*lost in rounding"):
        single.sv.solve(1, 1)
