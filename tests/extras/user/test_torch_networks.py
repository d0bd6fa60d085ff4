"""Real kinds of network, sound and faulty, against central differences in double precision."""

import copy

import numpy as np
import pytest
import torch
import xarray as xr
from torch import nn

import xsv

X = np.cos(1.7 * np.arange(24))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(1)


def flow_of(step, start=X):
    return xsv.from_torch(xr.Dataset({"x": ("i", start)}), lambda x, _: {"x": step(x["x"])})


def leading(step, start=X, **options):
    return flow_of(step, start).sv.solve(1, 2, **{"tol": 1e-3} | options)["singular_value"].values


def residual(net):
    """A step that adds what a network makes of six tokens."""

    def step(x):
        change = net(x.view(1, 6, 4))
        return x + (change[0] if isinstance(change, tuple) else change).reshape(-1)

    return step


def by_differences(net):
    step, x = residual(copy.deepcopy(net).double()), torch.tensor(X)
    with torch.no_grad():
        rows = [step(x + d) - step(x - d) for d in 1e-6 * torch.eye(24, dtype=x.dtype)]
    return np.linalg.svd(torch.stack(rows).numpy() / 2e-6, compute_uv=False)[:2]


def perceptron(*middle):
    return nn.Sequential(nn.Linear(4, 16), *middle, nn.Linear(16, 4))


NETWORKS = {
    "attention": lambda: nn.TransformerEncoderLayer(4, 2, 8, batch_first=True),
    "frozen": lambda: nn.TransformerEncoderLayer(4, 2, 8, batch_first=True).requires_grad_(False),
    "layer norm": lambda: perceptron(nn.LayerNorm(16), nn.GELU()),
    "lstm": lambda: nn.LSTM(4, 4, 2, batch_first=True),
    "relu": lambda: perceptron(nn.BatchNorm1d(6), nn.ReLU(), nn.Dropout(0.3)),
}


@pytest.mark.parametrize("kind", NETWORKS)
def test_sound_networks(kind):
    net = NETWORKS[kind]().eval()
    np.testing.assert_allclose(leading(residual(net)), by_differences(net), 1e-4)


@pytest.mark.parametrize("solver", ["dense", "lanczos"])
@pytest.mark.parametrize("kind", ["attention", "layer norm"])
@pytest.mark.parametrize("way", ["autocast", "returned", "weights"])
def test_bfloat16(way, kind, solver):
    net = NETWORKS[kind]().eval()
    true = by_differences(net)
    step = residual(net.bfloat16() if way == "weights" else net)
    forecasts = {
        "autocast": torch.autocast("cpu", torch.bfloat16)(step),
        "returned": lambda x: step(x).bfloat16(),
        "weights": step,
    }
    with pytest.warns(xsv.XsvWarning, match="half precision"):
        np.testing.assert_allclose(leading(forecasts[way], solver=solver), true, 0.02)


@pytest.mark.parametrize("options", [{}, {"runs": 24}])
def test_dropout_is_named(options):
    with pytest.raises(xsv.ModelError, match=r"random.*eval\(\)"):
        leading(residual(perceptron(nn.Dropout(0.05))), **options)


@pytest.mark.parametrize(
    ("cut", "words"),
    [
        (lambda net: lambda x: net(x.detach()), r"in detach\(\)"),
        (lambda net: lambda x: net(torch.from_numpy(x.numpy())), r"in numpy\(\)"),
        (torch.no_grad(), r"in no_grad\(\)"),
        (torch.inference_mode(), r"in inference_mode\(\)"),
    ],
)
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_lost_gradient_is_named(cut, words, is_whole):
    net = perceptron(nn.Tanh())
    step = cut(residual(net)) if is_whole else residual(cut(lambda x: 3 * net(x)))
    # It is an error if no gradient is left to solve with. The tests turn warnings into errors.
    with pytest.raises((xsv.ModelError, xsv.XsvWarning), match=words):
        leading(step)


def test_a_fault_in_a_small_variable_is_found_by_every_kind_of_solve():
    state = xr.Dataset({"z": ("i", 5e4 + 100 * X), "q": ("i", 1e-3 * (2 + X))})

    def forecast(x, time):
        return {"z": x["z"], "q": x["q"] + float(np.expm1(time)) * x["q"].detach()}

    flow = xsv.from_torch(state, forecast)
    for solve in (
        lambda: flow.sv.solve(1, 1),
        lambda: flow.sv.growth([0, 1]),
        lambda: flow.sv.sweep([1], n=1).compute(),
        lambda: flow.sv.nonlinear_optimal(1, 0.1),
        lambda: flow.sv.forcing_vectors(1, 1),
    ):
        # The tests turn warnings into errors, which a sweep wraps in its own.
        with pytest.raises((xsv.XsvWarning, xsv.SweepError), match=r"'q' is 63 % away.*detach"):
            solve()


def test_a_basic_state_on_the_kinks_is_no_fault():
    values = leading(lambda x: x + torch.relu(x), np.r_[np.zeros(22), 1, 1])
    np.testing.assert_allclose(values, 2)


@pytest.mark.parametrize("training", [True, False])
def test_a_network_is_left_as_it_was(training):
    net = NETWORKS["relu"]().train(training)
    before, random_state = copy.deepcopy(net.state_dict()), torch.get_rng_state()
    flow = flow_of(residual(net))
    for work in (lambda: flow.sv.solve(1, 1, tol=1e-3), lambda: flow.sv.forecast([1]).compute()):
        if training:
            with pytest.raises(xsv.ModelError, match="BatchNorm1d is in training mode"):
                work()
        else:
            work()
    torch.testing.assert_close(net.state_dict(), before, rtol=0, atol=0)
    assert all(module.training == training for module in net.modules())
    assert all(weights.grad is None and weights.requires_grad for weights in net.parameters())
    assert torch.equal(torch.get_rng_state(), random_state)


def test_noise_is_fresh_in_forecasts_and_may_be_seeded_for_a_solve():
    def seeded_step(x):
        torch.manual_seed(5)
        return 2 * x + torch.randn_like(x)

    random_state = torch.get_rng_state()
    noisy = flow_of(lambda x: x + torch.randn_like(x))
    assert not noisy.sv.forecast([1])["x"].equals(noisy.sv.forecast([1])["x"])
    np.testing.assert_allclose(leading(seeded_step), 2)
    assert torch.equal(torch.get_rng_state(), random_state)


def test_a_solve_inside_the_callers_inference_mode():
    net = perceptron(nn.Tanh())
    true = by_differences(net)
    with torch.inference_mode():
        np.testing.assert_allclose(leading(residual(net)), true, 1e-4)
