"""Spectra, profiles, covariance products and the Eady growth mechanisms."""

import numpy as np
import pytest
import xarray as xr
from helpers import (
    BALANCED,
    SPECTRAL,
    area_weights,
    assert_close,
    basis,
    energy_factor,
    is_users,
    mask_of,
    pick,
    prognostic,
    rows,
    saved,
    template,
    time_label,
)

import xsv


@pytest.fixture(scope="module")
def svs(flow):
    return flow.sv.solve("24h", 3)


def kinetic_energy(fields, flow):
    if is_users(flow):  # its norms must be invertible, so it has no kinetic one
        winds = fields.assign(temperature=0 * fields["temperature"])
        return np.sum(energy_factor(winds, flow) ** 2, axis=1)
    return flow.sv.norm(fields, "kinetic") ** 2


def test_spectra_profiles_and_maps_sum_to_the_energy(flow, svs, tmp_path):
    shares = area_weights(flow).sum(template(flow).dims[0])
    methods = {"profile": 1, "energy_map": shares}
    if not is_users(flow):
        methods["spectrum"] = 1
    kinetic = kinetic_energy(prognostic(svs, "evolved"), flow)
    for method, weights in methods.items():
        parts = saved(getattr(svs.sv, method)(), tmp_path) * weights
        sums = parts.sum([dim for dim in parts.dims if dim != "sv"])
        assert_close(sums["total_initial"], np.ones(3))
        assert_close(sums["total_evolved"], svs["singular_value"] ** 2)
        assert_close(sums["kinetic_evolved"], kinetic)
        assert_close(parts["kinetic_initial"] + parts["potential_initial"], parts["total_initial"])


def test_energy_is_put_where_it_is(flow, svs):
    upright = template(flow).dims[0]
    top = xr.ones_like(template(flow)) * (flow[upright] == flow[upright][0])
    expected = np.sum(energy_factor(prognostic(svs, "evolved"), flow, top) ** 2, axis=1)
    assert_close(svs.sv.profile()["total_evolved"].isel({upright: 0}), expected)


@SPECTRAL
def test_a_single_wave_has_a_single_wavenumber(flow):
    spectrum = flow.sv.spectrum(pick(basis(flow), 3))["total"]
    assert_close(spectrum / spectrum.sum(), 1.0 * (spectrum["wavenumber"] == 2))


def test_evolution(flow, svs, tmp_path):
    through = saved(svs.sv.evolution(), tmp_path)
    assert_close(
        prognostic(through).sel(lead_time=time_label(flow, "12h")),
        prognostic(flow.sv.propagate(svs, "12h")),
    )
    assert_close(
        through["amplitude"].isel(lead_time=[0, -1]), np.c_[np.ones(3), svs["singular_value"]]
    )


@BALANCED
def test_covariance_products(flow, svs, tmp_path):
    point = {dim: float(flow[dim][2]) for dim in flow["psi"].dims}
    products = saved(svs.sv.covariance("v", point=point, full=True), tmp_path)
    for when in ("initial", "evolved"):
        v = rows(svs.sv.unfold().sv.fields()[f"v_{when}"], flow)
        matrix = products[f"matrix_{when}"]
        assert_close(matrix.values.reshape(v.shape[1], -1), v.T @ v)
        assert_close(products[f"variance_{when}"].values.ravel(), np.diag(v.T @ v))
        assert_close(
            products[f"one_point_{when}"], matrix.sel({f"other_{d}": x for d, x in point.items()})
        )


@BALANCED
def test_the_eofs_are_the_evolved_vectors_whatever_the_basis(flow, box):
    svs = flow.sv.solve("24h", 4, region=box)
    products = svs.sv.covariance()
    assert_close(products["eof"], svs["psi_evolved"] / svs["singular_value"])
    assert_close(products["eof_variance"], svs["singular_value"] ** 2)
    mixed = svs.sv.orthonormalise(flow.sv.solve("6h", 2))
    final = energy_factor(mixed["psi_evolved"], flow, mask_of(box, flow))
    _, values, patterns = np.linalg.svd(final, full_matrices=False)
    products = mixed.sv.covariance()
    assert_close(products["eof_variance"], values**2)
    assert_close(
        abs(energy_factor(products["eof"], flow, mask_of(box, flow)) @ patterns.T), np.eye(4)
    )


def test_a_matrix_that_cannot_fit_is_refused_with_its_size():
    svs = xsv.eady(nx=50_000, n_waves=2).sv.solve("1h", 1)
    with pytest.raises(xsv.InputError, match=r"1,050,000 x 1,050,000 .* 17,640 GB"):
        svs.sv.covariance(full=True)


def test_phase_speeds_and_steering_levels_are_eadys(tmp_path):
    flow = xsv.eady(scheme="finite_volume", nz=101, n_waves=6, nx=16)
    modes = saved(flow.sv.normal_modes(kind="discrete"), tmp_path).sortby(
        ["zonal_wavenumber", "phase_speed"]
    )
    k = np.repeat(2 * np.pi * np.arange(1, 7) / 10, 2)
    square = (k / 2 - np.tanh(k / 2)) * (k / 2 - 1 / np.tanh(k / 2))
    c = 0.5 + np.tile([-1, 1], 6) * np.sqrt(np.maximum(square, 0)) / k
    assert_close(modes["steering_level"], 10 * c, 1e-3)
    assert_close(modes["phase_speed"], c * 1e4 / 216, 1e-3)


