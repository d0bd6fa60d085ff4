"""A triangular truncation, its Gaussian grid, and the tables that take one to the other.

A spectrum holds the real and the imaginary parts of the coefficients c in

    f(λ, φ) = Σ Re(c(m, n) exp(imλ)) P(m, n, φ).

The harmonics are scaled to a mean square of one, so the mean square of a field is the sum of the
squares of its spectrum. The first entry is the global mean, and is zero unless the grid `has_mean`.

`compiled/layout.py` shows how spectra and folded grids lie in memory, and explains chunks, lanes
and bands. `compiled/transform.py` does the transform.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil
from typing import Any

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import EAST, LANES, NORTH, VALUES, WEIGHTED, Plan
from xsv.models.protocol import Axis
from xsv.models.quantities import EARTH_RADIUS

_KINDS = (VALUES, EAST, NORTH, WEIGHTED)

_CACHE_LINE = 64  # bytes

_CHUNKS_PER_BAND = 4
"""The most chunks of latitudes whose grids fit a core's cache."""


def legendre(orders: int, degrees: int, lat: Array) -> tuple[Array, Array]:
    """P(m, n, φ) and dP/dφ, each as (m, n, lat), for m up to `orders` and n up to `degrees`.

    The latitudes are in radians.
    """
    colatitude = np.pi / 2 - lat
    # SciPy's table is (derivative, n, m, lat), and has the negative orders after the others.
    table = scipy.special.sph_legendre_p_all(degrees, orders, colatitude, diff_n=1)
    table = table[:, :, : orders + 1].swapaxes(1, 2)

    # SciPy's complex harmonics have an integral of one over the sphere, where a mean is wanted.
    # The real part of a wave has half of the wave's mean square.
    table = table * np.sqrt(4 * np.pi)
    table[:, 1:] *= np.sqrt(2)
    functions, by_colatitude = table
    return functions, -by_colatitude


