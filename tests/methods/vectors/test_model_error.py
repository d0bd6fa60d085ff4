"""Forcing vectors and stochastic optimals, against closed forms and dense integrals."""

import lorenz
import numpy as np
import pytest
import scipy
import xarray as xr
from helpers import assert_close, prognostic, rows

import xsv
from xsv.labelled.flow.flow import read_flow

A = np.array([[-0.1, 3, 0], [0, -0.5, 1], [-0.2, 0, -2]])
FORMS = [np.array, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator]


def propagators(flow, hours, count):
    """The dense M(T, s) in the energy norm at `count` + 1 times, from restarted runs."""
    model, length = read_flow(flow).model, 3600 * hours / count
    norm, state, steps = model.norm("energy"), model.state, []
    for _ in range(count):
        step = norm.factor @ model.starting_from(state).propagator(length) @ norm.inverse
        steps.append(step(np.eye(state.size)).T)
        state = model.starting_from(state).forecast(state[None], [length])[0, 0]
    found = [np.eye(state.size)]
    for step in steps[::-1]:
        found.append(found[-1] @ step)
    return np.array(found)


def mean(values):
    return scipy.integrate.simpson(values, dx=1 / (len(values) - 1), axis=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [A, A + 1j * A.T])
def test_the_closed_forms_for_a_matrix(form, matrix):
    flow, step = xsv.from_matrix(form(matrix)), scipy.linalg.expm(2 * matrix)
    response = np.linalg.solve(matrix, step - np.eye(3)) / 2
    adjoint = matrix.conj().T
    gramian = scipy.linalg.solve_continuous_lyapunov(adjoint, step.conj().T @ step - np.eye(3)) / 2
    is_stored = form is not FORMS[2]  # an operator's integral is by Simpson's rule
    found = flow.sv.forcing_vectors(2, 3)["singular_value"]
    assert_close(found, scipy.linalg.svdvals(response), 1e-10 if is_stored else 1e-5)
    found = flow.sv.stochastic_optimals(2, 3)["singular_value"]
    assert_close(found**2, np.linalg.eigvalsh(gramian)[::-1], 1e-8)


def test_a_model_with_a_fixed_step_sums_over_its_steps():
    flow = xsv.from_matrix(np.array([[0.5]]), step=1)
    assert flow.sv.forcing_vectors(2, 1)["singular_value"] == pytest.approx((0.5 + 0.5 + 0.125) / 2)
    variance = flow.sv.stochastic_optimals(2, 1)["singular_value"] ** 2
    assert variance == pytest.approx((0.5 + 0.25 + 0.0625 / 2) / 2)


def test_all_three_tend_to_one(flow):
    for found in (
        flow.sv.forcing_vectors("1s", 1, solver="dense"),
        flow.sv.stochastic_optimals("1s", 1, solver="dense"),
        flow.sv.nonlinear_optimal("1s", 0.1, leading=1, random=0).isel(sv=0),
    ):
        assert found["singular_value"] == pytest.approx(1, abs=1e-4)


@pytest.fixture(scope="module", params=["eady", "sphere", "frozen", "primitive"])
def fine(request, analysis, full_analysis):
    """Small flows with a step that is short enough for Simpson's rule."""
    if request.param == "eady":
        return xsv.eady(nz=5, n_waves=3, nx=8)
    if request.param == "primitive":
        return xsv.primitive(full_analysis, 3, 2, "15min", initialise=False, physics=False)
    return xsv.sphere(analysis, 4, time_step="15min", frozen=request.param == "frozen")


def test_a_dense_calculation(fine):
    dense = propagators(fine, 24, 96)
    forcing, noise = fine.sv.forcing_vectors("24h", 2), fine.sv.stochastic_optimals("24h", 2)

    def leading(values, found):
        return values[np.r_[0, found["multiplicity"].values[0]]]

    assert_close(
        forcing["singular_value"], leading(scipy.linalg.svdvals(mean(dense)), forcing), 1e-3
    )
    variances = np.linalg.eigvalsh(mean(dense.mT @ dense))[::-1]
    assert_close(noise["singular_value"] ** 2, leading(variances, noise), 1e-3)


def test_a_dense_calculation_for_a_user_s_evolving_flow():
    times = np.linspace(0, 0.4, 81)
    dense = np.array([lorenz.jacobian(lorenz.run(lorenz.START, s), 0.4 - s) for s in times])
    flow = lorenz.flow()
    forcing = flow.sv.forcing_vectors(0.4, 3)
    assert_close(forcing["singular_value"], scipy.linalg.svdvals(mean(dense)), 1e-4)
    variances = np.linalg.eigvalsh(mean(dense.mT @ dense))[::-1]
    assert_close(flow.sv.stochastic_optimals(0.4, 3)["singular_value"] ** 2, variances, 1e-3)
    with pytest.warns(xsv.XsvWarning, match="2 points are too few"):
        flow.sv.stochastic_optimals(0.8, 1, points=2)
    push = xr.DataArray([3.0, -2, 1], dims="i").assign_coords(forcing_time=2.0)
    forced = flow.sv.forecast(0.4, forcing=push)["x"]
    assert_close(forced, lorenz.run(lorenz.START, 0.4, push.values / 2), 1e-3)


def test_a_forced_run_gives_a_forcing_vector_s_response(flow, box):
    found = flow.sv.forcing_vectors("22h", 2, region=box, solver="lanczos")
    small = (1e-5 * prognostic(found, "initial")).assign_coords(
        forcing_time=np.timedelta64(22, "h")
    )
    forced, free = flow.sv.forecast("22h", forcing=small), flow.sv.forecast("22h")
    change = rows(prognostic(forced), flow) - rows(prognostic(free), flow)
    assert_close(change / 1e-5, rows(prognostic(found, "evolved"), flow), 1e-4)


