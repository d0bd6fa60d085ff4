"""What a time step does to each spectral entry by itself: sums of states, and the gravity waves.

A state is (row, entry): each **row** is a spectrum, and an **entry** is one number of it. The
entries are independent here, so each thread takes a **span** of them, in every row. Within its span
a function takes one **run** of `RUN` entries at a time. A run is two vectors of `LANES` numbers,
`low` and `high`, whose sums the processor can work on side by side. `runs` is scratch space of
shape (row, RUN).

`harmonics/compiled/lanes.py` explains `load`, `store`, `spread` and `constant`.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import internal
from xsv.models.harmonics.compiled.lanes import constant, load, spread, store
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled.layout import RUN, Coefficients, Waves

Span = tuple[int, int]
"""The start and the stop of some entries. Both are multiples of `RUN`."""


@internal
def combine(weights: Array, states: Array, result: Array, span: Span) -> None:
    """Set result = Σ weights[i] states[i], over as many of the states as there are weights.

    The result may be one of the states. A state whose weight is zero is not read.
    """
    start, stop = span
    for row_start in range(0, result.size, result.shape[1]):
        for offset in range(row_start + start, row_start + stop, RUN):
            low = high = constant(0.0)
            for i in range(len(weights)):
                if weights[i] != 0:
                    weight = spread(weights, i)
                    offset_in_states = i * result.size + offset
                    low = low + weight * load(states, offset_in_states)
                    high = high + weight * load(states, offset_in_states + LANES)
            store(result, offset, low)
            store(result, offset + LANES, high)


@internal
def add(state: Array, result: Array, span: Span) -> None:
    """Add a state to the result."""
    start, stop = span
    for row_start in range(0, result.size, result.shape[1]):
        for offset in range(row_start + start, row_start + stop, LANES):
            store(result, offset, load(result, offset) + load(state, offset))


@internal
def subtract_gradient(
    matrix: Array, wavenumber: Array, source: Array, result: Array, runs: Array, span: Span
) -> None:
    """Set result = result - k (matrix @ source), in the first rows of both; k is the wavenumber.

    With the hydrostatic matrix, from the temperatures to the divergent wind, this is the term -∇Φ.
    """
    entries = result.shape[1]
    start, stop = span
    for run_start in range(start, stop, RUN):
        _multiply_run(matrix, source, run_start, runs, 0)  # `runs` has one run, from entry 0
        for row in range(len(matrix)):
            for in_run in range(0, RUN, LANES):
                entry = run_start + in_run
                offset = row * entries + entry
                gradient = load(wavenumber, entry) * load(runs, row * RUN + in_run)
                store(result, offset, load(result, offset) - gradient)


@internal
def solve(
    waves: Waves, coefficients: Coefficients, length: float, state: Array, runs: Array, span: Span
) -> None:
    """Apply (I - length L)⁻¹ to a state in place, where L is the tendency of gravity waves.

    In a vertical mode of speed c, and at the wavenumber k, L turns the divergent wind w and the
    mass field h into each other: ∂w/∂t = -ck h and ∂h/∂t = ck w. With θ = length ck, the result is

        new w = (w - θ h) / (1 + θ²),       new h = h + θ (new w).

    L is antisymmetric, so the transpose of this kernel is the same kernel with minus the length.
    """
    layers = len(waves.speeds)
    entries = state.shape[1]
    divergent_rows = state[layers:]
    mass_rows = state[2 * layers :]  # the temperatures, and then π
    wind_modes = runs[:layers]
    mass_modes = runs[layers:]
    mass_change = runs[2 * layers :]

    start, stop = span
    for run_start in range(start, stop, RUN):
        # The scratch arrays hold only this run, so in them it starts at entry 0.
        _multiply_run(waves.wind_in, divergent_rows, run_start, wind_modes, 0)
        _multiply_run(waves.mass_in, mass_rows, run_start, mass_modes, 0)

        for mode in range(layers):
            distance = constant(length * waves.speeds[mode])
            for in_run in range(0, RUN, LANES):
                theta = distance * load(coefficients.wavenumber, run_start + in_run)
                offset = mode * RUN + in_run
                numerator = load(wind_modes, offset) - theta * load(mass_modes, offset)
                new_wind = numerator / (constant(1.0) + theta * theta)
                store(wind_modes, offset, new_wind)
                store(mass_modes, offset, theta * new_wind)  # only the change of h

        _multiply_run(waves.wind_out, wind_modes, 0, divergent_rows, run_start)
        # The mass field has one row more than there are modes. The part of it that no mode holds
        # must stay as it is, so the change is added and the field is not made anew.
        _multiply_run(waves.mass_out, mass_modes, 0, mass_change, 0)
        for row in range(layers + 1):
            for in_run in range(0, RUN, LANES):
                offset = row * entries + run_start + in_run
                change = load(mass_change, row * RUN + in_run)
                store(mass_rows, offset, load(mass_rows, offset) + change)


@internal
def _multiply_run(
    matrix: Array, source: Array, source_start: int, result: Array, result_start: int
) -> None:
    """Set result = matrix @ source, for one run of entries in the first rows of each array."""
    rows, columns = matrix.shape
    for row in range(rows):
        low = high = constant(0.0)
        for column in range(columns):
            weight = spread(matrix, row * columns + column)
            source_offset = column * source.shape[1] + source_start
            low = low + weight * load(source, source_offset)
            high = high + weight * load(source, source_offset + LANES)
        result_offset = row * result.shape[1] + result_start
        store(result, result_offset, low)
        store(result, result_offset + LANES, high)
