"""What a solve makes of faulty and of awkward forecasts in JAX."""

import jax
import numpy as np
import pytest
import xarray as xr

import xsv

START = xr.Dataset({"x": ("i", 8 + 3 * np.sin(1.3 * np.arange(10)))})


def solve(step):
    return xsv.from_jax(START, lambda x, _: {"x": step(x["x"])}).sv.solve(1, 1, tol=1e-3)


def test_stop_gradient_is_named():
    with pytest.warns(xsv.XsvWarning, match="50 % away.*stop_gradient"):
        solve(lambda x: x + jax.lax.stop_gradient(x))
    with pytest.warns(xsv.XsvWarning, match="3 % away.*stop_gradient"):
        solve(lambda x: x + 0.03 * jax.lax.stop_gradient(x))


def test_a_harmless_stop_gradient_passes():
    solve(lambda x: jax.nn.softmax(x - jax.lax.stop_gradient(x.max())))


def test_random_numbers_from_outside_jax_are_named():
    rng = np.random.default_rng(0)
    with (
        pytest.warns(xsv.XsvWarning, match="random numbers"),
        pytest.raises(xsv.ModelError, match="random numbers"),
    ):
        solve(lambda x: x * (rng.random(10) > 0.5))


def test_bfloat16_may_be_returned():
    with pytest.warns(xsv.XsvWarning, match="half precision"):
        svs = solve(lambda x: (x**2).astype("bfloat16"))
    np.testing.assert_allclose(svs["singular_value"], 2 * START["x"].max(), 0.01)


@pytest.mark.parametrize("is_double", [False, True])
def test_chaos_is_no_fault(is_double):
    def lorenz(fields, time):
        def step(_, x):
            roll = jax.numpy.roll
            return x + 0.005 * ((roll(x, -1) - roll(x, 2)) * roll(x, 1) - x + 8)

        return {"x": jax.lax.fori_loop(0, round(200 * time), step, fields["x"])}

    with jax.enable_x64(is_double):
        flow = xsv.from_jax(START, lorenz)
    assert flow.sv.growth([4, 20], tol=1e-2)["singular_value"][-1] > 1e8
