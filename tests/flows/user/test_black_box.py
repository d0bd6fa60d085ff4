"""Models that are only a forecast, and searches within a basis."""

import itertools
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from helpers import assert_close

import xsv


def lorenz(x, time):
    for _ in range(round(time / 0.02)):
        x = x + 0.02 * ((np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8)
    return x


class Model:
    """Lorenz's 1996 model, which notes its runs; `after` changes what it returns."""

    def __init__(self, size, after=lambda x: x):
        self.start = xr.Dataset({"x": ("site", 2 + 4 * np.sin(np.arange(size * 1.0) ** 2))})
        self.runs, self.after = [], after

    def __call__(self, state, time):
        self.runs.append((state["x"].values.tobytes(), time))
        return state.copy(data={"x": self.after(lorenz(state["x"].values, time))})

    def jacobian(self, time=0.4):
        steps = 1e-30j * np.eye(self.start.sizes["site"])
        return np.array([lorenz(self.start["x"].values + h, time).imag / 1e-30 for h in steps]).T


def test_a_small_state_gives_the_dense_values_and_runs_nothing_twice():
    model = Model(12)
    flow = xsv.from_forecast(model.start, model)
    svs = flow.sv.solve(0.4, "all")
    assert_close(svs["singular_value"], scipy.linalg.svdvals(model.jacobian()), 1e-5)
    assert "lower_bound" not in svs
    local = flow.sv.solve(0.4, 2, region={"site": slice(2, 5)})
    assert_close(local["singular_value"], scipy.linalg.svdvals(model.jacobian()[2:6])[:2], 1e-5)
    assert flow.sv.sweep([0.4], n=1)["singular_value"].values.item() > 1
    assert len(model.runs) == len(set(model.runs)) == 12 + 3


def test_the_methods_work_on_it():
    model = Model(8)
    flow = xsv.from_forecast(model.start, model)
    assert flow.sv.check(0.4)["passed"]
    prior = flow.sv.background_error(amplitude=0.01)
    svs = flow.sv.solve(0.4, 8, initial_norm=prior)
    assert svs.sv.explained_variance()[-1] == pytest.approx(1)
    assert (
        0
        < svs.sv.hrr(xsv.network(variable="x", error=0.01, site=[3]), method="exact")["fraction"][
            -1
        ]
        < 1
    )
    members = flow.sv.ensemble(svs.sv.perturbations(2), [0.4]).compute()
    assert members.sv.linearity()["nonlinearity"].max() < 0.05


def test_runs_go_side_by_side():
    meeting, count = threading.Barrier(2, timeout=20), itertools.count()
    model = Model(4, lambda x: (next(count) < 2 and meeting.wait(), x)[1])
    with dask.config.set(num_workers=2):
        assert xsv.from_forecast(model.start, model).sv.solve(0.1, 1)["singular_value"] > 1


def test_a_program_that_prints_seven_digits():
    def forecast(state, time):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_text(" ".join(f"{x:.6e}" for x in state.values))
            code = "a, b = map(float, open('in').read().split()); print(f'{a*b:.6e} {b*b:.6e}')"
            text = subprocess.check_output([sys.executable, "-S", "-c", code], cwd=folder)
        return state.copy(data=np.array(text.split(), float))

    svs = xsv.from_forecast(xr.DataArray([1.3, 2.7], dims="i"), forecast).sv.solve(1, 2)
    assert_close(svs["singular_value"], scipy.linalg.svdvals([[2.7, 1.3], [0, 5.4]]), 3e-3)


def test_noise_is_warned_of():
    rng = np.random.default_rng(0)
    noisy = Model(6, lambda x: x + 0.03 * rng.standard_normal(6))
    with pytest.warns(xsv.XsvWarning, match="noisy"):
        xsv.from_forecast(noisy.start, noisy).sv.solve(0.4, 1)
    single = Model(6, np.float32)
    svs = xsv.from_forecast(single.start, single).sv.solve(0.4, 1)
    assert_close(svs["singular_value"], scipy.linalg.svdvals(single.jacobian())[:1], 3e-3)
    with pytest.warns(xsv.XsvWarning, match="increments of 1e-07"):
        xsv.from_forecast(single.start, single, increment=1e-7).sv.solve(0.4, 1)
    deaf = Model(6, np.ones_like)
    with pytest.raises(xsv.ModelError, match="does not change"):
        xsv.from_forecast(deaf.start, deaf).sv.solve(0.4, 1)


def test_a_large_state_gives_lower_bounds_within_a_basis(tmp_path):
    model = Model(501)
    flow, exact = xsv.from_forecast(model.start, model), model.jacobian(0.1)
    with pytest.raises(xsv.InputError, match="501 runs; give solve a basis"):
        flow.sv.solve(0.1)
    rows = np.random.default_rng(0).standard_normal((6, 501))
    basis = xr.Dataset({"x": (("member", "site"), np.vstack([rows, -rows]))})
    svs = flow.sv.solve(0.1, 3, basis=basis)
    assert_close(
        svs["singular_value"], scipy.linalg.svdvals(exact @ scipy.linalg.orth(rows.T))[:3], 1e-5
    )
    more = flow.sv.solve(0.1, 3, basis=basis, runs=20)
    assert (svs["singular_value"] < more["singular_value"]).all()
    assert (more["singular_value"] < scipy.linalg.svdvals(exact)[:3]).all()
    assert_close(more["x_evolved"], more["x_initial"].values @ exact.T, 1e-5)
    assert len(model.runs) == len(set(model.runs)) == 6 + 20 + 3
    more.sv.save(tmp_path / "svs.nc")
    reopened = xr.load_dataset(tmp_path / "svs.nc").sv.attach(flow)
    for each in (reopened, flow.sv.sweep([0.1], n=1, runs=2)):
        assert each["lower_bound"].all()
        assert "lower bound" in each["singular_value"].attrs["long_name"]
    with pytest.raises(xsv.InputError, match="needs an adjoint"):
        flow.sv.adjoint(basis, 0.1)
    spread = flow.sv.background_error(ensemble=basis.isel(member=slice(4)))
    assert flow.sv.solve(0.1, 2, initial_norm=spread).attrs["solver"] == "dense"


def test_enough_runs_give_the_true_values_of_any_model(flow, box):
    first = flow.sv.solve("24h", 1, region=box)
    options = {"region": box, "orthogonal_to": first}
    true = flow.sv.solve("24h", 2, **options)["singular_value"]
    assert_close(flow.sv.solve("24h", 2, runs=500, **options)["singular_value"], true, 1e-6)
    own = flow.sv.solve("24h", 1, region=box, basis=first)
    assert_close(own["singular_value"], first["singular_value"], 1e-8)


def test_refusals_of_a_basis(small_eady):
    svs = small_eady.sv.solve("24h", 1)
    for options, words in [
        ({"runs": 3}, "only 3 directions"),
        ({"runs": -1}, "runs must"),
        ({"runs": 30, "solver": "dense"}, "no choice"),
        ({"basis": svs, "orthogonal_to": svs}, "nothing of the basis"),
        ({"runs": 30, "initial_norm": small_eady.sv.background_error()}, "named initial norm"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            small_eady.sv.solve("24h", **options)
