"""Complex matrices, Gram matrices, and the curve of growth."""

import numpy as np
import pytest
import scipy
import xarray as xr
from helpers import assert_close, time_label

import xsv
from xsv.reproduce import butler1992

A, B = np.random.default_rng(0).standard_normal((2, 5, 5, 2)).view(complex)[..., 0]
Q = B.conj().T @ B + np.eye(5)
ROOT = scipy.linalg.sqrtm(Q)
M = scipy.linalg.expm(0.7 * A)


def as_complex(array):
    return (array.sel(part="real") + 1j * array.sel(part="imaginary")).values


@pytest.fixture(scope="module")
def wave():
    return xsv.from_matrix(A, norms={"energy": xsv.gram(Q)})


@pytest.mark.parametrize(
    "form", [np.array, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator]
)
@pytest.mark.parametrize("solver", ["dense", "lanczos"])
def test_the_values_are_those_of_the_generalised_eigenproblem(form, solver):
    svs = xsv.from_matrix(form(A), norms={"energy": xsv.gram(Q)}).sv.solve(0.7, 3, solver=solver)
    squares = scipy.linalg.eigvalsh(M.conj().T @ Q @ M, Q)[::-1]
    assert_close(svs["singular_value"] ** 2, squares[:3], 1e-8)
    initial = as_complex(svs["x_initial"])
    assert_close(initial.conj() @ Q @ initial.T, np.eye(3), 1e-8)
    assert_close(as_complex(svs["x_evolved"]), initial @ M.T, 1e-8)
    assert (svs["multiplicity"] == 2).all()
    assert "zonal_wavenumber" not in svs.coords


def test_pairs_last_through_files_regions_and_sets(wave, tmp_path):
    wave.sv.solve(0.7, 2).sv.save(tmp_path / "svs.nc")
    svs = xr.load_dataset(tmp_path / "svs.nc").isel(part=[1, 0])
    assert not any(each.dtype.kind == "c" for each in svs.variables.values())
    true = scipy.linalg.svdvals(ROOT @ M @ np.linalg.inv(ROOT))
    rest = svs.sv.solve(0.7, 1, orthogonal_to=svs)
    assert_close(rest["singular_value"], true[2:3], 1e-8)
    assert xsv.combine([svs, rest])["multiplicity"].values.tolist() == [2, 2, 2]
    assert svs.sv.explained_variance()[-1] == pytest.approx(sum(true[:2] ** 2) / sum(true**2))
    local = svs.sv.solve(0.7, 2, region={"element": [0, 1]})
    assert_close(
        local["singular_value"], scipy.linalg.svdvals((ROOT @ M @ np.linalg.inv(ROOT))[:2]), 1e-8
    )
    assert svs.sv.solve(0.7, 1, region={"part": "real"})["multiplicity"] == 1
    assert svs.sv.perturbations(2).sizes["vector"] == 4
    assert len(svs.sv.plot(1).axes[0].get_legend().texts) == 2
    modes = wave.sv.normal_modes()
    rates = modes["growth_rate"] - 1j * modes["frequency"]
    assert_close(np.sort(rates), np.sort(np.linalg.eigvals(A)), 1e-10)


def test_a_background_s_deviations_are_those_of_the_inverse_metric(wave):
    variance = wave.sv.background_error(amplitude=10**0.5)["x_std"] ** 2
    assert_close(variance.sel(part="real"), np.linalg.inv(Q).diagonal().real, 1e-10)


def test_real_models_take_gram_matrices_too():
    for metric in (Q.real, scipy.sparse.diags_array(np.arange(1.0, 6)), Q):
        svs = xsv.from_matrix(A.real, norms={"energy": xsv.gram(metric)}).sv.solve(1, 1)
        dense, step = metric @ np.eye(5), scipy.linalg.expm(A.real)
        assert svs["singular_value"] ** 2 == pytest.approx(
            scipy.linalg.eigvalsh(step.T @ dense @ step, dense)[-1]
        )
        assert svs["multiplicity"] == 1 + (metric is Q)


def test_refusals():
    state = xr.DataArray(np.ones(5), dims="i")
    for make, words in [
        (lambda: xsv.gram(B), "Hermitian"),
        (lambda: xsv.gram(-Q), "positive definite"),
        (lambda: xsv.from_matrix(A, norms={"e": xsv.gram(np.eye(4))}), "5 x 5"),
        (lambda: xsv.from_forecast(state, print, norms={"e": xsv.gram(Q)}), "state is real"),
        (lambda: xsv.channel("couette", 100, 0, 0), "not both zero"),
    ]:
        with pytest.raises(xsv.InputError, match=words):
            make()


def test_the_published_growth_in_channels():
    assert [finding.holds for finding in butler1992.findings()] == [True] * 4
    # Orszag (1971): the one growing mode has c = 0.23752649 + 0.00373967i.
    mode = xsv.channel("poiseuille", 10_000, 1, 0).sv.normal_modes(1)
    assert_close([mode["frequency"][0], mode["growth_rate"][0]], [0.23752649, 0.00373967], 1e-6)


def test_growth_is_the_norm_of_the_propagator(wave):
    times = [0, 0.5, 2]
    curve = wave.sv.growth(times, norm="euclidean")
    assert_close(
        curve["singular_value"], [np.linalg.norm(scipy.linalg.expm(t * A), 2) for t in times], 1e-10
    )
    assert_close(curve.sv.plot().axes[0].lines[0].get_xdata(), times, 1e-12)


def test_growth_of_every_model(flow, box):
    curve = flow.sv.growth(["24h", "12h"], region=box)["singular_value"]
    first = flow.sv.solve("12h", 1, region=box)["singular_value"]
    assert curve.sel(optimisation_time=time_label(flow, "12h")) == pytest.approx(first.item())
