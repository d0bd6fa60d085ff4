"""Climbing from one starting direction to a local maximum of the nonlinear growth.

The perturbation has a fixed amplitude, so only its direction in control space is sought. L-BFGS
takes no constraints. It is therefore given a cost that depends on the direction of its argument
and not on the length.

The point at which a climb ends is its *summit*. The `criterion` is the time, the final norm and the
region by which the growth is measured.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from xsv._progress import stop_if_abandoned
from xsv.errors import ModelError
from xsv.labelled.flow.flow import read_flow
from xsv.labelled.optimals.criteria import Criterion, read_initial_norm
from xsv.linalg.operators import Array

_REMEMBERED_STEPS = 20
"""How many past steps L-BFGS uses to estimate the curvature."""


@dataclass(frozen=True, eq=False)
class NonlinearProblem:
    """What all the climbs share. It travels to dask's workers, and so holds no model."""

    flow: xr.Dataset
    initial_norm: str | xr.Dataset
    criterion: Criterion
    amplitude: float

    free_elements: Array
    """The indices of the elements of a control vector that may be perturbed."""

    unperturbed_forecast: Array
    tol: float
    max_integrations: int


@dataclass(frozen=True, eq=False)
class Summit:
    """The highest point that a climb has reached."""

    direction: Array
    """The free elements of the control vector, scaled to unit length."""

    value: float
    """The final size of the perturbation, over its initial size."""

    evolved: Array
    """The perturbed forecast less the unperturbed one."""

    residual: float
    """The gradient along the sphere of fixed amplitude, relative to the gradient across it."""


class Climb(NamedTuple):
    """How a climb ended: on a summit, or else with the message of the model's failure."""

    summit: Summit | None
    integrations: int
    failure: str = ""


def climb(problem: NonlinearProblem, first_direction: Array) -> Climb:
    """Climb from a direction until the tolerance is met, or the integrations are spent."""
    cost = _Cost(problem)
    # The cost itself decides when to stop, so the tolerances of L-BFGS are switched off.
    options: Any = {
        "ftol": 0,
        "gtol": 0,
        "maxfun": problem.max_integrations,
        "maxiter": problem.max_integrations,
        "maxcor": _REMEMBERED_STEPS,
    }
    first_point = first_direction / np.linalg.norm(first_direction)
    try:
        scipy.optimize.minimize(cost, first_point, jac=True, method="L-BFGS-B", options=options)
    except _Finished:
        pass
    except ModelError as error:
        return Climb(None, cost.integrations, failure=str(error))
    return Climb(cost.best, cost.integrations)


class _Finished(Exception):
    """Stops L-BFGS from inside the cost, so that no integration is spent after the last one."""


class _Cost:
    """The function that L-BFGS minimises: minus the logarithm of the perturbation's final size.

    It counts its integrations, and remembers the best point so far.
    """

    def __init__(self, problem: NonlinearProblem) -> None:
        model = read_flow(problem.flow).model
        self._problem = problem
        self._root = read_initial_norm(model, problem.initial_norm).root
        self._measure = problem.criterion.measure(model)
        self._model = model.onward()
        self.integrations = 0
        self.best: Summit | None = None

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The cost at a point, and its gradient."""
        stop_if_abandoned()
        problem = self._problem
        self.integrations += 1
        length = np.linalg.norm(point)
        direction = point / length

        control = np.zeros((1, self._root.inputs))
        control[0, problem.free_elements] = problem.amplitude * direction
        perturbed = self._model.starting_from(self._model.state + self._root(control)[0])
        try:
            forecast, propagator = perturbed.running.linearised(problem.criterion.time)
        except ModelError:
            if self.best is None:
                raise
            return self._after_blow_up(point, self.best)

        evolved = forecast - problem.unperturbed_forecast
        measured = self._measure(evolved[None])
        squared_size = float(np.sum(measured**2))
        if not squared_size:
            raise ModelError("the forecast does not change; the amplitude may be lost in rounding")

        # The adjoint along the perturbed forecast gives the gradient of log(size) by direction.
        by_control = self._root.T(propagator.T(self._measure.T(measured)))
        gradient = problem.amplitude * by_control[0, problem.free_elements] / squared_size
        # At an optimum the gradient points straight out of the sphere of fixed amplitude.
        across_sphere = gradient @ direction
        along_sphere = gradient - across_sphere * direction
        residual = float(np.linalg.norm(along_sphere) / max(abs(across_sphere), 1e-300))

        value = squared_size**0.5 / problem.amplitude
        if self.best is None or value >= self.best.value:
            self.best = Summit(direction, value, evolved, residual)
        if self.best.residual <= problem.tol or self.integrations >= problem.max_integrations:
            raise _Finished
        return -np.log(squared_size) / 2, -along_sphere / length

    def _after_blow_up(self, point: Array, best: Summit) -> tuple[float, Array]:
        """Answer a step that went too far with a high cost, so that L-BFGS shortens the step."""
        if self.integrations >= self._problem.max_integrations:
            raise _Finished from None
        best_cost = -np.log(self._problem.amplitude * best.value)
        return best_cost + 1, np.zeros_like(point)
