"""Singular vectors of every model against dense calculations on the grid."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from helpers import (
    ALSO_AS_FUNCTIONS,
    BALANCED,
    assert_close,
    basis,
    both_phases,
    dense_singular_values,
    energy_products,
    mask_of,
    pick,
    prognostic,
    rows,
)

import xsv

solvers = pytest.mark.parametrize("solver", ["dense", "lanczos"])


def upper_levels(flow):
    if "sigma" in flow.dims:
        return {"sigma": slice(0, 0.5)}
    return {"z": slice(4, 10)} if "z" in flow.dims else {"level": slice(200, 500)}


@solvers
@pytest.mark.parametrize("kind", ["whole", "box", "levels", "box and levels"])
def test_values_and_vectors(flow, box, kind, solver):
    region = (box if "box" in kind else {}) | (upper_levels(flow) if "levels" in kind else {})
    svs = flow.sv.solve("24h", 6, region=region, solver=solver).sv.unfold()
    count = svs.sizes["sv"]
    assert_close(svs["singular_value"], dense_singular_values(flow, "24h", region)[:count], 1e-9)
    initial, evolved = prognostic(svs, "initial"), prognostic(svs, "evolved")
    assert_close(energy_products(initial, initial, flow), np.eye(count))
    assert_close(evolved, flow.sv.propagate(initial, "24h"))
    final = energy_products(evolved, evolved, flow, mask_of(region, flow))
    assert_close(final, np.diag(svs["singular_value"] ** 2))


@ALSO_AS_FUNCTIONS
def test_the_solvers_agree_in_sign_and_phase_whatever_the_seed(flow):
    dense = flow.sv.solve("24h", 4, solver="dense")
    for seed in (0, 1):
        lanczos = flow.sv.solve("24h", 4, solver="lanczos", rng=seed, tol=1e-10)
        assert_close(prognostic(lanczos, "initial"), prognostic(dense, "initial"), 1e-7)
        assert lanczos["residual"].max() <= 1e-10


def test_auto_is_dense_for_waves_and_for_whole_spectra(eady, small_sphere, sample_svs):
    assert eady.sv.solve("24h").attrs["solver"] == "dense"
    assert small_sphere.sv.solve("3h", "all").attrs["solver"] == "dense"
    assert sample_svs.attrs["solver"] == "lanczos"


@solvers
def test_zero_time_and_the_whole_space(flow, solver):
    assert_close(flow.sv.solve("0h", 5, solver=solver)["singular_value"], np.ones(5), 1e-12)
    svs = flow.sv.solve("6h", "all", solver=solver)
    assert_close(both_phases(svs), dense_singular_values(flow, "6h"), 1e-9)


@solvers
def test_rank_below_n(small_eady, solver):
    point = {"x": 0, "z": [0, 10]}
    svs = small_eady.sv.solve("24h", 5, norm="streamfunction", region=point, solver=solver)
    assert svs["singular_value"][1] > 0.1
    assert svs["singular_value"][2:].max() < 1e-6
    assert svs["residual"].max() <= 1e-6
    assert_close(svs.sv.overlap(svs), np.eye(5))


@BALANCED
def test_separate_initial_and_final_norms(flow):
    svs = flow.sv.solve("24h", 3, norm="energy", initial_norm="streamfunction")
    initial = basis(flow)
    final = flow.sv.propagate(initial, "24h")
    weights = xr.ones_like(flow["psi"])
    if "lat" in flow.dims:
        weights = weights * np.polynomial.legendre.leggauss(flow.sizes["lat"])[1][:, None]
    metric = rows(initial * weights / weights.sum(), flow) @ rows(initial, flow).T
    expected = np.sqrt(scipy.linalg.eigvalsh(energy_products(final, final, flow), metric)[::-1])
    assert_close(both_phases(svs), expected[: int(svs["multiplicity"].sum())], 1e-9)
    assert svs["singular_value"].attrs["units"] == "(m s-1)/(m2 s-1)"


@solvers
@BALANCED
def test_limit_on_the_initial_wavenumbers(flow, box, solver):
    fields = basis(flow)
    each_level = fields.sizes["member"] // flow["psi"].shape[0]
    below_four = 6 if "x" in flow.dims else 15
    long_waves = fields[np.arange(fields.sizes["member"]) % each_level < below_four]
    svs = flow.sv.solve("24h", 4, region=box, wavenumbers=slice(None, 3), solver=solver)
    assert_close(
        svs["singular_value"], dense_singular_values(flow, "24h", box, long_waves)[:4], 1e-9
    )


@solvers
def test_identical_criteria_continue_the_spectrum(flow, solver):
    sets = []
    for n in (2, 3, 2):
        sets.append(flow.sv.solve("24h", n, orthogonal_to=sets, solver=solver, tol=1e-9))
    whole = flow.sv.solve("24h", 7, solver="dense")
    found = np.concatenate([each["singular_value"] for each in sets])
    assert_close(found, whole["singular_value"], 1e-9)
    assert_close(
        prognostic(sets[2], "initial"), pick(prognostic(whole, "initial"), np.s_[5:]), 1e-6
    )


@solvers
def test_subspace_vectors_for_several_criteria(flow, box, solver):
    first, second = flow.sv.solve("12h", 2), flow.sv.solve("6h", 3, region=box)
    svs = flow.sv.solve("24h", 4, orthogonal_to=[first, second], solver=solver)
    fields = basis(flow)
    barred = [
        energy_products(prognostic(s.sv.unfold(), "initial"), fields, flow) for s in (first, second)
    ]
    outside = xr.DataArray(scipy.linalg.null_space(np.vstack(barred)), dims=("member", "free"))
    expected = dense_singular_values(flow, "24h", initial=(outside * fields).sum("member"))
    assert_close(svs["singular_value"], expected[:4], 1e-9)
    assert abs(svs.sv.overlap(second)).max() < 1e-10


@solvers
def test_weighted_sum_of_criteria(flow, box, solver):
    criteria = [{"time": "24h", "weight": 0.5}, {"time": "12h", "region": box, "weight": 30}]
    svs = flow.sv.solve_weighted(criteria, 3, solver=solver)
    initial = basis(flow)
    day, half = (flow.sv.propagate(initial, time) for time in ("24h", "12h"))
    total = 0.5 * energy_products(day, day, flow) + 30 * energy_products(
        half, half, flow, mask_of(box, flow)
    )
    squares = scipy.linalg.eigvalsh(total, energy_products(initial, initial, flow))[::-1]
    assert_close(svs["singular_value"] ** 2, squares[:3], 1e-9)
    assert_close(prognostic(svs, "evolved"), flow.sv.propagate(prognostic(svs, "initial"), "24h"))
    assert_close(svs.sv.explained_variance(), np.cumsum(squares[:3]) / squares.sum(), 1e-9)


def test_ways_to_write_a_region(small_sphere):
    def value(region):
        return float(small_sphere.sv.solve("3h", 1, region=region)["singular_value"][0])

    box = {"lat": slice(20, 70), "lon": slice(-30, 30)}
    mask = mask_of(box, small_sphere).isel(level=0, drop=True)
    assert (mask.sum("lon").max(), mask.sum("lat").max()) == (5, 4)
    shuffled = mask.assign_coords(
        lon=((mask["lon"] + 180) % 360 - 180), lat=mask["lat"].astype("f4")
    )
    expected = pytest.approx(value(box), rel=1e-10)
    assert value({"lon": slice(330, 30), "lat": slice(70, 20)}) == expected
    assert value({"lon": [-30, -15, 0, 15, 30], "lat": slice(20, 70)}) == expected
    assert value(shuffled.sortby("lon").isel(lat=slice(None, None, -1)).T > 0) == expected
    assert value(box | {"lat": slice(xr.DataArray(20), np.float32(70))}) == expected
    assert value(4 * mask) / 2 == expected
    assert value({"lon": slice(0, 360)}) == value({"lon": slice(-180, 180)}) == value(None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 2.5}, "whole number"),
        ({"n": 29}, "only 28"),
        ({"norm": "enthalpy"}, "'energy', 'kinetic'"),
        ({"solver": "arpack"}, "'lanczos'"),
        ({"tol": 1e-16}, "rounding"),
        ({"region": {"lat": slice(0, 1)}}, "the model has 'z', 'x'"),
        ({"region": {"x": slice(10, 20)}}, "empty"),
        ({"region": {"x": slice(3.5e6, 4.5e6)}}, "off the axis"),
        ({"region": {"x": slice(-20, None)}}, "needs both ends"),
        ({"region": {"z": 4.2}}, "no grid point"),
        ({"region": {"x": slice(0, 5000, 2)}}, "no step"),
        ({"region": xr.DataArray(np.zeros(16), dims="x")}, "empty"),
        ({"region": xr.DataArray(-np.ones(16), dims="x")}, "negative"),
        ({"region": xr.DataArray(np.ones(9), dims="x")}, "part of the grid"),
        ({"region": np.ones(16)}, "mapping"),
        ({"wavenumbers": [9]}, "no wavenumber 9"),
        ({"wavenumbers": 3}, "slice"),
        ({"orthogonal_to": xr.Dataset()}, "Dataset of singular vectors"),
    ],
)
def test_bad_arguments(small_eady, arguments, message):
    with pytest.raises(xsv.InputError, match=message):
        small_eady.sv.solve("24h", **arguments)


def test_no_convergence_is_an_error(small_sphere):
    with pytest.raises(xsv.ConvergenceError, match="in 8 integrations"):
        small_sphere.sv.solve("6h", 5, solver="lanczos", max_integrations=8)


def test_a_dataset_that_is_no_flow_is_refused(analysis):
    with pytest.raises(xsv.InputError, match=r"xsv\.sphere"):
        analysis.sv.solve("24h")


def test_nothing_is_printed_without_a_terminal(small_sphere, capfd):
    small_sphere.sv.solve("6h", 2)
    assert capfd.readouterr() == ("", "")


def test_values_lost_in_rounding_are_never_returned(eady):
    options = {"region": {"x": slice(3500, 4500)}}
    with pytest.raises(xsv.ConvergenceError, match=r"rounding keeps sv .* dense solver"):
        eady.sv.solve("15 days", 10, solver="lanczos", **options)
    assert eady.sv.solve("15 days", 10, **options).attrs["solver"] == "dense"
    with pytest.raises(xsv.ConvergenceError, match="shorter time"):
        eady.sv.solve("40 days", 10)


def test_what_cannot_fit_is_refused_at_once(small_sphere):
    svs = small_sphere.sv.solve("3h", 1)
    for call in (
        lambda: svs.sv.perturbations(10**10),
        lambda: small_sphere.sv.background_error().sv.sample(10**10),
        lambda: xsv.sounding_grid(0.01),
        lambda: xsv.eady(n_waves=30, nz=101, nx=200_000).sv.solve("1h", "all"),
    ):
        with pytest.raises(xsv.InputError, match="GB of memory"):
            call()
