"""The fast Fourier transform along the latitudes of one chunk of a folded grid, in place.

A **chunk** is `LANES` northern latitudes and their southern mirror images, at all N longitudes;
`layout.py` shows it. Here it is read as N **rows** of complex numbers. A row has `LANES` real parts
and then `LANES` imaginary parts, and each of the `LANES` positions is a **lane**. Each lane is a
transform of its own, so all lanes take the same steps and no data is ever transposed. The transform
is

    z(λ) = Σ Z(m) exp(imλ),     m = 0 ... N - 1,     λ = 2πj/N,

by decimation in frequency. There is one **pass** for each factor (or radix) r of N. A pass splits
every run of `length` rows into r shorter runs, which later passes transform independently. It
does so by **butterflies**: the r rows x(p) that lie `length / r` apart, from row j of a run on,
are replaced by

    y(q) = exp(2πi jq / length) Σ x(p) exp(2πi pq / r),     p, q = 0 ... r - 1.

The factor in front is the **twiddle**. The passes leave the longitudes in a shuffled order, and
no time is spent on sorting them. The transposed transform starts from that same order.

A name that ends in `_re` or `_im` is a real or an imaginary part.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined, spliced
from xsv.models.harmonics.compiled.lanes import Lanes, constant, load, spread, store
from xsv.models.harmonics.compiled.layout import LANES, Plan

ROW = 2 * LANES
"""How many numbers a row has."""

_SINE_OF_120_DEGREES = 0.75**0.5


@spliced
def waves_to_longitudes(plan: Plan, grid: Array, chunk_start: int) -> None:
    """Turn the rows Z(m) of the chunk that starts at an offset into the rows z(λ)."""
    length = len(plan.twiddles)
    for radix in plan.radices:
        _pass(plan.twiddles, grid, chunk_start, length, radix, False)  # not transposed
        length //= radix


@spliced
def waves_to_longitudes_adjoint(plan: Plan, grid: Array, chunk_start: int) -> None:
    """The transpose, Z(m) = Σ z(λ) exp(-imλ): the transposed passes, in reverse order."""
    length = 1
    for radix in plan.radices[::-1]:
        length *= radix
        _pass(plan.twiddles, grid, chunk_start, length, radix, True)  # transposed


@inlined
def get_row(grid: Array, offset: int) -> tuple[Lanes, Lanes]:
    """The real and the imaginary parts of the row at an offset."""
    return load(grid, offset), load(grid, offset + LANES)


@inlined
def put_row(grid: Array, offset: int, re: Lanes, im: Lanes) -> None:
    """Write the real and the imaginary parts of the row at an offset."""
    store(grid, offset, re)
    store(grid, offset + LANES, im)


@spliced
def _pass(
    twiddles: Array, grid: Array, chunk_start: int, length: int, radix: int, transposed: bool
) -> None:
    """One pass over all runs of `length` rows, or its transpose."""
    # With the radix as a constant, the compiler makes three loops that have no choice left inside.
    if radix == 4:
        _butterflies(twiddles, grid, chunk_start, length, 4, transposed)
    elif radix == 2:
        _butterflies(twiddles, grid, chunk_start, length, 2, transposed)
    else:
        _butterflies(twiddles, grid, chunk_start, length, 3, transposed)


@inlined
def _butterflies(
    twiddles: Array, grid: Array, chunk_start: int, length: int, radix: int, transposed: bool
) -> None:
    """All the butterflies of one pass."""
    longitudes = len(twiddles)
    chunk_stop = chunk_start + longitudes * ROW
    short_length = length // radix
    gap = short_length * ROW  # from one row of a butterfly to the next

    for j in range(short_length):
        # Where the twiddle exp(2πi j / length) lies in the flat table of cosines and sines.
        twiddle = 2 * j * (longitudes // length)
        # A butterfly applies its twiddles as it writes. Its transpose applies their conjugates as
        # it reads, and has -i in place of i. Twiddle 0 is the number one.
        if transposed:
            on_read = twiddle
            on_write = 0
            sign = constant(-1.0)
        else:
            on_read = 0
            on_write = twiddle
            sign = constant(1.0)

        for first in range(chunk_start + j * ROW, chunk_stop, length * ROW):
            if radix == 4:
                _butterfly_of_4(grid, first, gap, twiddles, on_read, on_write, sign)
            elif radix == 2:
                _butterfly_of_2(grid, first, gap, twiddles, on_read, on_write)
            else:
                _butterfly_of_3(grid, first, gap, twiddles, on_read, on_write, sign)


@inlined
def _butterfly_of_2(
    grid: Array, first: int, gap: int, twiddles: Array, on_read: int, on_write: int
) -> None:
    """Replace the rows a and b by a + b and a - b."""
    a_re, a_im = get_row(grid, first)
    b_re, b_im = _get_twiddled(grid, first + gap, twiddles, on_read)
    put_row(grid, first, a_re + b_re, a_im + b_im)
    _put_twiddled(grid, first + gap, a_re - b_re, a_im - b_im, twiddles, on_write)


@inlined
def _butterfly_of_3(
    grid: Array, first: int, gap: int, twiddles: Array, on_read: int, on_write: int, sign: Lanes
) -> None:
    """Replace the rows a, b and c by a + b + c, p + s and p - s.

    Here p = a - (b + c) / 2, and s = ±i (b - c) sin 120°.
    """
    a_re, a_im = get_row(grid, first)
    b_re, b_im = _get_twiddled(grid, first + gap, twiddles, on_read)
    c_re, c_im = _get_twiddled(grid, first + 2 * gap, twiddles, 2 * on_read)

    half = constant(0.5)
    sine = sign * constant(_SINE_OF_120_DEGREES)
    p_re, p_im = a_re - half * (b_re + c_re), a_im - half * (b_im + c_im)
    s_re, s_im = sine * (c_im - b_im), sine * (b_re - c_re)

    put_row(grid, first, a_re + b_re + c_re, a_im + b_im + c_im)
    _put_twiddled(grid, first + gap, p_re + s_re, p_im + s_im, twiddles, on_write)
    _put_twiddled(grid, first + 2 * gap, p_re - s_re, p_im - s_im, twiddles, 2 * on_write)


@inlined
def _butterfly_of_4(
    grid: Array, first: int, gap: int, twiddles: Array, on_read: int, on_write: int, sign: Lanes
) -> None:
    """Replace the rows a, b, c and d by p + r, q + s, p - r and q - s.

    Here p = a + c, q = a - c, r = b + d, and s = ±i (b - d).
    """
    a_re, a_im = get_row(grid, first)
    b_re, b_im = _get_twiddled(grid, first + gap, twiddles, on_read)
    c_re, c_im = _get_twiddled(grid, first + 2 * gap, twiddles, 2 * on_read)
    d_re, d_im = _get_twiddled(grid, first + 3 * gap, twiddles, 3 * on_read)

    p_re, p_im = a_re + c_re, a_im + c_im
    q_re, q_im = a_re - c_re, a_im - c_im
    r_re, r_im = b_re + d_re, b_im + d_im
    s_re, s_im = sign * (d_im - b_im), sign * (b_re - d_re)

    put_row(grid, first, p_re + r_re, p_im + r_im)
    _put_twiddled(grid, first + gap, q_re + s_re, q_im + s_im, twiddles, on_write)
    _put_twiddled(grid, first + 2 * gap, p_re - r_re, p_im - r_im, twiddles, 2 * on_write)
    _put_twiddled(grid, first + 3 * gap, q_re - s_re, q_im - s_im, twiddles, 3 * on_write)


@inlined
def _put_twiddled(
    grid: Array, offset: int, re: Lanes, im: Lanes, twiddles: Array, twiddle: int
) -> None:
    """Write a row times the twiddle that lies at an offset in the table."""
    if twiddle != 0:
        cosine, sine = spread(twiddles, twiddle), spread(twiddles, twiddle + 1)
        re, im = re * cosine - im * sine, im * cosine + re * sine
    put_row(grid, offset, re, im)


@inlined
def _get_twiddled(grid: Array, offset: int, twiddles: Array, twiddle: int) -> tuple[Lanes, Lanes]:
    """Read a row times the conjugate of the twiddle that lies at an offset in the table."""
    re, im = get_row(grid, offset)
    if twiddle != 0:
        cosine, sine = spread(twiddles, twiddle), spread(twiddles, twiddle + 1)
        re, im = re * cosine + im * sine, im * cosine - re * sine
    return re, im
