"""A forecast is dated when it is valid."""

import cftime
import numpy as np
import xarray as xr
from helpers import saved, stored

import xsv


def days(label):
    return np.datetime_as_string(label.values, "h").tolist()


def test_forecasts_and_ensembles_carry_their_valid_time(small_sphere, tmp_path):
    first = small_sphere.sv.forecast("12h")
    added = first.sv.solve("3h", 1).sv.perturbations(2, 0.1)
    for result in (first.sv.forecast(["0h", "1d"]), first.sv.ensemble(added, ["0h", "1d"])):
        result = saved(result, tmp_path)
        assert days(result["time"]) == ["1959-01-02T12", "1959-01-03T12"]
        assert result["time"].attrs["standard_name"] == "time"
        assert days(result["forecast_reference_time"]) == "1959-01-02T00"
        assert (result["time"] - result["forecast_reference_time"] == result["lead_time"]).all()


def test_several_starts(analysis, tmp_path):
    later = analysis.assign_coords(time=analysis["time"] + np.timedelta64(1, "D"))
    flows = xsv.sphere(xr.concat([analysis, later], "time"), 4)
    assert days(saved(flows.sv.forecast("6h"), tmp_path)["time"]) == [
        "1959-01-02T06",
        "1959-01-03T06",
    ]
    table = flows.sv.forecast(["6h", "12h"])
    assert table["time"].attrs["standard_name"] == "forecast_reference_time"
    assert days(table["valid_time"][1]) == ["1959-01-03T06", "1959-01-03T12"]
    onward = table.isel(time=1, lead_time=0).sv.forecast("1h")
    assert days(onward["time"]) == "1959-01-03T07"
    assert "valid_time" not in onward


def test_another_calendar(analysis):
    flow = xsv.sphere(analysis.assign_coords(time=cftime.Datetime360Day(2000, 2, 29)), 4)
    assert flow.sv.forecast("2d")["time"].item() == cftime.Datetime360Day(2000, 3, 1)


def test_a_forecast_of_version_1_is_dated_anew():
    forecast = stored("forecast")
    assert days(forecast["time"]) == "1959-01-02T00"
    assert days(forecast.sv.solve("3h", 1)["time"]) == "1959-01-02T06"
    assert days(forecast.sv.forecast("6h")["time"]) == "1959-01-02T12"


def test_an_estimated_initial_error_has_the_date_of_the_analysis(small_sphere):
    svs = small_sphere.sv.solve("12h", 2)
    error = small_sphere.sv.forecast("12h", svs.isel(sv=0)) - small_sphere.sv.forecast("12h")
    assert svs.sv.pseudo_inverse(error)["time"] == small_sphere["time"]
