"""Observations at given pressures, of a model whose levels move with the surface pressure.

An observation at the pressure p lies at x = ln σ = ln p - ln pₛ. A perturbation changes the
observed value of a field F in two ways: it changes F, and it changes x. To first order,

    δ(observed value) = δF(x) - ∂F/∂x δ(ln pₛ),

where x and ∂F/∂x are those of the basic state at the time of the observation.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator, diagonal, matrix, summed
from xsv.models.interpolation import interpolation
from xsv.models.observing import Observer, Positions
from xsv.models.primitive import vertical
from xsv.models.primitive.space import DRY_VARIABLES, Space
from xsv.models.protocol import Axis, Field
from xsv.models.quantities import PRESSURE_ATTRS

_STANDARD_LEVELS = np.array([200.0, 250, 300, 400, 500, 700, 850, 925])
"""In hPa: the levels of a sounding for which none are given."""

_SURFACE_VARIABLES = ("log_surface_pressure", "surface_pressure")


class PressureObserver(Observer):
    """The observer of the primitive equations. Positions have a `level` in hPa, and no `sigma`.

    `states_at` takes some times, and returns the basic state at each.
    """

    def __init__(
        self,
        space: Space,
        fields: Mapping[str, Field],
        states_at: Callable[[Sequence[float]], Array],
    ) -> None:
        super().__init__(fields, DRY_VARIABLES)
        self._space = space
        self._states_at = states_at
        self._basic_states: dict[float, Array] = {}

        # A pressure takes the place of sigma.
        horizontal_axes = dict(self.axes)
        self._sigma = horizontal_axes.pop("sigma").values
        level = Axis("level", _STANDARD_LEVELS, PRESSURE_ATTRS, bounds=(0.01, 1100))
        self.axes = {"level": level, **horizontal_axes}
        self.dims = dict.fromkeys(fields, tuple(self.axes))
        for name in _SURFACE_VARIABLES:
            self.dims[name] = tuple(horizontal_axes)

    def expect(self, times: Sequence[float]) -> None:
        new_times = sorted(set(times) - self._basic_states.keys())
        if new_times:
            self._basic_states.update(zip(new_times, self._states_at(new_times), strict=True))

    def has_limits(self, name: str) -> bool:
        return name not in _SURFACE_VARIABLES

    def beyond(self, name: str, positions: Positions, time: float) -> Array:
        return self._log_sigma(positions, time) > 0  # below the ground

    def on_grid(self, positions: Positions) -> Positions:
        sigma = np.exp(self._log_sigma(positions, time=0.0))
        # An observation at the surface has no level, and lies at σ = 1.
        return {**positions, "sigma": np.nan_to_num(sigma, nan=1)}

    def operator(self, name: str, positions: Positions, time: float) -> Operator:
        log_surface_pressure = self._log_surface_pressure(positions)
        basic = self._basic_state(time)
        if name == "log_surface_pressure":
            return log_surface_pressure
        if name == "surface_pressure":  # δpₛ = pₛ δ(ln pₛ), in hPa
            return diagonal(np.exp(log_surface_pressure(basic)) / 100) @ log_surface_pressure

        # With a complex step in x, each weight's imaginary part holds its derivative by x.
        x = self._log_sigma(positions, time) + 1j * vertical.STEP
        stencil = vertical.stencil(name, np.log(self._sigma), x)
        terms = []
        slope = np.zeros(len(x))  # ∂F/∂x
        for field_name, weights in stencil.weights.items():
            field = self.fields[field_name]
            upper = self._on_level(field, positions, stencil.upper_level) * weights.upper[:, None]
            lower = (
                self._on_level(field, positions, stencil.upper_level + 1) * weights.lower[:, None]
            )
            from_grid = (upper + lower).tocsr()  # (observation, point of the grid)

            if field_name == "vorticity":
                basic_values, on_sigma = _isobaric_vorticity(self._space, basic)
            else:
                basic_values, on_sigma = (field(basic) + field.offset).ravel(), field.operator
            terms.append(matrix(from_grid.real.copy()) @ on_sigma)
            slope += from_grid.imag @ basic_values / vertical.STEP
        return summed([*terms, diagonal(-slope) @ log_surface_pressure])

    def _on_level(self, field: Field, positions: Positions, levels: Array) -> Any:
        """The sparse matrix that interpolates to each position on the level with a given index."""
        return interpolation(field, {**positions, "sigma": self._sigma[levels]}, len(levels))

    def _basic_state(self, time: float) -> Array:
        """The basic state at a time, as a block of one."""
        self.expect([time])
        return self._basic_states[time][None]

    def _log_sigma(self, positions: Positions, time: float) -> Array:
        """The x of each position, in the basic state at a time."""
        log_surface_pressure = self._log_surface_pressure(positions)(self._basic_state(time))[0]
        return np.log(100 * positions["level"]) - log_surface_pressure

    def _log_surface_pressure(self, positions: Positions) -> Operator:
        """The map from a state to ln pₛ under each position, which is the same at any time."""
        return super().operator("log_surface_pressure", positions, time=0.0)


def _isobaric_vorticity(space: Space, basic: Array) -> tuple[Array, Operator]:
    """The vorticity along pressure surfaces: its values in a basic state, and its linear change.

    Both are on the sigma levels. The model's own vorticity ζ is taken along sigma surfaces, which
    slope with the ground. Along pressure surfaces it is

        ζ - ∂v/∂ln p ∂(ln pₛ)/∂x + ∂u/∂ln p ∂(ln pₛ)/∂y.
    """
    u, v, vorticity = (space.fields[name].operator for name in ("u", "v", "vorticity"))
    derivative = space.column.log_derivative

    def across_levels(weights: Array, block: Array) -> Array:
        return weights @ block.reshape(len(block), len(weights), -1)

    by_log_pressure = Operator(
        u.outputs,
        u.outputs,
        partial(across_levels, derivative),
        partial(across_levels, derivative.T),
    )
    to_slope = _slope_as_wind(space)
    products = [(-1, by_log_pressure @ v, u @ to_slope), (1, by_log_pressure @ u, v @ to_slope)]

    values, terms = vorticity(basic)[0], [vorticity]
    for sign, shear, slope in products:
        basic_shear, basic_slope = shear(basic)[0], slope(basic)[0]
        values = values + sign * basic_shear * basic_slope
        terms += [diagonal(sign * basic_slope) @ shear, diagonal(sign * basic_shear) @ slope]
    return values, summed(terms)


def _slope_as_wind(space: Space) -> Operator:
    """The map to a state whose wind in every layer is the gradient of ln pₛ.

    The gradient of a scalar is the divergent wind that has the scalar for its potential.
    """
    rows, units = space.column.rows, space.column.units
    between_rows = np.zeros((len(units), len(units)))
    between_rows[rows.divergent, rows.surface] = units[rows.surface] / units[rows.divergent, None]
    wavenumber = scipy.sparse.diags_array(space.equations.wavenumber)
    between_spectra: Any = scipy.sparse.kron(between_rows, wavenumber, "csr")
    kept = space.equations.kept.ravel()  # states are spectra without their padding
    return matrix(between_spectra[kept][:, kept])
