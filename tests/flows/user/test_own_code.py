"""What users' code and labels may do: reuse buffers, change between runs, share xsv's names."""

import pickle

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, saved
from scipy.sparse.linalg import LinearOperator

import xsv

STEP = np.random.default_rng(0).standard_normal((6, 6))
STATE = xr.DataArray(np.zeros(6), dims="site", name="T")


def growing(late, fails_at=None):
    """Uncoupled points whose growth is `late` times as fast after a time of one."""

    def tangent(x, time):
        rate = np.nan if time == fails_at else np.arange(6) / 10
        return x * np.exp(rate * (min(time, 1) + late * max(time - 1, 0)))

    return xsv.from_functions(STATE, tangent, tangent)


class Decay(xsv.BaseModel):
    variables, norm_names, state = ("y",), ("plain",), np.zeros(3)
    from_grid = xsv.Operator(3, 3, np.copy, np.copy)

    def __init__(self, least=0):
        self.rates = least + np.arange(3)
        axis = xsv.Axis("i", np.arange(3), {"long_name": "index", "units": "1"})
        self.fields = {
            "y": xsv.Field((axis,), self.from_grid, {"long_name": "y", "units": "1", "kind": "y"})
        }

    def norm(self, name):
        return xsv.Norm(self.from_grid, self.from_grid, (self.fields["y"],), "1")

    def propagator(self, time):
        factors = np.exp(-time * self.rates)
        return xsv.Operator(3, 3, factors.__mul__, factors.__mul__)


def test_a_full_model(tmp_path):
    svs = xsv.from_model(Decay()).sv.solve(2, 2)
    assert_close(svs["singular_value"], [1, np.exp(-2)])
    reopened = saved(svs, tmp_path)
    with pytest.raises(xsv.InputError, match="attach"):
        reopened.sv.unfold()
    assert reopened.sv.attach(xsv.from_model(Decay())).sv.check()["passed"]


def test_functions_may_reuse_a_buffer():
    buffer = STATE.copy()

    def through(matrix):
        def function(x, time):
            buffer.values[:] = matrix @ x.values
            return buffer

        return function

    flow = xsv.from_functions(STATE, through(STEP), through(STEP.T))
    expected = np.linalg.svd(STEP)[1][:2]
    assert_close(flow.sv.solve(1, 2)["singular_value"], expected)
    assert_close(flow.sv.sweep(range(1, 9), n=2)["singular_value"], np.tile(expected, (8, 1)))


def test_an_operator_may_reuse_a_buffer():
    buffer = np.zeros(6)
    products = [lambda x, m=m: np.dot(m, x.ravel(), out=buffer) for m in (STEP, STEP.T)]
    flow = pickle.loads(pickle.dumps(xsv.from_matrix(LinearOperator((6, 6), *products), 1)))
    assert_close(flow.sv.solve(2, 2)["singular_value"], np.linalg.svd(STEP @ STEP)[1][:2])


def test_a_sweep_notices_code_that_differs_only_at_later_times(tmp_path):
    path = tmp_path / "sweep.nc"
    growing(1).sv.sweep([1, 3], n=1, path=path, vectors=True).close()
    with pytest.raises(xsv.InputError, match="another model"):
        xr.load_dataset(path).sv.attach(growing(2))
    with pytest.raises(xsv.InputError, match="other than this sweep"):
        growing(2).sv.sweep([1, 3], n=1, path=path, vectors=True)
    with growing(2).sv.sweep([1, 3], n=1, path=path, overwrite=True) as result:
        assert_close(result["singular_value"][:, 0], np.exp([0.5, 2.5]))


def test_a_failure_at_the_first_time_loses_no_other(tmp_path):
    with pytest.raises(xsv.SweepError, match=r"1 of 3 points failed: \(optimisation_time=1\)"):
        growing(1, fails_at=1).sv.sweep([1, 2, 3], n=1, path=tmp_path / "sweep.nc")
    assert len(list(tmp_path.glob("sweep.nc.parts/*.npz"))) == 2


def test_lazy_sweeps_of_two_models_stay_apart():
    sweeps = [xsv.from_model(Decay(least)).sv.sweep([1], n=1) for least in (1, 2)]
    assert_close(
        xr.concat([each["singular_value"] for each in sweeps], "model").squeeze(), np.exp([-1, -2])
    )


def test_a_design_keeps_the_names_of_the_model(tmp_path):
    flow = growing(1)
    svs = flow.sv.solve(1, 6, initial_norm=flow.sv.background_error())
    xsv.network(site=range(1, 6), variable="T", error=1).sv.write_csv(tmp_path / "sites.csv")
    best = svs.sv.design(xsv.read_network(tmp_path / "sites.csv"), 2)
    assert (best["site"].values.tolist(), best["choice"].values.tolist()) == ([5, 4], [1, 2])
    assert_close(best["reduction"], np.cumsum(np.exp([1, 0.8])) / 2)


def test_a_network_of_a_users_dimensions_survives_csv(tmp_path):
    state = xr.DataArray(np.eye(2), {"height": [1, 2], "latitude": [10, 20]}, name="T")
    network = xsv.network(height=[1, 2], latitude=20, variable="T", error=1)
    network.sv.write_csv(tmp_path / "network.csv")
    flow = xsv.from_matrix(np.eye(4), 0.3, state=state)
    assert flow.sv.check()["passed"]
    assert_close(flow.sv.observe(state, xsv.read_network(tmp_path / "network.csv")), [0, 1])


def test_a_dimension_called_wavenumber():
    flow = xsv.from_matrix(np.diag([3.0, 2]), 1, state=xr.DataArray([0.0, 0], dims="wavenumber"))
    assert_close(flow.sv.solve(1, 2).sv.sensitivity_map("wavenumber"), [9, 4])


@pytest.mark.parametrize("step", [np.timedelta64(6, "h"), np.timedelta64(21600 * 10**9, "ns")])
def test_a_step_as_numpy_gives_it(step):
    svs = xsv.from_matrix(2 * np.eye(2), step).sv.solve("12h", 1)
    assert_close(svs.sv.evolution()["amplitude"][0], [1, 2, 4])


def test_layers_are_weighted_by_their_labels():
    coords = {"plev": [500, 200, 1000, 850], "lat": [-30, 30], "lon": [0, 180]}
    field = xr.DataArray(np.zeros((4, 2, 2)), coords)
    state = xr.Dataset(dict.fromkeys(("u", "v", "temperature"), field))

    def layers(**options):
        weights = xsv.total_energy(state, log_surface_pressure=None, **options)["u"]
        return 2 * weights.sum(["lat", "lon"]).sortby("plev")

    assert_close(layers(), np.array([300, 325, 250, 75]) / 950)
    given = xr.DataArray([0.1, 0.2, 0.3, 0.4], {"plev": [200, 500, 850, 1000]})
    assert_close(layers(thickness=given), given)
    with pytest.raises(xsv.InputError, match="labels in degrees"):
        xsv.total_energy(state.drop_vars("lat"), log_surface_pressure=None)


def test_matrices_that_would_be_misread_are_refused():
    labelled = xr.DataArray(STEP, {"to": range(6), "from": range(6)})
    for matrix, message in [
        (labelled[:, ::-1], "different orders"),
        (LinearOperator((6, 6), STEP.dot), "rmatvec"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            xsv.from_matrix(matrix)
    with pytest.raises(xsv.InputError, match="no multiple"):
        xsv.from_matrix(STEP, 1e12).sv.solve(3, 1)
