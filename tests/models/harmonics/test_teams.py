"""One run on several threads."""

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import xsv
from xsv import _threads
from xsv.labelled.flow.flow import read_flow
from xsv.models.harmonics import teams
from xsv.models.harmonics.compiled.layout import Team


@pytest.fixture(params=["sphere", "dry", "moist"])
def banded(request, analysis, full_analysis):
    """A flow whose grid has several bands."""
    if request.param == "sphere":
        return xsv.sphere(analysis, 85)
    return xsv.primitive(full_analysis, 42, 3, moist=request.param == "moist", initialise=False)


def test_no_result_depends_on_the_number_of_threads(banded, monkeypatch):
    model = read_flow(banded).model
    x, y = np.random.default_rng(0).standard_normal((2, 1, model.state.size))
    team_sizes = set()

    def noted_team(member, size, marks):
        team_sizes.add(size)
        return Team(member, size, marks)

    def results_on(cores):
        monkeypatch.setattr(teams, "cores", lambda: cores)
        linear = model.propagator(3600.0)
        return linear(x), linear.T(y), model.forecast(model.state[None], [3600.0])[0]

    monkeypatch.setattr(teams, "Team", noted_team)
    on_one, on_two, on_four = results_on(1), results_on(2), results_on(4)
    assert 2 in team_sizes
    np.testing.assert_array_equal(on_two, on_one)
    np.testing.assert_array_equal(on_four, on_one)

    tangent, adjoint, _ = on_two
    assert np.vdot(tangent, y) == pytest.approx(np.vdot(x, adjoint), rel=1e-10)


@pytest.mark.parametrize("failing", [0, 1])
def test_nobody_waits_for_a_member_that_has_failed(failing, monkeypatch):
    from xsv.models.harmonics.compiled.meetings import meet

    wait = numba.njit(nogil=True)(lambda team: meet(team))

    def work(team):
        if team.member == failing:
            raise MemoryError
        wait(team)

    monkeypatch.setattr(teams, "cores", lambda: 2)
    with pytest.raises(MemoryError):
        teams.as_team(work, bands=2)


def test_a_task_keeps_to_its_own_core():
    with threadpool_limits(2):
        assert _threads.cores() == 2
        with _threads.single_threaded(only_blas=True):
            assert _threads.cores() == 2
            with _threads.single_threaded():
                assert _threads.cores() == 1
        assert _threads.side_by_side(lambda _: _threads.cores(), np.zeros(2)) == [1, 1]
    with threadpool_limits(1):
        assert _threads.cores() == 1
