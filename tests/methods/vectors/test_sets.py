"""Combining and comparing sets, and the variance that they explain."""

import numpy as np
import pytest
from helpers import (
    assert_close,
    dense_singular_values,
    energy_factor,
    energy_products,
    mask_of,
    other_norm,
    prognostic,
)

import xsv


def whitened(svs, flow):
    return energy_factor(prognostic(svs.sv.unfold(), "initial"), flow)


@pytest.mark.parametrize("local", [False, True])
def test_orthonormalise_is_a_qr_factorisation(flow, box, local):
    first = flow.sv.solve("12h", 2, region=box if local else None)
    second = flow.sv.solve("24h", 3)
    new = second.sv.orthonormalise(first).sv.unfold()
    q, r = np.linalg.qr(np.vstack([whitened(first, flow), whitened(second, flow)]).T)
    assert_close(whitened(new, flow), (q * np.sign(np.diag(r))).T[len(whitened(first, flow)) :])
    evolved = flow.sv.propagate(prognostic(new, "initial"), "24h")
    assert_close(prognostic(new, "evolved"), evolved)
    assert_close(new["singular_value"] ** 2, np.diag(energy_products(evolved, evolved, flow)))
    assert "residual" not in new


def test_vectors_that_vanish_are_dropped_with_a_warning(flow):
    svs = flow.sv.solve("24h", 4)
    with pytest.warns(xsv.XsvWarning, match="dropped sv 1, 2:"):
        rest = svs.sv.orthonormalise(flow.sv.solve("24h", 2, solver="lanczos", rng=3))
    assert_close(rest["singular_value"], svs["singular_value"][2:], 1e-6)
    assert rest["sv"].values.tolist() == [1, 2]
    with pytest.warns(xsv.XsvWarning):
        assert svs.sv.orthonormalise(svs).sizes["sv"] == 0


def test_combine_keeps_each_sets_criterion(flow, box):
    first, second = flow.sv.solve("12h", 2), flow.sv.solve("24h", 3, region=box)
    both = xsv.combine({"whole": first, "box/$": second})
    assert_close(whitened(both, flow) @ whitened(both, flow).T, np.eye(both.sizes["sv"]))
    assert (
        both["set"].values.tolist() == ["whole"] * int(first["multiplicity"].sum()) + ["box/$"] * 3
    )
    part = both.isel(sv=both["set"] == "box/$")
    evolved = flow.sv.propagate(prognostic(part, "initial"), "24h")
    assert_close(prognostic(part, "evolved"), evolved)
    squares = np.diag(energy_products(evolved, evolved, flow, mask_of(box, flow)))
    assert_close(part["singular_value"] ** 2, squares)
    total = np.sum(dense_singular_values(flow, "24h", box) ** 2)
    assert_close(part.sv.explained_variance(), np.cumsum(squares) / total)
    with pytest.raises(xsv.InputError, match="different criteria"):
        both.sv.explained_variance("24h")
    assert_close(
        both.sv.explained_variance("12h", region={})[-4], first.sv.explained_variance()[-1]
    )


def test_waves_stay_paired_when_combined(eady):
    both = xsv.combine([eady.sv.solve("24h", 3), eady.sv.solve("48h", 3)])
    assert both["set"].values.tolist() == [1, 1, 1, 2, 2, 2]
    assert both["zonal_wavenumber"].values.tolist() == [4, 5, 3, 3, 4, 2]
    assert (both["multiplicity"] == 2).all()
    last = both.isel(sv=5, drop=True).sv.explained_variance()
    assert_close(last, both.isel(sv=[5]).sv.explained_variance())


def test_the_second_phase_is_a_quarter_wavelength_to_the_west(eady):
    pair = eady.sv.solve("24h", 1).sv.unfold()
    for name in ("psi_initial", "psi_evolved"):
        assert_close(pair[name][1], pair[name][0].roll(x=-128 // 4 // 4))


def test_explained_variance_at_another_time(flow):
    svs = flow.sv.solve("12h", 3).sv.unfold()
    evolved = flow.sv.propagate(prognostic(svs, "initial"), "30h")
    total = np.sum(dense_singular_values(flow, "30h") ** 2)
    fraction = svs.sv.explained_variance("30h")
    assert_close(fraction, np.cumsum(np.diag(energy_products(evolved, evolved, flow))) / total)
    assert fraction.attrs["total"] == "exact"
    assert not fraction["standard_error"].any()


def test_an_estimated_total_has_an_honest_standard_error(small_eady):
    svs = small_eady.sv.solve("24h", 2)
    exact = float(svs.sv.explained_variance()[-1])
    estimates = [svs.sv.explained_variance(total="estimate", rng=seed)[-1] for seed in range(60)]
    scores = np.array([(each - exact) / each["standard_error"] for each in estimates])
    assert abs(scores.mean()) < 3 / np.sqrt(60)
    assert 0.75 < scores.std() < 1.3


def test_a_large_model_says_that_its_total_is_estimated(sample_svs):
    fraction = sample_svs.sv.explained_variance(samples=8)
    assert fraction.attrs["total"] == "estimated"
    assert 0 < fraction["standard_error"][-1] < 0.1 * fraction[-1]


def test_overlap_and_similarity(flow, box):
    first, second = flow.sv.solve("12h", 3), flow.sv.solve("24h", 4, region=box)
    products = whitened(first, flow) @ whitened(second, flow).T
    assert_close(first.sv.unfold().sv.overlap(second), products)
    by_phase = products.reshape(3, -1, 4)
    assert_close(abs(first.sv.overlap(second)), np.linalg.norm(by_phase, axis=1))
    assert first.sv.similarity(second) == pytest.approx(np.sum(products**2) / len(products))
    assert first.sv.similarity(first) == pytest.approx(1)
    assert first.sv.similarity(flow.sv.solve("24h", 3, orthogonal_to=first)) < 1e-20


def test_similarity_across_norms(flow):
    energy, other = (
        flow.sv.solve("24h", 3),
        flow.sv.solve("24h", 3, norm=other_norm(flow, "streamfunction")),
    )
    with pytest.raises(xsv.InputError, match="different initial norms"):
        energy.sv.similarity(other)
    a, b = (np.linalg.qr(whitened(each, flow).T)[0] for each in (energy, other))
    assert energy.sv.similarity(other, norm="energy") == pytest.approx(
        np.sum((a.T @ b) ** 2) / a.shape[1]
    )


def test_sets_that_do_not_belong_together(eady, small_eady, small_sphere):
    svs = eady.sv.solve("24h", 2)
    for other, message in [
        (small_eady, "different grids"),
        (small_sphere, "different grids"),
        (xsv.eady(scheme="finite_volume"), "different initial norms"),
        (xsv.eady(shear=1e-3), "different flows"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            xsv.combine([svs, other.sv.solve("24h", 2)])
