"""Standard deviations that wait until they are read."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import background_of

import xsv
from xsv.labelled.conventions.deferred import Deferred, is_waiting
from xsv.methods.assimilation import background


@pytest.fixture
def calls(monkeypatch):
    """Has every assimilation wait, and lists the computations of variances."""
    made = []
    variances = background.variances

    def counted(covariance):
        made.append(covariance)
        return variances(covariance)

    monkeypatch.setattr(background, "_AT_ONCE", 0)
    monkeypatch.setattr(background, "variances", counted)
    return made


@pytest.fixture
def waiting(covariance, flow, routine, calls):
    start = background_of(flow)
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


def test_an_assignment_to_an_unread_variable_is_noticed(waiting):
    for name in waiting:
        if name.endswith("_std"):
            waiting[name][0] = 0
    with pytest.raises(xsv.InputError, match="edited"):
        waiting.sv.sample(2)


@pytest.fixture
def runs():
    return []


@pytest.fixture
def deferred(runs):
    """A Dataset of a deferred number and a deferred row. Each computation adds to `runs`."""

    def work():
        runs.append("run")
        return {"total": np.array(3.0), "row": np.arange(3.0)}

    source = Deferred(work)
    return xr.Dataset(
        {"total": source.variable("total", {}, {}), "row": source.variable("row", {"x": 3}, {})}
    )


def test_a_deferred_variable_acts_as_an_array(deferred, runs):
    untouched = deferred.copy(deep=True)
    assert float(deferred["total"]) == deferred["total"].item() == 3
    deferred["row"][0] = 7
    deferred["row"].values[1] = 8
    assert deferred["row"].values.tolist() == [7, 8, 2]
    assert untouched["row"].values.tolist() == [0, 1, 2]
    assert len(runs) == 1


def test_dask_tasks_share_one_computation(deferred, runs):
    tasks = [dask.delayed(lambda x: float(deferred["row"][x]))(x) for x in range(3)]
    assert dask.compute(*tasks, scheduler="threads") == (0, 1, 2)
    assert len(runs) == 1


def test_a_variable_waits_until_it_is_read_or_assigned_to(deferred):
    assert is_waiting(deferred.variables["row"])
    deferred["row"][0] = 7
    assert not is_waiting(deferred.variables["row"])
    assert is_waiting(deferred.variables["total"])
    deferred["total"].load()
    assert not is_waiting(deferred.variables["total"])


def test_asking_whether_a_variable_waits_computes_nothing(deferred, runs):
    row = deferred.variables["row"]
    assert is_waiting(row)
    assert is_waiting(row[1:].copy(deep=True))
    assert not is_waiting(row.copy(data=np.zeros(3)))
    assert not is_waiting(row.chunk())
    assert not runs
