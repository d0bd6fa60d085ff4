"""What the compiled code and its callers agree on. It loads without numba."""

from typing import NamedTuple

from xsv.linalg.operators import Array

LANES = 8
"""How many latitudes are transformed side by side."""

VALUES, EAST, NORTH, WEIGHTED = range(4)
"""The kinds of field: values, derivatives in m-1, and values times their share of the area."""


NONLINEAR, TANGENT, ADJOINT = range(3)
"""The three forms of a model."""


class Plan(NamedTuple):
    """What the compiled transform needs. Harmonics `starts[m]` to `starts[m + 1]` have order m."""

    tables: Array
    starts: Array
    twiddles: Array
    radices: Array


class Team(NamedTuple):
    """One of `size` threads that share a run.

    Row i of `marks` counts the meetings that member i has come to. The last row says that one has
    failed, so that nobody waits for it. Rows are a cache line long.
    """

    member: int
    size: int
    marks: Array
