"""How the quasi-geostrophic model's arrays lie in memory. This module needs no numba.

`harmonics/compiled/layout.py` explains spectra and their entries, folded grids, bands and teams.

A **state** is the potential vorticity q, as (level, entry). It leaves out the planetary and the
orographic vorticity, which never change. A **block** is several states, as (vector, level, entry).

The linear models need to know only four grids of the basic state: the eastward and the northward
derivatives of ψ and of q. These are the **gradients**. A nonlinear run writes them, as

    (time step, Runge-Kutta stage, band, level, one of the four below, point of a folded grid),

so that a thread finds all that it needs for one band in one stretch of memory.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array

# The four gradients. Here q includes the planetary and the orographic vorticity.
PSI_EAST = 0
PSI_NORTH = 1
Q_EAST = 2
Q_NORTH = 3

# The states in `Room.spectra`.
PSI = 0  # the streamfunction, or in the adjoint the gradient with respect to it
SPARE = 1  # for any intermediate result within a tendency
STAGE = 2  # the state at which a Runge-Kutta stage takes the tendency
STAGE_TENDENCY = 3  # that tendency
NEXT_STATE = 4  # the sum that becomes the state after the step

# The grids in `Room.grids`.
FIELD = 0  # one derivative of a perturbation
ADVECTION = 1  # -J(ψ, q)


class Physics(NamedTuple):
    """The coefficients of ∂q/∂t = -J(ψ, q + ambient) + damping_q q + damping_psi ψ + forcing.

    All but the first are (level, entry).
    """

    inversion: Array
    """(level of ψ, level of q, entry): for each entry, the matrix that gives ψ from q."""

    damping_q: Array
    damping_psi: Array

    ambient: Array
    """The planetary and the orographic vorticity."""

    forcing: Array


class Room(NamedTuple):
    """The work arrays of one thread. All threads of a team share `tables` and `parts`."""

    tables: Array
    """(band, kind, chunk, harmonic, lane): the `Plan.tables` of each band."""

    parts: Array
    """(turn, band, level, entry): what each band adds to a tendency.

    Successive tendencies take turns 0 and 1, so that a member may begin the next tendency while
    another member is still adding up the last.
    """

    spectra: Array
    """(5, level, entry): the states from `PSI` to `NEXT_STATE`."""

    grids: Array
    """(2, point): the grids `FIELD` and `ADVECTION`, for one band and one level."""
