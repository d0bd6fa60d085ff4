"""The quasi-geostrophic equations: their coefficients, and the calls that integrate them.

After Marshall and Molteni (1993), the potential vorticity on each level obeys

    ∂q/∂t = -J(ψ, q + ambient) - damping + forcing,      q = ∇²ψ + stretching.

The ambient part is the potential vorticity of the earth's rotation and of the orography, and never
changes. A block of q or of ψ is (vector, level, entry), where the entries are those of a spectrum.

`compiled/dynamics.py` does the arithmetic, and `compiled/layout.py` describes its arrays. The
compiled functions are imported only when they are called, because numba is slow to load.

The **gradients** of a basic state are the eastward and the northward derivatives of its ψ and q on
the grid, which are all that the linear models need of it. A **team** is the threads that share one
run. Each **member** makes the part of the tendency that comes from some **bands** of latitudes, and
a `Room` is its work arrays.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsv._threads import by_slices
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import NONLINEAR, WEIGHTED, Plan, Team
from xsv.models.harmonics.grid import Grid, aligned
from xsv.models.harmonics.single import in_single
from xsv.models.harmonics.teams import ALONE, as_team
from xsv.models.quantities import ROTATION
from xsv.models.sphere.column import Column
from xsv.models.sphere.compiled.layout import Physics, Room

_OROGRAPHIC_SCALE = 9e3
"""In m: the H in the lowest layer's ambient potential vorticity, f (1 + h/H)."""

_DAY = 86400


@dataclass(frozen=True)
class Damping:
    """The rates of decay, in s-1."""

    thermal: float = 1 / (25 * _DAY)
    """Of the stretching terms, which stand for the temperature."""

    ekman: float = 1 / (3 * _DAY)
    """Of the lowest layer's vorticity."""

    diffusion: float = 1 / (2 * _DAY)
    """Of q at the truncation. The diffusion is ∇⁸, so longer waves decay far more slowly."""


