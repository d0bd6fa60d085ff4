"""How spectra and grids lie in memory. Kernels and their callers share this; it needs no numba.

A **spectrum** is a flat array of (harmonic, real or imaginary part), and each of its numbers is an
**entry**. The harmonics go by order m, and within an order by degree n. At T3 they are

    harmonic    0  1  2  3    4  5  6  7    8  9    10 11 12 13 14 15
    m           0  0  0  0    1  1  1  1    2  2     3  3  3  3  3  3
    n           0  1  2  3    1  2  3  -    2  3     3  -  -  -  -  -

where a dash is padding, which holds zero. Each order is padded to an even length, so that the
transform can take one harmonic that is symmetric about the equator and one that is antisymmetric
in each turn of its loop. The last order is padded further, to a multiple of `LANES` harmonics.

A **folded grid** is a flat array of (chunk, longitude, hemisphere, lane). The globe is folded at
the equator, so that each northern latitude lies near its mirror image. A **chunk** is `LANES` such
pairs of latitudes, counted from the equator, and each pair has a **lane**. With N0 and S0 for the
latitudes nearest to the equator, the numbers follow each other so:

    chunk 0, first longitude     N0 N1 ... N7    S0 S1 ... S7
    chunk 0, next longitude      N0 N1 ... N7    S0 S1 ... S7
    ...
    chunk 1, first longitude     N8 N9 ... N15   S8 S9 ... S15

Lanes beyond the pole are padding. The longitudes are in the shuffled order in which the Fourier
transform leaves them, which does not matter to products on the grid. `Grid.folded` and
`Grid.unfolded` convert from and to plain arrays of (latitude, longitude).

A **band** is a few neighbouring chunks, whose grids together fit a core's cache. The models work
on one band at a time, and threads share out the bands.

A **team** is the threads that share one run. At a **meeting**, each waits until all have arrived. A
**kernel** is a function that numba compiles.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array

LANES = 8
"""How many numbers the kernels work on side by side."""

# The kinds of field that the transform makes from the spectrum of f, on a sphere of radius a.
VALUES = 0  # f itself
EAST = 1  # ∂f/∂λ / (a cos φ)
NORTH = 2  # ∂f/∂φ / a
WEIGHTED = 3  # f times each point's share of the area; its transpose takes a grid to its spectrum

# The modes in which a model runs.
NONLINEAR = 0  # a forecast of a whole state
TANGENT = 1  # the tangent-linear model: a perturbation of that forecast, which is the basic state
ADJOINT = 2  # the transpose of the tangent-linear model: a gradient, backwards in time


class Plan(NamedTuple):
    """All that the transform needs to know of a grid, or of one band of it. `Grid` makes it."""

    tables: Array
    """(kind, chunk, harmonic, lane): half of each Legendre function at the northern latitudes,
    with the derivative or the factors that the kind of field needs."""

    starts: Array
    """The harmonics of order m are those from `starts[m]` up to `starts[m + 1]`."""

    twiddles: Array
    """(longitude, 2): the cosine and the sine of 2πj/N for each j, if there are N longitudes."""

    radices: Array
    """The factors of N, each 2, 3 or 4. The Fourier transform makes one pass for each."""


class Team(NamedTuple):
    """The threads that share one run of a model, as one of those threads sees them."""

    member: int
    """This thread's number, from zero."""

    size: int
    """How many threads there are."""

    marks: Array
    """Integers that all members share, of shape (size + 1, padding).

    `marks[i, 0]` counts the meetings that member i has come to. `marks[size, 0]` is set once any
    member has failed, so that nobody waits for it. The padding keeps the counts in separate cache
    lines, so that writing one does not slow down the readers of another.
    """