def test_a_continuum_mode_moves_with_its_one_level():
    flow = xsv.eady("frame2006", nz=11)
    modes = flow.sv.normal_modes(kind="continuum")
    assert modes.sizes["mode"] == 10 * 9
    q = (flow.sv.fields(modes)["potential_vorticity"] ** 2).sum("x").isel(z=slice(1, -1))
    assert_close(q.idxmax("z"), modes["steering_level"])
    assert_close(q.max("z"), q.sum("z"))


def test_the_modal_part_has_no_interior_vorticity_and_is_unmasked(eady, tmp_path):
    svs = eady.sv.solve("48h", 2)
    parts = saved(svs.sv.modal_split(times=["0h", "48h"]), tmp_path)
    assert_close((parts["psi_modal"] + parts["psi_continuum"])[:, 1], svs["psi_evolved"])
    q = eady.sv.fields(parts["psi_modal"])["potential_vorticity"]
    assert abs(q.isel(z=slice(1, -1))).max() < 1e-9 * abs(q).max()
    neutral = eady.sv.norm(parts["psi_modal"]).sel(sv=2)
    assert neutral[0] > 10
    one = eady.sv.normal_modes(1, kind="continuum")
    assert abs(eady.sv.modal_split(one)["psi_modal"]).max() < 1e-9 * abs(one["psi"]).max()


def test_tilt_falls_at_the_rate_of_the_shear(eady):
    wave = np.cos(2 * np.pi * 4 / 1e4 * (eady["x"] + 300 * eady["z"]))
    assert float(eady.sv.tilt(wave, field="psi")) == pytest.approx(300)
    tilts = eady.sv.solve("24h", 1).sv.evolution().sv.tilt()[0]
    assert_close(tilts, float(tilts[0]) - np.arange(5) * 6 * 3600 / 216)


def test_plane_wave_theory(tmp_path):
    eady = xsv.eady()
    theory = saved(eady.sv.untilting("24h", tilt=np.linspace(-500, 900, 14001)), tmp_path)
    assert float(theory["orr_tilt"]) == pytest.approx(400)
    assert float(theory["optimal_tilt"]) == pytest.approx(
        float(theory["amplification"].idxmax()), abs=0.1
    )
    assert float(theory["decaying_tilt"]) == pytest.approx(
        float(theory["amplification"].idxmin()), abs=0.1
    )
    assert float(theory["optimal_amplification"]) == pytest.approx((2 + np.sqrt(5)) ** 2)

    k, z = 2 * np.pi * 8 / 1e4, np.linspace(0, 10, 1000, endpoint=False)
    wave = theory.sel(wavenumber=8)
    assert abs(np.exp(1j * k * float(wave["tilt_spacing"]) * z).mean()) < 1e-12
    # Potential vorticity at the masking height slips half a wavelength past the mode.
    mode = eady.sv.normal_modes(kind="discrete")
    speed = float(mode["phase_speed"].where(mode["zonal_wavenumber"] == 8).max())
    slip = (speed - float(eady["u"].interp(z=wave["upper_masking_height"]))) * 86400
    assert slip == pytest.approx(1e7 / 8 / 2)


def test_vectors_by_wavenumber_and_rank(small_eady, small_sphere, tmp_path):
    table = saved(small_eady.sv.solve("24h", "all").sv.by_wavenumber(), tmp_path)
    alone = small_eady.sv.solve("24h", "all", wavenumbers=[3])
    assert_close(table["psi_initial"].sel(zonal_wavenumber=3), alone["psi_initial"], 1e-8)
    for call, message in [
        (lambda: small_sphere.sv.solve("3h", 2).sv.by_wavenumber(), "not single waves"),
        (lambda: small_sphere.sv.untilting("3h"), "uniform shear"),
    ]:
        with pytest.raises(xsv.InputError, match=message):
            call()


def test_the_covariance_of_a_set_with_several_criteria(flow, box):
    first = flow.sv.solve("6h", 2)
    both = xsv.combine([first, flow.sv.solve("12h", 2, region=box, orthogonal_to=first)])
    evolved = prognostic(flow.sv.propagate(both.sv.unfold(), "12h"))
    found = both.sv.covariance(time="12h", region={})
    evolved = evolved["u"] if isinstance(evolved, xr.Dataset) else evolved
    assert_close(found["variance_evolved"], (evolved**2).sum("sv"))


def test_a_model_without_waves_or_levels_says_what_it_lacks():
    svs = xsv.from_matrix(np.array([[-1.0, 5.0], [0.0, -2.0]])).sv.solve(1, 1)
    with pytest.raises(xsv.InputError, match="no wavenumbers, and so no spectrum"):
        svs.sv.spectrum()
    with pytest.raises(xsv.InputError, match="no vertical axis, and so no profile"):
        svs.sv.profile()
    assert "total_initial" in svs.sv.energy_map()
