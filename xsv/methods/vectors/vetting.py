"""The tests that a user's model must pass before a solver relies on it."""

from collections.abc import Sequence

import numpy as np

from xsv.errors import ModelError, warn
from xsv.linalg.problem import Problem
from xsv.methods.dynamics.check import adjoint_error
from xsv.methods.vectors.vet_forecast import vet_forecast
from xsv.models.capabilities import FullModel

_SINGLE_PRECISION = float(np.finfo(np.float32).eps)

_SINGLE_TOL = 1e-3
"""The tightest tolerance to which a solver can work with a model in single precision."""

_ADJOINT_ROUNDING = 1e-11
"""An error of the adjoint that rounding alone can cause, and that no tolerance refuses."""


def vet(problem: Problem, model: FullModel, times: Sequence[float], tol: float) -> float:
    """Refuse a wrong adjoint, and a forecast that is random or unlike its derivatives.

    The result is the tolerance to solve to: `tol`, or a looser one if the model computes in less
    than double precision.
    """
    rng = np.random.default_rng(0)
    errors = []
    for term in problem.terms:
        operator = term.measure @ term.evolve
        x = rng.standard_normal((1, operator.inputs))
        y = rng.standard_normal((1, operator.outputs))
        errors.append(adjoint_error(operator, x, operator(x), y))

    # A random forecast spoils the adjoint too, so it is named first.
    vet_forecast(model, max(times))
    tol = _reachable_tol(model.traits.precision, tol)
    if max(errors) > max(tol, _ADJOINT_ROUNDING):
        remedy = model.running.derivative_fault(max(times)) or "mend it, or raise tol above that"
        raise ModelError(
            f"the adjoint is not the transpose of the tangent-linear model: ⟨Mx, y⟩ and ⟨x, Mᵀy⟩ "
            f"differ by {max(errors):.1e} of their size; {remedy}"
        )
    return tol


def rounding_of(model: FullModel) -> float:
    """The smallest misfit that a solver can reach, as a fraction of the largest eigenvalue."""
    precision = model.traits.precision
    # Sums in half precision are accumulated in single, so their errors hardly build up.
    return precision if precision > _SINGLE_PRECISION else 100 * precision


def _reachable_tol(precision: float, tol: float) -> float:
    if precision > _SINGLE_PRECISION:
        name, least_tol, figures = "half precision (bfloat16 or float16)", 4 * precision, "two"
    elif precision > 1e-10:
        name, least_tol, figures = "single precision", _SINGLE_TOL, "five"
    else:
        return tol
    if tol < least_tol:
        warn(
            f"the model computes in {name}, so the tolerance is {least_tol:.2g} and not {tol:g}; "
            f"the singular values are still good to about {figures} figures"
        )
    return max(tol, least_tol)
