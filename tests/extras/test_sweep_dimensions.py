"""A sweep over every dimension at once, against a plain loop."""

import numpy as np
import pytest
import xarray as xr
from helpers import (
    assert_cf,
    assert_close,
    other_norm,
    scattered,
    time_label,
    variables,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*estimate overstates")


def test_every_dimension_against_a_loop(flow, covariance, box, tmp_path):
    dates = xr.DataArray(np.array(["2020-01-01", "2020-01-02"], "M8[ns]"), dims="time")
    dates.attrs = {
        "standard_name": "time",
        "long_name": "time",
        "units_metadata": "leap_seconds: none",
    }
    states = [
        flow.sv.forecast(time).drop_vars(["time", "lead_time"], errors="ignore")
        for time in ("0h", "9h")
    ]
    flows = xr.concat(states, dates)
    networks, regions = (
        {"a": scattered(flow, 3), "b": scattered(flow, 5, 1)},
        {"all": None, "box": box},
    )
    options = {"n": 3, "initial_norm": covariance}
    second_norm = other_norm(flow, "kinetic")
    path = tmp_path / "sweep.nc"
    result = flows.sv.sweep(
        ["6h", "12h"],
        networks,
        path=path,
        region=regions,
        norm=["energy", second_norm],
        vectors=True,
        sensitivity=True,
        **options,
    )
    assert_cf(path)
    assert list(tmp_path.iterdir()) == [path]
    for time, region, norm, date in [
        ("6h", "all", second_norm, 1),
        ("12h", "box", "energy", 0),
        ("12h", "all", "energy", 1),
    ]:
        label = time_label(flow, time)
        point = result.sel(optimisation_time=label, region=region, norm=norm).isel(time=date)
        svs = states[date].sv.solve(time, region=regions[region], norm=norm, **options)
        expected = (
            svs.sv.hrr(networks).assign(svs.data_vars).assign(sensitivity=svs.sv.sensitivity_map())
        )
        for name in (
            "singular_value",
            f"{variables(flow)[0]}_evolved",
            "variance",
            "reduction",
            "fraction",
            "sensitivity",
        ):
            assert_close(point[name], expected[name], 1e-9)
        assert_close(
            point.sv.hrr(networks, "exact")["reduction"],
            svs.sv.hrr(networks, "exact")["reduction"],
            1e-9,
        )
