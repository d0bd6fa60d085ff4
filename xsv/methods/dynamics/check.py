"""The tests that every tangent-linear and adjoint model should pass.

M is the tangent-linear model. The tests work on control vectors: perturbations that are scaled by
a norm so that their plain length is their size in that norm. Then every variable counts, whatever
its units.
"""

import numpy as np
import xarray as xr

from xsv.errors import ModelError
from xsv.labelled.conventions.arguments import Seed, generator, positive
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import read_flow
from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Norm

_DOUBLE_TOL = 1e-10
"""The default tolerance of the tests in double precision."""

_LOOSEST_TOL = 0.1
"""Their default tolerance in half precision."""

_AMPLITUDES = 10.0 ** -np.arange(2, 8)
"""The sizes of the perturbations in the Taylor test, as fractions of the basic state."""


def check(
    ds: xr.Dataset,
    time: Time | None = None,
    *,
    tol: float | None = None,
    rng: Seed = 0,
    strict: bool = True,
) -> xr.Dataset:
    """Test the linear models of a flow on random perturbations.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    time
        How long to run. The default is 12 h, or a model's own step or unit of time.
    tol
        The largest relative error that passes. The Taylor test compares with a finite
        difference, so its best amplitude must come within the square root of this. The default
        is 1e-10 in double precision.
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

    Examples
    --------
    >>> tests = flow.sv.check("24h")  # it raises if one fails
    """
    model = read_flow(ds).model
    warn_of_unused_increment(ds, model)
    length = _default_length(model) if time is None else Clock(model).read(time)
    norm = _whole_norm(model)
    tangent = norm.factor @ model.propagator(length) @ norm.inverse
    tangent_at_zero = norm.factor @ model.propagator(0.0) @ norm.inverse

    # Two random control vectors, and their images Mx and My.
    x, y = generator(rng).standard_normal((2, 1, model.state.size))
    mx, my, image_of_mixture = np.split(tangent(np.vstack([x, y, 2 * x - 3 * y])), 3)
    errors = {
        "adjoint": adjoint_error(tangent, x, mx, y),
        "linearity": _relative_error(image_of_mixture, 2 * mx - 3 * my),
        "zero_time": _relative_error(tangent_at_zero(x), x),
    }

    if tol is None:
        tol = min(max(_DOUBLE_TOL, 1e3 * model.traits.precision), _LOOSEST_TOL)
    else:
        tol = positive(tol, "tol")
    report = xr.Dataset()
    failures = []
    for name, error in errors.items():
        report[name] = (), error, described(f"relative error of {name}")
        if not error <= tol:  # written so that NaN fails too
            failures.append(f"{name} {error:.1e}")
    if model.traits.has_forecast:
        report = report.merge(_taylor_test(model, norm, length, x, mx))
        best_error = float(report["taylor_error"].min())
        if not best_error <= np.sqrt(tol):
            failures.append(f"Taylor {best_error:.1e}")

    if failures and strict:
        raise ModelError(
            f"the linear models fail over {Clock(model).words(length)}, with relative errors of: "
            f"{', '.join(failures)}; check(strict=False) returns all the figures"
        )
    report["passed"] = (), np.int8(not failures), described("whether every test passed")
    return finish(report, "Tests of the linear models")


def _default_length(model: FullModel) -> float:
    """How long to run: one step of a model that has only whole steps, else 12 h or a time unit."""
    if model.traits.step:
        return model.traits.step
    return 12 * 3600.0 if model.traits.is_dimensional else 1.0


def _whole_norm(model: FullModel) -> Norm:
    """The first norm that sees all of a state, so that no part of the model goes untested."""
    for name in model.norm_names:
        norm = model.norm(name)
        if norm.support is None:
            return norm
    return model.norm(model.norm_names[0])


def _taylor_test(model: FullModel, norm: Norm, time: float, x: Array, mx: Array) -> xr.Dataset:
    """Compare finite differences of the nonlinear forecast along x with Mx.

    As the perturbation shrinks, the two should agree ever better, until rounding takes over.
    """
    # The first forecast is unperturbed, and the others start at ever smaller multiples of x.
    multiples = np.append(0.0, _AMPLITUDES)[:, None] * _state_size(model, norm) / np.linalg.norm(x)
    starts = model.state + multiples * norm.inverse(x)
    forecasts = norm.factor(model.forecast(starts, [time])[0])
    differences = (forecasts[1:] - forecasts[0]) / multiples[1:]  # (amplitude, element)

    ratios = np.linalg.norm(differences, axis=1) / np.linalg.norm(mx)
    errors = [_relative_error(difference, mx[0]) for difference in differences]
    amplitude = "amplitude", _AMPLITUDES, described("size relative to the basic state")
    test = xr.Dataset(coords={"amplitude": amplitude})
    test["taylor_ratio"] = "amplitude", ratios, described("nonlinear over linear difference")
    test["taylor_error"] = "amplitude", errors, described("relative error of the linear difference")
    return test


def _state_size(model: FullModel, norm: Norm) -> float:
    """The size of the basic state, against which perturbations count as small. It is never zero."""
    state = model.state
    if model.waves.wavenumbers is not None:
        # A global mean temperature or pressure says nothing of how large a perturbation may be.
        state = np.where(model.waves.wavenumbers == 0, 0.0, state)
    return float(np.linalg.norm(norm.factor(state[None]))) or 1.0


def adjoint_error(operator: Operator, x: Array, mx: Array, y: Array) -> float:
    """The error of ⟨Mx, y⟩ = ⟨x, Mᵀy⟩ for an operator M, relative to the larger side."""
    # Leaning y towards Mx keeps the inner products from vanishing by chance.
    y = y + mx * np.linalg.norm(y) / (np.linalg.norm(mx) or 1.0)
    left = np.vdot(mx, y)
    right = np.vdot(x, operator.T(y))
    larger = max(abs(left), abs(right))
    return float(abs(left - right) / (larger or 1.0))


def _relative_error(actual: Array, expected: Array) -> float:
    return float(np.linalg.norm(actual - expected) / (np.linalg.norm(expected) or 1.0))
