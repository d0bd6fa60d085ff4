"""Runs with a constant tendency added, which stands for an error of the model."""

from collections.abc import Sequence

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.models.capabilities.running import Runnable


class Forcing:
    """The default `model.forcing`, for a model that cannot add a tendency inside its time step.

    The response to a tendency f is ∫ M(t → T) f dt, where M propagates to the final time T. For
    that integral, the run is cut into equal pieces. The state gets a kick w f at the start of the
    run and at the end of each piece, where the w are the weights of a quadrature rule.
    """

    def __init__(self, model: Runnable) -> None:
        self.model = model

    def response(self, time: float) -> Operator:
        """The linear map from a constant tendency to the perturbation that it makes by `time`."""
        model = self.model
        length, weights = self.quadrature(model.state, time)
        pieces = model.running.successive_propagators([length] * (len(weights) - 1))

        def forward(tendencies: Array) -> Array:
            total = weights[0] * tendencies
            for piece, weight in zip(pieces, weights[1:], strict=True):
                total = piece(total) + weight * tendencies
            return total

        def backward(gradients: Array) -> Array:
            """The transpose of `forward`."""
            total = weights[-1] * gradients
            for piece, weight in zip(reversed(pieces), reversed(weights[:-1]), strict=True):
                gradients = piece.T(gradients)
                total = total + weight * gradients
            return total

        return Operator(model.state.size, model.state.size, forward, backward)

    def forecast(self, state: Array, times: Sequence[float], tendency: Array) -> Array:
        """The nonlinear forecasts of one state with a constant tendency, by (time, element)."""
        return np.array([self._forecast_to(time, state, tendency) for time in times])

    def _forecast_to(self, time: float, state: Array, tendency: Array) -> Array:
        if not time:
            return state
        if self.model.traits.is_linear:  # the response then adds to the unforced forecast
            unforced = self._unforced_forecast(state, time)
            response = self.response(time)
            return unforced + response(tendency[None])[0]
        length, weights = self.quadrature(state, time)
        state = state + weights[0] * tendency
        for weight in weights[1:]:
            state = self._unforced_forecast(state, length) + weight * tendency
        return state

    def _unforced_forecast(self, state: Array, time: float) -> Array:
        forecasts = self.model.forecast(state[None], [time])  # (time, state, element)
        return forecasts[0, 0]

    def quadrature(self, state: Array, time: float) -> tuple[float, Array]:
        """The length of the pieces, and the weights at the start and at the end of each piece."""
        length, count = self.model.running.equal_pieces(state, time)
        # A model with a fixed time step is cut into its steps, whose number may be odd. Any other
        # model is cut into an even number of pieces, as Simpson's rule needs.
        if self.model.traits.step:
            trapezium = np.r_[0.5, np.ones(count - 1), 0.5]
            return length, length * trapezium
        simpson = np.r_[1, np.tile([4, 2], count // 2)[:-1], 1]  # 1, 4, 2, 4, ..., 2, 4, 1
        return length, length / 3 * simpson
