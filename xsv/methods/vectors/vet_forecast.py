"""The test of a user's forecast before a solve: it must repeat, and fit its derivatives.

A sound model costs three forecasts and one tangent-linear run. The test is made before every solve,
since a user may have put the same network back into training mode.

A finite difference may also miss the derivative because of rounding, a kink or chaos. So a miss
leads to more differences, and the derivative is blamed only if those agree with one another.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from xsv.errors import ModelError, warn
from xsv.labelled.conventions.times import Clock
from xsv.linalg.operators import TINY, Array
from xsv.models.capabilities import FullModel

_SLIGHT_MISFIT = 0.01
"""An automatic derivative should be exact. Above this relative error it draws a warning."""

_GROSS_MISFIT = 0.4
"""A written tangent-linear model may be approximate on purpose. Above this it draws a warning."""


def vet_forecast(model: FullModel, time: float) -> None:
    """Refuse, or warn of, a forecast that is random or that its tangent-linear model misses."""
    traits = model.traits
    if traits.is_trusted or traits.is_linear or not traits.has_forecast or not time:
        return
    derivatives = model.running.derivatives
    if derivatives == "differenced":  # those differences test themselves as they are made
        return

    trial = _Trial.begin(model, time)
    if derivatives == "automatic":
        _vet_automatic(trial)
    else:
        _vet_written(trial)


def _vet_automatic(trial: "_Trial") -> None:
    if gap := trial.gap_between_repeats():
        raise ModelError(
            f"the forecast is random: two runs from one state differ by {gap:.1e} of their size. "
            "Dropout does that, so call eval() on a network; fix the seed of any other noise, and "
            "carry no hidden state from one call to the next"
        )
    # Each variable is judged by itself, or a large one would hide a fault in a small one.
    misfits = {name: trial.proven_misfit([name], _SLIGHT_MISFIT) for name in trial.model.variables}
    worst = max(misfits, key=lambda name: misfits[name])
    if not misfits[worst]:
        return
    cause = trial.model.running.derivative_fault(trial.time) or (
        "look for a part that is cut off from the gradient, or has a wrong derivative of its own"
    )
    # This is no error, since a modeller may cut the gradient of some physics on purpose.
    warn(
        f"the gradient does not fit the forecast: over {trial.lead}, the derivative of {worst!r} "
        f"is {100 * misfits[worst]:.0f} % away from finite differences; {cause}"
    )


def _vet_written(trial: "_Trial") -> None:
    """Only warn, since a solve needs nothing but the tangent-linear model and its adjoint."""
    try:
        gap = trial.gap_between_repeats()
    except Exception as error:
        warn(f"the forecast fails, so the tangent-linear model is not tested against it: {error}")
        return
    if gap:
        warn(
            f"the forecast is random: two runs from one state differ by {gap:.1e} of their size, "
            "so the tangent-linear model is not tested against it; fix the seed of its noise"
        )
    elif misfit := trial.proven_misfit(list(trial.model.variables), _GROSS_MISFIT):
        warn(
            f"the tangent-linear model does not fit the forecast: over {trial.lead} it is "
            f"{100 * misfit:.0f} % away from finite differences; check() gives the Taylor test"
        )


@dataclass(eq=False)
class _Trial:
    """The runs of a model along one random direction. None of them is made twice.

    Attributes
    ----------
    scales
        The root mean square of each variable in the basic state, or 1 if that is zero.
    direction, tangent
        A perturbation of those sizes, and what the tangent-linear model makes of it.
    differences
        The finite difference for each amplitude that has been tried; None if the forecast failed.
    """

    model: FullModel
    time: float
    scales: dict[str, float]
    direction: Array
    tangent: Array
    differences: dict[float, Array | None]

    @classmethod
    def begin(cls, model: FullModel, time: float) -> "_Trial":
        rng = np.random.default_rng(0)
        scales = {}
        noise = []
        for name in model.variables:
            values = model.fields[name].operator(model.state[None])
            scales[name] = float(np.sqrt(np.mean(values**2))) or 1.0
            noise.append(scales[name] * rng.standard_normal(values.shape))
        direction = model.from_grid(np.hstack(noise))
        return cls(model, time, scales, direction[0], model.propagator(time)(direction)[0], {})

    @property
    def lead(self) -> str:
        return Clock(self.model).words(self.time)

    @cached_property
    def repeats(self) -> Array:
        """Two forecasts from the basic state."""
        return self.model.forecast(np.tile(self.model.state, (2, 1)), [self.time])[0]

    def gap_between_repeats(self) -> float:
        """The relative distance between two forecasts; zero if rounding can account for it."""
        names = list(self.model.variables)
        first, second = self.repeats
        gap = self._size(first - second, names)
        # Threads may add numbers in any order, and the flow amplifies the rounding that follows.
        rounding = min(30 * self.model.traits.precision, 5e-3)
        if gap <= rounding * (self._size(first, names) + self._size(self.tangent, names)):
            return 0.0
        return gap / max(self._size(first, names), self._size(second, names))

    def proven_misfit(self, names: list[str], allowed: float) -> float:
        """The relative error of the tangent in some variables.

        It is zero if it is within what is allowed, or if finite differences cannot tell.
        """
        amplitudes = _amplitudes(self.model.traits.precision)
        misfits = {}
        for amplitude in (*amplitudes, *np.negative(amplitudes).tolist()):
            misfits[amplitude] = self._distance(self._difference(amplitude), self.tangent, names)
            if misfits[amplitude] <= allowed:
                return 0.0

        least = min(misfits.values())
        for smaller, larger in pairwise(sorted(amplitudes)):
            is_among_the_closest = misfits[smaller] < 2 * least
            if is_among_the_closest and self._uncertainty(smaller, larger, names) < least / 3:
                return misfits[smaller]
        return 0.0

    def _uncertainty(self, amplitude: float, larger: float, names: list[str]) -> float:
        """The relative error that the finite difference at an amplitude may have itself."""
        difference = self._difference(amplitude)
        final_size = self._size(self.repeats[0], names)
        tangent_size = self._size(self.tangent, names)
        # In a chaotic forecast, the tangent may outgrow anything that a difference could show.
        room = max(final_size, self._size(self.model.state, names))
        if difference is None or (room and amplitude * tangent_size > room):
            return np.inf
        size = max(self._size(difference, names), tangent_size, TINY)
        rounding = self.model.traits.precision * final_size / amplitude / size
        # Curvature shows at a larger amplitude, and a kink on the other side.
        curvature = self._distance(self._difference(larger), difference, names)
        kink = self._distance(self._difference(-amplitude), difference, names)
        return max(rounding, curvature, kink)

    def _difference(self, amplitude: float) -> Array | None:
        if amplitude not in self.differences:
            start = self.model.state + amplitude * self.direction
            try:
                with np.errstate(all="ignore"):
                    final = self.model.forecast(start[None], [self.time])[0, 0]
                self.differences[amplitude] = (final - self.repeats[0]) / amplitude
            except Exception:  # a sound model may refuse such a state, as for negative humidity
                self.differences[amplitude] = None
        return self.differences[amplitude]

    def _distance(self, difference: Array | None, other: Array, names: list[str]) -> float:
        """The distance from a finite difference to another vector, relative to the larger."""
        if difference is None:
            return np.inf
        larger = max(self._size(difference, names), self._size(other, names), TINY)
        return self._size(difference - other, names) / larger

    def _size(self, vector: Array, names: list[str]) -> float:
        """The length of a vector in some variables, each divided by its scale."""
        fields = self.model.fields
        parts = [fields[name].operator(vector[None]) / self.scales[name] for name in names]
        return float(np.linalg.norm(np.hstack(parts)))


def _amplitudes(precision: float) -> tuple[float, ...]:
    """The sizes of the differences, as fractions of the state, with the most promising first."""
    if precision < 1e-10:
        return (1e-7, 1e-9, 1e-5, 1e-3, 1e-2)
    if precision < 1e-5:
        return (1e-3, 1e-4, 1e-5, 1e-2, 3e-2)
    return (0.1, 0.03, 0.3)
