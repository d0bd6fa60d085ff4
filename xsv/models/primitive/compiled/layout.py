"""How the arrays of the primitive equations lie in memory. This module needs no numba.

`harmonics/compiled/layout.py` explains spectra and their entries, folded grids, chunks, lanes,
bands and teams.

A **state** is (row, entry): each row is a spectrum. With L layers, counted from the top, it has

    rows 0 to L - 1         the rotational wind: k times the streamfunction ψ
    rows L to 2L - 1        the divergent wind: k times the velocity potential χ
    rows 2L to 3L - 1       the temperature
    row 3L                  π = ln pₛ
    rows 3L + 1 to 4L       the humidity, if the model is moist

where k = √(n(n + 1)) / a is the total wavenumber. The factor k makes the squares of a wind's two
spectra sum to the wind's mean square. Each row is divided by its `Coefficients.units`, so that the
squares of a whole state sum to its energy.

The **grids** of a tendency are (slab, slot, point), in SI units. A **slot** is the folded grid of
one quantity on one band of latitudes, and a **slab** is a set of slots. A tendency goes down
through the layers and holds only two of them at a time, so that its grids stay in the cache:

    slot   slabs 0 and 1: the even and the odd layers    slab COLUMN   slab CARRIED
           at first             and then the product
    0      U                    FORCE_U                  SLOPE_U       U
    1      V                    FORCE_V                  SLOPE_V       V
    2      TEMPERATURE          HEATING                  MEAN_U        TEMPERATURE
    3      VORTICITY            KINETIC                  MEAN_V        MASS
    4      DIVERGENCE           FLUX_U                   OUTFLOW
    5                           FLUX_V
    6      HUMIDITY             HUMIDITY (its source)                  HUMIDITY
    7                           VAPOUR_U
    8                           VAPOUR_V

The two components of a vector are in neighbouring slots. They are multiplied by cos φ, since a
component itself is not smooth at the poles, and so has no finite spectrum.

There are two such arrays. The **basic** grids hold a whole state. The **active** grids hold the
perturbation of a tangent-linear run, or the gradient of an adjoint run. The products are written
to the active grids in every mode.

The upper edge of a layer is called its **head**, and the lower edge its **foot**.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import LANES, Plan

# The two sets of grids.
BASIC = 0
ACTIVE = 1

# The slabs, after those of the two layers.
COLUMN = 2  # what belongs to the whole column
CARRIED = 3  # what each layer hands on to the layer below

# The slots of a layer.
U = 0
V = 1
TEMPERATURE = 2
VORTICITY = 3  # the absolute vorticity η
DIVERGENCE = 4
HUMIDITY = 6

# The products that take their place.
FORCE_U = 0  # the terms of ∂v/∂t that are not gradients
FORCE_V = 1
HEATING = 2  # the terms of ∂T/∂t other than -∇·(vT)
KINETIC = 3  # v²/2
FLUX_U = 4  # vT
FLUX_V = 5
VAPOUR_U = 7  # vq
VAPOUR_V = 8

SLOTS = 9
"""How many slots a slab has."""

# The slots of `COLUMN`.
SLOPE_U = 0  # ∇π
SLOPE_V = 1
MEAN_U = 2  # the wind, averaged over σ
MEAN_V = 3
OUTFLOW = 4  # at first the divergence of that mean wind, and then the column's outflow, -∂π/∂t

MASS = 3
"""The slot of `CARRIED` for the outflow from all layers so far. Its other slots have σ̇ times the
change of their quantity across the last layer's foot."""

# The spectra in `Room.work`, in SI units. Rows 0, 6 and 7 stay zero: derivatives read a little
# beyond the ends of their row, and must find finite numbers there.
ROTATIONAL = 1  # a vector field, in the form that the wind has in a state
DIVERGENT = 2
SCALAR = 3  # any scalar field
EASTWARD = 4  # the components of the vector field, times cos φ
NORTHWARD = 5

RUN = 2 * LANES
"""How many entries of a spectrum `stages.py` takes at a time. A spectrum has a multiple of this."""

SEA = 4
"""How many fields of the moist physics never change: the sea's temperature, its share of the cell,
1/cos²φ, and the cell's share of the area."""


