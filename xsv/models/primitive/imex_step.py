"""One step of the semi-implicit Runge-Kutta scheme of Whitaker and Kar (2013), and its transpose.

The scheme is implicit for gravity waves and explicit for all else (IMEX). It has three stages and
needs no earlier time level, so a forecast can stop and go on at any step. Let F be the whole
tendency, and L the linear tendency of gravity waves. From the state y(0), stage i = 0, 1, 2 solves

    y(i + 1) = y(0) + Δt Σ [EXPLICIT(i, j) (F - L) + IMPLICIT(i, j) L] y(j) + γ L y(i + 1),

where the sum is over j ≤ i and γ = Δt DIAGONAL(i). The result is y(3).

L itself is never applied. Gather the known terms as r + γLz, with

    r = y(0) + Δt Σ EXPLICIT(i, j) F y(j),    z = Σ (IMPLICIT - EXPLICIT)(i, j) y(j) / DIAGONAL(i).

Then y(i + 1) = (I - γL)⁻¹(r + γLz) = (I - γL)⁻¹(r + z) - z. So a stage is a weighted sum, a solve,
and another weighted sum. This module makes the weights, and `compiled/steps.py` takes the step.

A **row** is the spectrum of one variable in one layer, and an **entry** is one number of a
spectrum. A **team** is the threads that take a step together. Each **member** makes the part of the
tendency that comes from some **bands** of latitudes. `compiled/layout.py` describes the `Room`,
which is a member's work arrays, and the `Tableau`, which is the weights.
"""

from __future__ import annotations

from copy import copy
from functools import lru_cache

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import ADJOINT, LANES, Team
from xsv.models.harmonics.grid import aligned
from xsv.models.harmonics.single import in_single
from xsv.models.harmonics.teams import ALONE
from xsv.models.primitive.column import LIGHTNESS
from xsv.models.primitive.compiled.layout import CARRIED, RUN, SLOTS, Room, Tableau
from xsv.models.primitive.equations import Equations

STAGES = 3

_EXPLICIT = np.array([[1 / 3, 0, 0], [1 / 6, 1 / 2, 0], [1 / 2, -1 / 2, 1]])
_IMPLICIT = np.array([[1 / 6, 0, 0], [1 / 3, 0, 0], [3 / 8, 0, 3 / 8]])
_DIAGONAL = np.array([1 / 6, 1 / 3, 1 / 4])

GRID_PADDING = 5 * LANES
"""Added to each grid's length. Grids a power of two apart would compete for lines of the cache."""


