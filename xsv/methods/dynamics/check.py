"""The tests that every tangent-linear and adjoint model should pass."""

import numpy as np
import xarray as xr

from xsv.errors import ModelError, warn
from xsv.labelled.conventions.arguments import Seed, generator, positive
from xsv.labelled.conventions.attributes import described, finish
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.flow import read_flow
from xsv.linalg.operators import Array, Operator
from xsv.linalg.problem import Problem
from xsv.models.capabilities import FullModel
from xsv.models.protocol import Norm

_SINGLE_TOL = 1e-3
_AMPLITUDES = 10.0 ** -np.arange(2, 8)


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
    usual = model.traits.step or (12 * 3600.0 if model.traits.is_dimensional else 1.0)
    length = usual if time is None else Clock(model).read(time)
    norm = _whole_norm(model)
    tangent = norm.factor @ model.propagator(length) @ norm.inverse
    x, y = generator(rng).standard_normal((2, 1, model.state.size))
    mx, my, mixed = np.split(tangent(np.vstack([x, y, 2 * x - 3 * y])), 3)
    errors = {
        "adjoint": _adjoint_error(tangent, x, mx, y),
        "linearity": _distance(mixed, 2 * mx - 3 * my),
        "zero_time": _distance((norm.factor @ model.propagator(0.0) @ norm.inverse)(x), x),
    }

    tol = max(1e-10, 1e3 * model.traits.precision) if tol is None else positive(tol, "tol")
    failures = [f"{name} {error:.1e}" for name, error in errors.items() if not error <= tol]
    report = xr.Dataset(
        {name: ((), e, described(f"relative error of {name}")) for name, e in errors.items()}
    )
    if model.traits.has_forecast:
        report = report.merge(_taylor(model, length, x, mx))
        if not (best := float(report["taylor_error"].min())) <= np.sqrt(tol):
            failures.append(f"Taylor {best:.1e}")
    if failures and strict:
        raise ModelError(
            f"the linear models fail over {Clock(model).words(length)}, with relative errors of: "
            f"{', '.join(failures)}; check(strict=False) returns all the figures"
        )
    report["passed"] = (), np.int8(not failures), described("whether every test passed")
    return finish(report, "Tests of the linear models")


def _whole_norm(model: FullModel) -> Norm:
    """The first norm that sees all of a state, so that no part of the model goes untested."""
    norms = (model.norm(name) for name in model.norm_names)
    return next((n for n in norms if n.support is None), None) or model.norm(model.norm_names[0])


def _taylor(model: FullModel, time: float, x: Array, mx: Array) -> xr.Dataset:
    """Finite differences of the forecast against `mx`, the image of the control vector `x`."""
    norm = _whole_norm(model)
    # A global mean temperature or pressure says nothing of how large a perturbation may be.
    varying = (
        model.state
        if model.waves.wavenumbers is None
        else model.state * (model.waves.wavenumbers != 0)
    )
    size = np.linalg.norm(norm.factor(varying[None])) or 1.0
    scales = np.append(0.0, _AMPLITUDES)[:, None] * size / np.linalg.norm(x)
    forecasts = norm.factor(model.forecast(model.state + scales * norm.inverse(x), [time])[0])
    differences = (forecasts[1:] - forecasts[0]) / scales[1:]
    ratio = np.linalg.norm(differences, axis=1) / np.linalg.norm(mx)
    errors = [_distance(each, mx[0]) for each in differences]
    return xr.Dataset(
        {
            "taylor_ratio": ("amplitude", ratio, described("nonlinear over linear difference")),
            "taylor_error": (
                "amplitude",
                errors,
                described("relative error of the linear difference"),
            ),
        },
        {"amplitude": ("amplitude", _AMPLITUDES, described("size relative to the basic state"))},
    )


def vet(problem: Problem, model: FullModel, tol: float) -> float:
    """Refuse a wrong adjoint. Returns the tolerance that the model's precision allows."""
    rng, errors = np.random.default_rng(0), []
    for term in problem.terms:
        both = term.measure @ term.evolve
        x, y = rng.standard_normal((1, both.inputs)), rng.standard_normal((1, both.outputs))
        errors.append(_adjoint_error(both, x, both(x), y))
    if model.traits.precision > 1e-10 and tol < _SINGLE_TOL:
        warn(
            f"the model computes in single precision, so the tolerance is {_SINGLE_TOL:g} and not "
            f"{tol:g}; the singular values are still good to about five figures"
        )
        tol = _SINGLE_TOL
    if max(errors) > max(tol, 1e-11):
        raise ModelError(
            f"the adjoint is not the transpose of the tangent-linear model: ⟨Mx, y⟩ and ⟨x, Mᵀy⟩ "
            f"differ by {max(errors):.1e} of their size; mend it, or raise tol above that"
        )
    return tol


def _adjoint_error(operator: Operator, x: Array, image: Array, y: Array) -> float:
    """The error of ⟨Mx, y⟩ = ⟨x, Mᵀy⟩, given the `image` Mx, relative to either side."""
    # Leaning y towards Mx keeps the inner products from vanishing by chance.
    y = y + image * np.linalg.norm(y) / (np.linalg.norm(image) or 1.0)
    left, right = np.vdot(image, y), np.vdot(x, operator.T(y))
    return float(abs(left - right) / (max(abs(left), abs(right)) or 1.0))


def _distance(found: Array, expected: Array) -> float:
    return float(np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1.0))
