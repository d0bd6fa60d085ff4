"""The moist physics as a part of a time step: surface fluxes, convection and condensation.

`compiled/water.py` has the formulas, `wiring.py` joins them into a program for a column, and
`compiled/columns.py` runs that program in every column. This module owns the arrays for that.

A **team** is the threads that take a step together, and each thread is a **member**. The **basic**
grids hold the whole state, and the **active** grids a perturbation, a gradient or the changes.
`compiled/layout.py` explains these, and the rows and entries of a state.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import LANES, NONLINEAR, TANGENT, Team
from xsv.models.harmonics.grid import aligned
from xsv.models.harmonics.teams import ALONE
from xsv.models.primitive import wiring
from xsv.models.primitive.compiled.layout import ACTIVE, BASIC, SEA
from xsv.models.primitive.equations import Equations
from xsv.models.primitive.imex_step import GRID_PADDING


@dataclass(frozen=True, eq=False)
class Sea:
    """The temperature of the sea in K, and the share of each cell that it covers, as (lat, lon)."""

    temperature: Array
    share: Array


class MoistPhysics:
    """Takes steps of the moist physics. With no `sea` there are no surface fluxes."""

    def __init__(self, equations: Equations, sea: Sea | None) -> None:
        self._equations = equations
        self._team = ALONE
        self._make_scratch_space()

        # The grids are (BASIC or ACTIVE, field, point), and a team shares them.
        grid = equations.grid
        field_count = wiring.field_count(equations.column)
        self._grids = aligned(2, field_count, grid.folded_size + GRID_PADDING)

        # The last fields never change, and so are written once.
        if sea is None:
            sea = Sea(temperature=np.zeros(grid.shape), share=np.zeros(grid.shape))
        secant_squared = np.cos(grid.lat)[:, None] ** -2
        fixed_fields = (sea.temperature, sea.share, secant_squared, grid.weights)
        for folded, field in zip(self._grids[BASIC, -SEA:], fixed_fields, strict=True):
            folded[: grid.folded_size] = grid.folded(np.broadcast_to(field, grid.shape))

    def _make_scratch_space(self) -> None:
        """Make the arrays that each member of a team needs for itself."""
        # A program has the same number of values for any length of step. The compiled code takes
        # `LANES` columns at a time, so the values and their changes are (value, lane), flattened.
        value_count = len(wiring.program(self._equations.column, length=1.0).constants)
        self._values = aligned(value_count * LANES)
        self._changes = aligned(value_count * LANES)
        self._spectra = aligned(8, self._equations.kept.shape[1])  # as `Room.work`

    def for_member(self, team: Team) -> MoistPhysics:
        """The physics of one thread of a team. All must take the same steps of the same arrays."""
        physics = copy(self)
        physics._team = team
        if team.member > 0:
            physics._make_scratch_space()
        return physics

    def step(self, mode: int, block: Array, length: float, basic: Array) -> None:
        """Step a block (vector, row, entry) in place.

        `basic` is the whole state before the step, as (row, entry). A nonlinear step writes it,
        and a linear step reads it.
        """
        from xsv.models.primitive.compiled.columns import adjust

        equations, team = self._equations, self._team
        plan, coefficients = equations.grid.plan, equations.coefficients
        program = wiring.program(equations.column, length)
        self._values.reshape(-1, LANES)[:] = program.constants[:, None]
        room = (self._grids, self._values, self._changes, self._spectra)
        for state in block:
            if mode == NONLINEAR and team.member == 0:  # the members share `basic`
                basic[:] = state
            adjust(plan, coefficients, program, mode, basic, state, room, team)

    def rain(self, basic: Array, change: Array | None = None) -> Array:
        """The share of each column's mass that falls as rain in a second, as (lat, lon).

        Given a `change` of the state `basic`, the result is the linear change of that rain.
        """
        one_second = 1.0
        if change is None:
            self.step(NONLINEAR, basic[None].copy(), one_second, basic.copy())
        else:
            self.step(TANGENT, change[None].copy(), one_second, basic.copy())
        # A step leaves the rain in the last of the active grids.
        return self._equations.grid.unfolded(self._grids[ACTIVE, -1])