class Coefficients(NamedTuple):
    """The numbers in the equations."""

    wavenumber: Array
    """By entry: the total wavenumber k in m-1, or zero beyond the truncation."""

    kept: Array
    """By entry: one within the truncation, and else zero. A spectrum has one more degree than the
    truncation, because the components of a wind need it."""

    turning: Array
    """(2, 4, entry): the four diagonals by which `spectra.py` makes the components of a wind, and
    the four of the transpose."""

    units: Array
    """By row of a state: the size, in SI units, that has unit energy."""

    thickness: Array
    """By layer: Δσ."""

    foot: Array
    """By layer: σ at its lower edge."""

    alpha: Array
    """By layer: half the step in ln σ to the next level, or for the lowest all of the step to the
    ground."""

    planetary: float
    """The coefficient of the harmonic (m, n) = (0, 1) in the Coriolis parameter, in s-1."""

    gas_constant: float
    kappa: float
    is_moist: bool


class Band(NamedTuple):
    """The latitudes of one band. The arrays are by chunk and then lane, and zero in the padding."""

    area: Array
    """The share of the globe's area that one point of the latitude has."""

    secant: Array
    """The secant squared, 1/cos²φ."""

    points: int
    """How many numbers one chunk has in a folded grid."""


class Waves(NamedTuple):
    """The gravity waves of an atmosphere at rest, as matrices over the rows of a state.

    Here the **mass** field is the L temperatures and π. The waves have L vertical modes.
    """

    speeds: Array
    """By mode, in m s-1."""

    wind_in: Array
    """(mode, layer): from the divergent wind into the modes."""

    wind_out: Array
    """(layer, mode): back again."""

    mass_in: Array
    """(mode, L + 1): from the mass field into the modes."""

    mass_out: Array
    """(L + 1, mode): back again."""

    lifting: Array
    """(layer, layer): the hydrostatic equation, from the temperatures to the geopotential."""

    lowering: Array
    """The transpose of `lifting`."""


class Problem(NamedTuple):
    """All that a time step reads of the equations and the grid."""

    plan: Plan

    tables: Array
    """(band, kind, chunk, harmonic, lane): the `Plan.tables` of each band."""

    area: Array
    """(band, latitude): the `Band.area` of each band."""

    secant: Array
    """(band, latitude): the `Band.secant` of each band."""

    coefficients: Coefficients
    waves: Waves


class Room(NamedTuple):
    """The work arrays of one thread. All threads of a team share `states` and `parts`."""

    states: Array
    """(8, row, entry): the stages of the step and their tendencies, as `steps.py` lists them."""

    parts: Array
    """(bands + 1, row, entry): what each band adds to a tendency, and last the constant tendency
    from the slope of the orography."""

    grids: Array
    """(2, slab, slot, point): the basic and the active grids."""

    work: Array
    """(8, entry): spectra on their way to and from the grid."""

    runs: Array
    """(row, RUN): one run of entries of each row, on its way through a matrix over the layers."""


class Tableau(NamedTuple):
    """The weights of a time step of one length. `steps.py` shows how they are used."""

    implicit: Array
    """By stage: the time in s over which gravity waves are taken implicitly. If this is empty, the
    step returns only the tendency."""

    before: Array
    """(stage, 6): the weights of `Room.states` in the right-hand side of the implicit equation."""

    after: Array
    """(stage, 7): the weights of `Room.states` in the result of the stage."""

    uses: Array
    """(6, 7): the transposed weights, for the adjoint. Row j gathers the gradient with respect to
    state j of a forward step from all the sums that used that state."""

    ones: Array
    """One for each of `Room.parts`: the weights of a plain sum."""


class Program(NamedTuple):
    """The formulas of `water.py`, wired together for one set of layers and one length of step.

    A program works on a list of numbered **values**, and a **wire** is the number of a value. The
    first values are the **fields**, which come from the grid. With L layers they are

        0 to L - 1          each layer's temperature
        L to 2L - 1         each layer's humidity
        2L                  π
        2L + 1, 2L + 2      the wind of the lowest layer, times cos φ
        2L + 3 to 2L + 6    the `SEA` fields

    The other values are constants and the results of formulas.
    """

    calls: Array
    """A row for each call of a formula, in order: the formula's place in `water.FORMULAS`, the wire
    of its first result, and the wire of each argument. Further results follow the first."""

    constants: Array
    """What each value is before the first call. Only the values of constants matter."""

    results: Array
    """The wires of the new temperatures, of the new humidities, and last of the rain."""
