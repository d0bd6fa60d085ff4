"""One step of the semi-implicit Runge-Kutta scheme of Whitaker and Kar (2013), and its transpose.

The scheme has three stages and needs no earlier time level, so a forecast can stop and go on at
any step. With F the whole tendency and L that of gravity waves, stage i solves

    y(i) = y(0) + Δt Σ EXPLICIT(i, j) (F - L) y(j) + Δt Σ IMPLICIT(i, j) L y(j).

L is never applied: for any z, (I - γL)⁻¹(r + γLz) = (I - γL)⁻¹(r + z) - z.
"""

from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, LANES, Team
from xsv.models.harmonics.grid import aligned
from xsv.models.harmonics.single import in_single
from xsv.models.harmonics.teams import ALONE
from xsv.models.primitive.column import LIGHTNESS
from xsv.models.primitive.compiled.layout import CARRIED, RUN, SLOTS, Room, Tableau
from xsv.models.primitive.equations import Equations

_EXPLICIT = np.array([[1 / 3, 0, 0], [1 / 6, 1 / 2, 0], [1 / 2, -1 / 2, 1]])
_IMPLICIT = np.array([[1 / 6, 0, 0], [1 / 3, 0, 0], [3 / 8, 0, 3 / 8]])
_DIAGONAL = np.array([1 / 6, 1 / 3, 1 / 4])


@lru_cache(maxsize=8)
def _tableau(length: float | None, bands: int, single: bool) -> Tableau:
    """A stage's r + z, and its result, from y(0), F(0), y(1), F(1), y(2), F(2) and the solution."""
    z, start = (_IMPLICIT - _EXPLICIT) / _DIAGONAL[:, None], np.eye(3)[[0, 0, 0]]
    pairs = (start + z, (length or 0) * _EXPLICIT), (-z, np.zeros((3, 3)))
    before, after = (np.stack(pair, axis=-1).reshape(3, 6) for pair in pairs)
    # The transpose of those sums. The gradient for a y also keeps what its tendency gave it.
    uses = np.column_stack([np.zeros(6), *np.stack([before, after], axis=1).reshape(6, 6)])
    uses[[0, 2, 4], [0, 2, 4]] += 1
    implicit = np.zeros(0) if length is None else length * _DIAGONAL
    after = np.column_stack([after, np.ones(3)])
    tableau = Tableau(implicit, before, after, uses, np.ones(bands + 1))
    return in_single(tableau) if single else tableau


def _scratch(equations: Equations, dtype: Any) -> list[Array]:
    rows, entries = equations.kept.shape
    # Grids a power of two apart would all compete for the same lines of the cache.
    grids = 2, CARRIED + 1, SLOTS, equations.grid.band_size + 5 * LANES
    return [aligned(*shape, dtype=dtype) for shape in (grids, (8, entries), (rows, RUN))]


class Stepper:
    """Room for steps. `ground` is the spectrum of the surface geopotential."""

    def __init__(self, equations: Equations, ground: Array | None, *, single: bool = False) -> None:
        self._problem = equations.single_problem if single else equations.problem
        self._team, shape, tables = ALONE, equations.kept.shape, self._problem.tables
        states, parts = (aligned(n, *shape, dtype=tables.dtype) for n in (8, len(tables) + 1))
        self._room = Room(states, parts, *_scratch(equations, tables.dtype))
        self._rounded = aligned(1, *shape, dtype=tables.dtype) if single else None
        self._equations, units = equations, equations.column.units
        self._lightness = LIGHTNESS * units[-1] / units[equations.temperature][-1]
        if ground is not None:
            units = units[equations.divergent, None]
            self._room.parts[-1, equations.divergent] = -equations.wavenumber * ground / units

    def of(self, team: Team) -> "Stepper":
        """The stepper of one member of a team. All must take the same steps of the same arrays."""
        own = copy(self)
        own._team = team
        if team.member:
            own._room = Room(*self._room[:2], *_scratch(self._equations, self._room.states.dtype))
        return own

    def step(
        self,
        mode: int,
        block: Array,
        length: float | None,
        basic: Array,
        forcing: Array | None = None,
    ) -> None:
        """Step a block (vector, row, spectrum) in place, or with no length make it its tendency.

        `basic` has the three stages of the whole state, which a nonlinear step writes. In moist
        air the equations are the dry ones for the virtual temperature, which the stages have, and
        so must the `forcing`.
        """
        from xsv.models.primitive.compiled.steps import step

        tableau = _tableau(length, len(self._problem.tables), self._rounded is not None)
        converts = self._rounded is not None and not self._team.member
        self.make_virtual(block, adjoint=mode == ADJOINT)
        for row in range(len(block)):
            state = block[row : row + 1] if self._rounded is None else self._rounded
            given = state[:0] if forcing is None else forcing[row : row + 1]
            if converts:
                state[0] = block[row]
            step(self._problem, self._room, tableau, mode, state, basic, given, self._team)
            if converts:
                block[row] = state[0]
        self.make_virtual(block, adjoint=mode == ADJOINT, sign=-1)

    def make_virtual(self, block: Array, *, adjoint: bool = False, sign: int = 1) -> None:
        """Change states, or gradients, to those for the virtual temperature or back."""
        if not (e := self._equations).column.is_moist or self._team.member:
            return
        if adjoint:
            block[:, e.humidity] -= sign * self._lightness * block[:, e.temperature]
        else:
            block[:, e.temperature] += sign * self._lightness * block[:, e.humidity]
