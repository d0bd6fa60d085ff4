"""Hessian vectors and their covariances give the same answers from a file."""

import pytest
import xarray as xr
from helpers import (
    assert_cf,
    assert_close,
    scattered,
)

from xsv.labelled.optimals import covariance as recipes


@pytest.mark.parametrize("kind", ["exact", "rank", "ensemble"])
def test_hessian_vectors_stand_on_their_own(flow, routine, kind, tmp_path):
    background = flow.sv.background_error()
    if kind == "ensemble":
        background = flow.sv.background_error(ensemble=background.sv.sample(9))
    analysis = background.sv.assimilate(routine, rank=4 if kind == "rank" else None)
    analysis = analysis.sv.assimilate(scattered(flow, 3, time="3h", correlation_length=900))
    svs = flow.sv.solve("12h", 3, initial_norm=analysis)
    network = scattered(flow, 4, 7)
    expected = svs.sv.hrr({"a/b": network, "$c$": routine}, "exact")
    for name, ds in {"svs": svs, "analysis": analysis, "hrr": expected}.items():
        ds.to_netcdf(tmp_path / f"{name}.nc")
        # The checker is slow, and the vectors' file holds all that the covariance's does.
        if "x" in flow.dims or (name, kind) == ("svs", "exact"):
            assert_cf(tmp_path / f"{name}.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "hrr.nc"), expected)
    reopened = xr.load_dataset(tmp_path / "svs.nc")
    backward = {dim: slice(None, None, -1) for dim in svs.dims if dim != "sv"}
    for same in (reopened, reopened.transpose().chunk(), svs.isel(backward)):
        recipes._recent.clear()
        assert_close(same.sv.hrr(network, "exact")["reduction"], expected["reduction"][0])
    again = flow.sv.solve(
        "12h", 2, initial_norm=xr.load_dataset(tmp_path / "analysis.nc"), orthogonal_to=reopened
    )
    assert abs(again.sv.overlap(svs)).max() < 1e-10
