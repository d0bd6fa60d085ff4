"""The moist model against conservation laws, a parcel's equation, and the dry model."""

import numpy as np
import pytest
import scipy
import xarray as xr
from atmospheres import CP, G, R, mean
from helpers import assert_close, continent
from hypothesis import given
from hypothesis import strategies as st

import xsv
from xsv.labelled.flow.flow import read_flow
from xsv.models.harmonics.compiled.layout import NONLINEAR
from xsv.models.primitive.column import Column, usual_edges
from xsv.models.primitive.wiring import step_column

L = 2.501e6
COLUMN = Column(usual_edges(20), is_moist=True)
SIGMA, MASS = COLUMN.sigma, COLUMN.thickness


def saturated(t, pressure):
    """Bolton (1980)."""
    return 0.622 * 611.2 * np.exp(17.67 * (t - 273.15) / (t - 29.65)) / pressure


def stepped(t, q, *, sea=300.0, wet=0.0, wind=0.0, length=1800.0, column=COLUMN):
    fields = [*t, *q, np.log(1e5), wind, 0.0, sea, wet, 1.0, 1.0]
    new = step_column(lambda formula, _, *given: _called(formula, given), column, length, fields)
    return tuple(map(np.array, new))


def _called(formula, given):
    code = formula.__code__
    return formula(**dict(zip(code.co_varnames, given, strict=False)))


def sounding(surface, lapse, humidity):
    t = np.maximum(surface * SIGMA ** (R * lapse / 1000 / G), 200)
    return t, humidity * saturated(t, 1e5 * SIGMA)


@pytest.fixture(scope="module")
def moist(full_analysis):
    return xsv.primitive(full_analysis.assign(continent(full_analysis, 2000)), 10, 8, moist=True)


@given(st.floats(250, 305), st.floats(3, 9), st.floats(0, 1.2), st.integers(0, 99))
def test_a_column_keeps_its_water_and_its_moist_enthalpy(surface, lapse, humidity, seed):
    t, q = sounding(surface, lapse, humidity)
    q = q + 1e-3 * np.random.default_rng(seed).standard_normal(len(q))
    new_t, new_q, rain = stepped(t, q)
    assert rain >= 0
    assert MASS @ (new_q - q) + rain == pytest.approx(0, abs=1e-16)
    assert MASS @ (CP * (new_t - t) + L * (new_q - q)) == pytest.approx(0, abs=1e-8)


def test_convection_draws_a_column_to_the_moist_adiabat():
    t, q = sounding(301, 7, 0.75)
    new_t, _, rain = stepped(t, q, length=1.0)
    # The saturated lapse rate, integrated from the parcel's level of condensation.
    dry = t[-1] * (SIGMA / SIGMA[-1]) ** (R / CP)
    base = np.flatnonzero(saturated(dry, 1e5 * SIGMA) < q[-1])[-1]

    def slope(log_p, parcel):
        r = saturated(parcel, 1e5 * np.exp(log_p))
        return (R * parcel + L * r) / (CP + L**2 * r * 0.622 / (R * parcel**2))

    start = scipy.optimize.brentq(
        lambda s: saturated(t[-1] * (s / SIGMA[-1]) ** (R / CP), 1e5 * s) - q[-1], 0.7, 1
    )
    cloud = np.arange(base - 1, 5, -1)
    logs, first = np.log(SIGMA[cloud]), [t[-1] * (start / SIGMA[-1]) ** (R / CP)]
    adiabat = scipy.integrate.solve_ivp(slope, (np.log(start), logs[-1]), first, t_eval=logs).y[0]
    assert np.corrcoef((new_t - t)[cloud], adiabat - t[cloud])[0, 1] > 0.99
    assert rain == 0  # the air is drier than the reference, so this is shallow convection


def test_convection_rains_before_the_air_is_damp_enough_to_condense():
    assert stepped(*sounding(300, 5.7, 0.78))[2] > 0
    assert stepped(*sounding(300, 3.0, 0.78))[2] == 0


def test_stable_air_is_left_alone_until_it_nears_saturation():
    t, q = sounding(275, 4, 0.7)
    assert_close(np.concatenate(stepped(t, q)[:2]), np.r_[t, q], 1e-6)
    t, q = sounding(275, 4, 1.05)
    new_t, new_q, _ = stepped(t, q, length=1e6)
    np.testing.assert_allclose((new_q / saturated(new_t, 1e5 * SIGMA))[8:], 0.9, atol=0.03)


