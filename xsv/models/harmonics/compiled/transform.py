"""The spherical harmonic transform and its transpose.

Three things make it fast.

- Latitudes are taken `LANES` at a time, side by side in memory, so every step is the same for
  all of them and nothing is ever transposed.
- A latitude and its mirror image go together. P(m, n) is even or odd about the equator as n - m
  is, so one sum over the triangle serves both. Then one complex Fourier transform gives the
  northern row as its real part and the southern row as its imaginary part.
- The Fourier transform works in place and leaves the longitudes in a shuffled order. Products
  on the grid do not care, and the transposed transform undoes it.

So a folded grid is (chunk of latitudes, shuffled longitude, hemisphere, lane). A spectrum is
(harmonic, real or imaginary), by m and then n, with each m padded to an even length. A table is
(chunk, harmonic, lane). `grid.py` builds the tables, and the `plan` of offsets and twiddles.
"""

from typing import Any

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, inlined
from xsv.models.harmonics.compiled.lanes import (
    add_totals,
    constant,
    load,
    spread,
    store,
)
from xsv.models.harmonics.compiled.layout import EAST, LANES, NORTH, Plan

_ROW = 2 * LANES


@compiled
def to_grid(plan: Plan, kind: int, spectrum: Array, grid: Array) -> None:
    """Write one of a spectrum's kinds of field to a folded grid."""
    tables, starts = plan.tables, plan.starts
    _, chunks, harmonics, _ = tables.shape
    size, zero = plan.twiddles.shape[0], constant(0.0)
    south = constant(-1.0 if kind == NORTH else 1.0)
    for chunk in range(chunks):
        table, base = (kind * chunks + chunk) * harmonics * LANES, chunk * size * _ROW
        for row in range(2 * (len(starts) - 1), 2 * (size - len(starts) + 2)):
            store(grid, base + row * LANES, zero)
        for m in range(len(starts) - 1):
            even_re = even_im = odd_re = odd_im = zero
            for k in range(starts[m], starts[m + 1], 2):
                even, odd = load(tables, table + k * LANES), load(tables, table + (k + 1) * LANES)
                even_re = even_re + even * spread(spectrum, 2 * k)
                even_im = even_im + even * spread(spectrum, 2 * k + 1)
                odd_re = odd_re + odd * spread(spectrum, 2 * k + 2)
                odd_im = odd_im + odd * spread(spectrum, 2 * k + 3)
            if kind == EAST:  # the table holds the m of ∂/∂λ = im
                even_re, even_im, odd_re, odd_im = zero - even_im, even_re, zero - odd_im, odd_re
            n_re, n_im = even_re + odd_re, even_im + odd_im
            s_re, s_im = south * (even_re - odd_re), south * (even_im - odd_im)
            if m:
                _put(grid, base + m * _ROW, n_re - s_im, s_re + n_im)
                _put(grid, base + (size - m) * _ROW, n_re + s_im, s_re - n_im)
            else:
                _put(grid, base, n_re + n_re, s_re + s_re)
        length = size
        for radix in plan.radices:
            _butterflies(plan.twiddles, grid, base, length, radix, False)
            length //= radix


@compiled
def from_grid(plan: Plan, kind: int, grid: Array, spectrum: Array) -> None:
    """The transpose of `to_grid`, added to a spectrum. The grid is used up."""
    tables, starts = plan.tables, plan.starts
    _, chunks, harmonics, _ = tables.shape
    size = plan.twiddles.shape[0]
    # Adding up the lanes is the costly part, so two chunks share it. A lone one pairs with zeros.
    for chunk in range(0, chunks, 2):
        other = min(chunk + 1, chunks - 1)
        for each in range(chunk, other + 1):
            length = 1
            for radix in plan.radices[::-1]:
                length *= radix
                _butterflies(plan.twiddles, grid, each * size * _ROW, length, radix, True)
        first, second = (kind * chunks + chunk) * harmonics, (kind * chunks + other) * harmonics
        for m in range(len(starts) - 1):
            a = _parities(grid, chunk * size * _ROW, m, size, kind, 1.0)
            b = _parities(grid, other * size * _ROW, m, size, kind, float(other - chunk))
            for k in range(starts[m], starts[m + 1], 2):
                even_a, even_b = (
                    load(tables, (first + k) * LANES),
                    load(tables, (second + k) * LANES),
                )
                odd_a = load(tables, (first + k + 1) * LANES)
                odd_b = load(tables, (second + k + 1) * LANES)
                add_totals(
                    spectrum,
                    2 * k,
                    even_a * a[0] + even_b * b[0],
                    even_a * a[1] + even_b * b[1],
                    odd_a * a[2] + odd_b * b[2],
                    odd_a * a[3] + odd_b * b[3],
                )


@inlined
def _parities(grid: Array, base: int, m: int, size: int, kind: int, scale: float) -> Any:
    """The real and imaginary parts of the even part of wave m, and then of the odd part."""
    p_re, p_im = _get(grid, base + m * _ROW)
    q_re, q_im = _get(grid, base + (size - m if m else 0) * _ROW)
    north, south = constant(scale), constant(-scale if kind == NORTH else scale)
    n_re, n_im = north * (p_re + q_re), north * (p_im - q_im)
    s_re, s_im = south * (p_im + q_im), south * (q_re - p_re)
    if kind == EAST:
        n_re, n_im, s_re, s_im = n_im, constant(0.0) - n_re, s_im, constant(0.0) - s_re
    return n_re + s_re, n_im + s_im, n_re - s_re, n_im - s_im


