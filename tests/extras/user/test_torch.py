"""Small networks against the Jacobians that PyTorch itself forms. These need the extra `torch`."""

import numpy as np
import pytest
import torch
import xarray as xr

import xsv

START = xr.Dataset({"u": ("i", np.linspace(-1, 1, 6)), "t": (("j", "i"), np.ones((2, 6)))})


class Cube(torch.autograd.Function):
    """In the old style, which `torch.func` refuses."""

    @staticmethod
    def forward(context, x):
        context.save_for_backward(x)
        return x**3

    @staticmethod
    def backward(context, gradient):
        return 3 * context.saved_tensors[0] ** 2 * gradient


def made(dtype, activation=torch.tanh):
    torch.manual_seed(0)
    first, second = torch.nn.Linear(18, 30, dtype=dtype), torch.nn.Linear(30, 18, dtype=dtype)

    def run(x, steps):
        for _ in range(round(steps)):
            x = x + second(activation(first(x)))
        return x

    def forecast(fields, steps):
        x = run(torch.cat([fields["u"], fields["t"].ravel()]), steps)
        return {"u": x[:6], "t": x[6:].reshape(2, 6)}

    start = torch.tensor(np.r_[START["u"], START["t"].values.ravel()], dtype=dtype)
    jacobian = torch.autograd.functional.jacobian(lambda x: run(x, 2), start)
    return forecast, torch.linalg.svdvals(jacobian)[:3].numpy()


@pytest.mark.parametrize("activation", [torch.tanh, Cube.apply])
@pytest.mark.parametrize("solver", ["dense", "lanczos"])
def test_double_precision(activation, solver):
    forecast, true = made(torch.float64, activation)
    flow = xsv.from_torch(START, forecast, step="6h")
    np.testing.assert_allclose(flow.sv.solve("12h", 3, solver=solver)["singular_value"], true, 1e-9)
    assert flow.sv.check()["passed"]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_network_in_single_precision(dtype):
    forecast, true = made(torch.float32)
    flow = xsv.from_torch(START.astype(dtype), forecast, step="6h")
    with pytest.warns(xsv.XsvWarning, match="single precision"):
        svs = flow.sv.solve("12h", 3)
    np.testing.assert_allclose(svs["singular_value"], true, 1e-4)
    members = flow.sv.ensemble(svs.sv.perturbations(2, 0.01), ["6h", "12h"]).compute()
    assert members.sv.linearity()["nonlinearity"].max() < 0.05
    curve = flow.sv.growth(["0h", "12h"], tol=1e-3)["singular_value"]
    np.testing.assert_allclose(curve, [1, true[0]], 1e-4)
    with pytest.raises(xsv.InputError, match="no multiple"):
        flow.sv.solve("9h")


def test_a_variable_that_the_forecast_does_not_carry():
    flow = xsv.from_torch(START, lambda x, _: {"u": 2 * x["u"], "t": torch.zeros_like(x["t"])})
    np.testing.assert_allclose(flow.sv.solve(1, 7)["singular_value"], [2] * 6 + [0], atol=1e-12)


@pytest.mark.parametrize(
    ("forecast", "words"),
    [
        (lambda x, _: x["u"], "dict with tensors"),
        (lambda x, _: {n: each.detach() for n, each in x.items()}, "no gradient"),
        (lambda x, _: {n: each / 0 for n, each in x.items()}, "NaN"),
    ],
)
def test_refusals(forecast, words):
    with pytest.raises(xsv.ModelError, match=words):
        xsv.from_torch(START, forecast).sv.solve(1, 1)
