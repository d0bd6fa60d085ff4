"""Pseudo-inverses, sensitivities, and moving between truncations."""

import numpy as np
import pytest
from helpers import (
    ALSO_AS_FUNCTIONS,
    SPECTRAL,
    assert_close,
    energy_factor,
    energy_products,
    mask_of,
    pick,
    prognostic,
    random_fields,
    saved,
)

import xsv


@pytest.fixture(scope="module", params=["whole", "box"])
def case(request, flow, box):
    region = box if request.param == "box" else None
    return (
        flow.sv.solve("24h", 4, region=region),
        1e5 * random_fields(flow, 2),
        mask_of(region, flow),
    )


def test_the_projection_is_a_least_squares_fit(flow, case, tmp_path):
    svs, error, mask = case
    projected = saved(svs.sv.project_error(error), tmp_path)
    span = energy_factor(prognostic(svs.sv.unfold(), "evolved"), flow, mask)
    target = energy_factor(error, flow, mask)
    fit = np.linalg.lstsq(span.T, target.T)[0].T @ span
    assert_close(energy_factor(prognostic(projected), flow, mask), fit, 1e-8)
    assert_close(
        projected["explained"][-1], np.sum(fit**2, axis=1) / np.sum(target**2, axis=1), 1e-8
    )


def test_the_evolved_pseudo_inverse_is_the_projected_error(flow, case):
    svs, error, _ = case
    assert_close(
        prognostic(flow.sv.propagate(svs.sv.pseudo_inverse(error), "24h")),
        prognostic(svs.sv.project_error(error)),
    )


def test_alpha_and_its_limits(flow, case):
    svs, error, mask = case
    assert_close(
        prognostic(svs.sv.pseudo_inverse(error, 1e-9)),
        prognostic(svs.sv.pseudo_inverse(error)),
        1e-7,
    )
    assert_close(
        1e12 * prognostic(svs.sv.pseudo_inverse(error, 1e12)),
        prognostic(svs.sv.forecast_sensitivity(error)),
        1e-8,
    )
    both = svs.sv.unfold()
    evolved = prognostic(both, "evolved")
    # The normal equations of the damped least-squares fit, with alpha = 3.
    normal = energy_products(evolved, evolved, flow, mask) + 3 * np.eye(both.sizes["sv"])
    expected = np.linalg.solve(normal, energy_products(evolved, error, flow, mask))
    damped = prognostic(svs.sv.pseudo_inverse(error, 3))
    assert_close(energy_products(prognostic(both, "initial"), damped, flow), expected, 1e-8)


def test_the_full_sensitivity_is_the_gradient(flow, case, box):
    svs, error, mask = case
    probe = random_fields(flow, 3, 5)
    found = energy_products(prognostic(svs.sv.forecast_sensitivity(error, full=True)), probe, flow)
    assert_close(found, energy_products(error, flow.sv.propagate(probe, "24h"), flow, mask))
    complete = flow.sv.solve("24h", "all", region=box, initial_norm=flow.sv.background_error())
    projected = prognostic(complete.sv.forecast_sensitivity(error))
    whole = prognostic(complete.sv.forecast_sensitivity(error, full=True))
    assert_close(projected, whole, 1e-6)


@ALSO_AS_FUNCTIONS
def test_a_corrected_forecast_removes_an_error_in_the_span(flow):
    svs = flow.sv.solve("24h", 3)
    truth = flow.sv.forecast("24h", -1e-4 * prognostic(svs, "initial").sum("sv"))
    error = flow.sv.forecast("24h") - truth
    corrected = svs.sv.corrected_forecast(svs.sv.pseudo_inverse(error), [0, 0.5, 1])
    left = flow.sv.norm(corrected - truth) / flow.sv.norm(error)
    np.testing.assert_allclose(left.sel(k=[0, 0.5, 1]), [1, 0.5, 0], atol=1e-4)


@pytest.fixture(scope="module")
def finer(flow, analysis, full_analysis):
    if "sigma" in flow.dims:
        return xsv.primitive(full_analysis, 5, [0, 0.6, 1], "3h", initialise=False)
    if "x" in flow.dims:
        return xsv.eady(nz=7, n_waves=9, nx=24)
    return xsv.sphere(analysis, 10, time_step="2h")


@SPECTRAL
def test_perturbations_move_between_truncations(flow, finer):
    svs = flow.sv.solve("12h", 3).sv.unfold()
    lifted = finer.sv.regrid(prognostic(svs, "initial"))
    assert_close(energy_products(lifted, lifted, finer), np.eye(svs.sizes["sv"]))
    assert_close(flow.sv.regrid(lifted), prognostic(svs, "initial"))
    assert_close(prognostic(finer.sv.propagate(svs, "6h")), finer.sv.propagate(lifted, "6h"))
    added = svs.sv.perturbations(2, 0.1)
    assert_close(
        pick(prognostic(finer.sv.ensemble(added, "6h")), np.s_[:, 0]),
        prognostic(finer.sv.forecast("6h", added)),
    )
    with pytest.warns(xsv.XsvWarning, match="left out"):
        flow.sv.propagate(finer.sv.regrid(random_fields(finer, 1)), "1h")


@SPECTRAL
def test_sets_of_different_truncations_compare(flow, finer):
    coarse, fine = flow.sv.solve("24h", 3), finer.sv.solve("24h", 4)
    lifted = finer.sv.regrid(prognostic(coarse.sv.unfold(), "initial"))
    products = energy_products(lifted, prognostic(fine.sv.unfold(), "initial"), finer)
    assert_close(coarse.sv.unfold().sv.overlap(fine.sv.unfold()), products)
    assert coarse.sv.similarity(fine) == pytest.approx(np.sum(products**2) / len(products))


def test_the_same_atmosphere_at_two_truncations(analysis, small_sphere):
    assert_close(
        small_sphere.sv.regrid(xsv.sphere(analysis, 10))["psi"], small_sphere["psi"], 1e-12
    )
    with pytest.raises(xsv.InputError, match="along 'level'"):
        small_sphere.sv.regrid(xsv.sphere(analysis, 10, (300, 700)))


def test_an_error_from_another_time_draws_a_warning(flow):
    svs = flow.sv.solve("6h", 2)
    error = flow.sv.forecast("12h", svs.isel(sv=0)) - flow.sv.forecast("12h")
    with pytest.warns(xsv.XsvWarning, match="lead time of 12 h"):
        svs.sv.pseudo_inverse(error)
