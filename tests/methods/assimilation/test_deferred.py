"""Standard deviations that wait until they are read."""

import pickle

import pytest
import xarray as xr

import xsv
from xsv.methods.assimilation import background


@pytest.fixture
def calls(monkeypatch):
    """Has every assimilation wait, and lists the computations of variances."""
    made, variances = [], background.variances
    monkeypatch.setattr(background, "_AT_ONCE", 0)
    monkeypatch.setattr(background, "variances", lambda each: made.append(each) or variances(each))
    return made


@pytest.fixture
def waiting(covariance, flow, routine, calls):
    start = flow.sv.background_error(length=800)
    calls.clear()
    return start.sv.assimilate(routine)


def test_they_are_computed_once_and_only_if_read(waiting, covariance, calls):
    repr(waiting)
    waiting.copy(deep=True).sv.sample(2)
    waiting.sv.solve("6h", 1, initial_norm=waiting, tol=1e-2)
    assert not calls
    xr.testing.assert_allclose(waiting, covariance)
    assert len(calls) == 1


def test_they_travel_and_are_saved(waiting, covariance, tmp_path):
    pickle.loads(pickle.dumps(waiting)).sv.save(tmp_path / "analysis.nc")
    with xr.open_dataset(tmp_path / "analysis.nc") as saved:
        xr.testing.assert_allclose(saved["v_std"], covariance["v_std"])


def test_an_edit_is_still_noticed(waiting):
    for name in waiting:
        if name.endswith("_std"):
            waiting[name] *= 2
    with pytest.raises(xsv.InputError, match="edited"):
        waiting.sv.sample(2)
