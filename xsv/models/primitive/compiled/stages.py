"""What a time step does to each spectral entry by itself: sums, and the gravity waves.

A state is (row, spectrum), and `room` is (row, `RUN`). Each works on the `span` of entries that is
this thread's.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import internal
from xsv.models.harmonics.compiled.lanes import constant, load, spread, store
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import RUN, Coefficients, Waves

Span = tuple[int, int]


@internal
def combine(weights: Array, states: Array, result: Array, span: Span) -> None:
    """Write a weighted sum of the leading `states`. The result may be one of them."""
    for first in range(0, result.size, result.shape[1]):
        for at in range(first + span[0], first + span[1], RUN):
            low = high = constant(0.0)
            for index in range(len(weights)):
                if weights[index]:
                    weight, place = spread(weights, index), index * result.size + at
                    low = low + weight * load(states, place)
                    high = high + weight * load(states, place + LANES)
            store(result, at, low)
            store(result, at + LANES, high)


@internal
def add(state: Array, result: Array, span: Span) -> None:
    """Add a state to another."""
    for first in range(0, result.size, result.shape[1]):
        for at in range(first + span[0], first + span[1], LANES):
            store(result, at, load(result, at) + load(state, at))


@internal
def lift(
    matrix: Array, c: Coefficients, source: Array, result: Array, room: Array, span: Span
) -> None:
    """Subtract k times a matrix over the layers of `source` from those of `result`."""
    for start in range(span[0], span[1], RUN):
        _mix(matrix, source, start, room, 0)
        for row in range(len(matrix)):
            for lane in range(0, RUN, LANES):
                at, slope = row * result.shape[1] + start + lane, load(c.wavenumber, start + lane)
                store(result, at, load(result, at) - slope * load(room, row * RUN + lane))


@internal
def solve(
    waves: Waves, c: Coefficients, length: float, state: Array, room: Array, span: Span
) -> None:
    """Apply (I - length L)⁻¹ in place, where L is the tendency of gravity waves.

    L conserves energy, so it is antisymmetric, and the transpose has the opposite length. In each
    vertical mode it turns the divergent wind and the mass into each other.
    """
    layers, size = len(waves.speeds), room.shape[1]
    wind, mass, change = room[:layers], room[layers:], room[2 * layers :]
    for start in range(span[0], span[1], RUN):
        _mix(waves.wind_in, state[layers:], start, wind, 0)
        _mix(waves.mass_in, state[2 * layers :], start, mass, 0)
        for mode in range(layers):
            for lane in range(0, RUN, LANES):
                turn = constant(length * waves.speeds[mode]) * load(c.wavenumber, start + lane)
                at = mode * size + lane
                new = (load(wind, at) - turn * load(mass, at)) / (constant(1.0) + turn * turn)
                store(wind, at, new)
                store(mass, at, turn * new)
        _mix(waves.wind_out, wind, 0, state[layers:], start)
        _mix(waves.mass_out, mass, 0, change, 0)
        for row in range(layers + 1):
            for lane in range(0, RUN, LANES):
                at = (2 * layers + row) * state.shape[1] + start + lane
                store(state, at, load(state, at) + load(change, row * size + lane))


@internal
def _mix(matrix: Array, source: Array, start: int, result: Array, place: int) -> None:
    """Write a matrix times one run of the rows of `source` to a run of the rows of `result`."""
    rows, columns = matrix.shape
    for row in range(rows):
        low = high = constant(0.0)
        for column in range(columns):
            weight, at = spread(matrix, row * columns + column), column * source.shape[1] + start
            low, high = low + weight * load(source, at), high + weight * load(source, at + LANES)
        store(result, row * result.shape[1] + place, low)
        store(result, row * result.shape[1] + place + LANES, high)