@inlined
def _butterflies(
    twiddles: Array, grid: Array, base: int, length: int, radix: int, back: bool
) -> None:
    # Spelling out the radix gives each one a loop of its own, with no choice left inside.
    if radix == 4:
        _pass(twiddles, grid, base, length, 4, back)
    elif radix == 2:
        _pass(twiddles, grid, base, length, 2, back)
    else:
        _pass(twiddles, grid, base, length, 3, back)


@inlined
def _pass(twiddles: Array, grid: Array, base: int, length: int, radix: int, back: bool) -> None:
    """One pass of Σ z exp(+imλ), by decimation in frequency, over runs of `length` rows.

    Going `back` is its transpose: the conjugate twiddles first, and then the conjugate sums.
    """
    size, part = twiddles.shape[0], length // radix
    gap, turn = part * _ROW, constant(-1.0 if back else 1.0)
    for j in range(part):
        step = 2 * j * (size // length)
        before, after = step if back else 0, 0 if back else step
        for at in range(base + j * _ROW, base + size * _ROW, length * _ROW):
            a_re, a_im = _get(grid, at)
            b_re, b_im = _unturned(grid, at + gap, twiddles, before)
            if radix == 4:
                c_re, c_im = _unturned(grid, at + 2 * gap, twiddles, 2 * before)
                d_re, d_im = _unturned(grid, at + 3 * gap, twiddles, 3 * before)
                p_re, p_im, q_re, q_im = a_re + c_re, a_im + c_im, a_re - c_re, a_im - c_im
                r_re, r_im, s_re, s_im = b_re + d_re, b_im + d_im, d_im - b_im, b_re - d_re
                _put(grid, at, p_re + r_re, p_im + r_im)
                _turned(grid, at + gap, q_re + turn * s_re, q_im + turn * s_im, twiddles, after)
                _turned(grid, at + 2 * gap, p_re - r_re, p_im - r_im, twiddles, 2 * after)
                _turned(
                    grid, at + 3 * gap, q_re - turn * s_re, q_im - turn * s_im, twiddles, 3 * after
                )
            elif radix == 2:
                _put(grid, at, a_re + b_re, a_im + b_im)
                _turned(grid, at + gap, a_re - b_re, a_im - b_im, twiddles, after)
            else:
                c_re, c_im = _unturned(grid, at + 2 * gap, twiddles, 2 * before)
                half, sine = constant(0.5), turn * constant(0.75**0.5)
                p_re, p_im = a_re - half * (b_re + c_re), a_im - half * (b_im + c_im)
                s_re, s_im = sine * (c_im - b_im), sine * (b_re - c_re)
                _put(grid, at, a_re + b_re + c_re, a_im + b_im + c_im)
                _turned(grid, at + gap, p_re + s_re, p_im + s_im, twiddles, after)
                _turned(grid, at + 2 * gap, p_re - s_re, p_im - s_im, twiddles, 2 * after)


@inlined
def _get(grid: Array, at: int) -> tuple[Any, Any]:
    return load(grid, at), load(grid, at + LANES)


@inlined
def _put(grid: Array, at: int, re: Any, im: Any) -> None:
    store(grid, at, re)
    store(grid, at + LANES, im)


@inlined
def _turned(grid: Array, at: int, re: Any, im: Any, twiddles: Array, angle: int) -> None:
    """Write a row times a twiddle."""
    if angle:
        cosine, sine = spread(twiddles, angle), spread(twiddles, angle + 1)
        re, im = re * cosine - im * sine, im * cosine + re * sine
    _put(grid, at, re, im)


@inlined
def _unturned(grid: Array, at: int, twiddles: Array, angle: int) -> tuple[Any, Any]:
    """Read a row times the conjugate of a twiddle."""
    re, im = _get(grid, at)
    if angle:
        cosine, sine = spread(twiddles, angle), spread(twiddles, angle + 1)
        re, im = re * cosine + im * sine, im * cosine - re * sine
    return re, im


@compiled
def synthesise(
    plan: Plan, kind: int, spectra: Array, places: Array, scratch: Array, grids: Array
) -> None:
    """`to_grid` for each row, onto plain grids whose points lie at `places` in a folded one."""
    for row in range(len(spectra)):
        to_grid(plan, kind, spectra[row], scratch)
        for point in range(len(places)):
            grids[row, point] = scratch[places[point]]


@compiled
def synthesise_adjoint(
    plan: Plan, kind: int, grids: Array, places: Array, scratch: Array, spectra: Array
) -> None:
    """The transpose of `synthesise`, added to the spectra."""
    for row in range(len(spectra)):
        for point in range(len(scratch)):
            scratch[point] = 0
        for point in range(len(places)):
            scratch[places[point]] = grids[row, point]
        from_grid(plan, kind, scratch, spectra[row])
