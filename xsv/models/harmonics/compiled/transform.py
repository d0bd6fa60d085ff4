"""The spherical harmonic transform, from a spectrum to a folded grid, and its transpose.

A **folded grid** keeps each northern latitude near its southern mirror image. It is made of
**chunks** of `LANES` such pairs, and each pair has a **lane** of the vectors that the loops compute
with. `layout.py` shows that grid, a spectrum, and the tables in a `Plan`.

The transform of the coefficients c(m, n) has two stages:

    F(m, φ) = Σ c(m, n) P(m, n, φ)          over n: the Legendre sums, which give the zonal waves
    f(λ, φ) = Re Σ F(m, φ) exp(imλ)         over m: the Fourier transform, in `fourier.py`

A northern latitude and its mirror image share the work of both stages.

- P(m, n, φ) is even or odd about the equator as n - m is. So the even and the odd terms are summed
  apart, at the northern latitude alone. Their sum is the northern wave, and their difference is
  the southern wave.
- One complex Fourier transform gives the northern field as its real part and the southern field
  as its imaginary part. With N and S for half of the two waves, and * for the conjugate, its
  coefficients are Z(m) = N + iS and Z(-m) = N* + iS*. The tables include that half.

A name that ends in `_re` or `_im` is a real or an imaginary part.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, inlined, spliced
from xsv.models.harmonics.compiled.fourier import (
    ROW,
    get_row,
    put_row,
    waves_to_longitudes,
    waves_to_longitudes_adjoint,
)
from xsv.models.harmonics.compiled.lanes import Lanes, add_totals, constant, load, spread, store
from xsv.models.harmonics.compiled.layout import EAST, LANES, NORTH, Plan


class _Wave(NamedTuple):
    """One zonal wave at the latitudes of a chunk: its terms with even and with odd n - m."""

    even_re: Lanes
    even_im: Lanes
    odd_re: Lanes
    odd_im: Lanes


@compiled
def to_grid(plan: Plan, kind: int, spectrum: Array, grid: Array) -> None:
    """Write a kind of field, such as `VALUES` or `EAST`, from a spectrum to a folded grid."""
    _, chunks, harmonics, _ = plan.tables.shape
    longitudes = len(plan.twiddles)
    orders = len(plan.starts) - 1

    for chunk in range(chunks):
        table_start = (kind * chunks + chunk) * harmonics * LANES
        chunk_start = chunk * longitudes * ROW

        # Wave m goes to row m, and wave -m to row `longitudes - m`. The rows between are beyond
        # the truncation.
        for row in range(orders, longitudes - orders + 1):
            store(grid, chunk_start + row * ROW, constant(0.0))
            store(grid, chunk_start + row * ROW + LANES, constant(0.0))

        for m in range(orders):
            wave = _legendre_sums(plan, table_start, m, spectrum)
            _put_wave(grid, chunk_start, longitudes, kind, m, wave)
        waves_to_longitudes(plan, grid, chunk_start)


@spliced
def _legendre_sums(plan: Plan, table_start: int, m: int, spectrum: Array) -> tuple[Lanes, ...]:
    """Σ c(m, n) P(m, n, φ) over n, at the latitudes whose table starts at an offset.

    The result is the parts of a `_Wave` as a plain tuple. The sums start as double zeros and may
    end in single precision, and numba cannot change the precision of a named tuple.
    """
    even_re = even_im = odd_re = odd_im = constant(0.0)
    for harmonic in range(plan.starts[m], plan.starts[m + 1], 2):
        even_function = load(plan.tables, table_start + harmonic * LANES)
        odd_function = load(plan.tables, table_start + (harmonic + 1) * LANES)
        entry = 2 * harmonic
        even_re = even_re + even_function * spread(spectrum, entry)
        even_im = even_im + even_function * spread(spectrum, entry + 1)
        odd_re = odd_re + odd_function * spread(spectrum, entry + 2)
        odd_im = odd_im + odd_function * spread(spectrum, entry + 3)
    return even_re, even_im, odd_re, odd_im


@spliced
def _put_wave(
    grid: Array, chunk_start: int, longitudes: int, kind: int, m: int, wave: tuple[Lanes, ...]
) -> None:
    """Write the Fourier coefficients Z(m) = N + iS and Z(-m) = N* + iS* of a wave."""
    even_re, even_im, odd_re, odd_im = wave
    if kind == EAST:  # ∂/∂λ multiplies by im, and the table has only the m
        even_re, even_im = constant(0.0) - even_im, even_re
        odd_re, odd_im = constant(0.0) - odd_im, odd_re

    # ∂/∂φ turns an even function into an odd one, and an odd function into an even one.
    mirror = constant(-1.0 if kind == NORTH else 1.0)
    north_re, north_im = even_re + odd_re, even_im + odd_im
    south_re, south_im = mirror * (even_re - odd_re), mirror * (even_im - odd_im)

    if m == 0:  # Z(m) and Z(-m) are the same row, which takes their sum
        put_row(grid, chunk_start, north_re + north_re, south_re + south_re)
    else:
        minus_m = longitudes - m
        put_row(grid, chunk_start + m * ROW, north_re - south_im, south_re + north_im)
        put_row(grid, chunk_start + minus_m * ROW, north_re + south_im, south_re - north_im)


@compiled
def from_grid(plan: Plan, kind: int, grid: Array, spectrum: Array) -> None:
    """Add the transpose of `to_grid` to a spectrum. The grid is overwritten.

    Each coefficient gains Σ F(m, φ) P(m, n, φ) over the latitudes. That is a sum across lanes,
    which is the costly part. So two chunks, a and b, are added lane by lane before it.
    """
    tables = plan.tables
    _, chunks, harmonics, _ = tables.shape
    longitudes = len(plan.twiddles)
    chunk_size = longitudes * ROW

    for chunk_a in range(0, chunks, 2):
        # A last chunk that has no partner is paired with itself times zero.
        chunk_b = min(chunk_a + 1, chunks - 1)
        weight_b = 1.0 if chunk_b > chunk_a else 0.0
        for chunk in range(chunk_a, chunk_b + 1):
            waves_to_longitudes_adjoint(plan, grid, chunk * chunk_size)

        table_a = (kind * chunks + chunk_a) * harmonics * LANES
        table_b = (kind * chunks + chunk_b) * harmonics * LANES
        for m in range(len(plan.starts) - 1):
            # The last argument is the chunk's weight.
            wave_a = _put_wave_adjoint(grid, chunk_a * chunk_size, longitudes, kind, m, 1.0)
            wave_b = _put_wave_adjoint(grid, chunk_b * chunk_size, longitudes, kind, m, weight_b)
            for harmonic in range(plan.starts[m], plan.starts[m + 1], 2):
                even_a = load(tables, table_a + harmonic * LANES)
                even_b = load(tables, table_b + harmonic * LANES)
                odd_a = load(tables, table_a + (harmonic + 1) * LANES)
                odd_b = load(tables, table_b + (harmonic + 1) * LANES)
                add_totals(
                    spectrum,
                    2 * harmonic,
                    even_a * wave_a.even_re + even_b * wave_b.even_re,
                    even_a * wave_a.even_im + even_b * wave_b.even_im,
                    odd_a * wave_a.odd_re + odd_b * wave_b.odd_re,
                    odd_a * wave_a.odd_im + odd_b * wave_b.odd_im,
                )


@inlined
def _put_wave_adjoint(
    grid: Array, chunk_start: int, longitudes: int, kind: int, m: int, weight: float
) -> _Wave:
    """The transpose of `_put_wave`, times a weight: a wave from the rows Z(m) and Z(-m)."""
    minus_m = longitudes - m if m > 0 else 0
    plus_re, plus_im = get_row(grid, chunk_start + m * ROW)
    minus_re, minus_im = get_row(grid, chunk_start + minus_m * ROW)

    north_weight = constant(weight)
    south_weight = constant(-weight if kind == NORTH else weight)
    north_re, north_im = north_weight * (plus_re + minus_re), north_weight * (plus_im - minus_im)
    south_re, south_im = south_weight * (plus_im + minus_im), south_weight * (minus_re - plus_re)

    if kind == EAST:  # the transpose of multiplying by i is multiplying by -i
        north_re, north_im = north_im, constant(0.0) - north_re
        south_re, south_im = south_im, constant(0.0) - south_re
    return _Wave(north_re + south_re, north_im + south_im, north_re - south_re, north_im - south_im)


@compiled
def synthesise(
    plan: Plan, kind: int, spectra: Array, places: Array, folded: Array, grids: Array
) -> None:
    """Transform `spectra` (field, entry) to plain `grids` (field, point).

    `folded` is scratch space for one folded grid, and `places` says where each point lies in it.
    """
    for field in range(len(spectra)):
        to_grid(plan, kind, spectra[field], folded)
        for point in range(len(places)):
            grids[field, point] = folded[places[point]]


@compiled
def synthesise_adjoint(
    plan: Plan, kind: int, grids: Array, places: Array, folded: Array, spectra: Array
) -> None:
    """Add the transpose of `synthesise` to the spectra."""
    for field in range(len(spectra)):
        for place in range(len(folded)):  # the padding must be zero too
            folded[place] = 0
        for point in range(len(places)):
            folded[places[point]] = grids[field, point]
        from_grid(plan, kind, folded, spectra[field])
