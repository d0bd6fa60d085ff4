"""What the compiled code and its callers agree on. It loads without numba.

A state is (row, spectrum): the rotational wind of each layer, the divergent wind, the temperature,
π = ln pₛ and, if it is moist, the humidity; each in its unit of energy. A wind's two spectra are
those of ψ and χ times the total wavenumber k, so that their squares sum to the mean square of the
wind.

A tendency works on one band of latitudes at a time, and goes down through the layers. It holds
only two of them on the grid, so that everything stays in the cache. Its grids are
(slab, slot, point), and their winds are times cos φ.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import LANES, Plan

WHOLE, CARRIED = 2, 3
"""Slabs 0 and 1 take the layers in turn. These hold the whole column, and what passes down it."""

U, V, TEMPERATURE, VORTICITY, DIVERGENCE = range(5)
"""The slots of a layer. The vorticity is absolute."""

FORCE_U, FORCE_V, HEATING, KINETIC, FLUX_U, FLUX_V = range(6)
"""The products that take their place."""

HUMIDITY, VAPOUR_U, VAPOUR_V = range(6, SLOTS := 9)
"""A moist layer's humidity, which its source replaces, and its flux."""

SLOPE_U, SLOPE_V, MEAN_U, MEAN_V, OUTFLOW = range(5)
"""The slots of `WHOLE`: ∇π, the mean wind, and the mean divergence, which becomes -∂π/∂t."""

MASS = 3
"""`CARRIED` has the outflow from the layers above here, and in a quantity's slot its sinking."""

RUN = 2 * LANES
"""The length of a spectrum is a multiple of this."""


class Coefficients(NamedTuple):
    """The equations' numbers.

    By spectral entry: `wavenumber`, which is zero beyond the truncation; `kept`, which is one up to
    it; and `turning`, the four bands that make wind components and those of their transpose. By
    row: `units`. By layer: `thickness`, the `foot` in sigma, and `alpha`.
    """

    wavenumber: Array
    kept: Array
    turning: Array
    units: Array
    thickness: Array
    foot: Array
    alpha: Array
    planetary: float
    gas_constant: float
    kappa: float
    is_moist: bool


class Band(NamedTuple):
    """Some latitudes: each one's share of the `area` and its `secant`, squared.

    A chunk of them has `points` numbers on the grid.
    """

    area: Array
    secant: Array
    points: int


class Waves(NamedTuple):
    """Gravity waves: the `speeds` of the vertical modes, and matrices into and out of those.

    `lifting` gives the potential of the temperatures, and `lowering` is its transpose.
    """

    speeds: Array
    wind_in: Array
    wind_out: Array
    mass_in: Array
    mass_out: Array
    lifting: Array
    lowering: Array


class Problem(NamedTuple):
    """All that a step reads. `tables`, `area` and `secant` have a row for each band."""

    plan: Plan
    tables: Array
    area: Array
    secant: Array
    coefficients: Coefficients
    waves: Waves


class Room(NamedTuple):
    """All that a step writes.

    `states` are its stages, and `parts` has each band's share of a tendency and last the push of
    the orography. `grids`, `work` and `runs` are scratch space.
    """

    states: Array
    parts: Array
    grids: Array
    work: Array
    runs: Array


class Tableau(NamedTuple):
    """A step's weights. By stage: the length of the `implicit` part, and the sums around it."""

    implicit: Array
    before: Array
    after: Array
    uses: Array
    ones: Array


class Program(NamedTuple):
    """The formulas of `water.py`, wired together for one column and one length of step.

    They work on numbered values, which start as `constants`. The first values come from the grids:
    each layer's temperature, each layer's humidity, π, the lowest wind, and the `SEA` fields. A row
    of `calls` is a formula's number and its wires. `results` has the numbers of the new
    temperatures and humidities, and of the rain.
    """

    calls: Array
    constants: Array
    results: Array


SEA = 4
"""How many fields never change: the sea's temperature and share, the secant, and the area."""
