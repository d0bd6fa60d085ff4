"""The tests that every tangent-linear and adjoint model should pass."""

import numpy as np
import xarray as xr

from xsv.errors import ModelError
from xsv.labelled.arguments import Seed, positive
from xsv.labelled.cf import described, finish
from xsv.labelled.flow import read_flow
from xsv.labelled.times import Time, in_words, seconds
from xsv.linalg.operators import Array, Operator

_AMPLITUDES = 10.0 ** -np.arange(2, 8)


def check(
    ds: xr.Dataset, time: Time = "12h", *, tol: float = 1e-10, rng: Seed = 0, strict: bool = True
) -> xr.Dataset:
    """Test the linear models of a flow on random perturbations.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    time
        How long to run.
    tol
        The largest relative error that passes. The Taylor test compares with a finite
        difference, so its best amplitude must come within the square root of this.
    rng
        The seed or generator of the perturbations.
    strict
        Whether a failure raises `ModelError`.

    Returns
    -------
    xarray.Dataset
        The relative errors `adjoint`, of ⟨Mx, y⟩ = ⟨x, Mᵀy⟩; `linearity`, of M(ax + by) =
        aMx + bMy; and `zero_time`, of M(0) = I. Along `amplitude`, a fraction of the basic
        state: `taylor_ratio`, the size of the nonlinear difference over that of the linear one,
        and `taylor_error`, the relative distance between the two. `passed` is 1 or 0.
    """
    positive(tol, "tol")
    model = read_flow(ds).model
    length = seconds(time)
    norm = model.norm(model.norm_names[0])
    tangent = norm.factor @ model.propagator(length) @ norm.inverse
    x, y = np.random.default_rng(rng).standard_normal((2, 1, model.state.size))
    mx, my, mixed = np.split(tangent(np.vstack([x, y, 2 * x - 3 * y])), 3)
    errors = {
        "adjoint": adjoint_error(tangent, x, mx, y),
        "linearity": _distance(mixed, 2 * mx - 3 * my),
        "zero_time": _distance((norm.factor @ model.propagator(0.0) @ norm.inverse)(x), x),
    }

    size = np.linalg.norm(norm.factor(model.state[None])) or 1.0
    scales = np.append(0.0, _AMPLITUDES)[:, None] * size / np.linalg.norm(x)
    forecasts = norm.factor(model.forecast(model.state + scales * norm.inverse(x), [length])[0])
    differences = (forecasts[1:] - forecasts[0]) / scales[1:]
    taylor = np.array([_distance(each, mx[0]) for each in differences])

    failures = [f"{name} {error:.1e}" for name, error in errors.items() if not error <= tol]
    if not taylor.min() <= np.sqrt(tol):
        failures.append(f"Taylor {taylor.min():.1e}")
    if failures and strict:
        raise ModelError(
            f"the linear models fail over {in_words(length)}, with relative errors of: "
            f"{', '.join(failures)}; check(strict=False) returns all the figures"
        )
    ratio = np.linalg.norm(differences, axis=1) / np.linalg.norm(mx)
    report = xr.Dataset(
        {
            name: ((), error, described(f"relative error of {name}"))
            for name, error in errors.items()
        },
        {"amplitude": ("amplitude", _AMPLITUDES, described("size relative to the basic state"))},
    ).assign(
        taylor_ratio=("amplitude", ratio, described("nonlinear over linear difference")),
        taylor_error=("amplitude", taylor, described("relative error of the linear difference")),
        passed=((), np.int8(not failures), described("whether every test passed")),
    )
    return finish(report, "Tests of the linear models")


def adjoint_error(operator: Operator, x: Array, image: Array, y: Array) -> float:
    """The error of ⟨Mx, y⟩ = ⟨x, Mᵀy⟩, given the `image` Mx, relative to either side."""
    # Leaning y towards Mx keeps the inner products from vanishing by chance.
    y = y + image * np.linalg.norm(y) / (np.linalg.norm(image) or 1.0)
    left, right = np.vdot(image, y), np.vdot(x, operator.T(y))
    return float(abs(left - right) / (max(abs(left), abs(right)) or 1.0))


def _distance(found: Array, expected: Array) -> float:
    return float(np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1.0))