def test_a_moist_model_takes_a_forcing(full_analysis):
    model = read_flow(xsv.primitive(full_analysis, 5, 4, moist=True)).model
    x, y = np.random.default_rng(0).standard_normal((2, 1, model.state.size))
    response = model.forcing.response(5e4)
    assert np.vdot(response(x), y) == pytest.approx(np.vdot(x, response.T(y)), 1e-11)
    ends = [model.forcing.forecast(model.state, [5e4], sign * 1e-11 * x[0]) for sign in (1, -1)]
    assert_close((ends[0] - ends[1]) / 2e-11, response(x), 1e-5)


def test_runs_driven_by_noise_have_the_stochastic_variance():
    found = lorenz.flow().sv.stochastic_optimals(0.4, 1)
    count, members, size = round(0.4 / lorenz.STEP), 4000, 1e-4
    x, pattern = np.tile(lorenz.START[:, None], members), found["x_initial"].values.T
    for kick in np.random.default_rng(0).standard_normal((count, members)):
        half = size * pattern * kick / np.sqrt(count) / 2
        x = lorenz.run(x + half, lorenz.STEP) + half
    # The standard error of a variance from 4,000 members is 2.2 %.
    assert x.var(axis=1).sum() / size**2 == pytest.approx(found["singular_value"].item() ** 2, 0.05)


def test_noise_costs_half_a_pair_for_each_point(small_sphere, small_eady):
    found = small_sphere.sv.stochastic_optimals("48h", 1, solver="dense", points=4)
    assert found.attrs["integrations"] == pytest.approx(144 * 4 / 2, abs=10)
    assert small_eady.sv.stochastic_optimals("48h", 1).attrs["integrations"] == 7 + 1


@pytest.mark.parametrize("kind", ["forcing", "stochastic", "nonlinear"])
def test_results_save_plot_and_sweep_as_singular_vectors_do(small_sphere, kind, tmp_path):
    box, more = {"lat": slice(20, 70)}, {"n": 1}
    find = {"forcing": xsv.forcing_vectors, "stochastic": xsv.stochastic_optimals}.get(kind)
    if kind == "nonlinear":
        find, more = xsv.nonlinear_optimal, {"amplitude": 0.5, "leading": 1, "random": 0}
    find(small_sphere, "24h", region=box, **more).sv.save(tmp_path / "set.nc")
    found = xr.load_dataset(tmp_path / "set.nc")
    assert found.sv.sensitivity_map().sum() == pytest.approx(
        float(sum(found["singular_value"] ** 2))
    )
    assert found.sv.target_region().any()
    for drawing in (found.sv.plot(1), found.sv.plot.section()):
        assert drawing.axes[0].get_title("left").lower().startswith(kind)
    swept = small_sphere.sv.sweep(["24h"], kind=kind, region=box, vectors=True, **more).compute()
    assert swept.isel(optimisation_time=0).sv.similarity(found) == pytest.approx(1, 1e-4)
    sondes = xsv.soundings(lat=[40], lon=[0])
    for refused in (
        lambda: found.sv.hrr(sondes),
        lambda: found.sv.explained_variance(),
        lambda: xsv.combine([found, found]),
        lambda: small_sphere.sv.sweep("24h", sondes, kind=kind, **more),
    ):
        with pytest.raises(xsv.InputError, match=f"{kind} .* will not do: they are"):
            refused()


def test_an_ensemble_samples_model_error(flow):
    vectors = flow.sv.forcing_vectors("24h", 2)
    amplitude = vectors.sv.calibrate(0.01)
    pushes = vectors.sv.perturbations(4, amplitude)
    added = flow.sv.solve("24h", 1).sv.perturbations(4, 0.001)
    both, alone = (flow.sv.ensemble(x, ["24h"], forcing=pushes).compute() for x in (added, None))
    direct = flow.sv.forecast(["24h"], added, forcing=pushes)
    assert_close(rows(prognostic(both), flow), rows(prognostic(direct), flow), 1e-10)
    change = rows(prognostic(alone), flow) - rows(prognostic(flow.sv.forecast("24h")), flow)
    expected = pushes["coefficient"].values @ rows(prognostic(vectors.sv.unfold(), "evolved"), flow)
    assert_close(change, expected, 0.01)
    for wrong, words in [
        (lambda: flow.sv.ensemble(pushes, "24h"), "pass them as forcing="),
        (lambda: flow.sv.forecast("24h", pushes), "pass them as forcing="),
        (lambda: flow.sv.ensemble(None, "24h", forcing=added), "forcing_time"),
        (lambda: flow.sv.ensemble(added, "24h", forcing=pushes.isel(realization=[0])), "same real"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            wrong()


def test_a_model_that_cannot_start_later_is_refused():
    state = xr.DataArray([1.0, 2], dims="i")
    growing = lambda x, time: x * np.exp(time)  # noqa: E731
    for flow in (
        xsv.from_functions(state, growing, growing),
        xsv.from_functions(state, growing, growing, forecast=growing),
        xsv.from_forecast(state, lambda x, time: x * np.exp(time**2)),
    ):
        for method in (flow.sv.forcing_vectors, flow.sv.stochastic_optimals):
            with pytest.raises(xsv.InputError, match="start from a later time"):
                method(1, 1)
    with pytest.raises(xsv.InputError, match="above zero"):
        xsv.from_matrix(A).sv.forcing_vectors(0)