def aligned(*shape: int, dtype: Any = float) -> Array:
    """An array of zeros that starts on a cache line, so that no load of lanes straddles two."""
    size = int(np.prod(shape))
    padded = np.zeros(size + _CACHE_LINE // np.dtype(dtype).itemsize, dtype)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE
    start = bytes_to_next_line // padded.itemsize
    return padded[start : start + size].reshape(shape)


@dataclass(frozen=True)
class Grid:
    """The spectra of one truncation, and their fields on (lat, lon), from south to north.

    The transforms take any number of fields, along any leading dimensions. An `overhang` adds
    that many degrees to each order, on the same grid; the components of a wind need one.
    """

    truncation: int
    has_mean: bool = False
    overhang: int = 0

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The fewest latitudes and longitudes that hold a product without aliasing."""
        # There are half as many latitudes, and they come in pairs: hence a multiple of four.
        longitudes = 4 * ceil((3 * self.truncation + 1) / 4)
        while _radices(longitudes) is None:
            longitudes += 4
        return longitudes // 2, longitudes

    @cached_property
    def lat(self) -> Array:
        """The latitudes, in radians."""
        sines, _ = np.polynomial.legendre.leggauss(self.shape[0])
        return np.arcsin(sines)

    @cached_property
    def weights(self) -> Array:
        """Each point's share of the area, as (lat, 1)."""
        latitudes, longitudes = self.shape
        _, gauss_weights = np.polynomial.legendre.leggauss(latitudes)  # their sum is 2
        return gauss_weights[:, None] / (2 * longitudes)

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        """Latitude and longitude, in degrees."""
        longitudes = self.shape[1]
        lat_attrs = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
        lon_attrs = {
            "standard_name": "longitude",
            "long_name": "longitude",
            "units": "degrees_east",
        }
        lat = Axis(
            "lat",
            np.degrees(self.lat),
            lat_attrs | {"axis": "Y"},
            bounds=(-90, 90),
            stencil=4,
            has_poles=True,
            shares=self.weights[:, 0] * longitudes,
        )
        lon = Axis(
            "lon",
            np.arange(longitudes) * 360 / longitudes,
            lon_attrs | {"axis": "X"},
            period=360.0,
            waves="zonal_wavenumber",
            bounds=(-360, 720),
            stencil=4,
        )
        return lat, lon

    @cached_property
    def entries(self) -> Array:
        """The m, the n and the part (0 real, 1 imaginary) of a spectrum's entries, as (3, entry).

        The padding has n = 0.
        """
        highest_degree = self.truncation + self.overhang
        harmonics = []
        for m in range(self.truncation + 1):
            harmonics += [(m, n) for n in range(m, highest_degree + 1)]
            if len(harmonics) % 2 == 1:
                harmonics.append((m, 0))
        while len(harmonics) % LANES != 0:
            harmonics.append((self.truncation, 0))
        return np.array([(m, n, part) for m, n in harmonics for part in (0, 1)]).T

    @cached_property
    def used(self) -> Array:
        """Which entries of a spectrum may differ from zero."""
        m, n, part = self.entries
        is_real = part == 0
        used = (n > 0) & (is_real | (m > 0))  # a harmonic of order 0 has no imaginary part
        used[0] = self.has_mean
        return used

    @cached_property
    def laplacian(self) -> Array:
        """The eigenvalue -n(n + 1)/a² of each entry."""
        n = self.entries[1]
        return -n * (n + 1) / EARTH_RADIUS**2

    @property
    def folded_size(self) -> int:
        """The length of a folded grid."""
        return self._chunks * self._chunk_size

    @property
    def band_size(self) -> int:
        """The length of one band's part of a folded grid."""
        chunks_per_band = self.banded.shape[2]
        return chunks_per_band * self._chunk_size

    def by_lane(self, values: Array) -> Array:
        """Values by latitude that are the same in both hemispheres, flat by chunk and then lane."""
        northern = values[self.shape[0] // 2 :]
        return np.pad(northern, (0, self._chunks * LANES - len(northern)))

    def folded(self, values: Array) -> Array:
        """One field on (lat, lon), as a folded grid."""
        grid = aligned(self.folded_size)
        grid[self._places] = values.ravel()
        return grid

    def unfolded(self, grid: Array) -> Array:
        """A folded grid, as a field on (lat, lon)."""
        return grid[self._places].reshape(self.shape)

    @cached_property
    def plan(self) -> Plan:
        """What the compiled transform needs to know of this grid."""
        longitudes = self.shape[1]
        orders = self.entries[0, ::2]  # by harmonic
        angles = 2 * np.pi * np.arange(longitudes) / longitudes
        return Plan(
            tables=self._tables(),
            starts=np.searchsorted(orders, np.arange(self.truncation + 2)),
            twiddles=np.column_stack([np.cos(angles), np.sin(angles)]),
            radices=np.array(_radices(longitudes)),
        )

    @cached_property
    def banded(self) -> Array:
        """The tables of the `plan` by band of latitudes: (band, kind, chunk, harmonic, lane)."""
        if self._chunks < _CHUNKS_PER_BAND:
            bands = 1
        else:  # an even number, which two threads share equally
            bands = 2 * ceil(self._chunks / (2 * _CHUNKS_PER_BAND))
        chunks_per_band = ceil(self._chunks / bands)

        tables = aligned(bands, len(_KINDS), chunks_per_band, *self.plan.tables.shape[2:])
        for band in range(bands):
            first = band * chunks_per_band
            of_band = self.plan.tables[:, first : first + chunks_per_band]
            # Near the pole the chunks may run out. The rest of the band stays zero.
            tables[band, :, : of_band.shape[1]] = of_band
        return tables

    def synthesis(self, spectra: Array, kind: int = VALUES) -> Array:
        """A kind of field, such as `VALUES` or `EAST`: from (..., entry) to (..., lat, lon)."""
        from xsv.models.harmonics.compiled.transform import synthesise

        flat_spectra = np.ascontiguousarray(spectra, float).reshape(-1, len(self.used))
        flat_grids = np.empty((len(flat_spectra), self._places.size))
        scratch = aligned(self.folded_size)
        synthesise(self.plan, kind, flat_spectra, self._places, scratch, flat_grids)
        return flat_grids.reshape(*spectra.shape[:-1], *self.shape)

    def synthesis_adjoint(self, grids: Array, kind: int = VALUES) -> Array:
        """The transpose of `synthesis`. For `WEIGHTED` it gives the spectra of the grids."""
        from xsv.models.harmonics.compiled.transform import synthesise_adjoint

        # To numba a read-only array is another type, for which it would compile again.
        grids = np.require(grids, float, ["C_CONTIGUOUS", "WRITEABLE"])
        flat_grids = grids.reshape(-1, self._places.size)
        flat_spectra = np.zeros((len(flat_grids), len(self.used)))
        scratch = aligned(self.folded_size)
        synthesise_adjoint(self.plan, kind, flat_grids, self._places, scratch, flat_spectra)
        return flat_spectra.reshape(*grids.shape[:-2], len(self.used))

    @property
    def _chunks(self) -> int:
        """How many chunks the latitudes of one hemisphere fill."""
        return ceil(self.shape[0] // 2 / LANES)

    @property
    def _chunk_size(self) -> int:
        """How many numbers a chunk of a folded grid has: (longitude, hemisphere, lane)."""
        return self.shape[1] * 2 * LANES

    def _tables(self) -> Array:
        """`Plan.tables`: the Legendre functions of each kind, as (kind, chunk, harmonic, lane)."""
        northern = self.shape[0] // 2  # both their number, and the index of the first
        lat = self.lat[northern:]
        m, n = self.entries[:2, ::2]  # by harmonic
        is_used = self.used[::2, None]

        functions, slopes = legendre(self.truncation, self.truncation + self.overhang, lat)
        functions = functions[m, n] * is_used  # (harmonic, lat)
        slopes = slopes[m, n] * is_used

        by_latitude = np.zeros((len(_KINDS), len(m), self._chunks * LANES))
        by_latitude[VALUES, :, :northern] = functions
        by_latitude[EAST, :, :northern] = m[:, None] * functions / (EARTH_RADIUS * np.cos(lat))
        by_latitude[NORTH, :, :northern] = slopes / EARTH_RADIUS
        by_latitude[WEIGHTED, :, :northern] = functions * self.weights[northern:, 0]
        by_chunk = by_latitude.reshape(len(_KINDS), len(m), self._chunks, LANES).swapaxes(1, 2)

        tables = aligned(*by_chunk.shape)
        # Half, because the complex Fourier transform takes each wave in at both +m and -m.
        tables[...] = by_chunk / 2
        return tables

    @cached_property
    def _places(self) -> Array:
        """Where each point of a flattened field on (lat, lon) lies in a folded grid."""
        latitudes, longitudes = self.shape
        # Write a longitude's number in digits, with the radices as their bases. The Fourier
        # transform leaves that longitude in the row whose number has those digits reversed.
        row = np.arange(longitudes).reshape(self.plan.radices.tolist()).T.ravel()

        poleward = np.arange(latitudes // 2)
        from_equator = np.concatenate([poleward[::-1], poleward])[:, None]
        chunk, lane = np.divmod(from_equator, LANES)
        hemisphere = np.repeat([1, 0], latitudes // 2)[:, None]  # the south is second in a row

        folded_shape = (self._chunks, longitudes, 2, LANES)
        return np.ravel_multi_index((chunk, row, hemisphere, lane), folded_shape).ravel()


def _radices(longitudes: int) -> list[int] | None:
    """A number's factors 3, 4 and 2, for the Fourier transform; or None if it has other factors."""
    radices = []
    rest = longitudes
    for radix in (3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        return None
    return radices


shared_grid = lru_cache(maxsize=4)(Grid)
"""A grid whose tables are built once, however often a Dataset is read."""
