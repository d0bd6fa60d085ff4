"""The dissipation of the primitive equations: horizontal diffusion, and the boundary layer.

Both are linear, with coefficients that do not depend on the flow. So the nonlinear and the
tangent-linear model use the same code, and each process is integrated exactly over a step.

A block is (vector, row, entry). A **row** is the spectrum of one variable in one layer, and an
**entry** is one number of a spectrum. The private methods read a `block`, and add its change to a
`result`. For a time step the two are the same array. `length` is the time step in seconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.grid import aligned
from xsv.models.primitive import boundary_layer
from xsv.models.primitive.column import SURFACE_TEMPERATURE
from xsv.models.primitive.space import Space
from xsv.models.quantities import GAS_CONSTANT

_LAND_SHARE = 0.29
"""The land's share of the earth's surface. Without a land mask, every point has this share."""


@dataclass(frozen=True, eq=False)
class Dissipation:
    """The diffusion and the boundary layer of one model."""

    space: Space

    diffusion_rate: float
    """The rate of decay at the truncation, in s-1."""

    ground: Array | None
    """The spectrum of the surface geopotential."""

    has_boundary_layer: bool

    land: Array | None
    """The land fraction, as (lat, lon)."""

    def apply(self, block: Array, length: float) -> None:
        """Take a time step of a block in place."""
        self._diffuse(block, block, length, adjoint=False)
        self._mix(block, block, length, adjoint=False)

    def apply_adjoint(self, block: Array, length: float) -> None:
        """The transpose of `apply`."""
        self._mix(block, block, length, adjoint=True)
        self._diffuse(block, block, length, adjoint=True)

    def add_tendency(self, block: Array, tendencies: Array, *, adjoint: bool) -> None:
        """Add a block's rate of change to `tendencies`, or with `adjoint` the transposed map's."""
        self._diffuse(block, tendencies, length=None, adjoint=adjoint)
        self._mix(block, tendencies, length=None, adjoint=adjoint)

    def _diffuse(self, block: Array, result: Array, length: float | None, *, adjoint: bool) -> None:
        """Add the change by ∇⁴ in a time step, or with no `length` the tendency."""
        # By entry: the change over the value.
        if length is None:
            factors = -self._decay_rates
        else:
            factors = np.expm1(-length * self._decay_rates)

        if self.ground is None:
            self._damp(block, result, factors)
            return

        # Over a mountain a sigma level is cold for its height alone, and that cold must not be
        # smoothed away. So what diffuses is the temperature as it would be on a pressure level,
        #     T + (∂T̄/∂ln σ) Φₛ/RTₛ,
        # where T̄ is the global mean, which is entry 0. The correction is taken before the damping,
        # since the damping may overwrite the block.
        rows = self.space.column.rows.temperature
        relief = factors * self.ground / (GAS_CONSTANT * SURFACE_TEMPERATURE)  # by entry
        if adjoint:
            correction = block[:, rows] @ relief @ self._lapse_rate  # (vector, layer)
            self._damp(block, result, factors)
            result[:, rows, 0] += correction
        else:
            correction = (self._lapse_rate @ block[:, rows, :1]) * relief  # (vector, layer, entry)
            self._damp(block, result, factors)
            result[:, rows] += correction

    def _damp(self, block: Array, result: Array, factors: Array) -> None:
        """Add `factors` times every row but that of ln pₛ, which does not diffuse."""
        rows = self.space.column.rows
        winds_and_temperature = slice(0, rows.temperature.stop)
        for damped in (winds_and_temperature, rows.humidity):
            if result is block:  # this needs no temporary array
                result[:, damped] *= 1 + factors
            else:
                result[:, damped] += factors * block[:, damped]

    @cached_property
    def _decay_rates(self) -> Array:
        """The rate at which ∇⁴ damps each entry."""
        wavenumber = self.space.equations.wavenumber
        return self.diffusion_rate * (wavenumber / wavenumber.max()) ** 4

    @cached_property
    def _lapse_rate(self) -> Array:
        """∂/∂ln σ, as the matrix (layer, layer) for temperatures in the units of a state."""
        column = self.space.column
        units = column.units[column.rows.temperature]
        return column.log_derivative * units / units[:, None]

    def _mix(self, block: Array, result: Array, length: float | None, *, adjoint: bool) -> None:
        """Add the change by the boundary layer in a time step, or with no `length` the tendency."""
        if not self.has_boundary_layer:
            return
        column = self.space.column
        if column.is_moist:
            mixing = boundary_layer.humidity_change(column, length)
            if adjoint:
                mixing = mixing.T
            lowest_rows = slice(-len(mixing), None)  # a moist state ends with the humidity
            result[:, lowest_rows] += mixing @ block[:, lowest_rows]

        # The change is that over the sea, plus the land fraction times what land adds to it.
        over_sea = boundary_layer.dry_changes(boundary_layer.SEA, column, length)
        added_by_land = boundary_layer.dry_changes(boundary_layer.LAND, column, length) - over_sea
        if adjoint:
            # Multiplying by the land fraction is symmetric, and commutes with these matrices. So
            # the matrices are all that has to be transposed.
            over_sea, added_by_land = over_sea.mT, added_by_land.mT

        rows = self._mixed_rows
        mixed = block[:, rows]  # (vector, variable, mixed layer, entry)
        if self.land is None:
            result[:, rows] += (over_sea + _LAND_SHARE * added_by_land) @ mixed
        else:
            result[:, rows] += over_sea @ mixed + self._times_land_fraction(added_by_land @ mixed)

    @cached_property
    def _mixed_rows(self) -> Array:
        """The rows that `boundary_layer.dry_changes` acts on, as (variable, mixed layer)."""
        column = self.space.column
        count = boundary_layer.mixed_layer_count(column)
        variables = (column.rows.rotational, column.rows.divergent, column.rows.temperature)
        return np.array([np.arange(rows.stop - count, rows.stop) for rows in variables])

    def _times_land_fraction(self, spectra: Array) -> Array:
        """Spectra (vector, variable, mixed layer, entry), multiplied on the grid by the land."""
        from xsv.models.primitive.compiled.spectra import mask

        grid, coefficients = self.space.grid, self.space.equations.coefficients
        # The compiled code works in place, on layers that each have their three variables together.
        by_layer = np.ascontiguousarray(spectra.swapaxes(1, 2))
        layers = by_layer.reshape(-1, *by_layer.shape[2:])
        scratch_spectra = aligned(8, spectra.shape[-1])
        scratch_grids = aligned(3, grid.folded_size)
        mask(grid.plan, coefficients, self._land_weights, layers, scratch_spectra, scratch_grids)
        return by_layer.swapaxes(1, 2)

    @cached_property
    def _land_weights(self) -> Array:
        """Two folded grids of the land fraction times the area: for winds, and for temperature.

        A folded grid has its points in the order that the compiled transform uses.
        """
        grid = self.space.grid
        land_area = self.land * grid.weights
        # A wind is multiplied by cos φ on its way to the grid, and again on its way back.
        for_winds = land_area / np.cos(grid.lat)[:, None] ** 2
        return np.array([grid.folded(for_winds), grid.folded(land_area)])