def test_the_sea_gives_the_bulk_fluxes():
    t, q = sounding(280, 4, 0.6)
    new_t, new_q, _ = stepped(t, q, sea=285, wet=1.0, wind=20.0, length=1.0)
    flux = 1.2e-3 * 1e5 / (R * t[-1]) * 20
    assert MASS @ (new_q - q) * 1e5 / G == pytest.approx(flux * (saturated(285, 1e5) - q[-1]), 0.06)
    assert MASS @ (new_t - t) * 1e5 / G == pytest.approx(flux * (285 - 280.4), 0.06)


def test_the_compiled_physics_is_the_formulas(moist):
    model = read_flow(moist).model
    space, block = model.space, model.space.spectra(model.state[None])
    model.scheme.moist_physics().step(NONLINEAR, block, 1800.0, block[0].copy())
    cosine = np.cos(np.radians(moist["lat"].values))[:, None]
    fields = [
        *moist["temperature"].values, *moist["humidity"].values,
        moist["log_surface_pressure"].values, *(moist[n].values[-1] * cosine for n in "uv"),
        moist["sea_temperature"].values, moist["sea_share"].values, cosine**-2, 1.0,
    ]  # fmt: skip
    t, q, _ = step_column(
        lambda f, _, *given: _called(f, given), space.equations.column, 1800.0, fields
    )
    grids = [moist["u"], moist["v"], t, moist["log_surface_pressure"], q]
    expected = model.from_grid(np.concatenate([np.ravel(each) for each in grids])[None])
    assert_close(space.states(block) - model.state, expected - model.state, 1e-9)


def test_the_linear_models_with_all_processes(moist):
    report = moist.sv.check("24h")
    assert max(report["adjoint"], report["linearity"], report["zero_time"]) < 1e-12
    errors = report["taylor_error"].values
    np.testing.assert_allclose(errors[2:4] / errors[3:5], 10, rtol=0.05)


def test_the_generator_is_the_start_of_the_propagator(moist):
    model = read_flow(moist).model
    x, y = np.random.default_rng(0).standard_normal((2, 1, model.state.size))
    tendency = model.running.generator()
    assert_close((model.propagator(0.01)(x) - x) / 0.01, tendency(x), 1e-3)
    assert np.vdot(tendency(x), y) == pytest.approx(np.vdot(x, tendency.T(y)), 1e-8)


@pytest.mark.filterwarnings("ignore:.*mean relative humidity")
def test_with_no_humidity_the_dry_values_return(full_analysis):
    desert = full_analysis.assign(specific_humidity=0 * full_analysis["specific_humidity"])
    flows = (xsv.primitive(desert, 6, 4, moist=moist) for moist in (False, True))
    dry, moist = (flow.sv.solve("24h", 2, tol=1e-4) for flow in flows)
    assert_close(moist["singular_value"], dry["singular_value"], 1e-8)
    assert abs(moist["humidity_evolved"]).max() < 1e-15


@pytest.mark.filterwarnings("ignore:.*mean relative humidity")
def test_water_is_only_moved_by_the_dynamics(full_analysis):
    thin = full_analysis.assign(specific_humidity=full_analysis["specific_humidity"] / 20)
    run = xsv.primitive(thin, 10, 8, moist=True, physics=False).sv.forecast(["0h", "24h"])
    mass = xr.DataArray(np.diff(run["sv_model"].attrs["sigma_edges"]), dims="sigma")
    water = mean(mass * np.exp(run["log_surface_pressure"]) * run["humidity"]).sum("sigma")
    assert water[1] == pytest.approx(float(water[0]), 1e-3)
    assert abs(run["humidity"].diff("lead_time")).max() > 0.1 * run["humidity"].max()


def test_vapour_thickens_a_layer_as_its_virtual_temperature_says(moist):
    shown = moist.sv.fields()
    virtual = (moist["temperature"] * (1 + 0.608 * moist["humidity"])).values
    logs = np.diff(np.log(moist["sigma"].values))[:, None, None]
    expected = R / G * (virtual[1:] + virtual[:-1]) / 2 * logs
    np.testing.assert_allclose(-np.diff(shown["height"], axis=0), expected, rtol=4e-4)


def test_humidity_stays_bounded_for_five_days(full_analysis):
    run = xsv.primitive(full_analysis, 21, 10, moist=True).sv.forecast(["0h", "2 days", "5 days"])
    q, pressure = run["humidity"], run["sigma"] * np.exp(run["log_surface_pressure"])
    assert -3e-3 < q.min() < q.max() < 0.025
    assert (q - 1.1 * saturated(run["temperature"], pressure)).max() < 1e-3
    assert (abs(mean(q).mean("sigma") / mean(q[0]).mean("sigma") - 1) < 0.15).all()
    assert (mean(run.sv.fields(levels=[850])["precipitation"]) > 0.3).all()