class Stepper:
    """Takes time steps of the dynamics, and owns the arrays that the steps work in.

    A block is (vector, row, entry). `ground` is the spectrum of the surface geopotential. With
    `single`, each step is taken in single precision, though the block stays in double.

    In moist air the equations are the dry ones with the virtual temperature in place of the
    temperature. A step converts its block to the virtual temperature, and back at the end.
    """

    def __init__(self, equations: Equations, ground: Array | None, *, single: bool = False) -> None:
        self._equations = equations
        self._problem = equations.single_problem if single else equations.problem
        self._team = ALONE
        rows, units = equations.column.rows, equations.column.units

        shape, dtype = equations.kept.shape, self._problem.tables.dtype
        band_count = len(self._problem.tables)
        states = aligned(8, *shape, dtype=dtype)
        parts = aligned(band_count + 1, *shape, dtype=dtype)
        if ground is not None:
            # The last part of every tendency is -∇Φₛ, by which the orography drives divergence.
            parts[-1, rows.divergent] = -equations.wavenumber * ground / units[rows.divergent, None]
        self._room = self._member_room(states, parts)

        # Where a state is rounded to single precision, as a block of one.
        self._rounded = aligned(1, *shape, dtype=dtype) if single else None

    def for_member(self, team: Team) -> Stepper:
        """The stepper of one thread of a team. All must take the same steps of the same arrays."""
        stepper = copy(self)
        stepper._team = team
        if team.member > 0:
            stepper._room = self._member_room(self._room.states, self._room.parts)
        return stepper

    def _member_room(self, states: Array, parts: Array) -> Room:
        """The two arrays that a team shares, with new scratch space for one member."""
        row_count, entry_count = self._equations.kept.shape
        slab_count = CARRIED + 1
        grid_size = self._equations.grid.band_size + GRID_PADDING
        return Room(
            states=states,
            parts=parts,
            grids=aligned(2, slab_count, SLOTS, grid_size, dtype=states.dtype),
            work=aligned(8, entry_count, dtype=states.dtype),
            runs=aligned(row_count, RUN, dtype=states.dtype),
        )

    def step(
        self,
        mode: int,
        block: Array,
        length: float | None,
        basic: Array,
        forcing: Array | None = None,
    ) -> None:
        """Step a block in place. If `length` is None, replace the block by its tendency.

        `basic` is the whole state at each stage, as (stage, row, entry). A nonlinear step writes
        it, and a linear step reads it. `forcing` has a tendency for each vector of the block. Both
        arrays hold the virtual temperature.
        """
        from xsv.models.primitive.compiled.steps import step

        problem, room, team, rounded = self._problem, self._room, self._team, self._rounded
        tableau = _tableau(length, len(problem.tables), single=rounded is not None)

        self.make_virtual(block, adjoint=mode == ADJOINT)
        for index in range(len(block)):
            vector = slice(index, index + 1)
            # The compiled step takes an empty block for no forcing.
            state = block[vector] if rounded is None else rounded
            state_forcing = state[:0] if forcing is None else forcing[vector]

            # The members share the rounded state, so only the first copies to it and from it.
            must_copy = rounded is not None and team.member == 0
            if must_copy:
                state[0] = block[index]
            step(problem, room, tableau, mode, state, basic, state_forcing, team)
            if must_copy:
                block[index] = state[0]
        self.undo_virtual(block, adjoint=mode == ADJOINT)

    def make_virtual(self, block: Array, *, adjoint: bool = False) -> None:
        """Convert states to the virtual temperature in place, or with `adjoint` their gradients."""
        self._add_lightness(block, sign=1, adjoint=adjoint)

    def undo_virtual(self, block: Array, *, adjoint: bool = False) -> None:
        """The inverse of `make_virtual`."""
        self._add_lightness(block, sign=-1, adjoint=adjoint)

    def _add_lightness(self, block: Array, *, sign: int, adjoint: bool) -> None:
        column = self._equations.column
        # The members of a team share the block, so only the first may change it.
        if not column.is_moist or self._team.member > 0:
            return
        rows, units = column.rows, column.units
        # Every layer has the same ratio between its units of humidity and of temperature.
        lightness = sign * (LIGHTNESS * units[rows.humidity][-1] / units[rows.temperature][-1])
        if adjoint:  # a gradient converts by the transpose of the inverse
            block[:, rows.humidity] -= lightness * block[:, rows.temperature]
        else:
            block[:, rows.temperature] += lightness * block[:, rows.humidity]


@lru_cache(maxsize=8)
def _tableau(length: float | None, band_count: int, *, single: bool) -> Tableau:
    """The weights of the sums in a step. With no `length`, the tableau asks for a tendency only.

    The sums are over seven arrays: y(0), F y(0), y(1), F y(1), y(2), F y(2), and the solution of
    the stage's implicit equation.
    """
    states, tendencies, solution = [0, 2, 4], [1, 3, 5], 6
    z = (_IMPLICIT - _EXPLICIT) / _DIAGONAL[:, None]  # (stage, j)

    # Before the solve: r + z.
    before = np.zeros((STAGES, 6))
    before[:, states] = z
    before[:, 0] += 1
    if length is None:
        implicit = np.zeros(0)
    else:
        before[:, tendencies] = length * _EXPLICIT
        implicit = length * _DIAGONAL  # γ

    # After the solve: the solution less z.
    after = np.zeros((STAGES, 7))
    after[:, states] = -z
    after[:, solution] = 1

    # The adjoint gathers the gradient for each array from all the sums that used the array. It
    # keeps the gradient for stage i's first sum in place 2i + 1, and for the second in 2i + 2.
    uses = np.zeros((6, 7))
    uses[:, 1::2] = before.T
    uses[:, 2::2] = after[:, :solution].T
    uses[states, states] += 1  # the gradient for y(j) also keeps what came through F y(j)

    tableau = Tableau(implicit, before, after, uses, ones=np.ones(band_count + 1))
    return in_single(tableau) if single else tableau