class Equations:
    """The equations for one grid, column and damping. `orography` is (lat, lon), in m."""

    def __init__(
        self, grid: Grid, column: Column, damping: Damping, orography: Array | None
    ) -> None:
        self.grid = grid
        self.column = column
        level_count = len(column.levels)

        # The stretching terms are q - ∇²ψ, so all the damping is a multiple of q plus one of ψ:
        #     -thermal (q - ∇²ψ) - diffusion q - drag ∇²ψ
        diffusion = damping.diffusion * (grid.laplacian / grid.laplacian.min()) ** 4  # by entry
        drag = np.zeros((level_count, 1))
        drag[-1] = damping.ekman * column.surface_gain
        self._fastest_decay = damping.thermal + damping.diffusion + float(drag.max())

        self.physics = Physics(
            inversion=_inversion(grid, column),
            damping_q=-np.tile(damping.thermal + diffusion, (level_count, 1)),
            damping_psi=(damping.thermal - drag) * grid.laplacian,
            ambient=_ambient_vorticity(grid, column, orography),
            forcing=np.zeros((level_count, len(grid.used))),
        )

    def holding(self, q: Array) -> Equations:
        """The same equations with the forcing that keeps `q`, a block of one state, still."""
        tendency = self.tendency(NONLINEAR, self.room_for_gradients(), q)[0]
        return self.with_forcing(-tendency)

    def with_forcing(self, tendency: Array) -> Equations:
        """The same equations with a constant tendency (level, entry) added to their forcing."""
        forced = copy.copy(self)
        forced.physics = self.physics._replace(forcing=self.physics.forcing + tendency)
        return forced

    def potential_vorticity(self, psi: Array, *, adjoint: bool = False) -> Array:
        """The block q of a block ψ, or the transpose of that map."""
        stretching = self.column.stretching
        if adjoint:
            stretching = stretching.T
        return self.grid.laplacian * psi + stretching @ psi

    def invert(self, q: Array, *, adjoint: bool = False) -> Array:
        """The block ψ of a block q, or the transpose of that map."""
        # Here v is the vector, i and j are levels, and e is the entry.
        if adjoint:
            return np.einsum("jie,vje->vie", self.physics.inversion, q)
        return np.einsum("ije,vje->vie", self.physics.inversion, q)

    def frequency(self, east: Array, north: Array) -> float:
        """A bound on the frequencies in a flow, from the two components of its ∇ψ on the grid."""
        strongest_wind = np.sqrt((east**2 + north**2).max())
        largest_wavenumber = np.sqrt(-self.grid.laplacian.min())
        # To advection add the fastest Rossby wave, whose frequency is Ω, and the damping.
        return float(strongest_wind * largest_wavenumber) + ROTATION + self._fastest_decay

    def room_for_gradients(self, steps: int = 1, stages: int = 1) -> Array:
        """Zeros for the gradients of a basic state: (step, stage, band, level, gradient, point)."""
        band_count, level_count = len(self.grid.banded), len(self.column.levels)
        return aligned(steps, stages, band_count, level_count, 4, self.grid.band_size)

    def tendency(self, mode: int, gradients: Array, block: Array) -> Array:
        """∂q/∂t of a block. The nonlinear mode writes the `gradients`, and the others read them."""
        from xsv.models.sphere.compiled.dynamics import tendency

        room = self._member_room(self.grid.banded, self._room_for_parts(float))
        turn = 0  # turns matter only to a team of several threads
        changes = np.empty(block.shape)
        for q, change in zip(np.ascontiguousarray(block), changes, strict=True):
            tendency(
                self.grid.plan, self.physics, mode, gradients[0, 0], q, change, room, turn, ALONE
            )
        return changes

    def integrate(
        self,
        mode: int,
        lengths: Sequence[float],
        gradients: Array,
        block: Array,
        forcing: Array | None = None,
    ) -> None:
        """Take time steps of a block in place, in the precision that the `gradients` have.

        The cores share out the vectors of a linear run. Where a share has several cores, they work
        as a team, in which each member takes some bands of latitudes.
        """
        from xsv.models.sphere.compiled.dynamics import integrate

        steps = np.array(lengths, float)
        if forcing is None:  # the compiled code takes an empty block for no forcing
            forcing = block[:0]
        if gradients.dtype == float:
            plan, physics, tables = self.grid.plan, self.physics, self.grid.banded
        else:
            plan, physics, tables = self._in_single

        def integrate_share(share: slice) -> None:
            parts = self._room_for_parts(tables.dtype)
            # Every member steps a copy of its own, and member 0 has the real arrays. The others
            # copy from these two, since member 0 may have begun by the time that they start.
            initial_q, initial_forcing = block[share].copy(), forcing[share].copy()

            def work(team: Team) -> None:
                if team.member == 0:
                    q, q_forcing = block[share], forcing[share]
                else:
                    q, q_forcing = initial_q.copy(), initial_forcing.copy()
                room = self._member_room(tables, parts)
                integrate(plan, physics, mode, steps, gradients, q, q_forcing, room, team)

            as_team(work, len(self.grid.banded))

        if mode == NONLINEAR:
            integrate_share(slice(None))
        else:
            by_slices(integrate_share, len(block))

    @cached_property
    def _in_single(self) -> tuple[Plan, Physics, Array]:
        """The grid's plan, the physics and the grid's tables, in single precision.

        A copy from `with_forcing` may inherit these, with the forcing of its original. That does no
        harm, since only the linear models use them, and those ignore `Physics.forcing`.
        """
        return in_single(self.grid.plan), in_single(self.physics), in_single(self.grid.banded)

    def _room_for_parts(self, dtype: Any) -> Array:
        """Zeros for `Room.parts`, which a team shares: (turn, band, level, entry)."""
        return aligned(2, len(self.grid.banded), *self.physics.ambient.shape, dtype=dtype)

    def _member_room(self, tables: Array, parts: Array) -> Room:
        """The team's two arrays, with new scratch space for one member."""
        return Room(
            tables=tables,
            parts=parts,
            spectra=aligned(5, *self.physics.ambient.shape, dtype=parts.dtype),
            grids=aligned(2, self.grid.band_size, dtype=parts.dtype),
        )


def _inversion(grid: Grid, column: Column) -> Array:
    """The matrices that give ψ from q, as (level of ψ, level of q, entry)."""
    # In a vertical mode the stretching is a number λ, so that ψ = q / (λ + ∇²). The entries that a
    # state does not use get zero, and must not divide by zero on the way.
    eigenvalues, into_modes, out_of_modes = column.modes
    divisors = np.where(grid.used, eigenvalues[:, None] + grid.laplacian, 1)  # (mode, entry)
    return np.einsum("im,me,mj->ije", out_of_modes, grid.used / divisors, into_modes, order="C")


def _ambient_vorticity(grid: Grid, column: Column, orography: Array | None) -> Array:
    """The spectra (level, entry) of f, and in the lowest layer of f (1 + h/H)."""
    coriolis = 2 * ROTATION * np.sin(grid.lat)[:, None]
    factors = np.ones((len(column.levels), *grid.shape))
    if orography is not None:
        factors[-1] += column.surface_gain * orography / _OROGRAPHIC_SCALE
    return grid.synthesis_adjoint(coriolis * factors, WEIGHTED)
