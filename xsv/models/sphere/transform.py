"""Spherical harmonic transforms on the unit sphere, as real matrix products.

A spectrum has the shape (..., 2, m, n): the real and imaginary parts of c in
Σ Re(c exp(imλ)) P(m, n, φ), padded with zeros where n < m. The harmonics are scaled to a mean
square of one, so the mean square of a field is the sum of squares of its spectrum. There is no
n = 0: no field has a global mean.

Synthesis sums over n with one matrix for each m, then over m with one Fourier matrix. BLAS reads
both through strided views, so no array is ever copied into another order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xsv.linalg.operators import Array


def legendre(orders: int, degrees: int, lat: Array) -> tuple[Array, Array]:
    """P(m, n, φ) and dP/dφ for m up to `orders` and n up to `degrees`; `lat` is in radians."""
    table = scipy.special.sph_legendre_p_all(degrees, orders, np.pi / 2 - lat, diff_n=1)
    values, by_colatitude = table[:, :, : orders + 1].swapaxes(1, 2) * np.sqrt(4 * np.pi)
    for each in (values, by_colatitude):
        each[1:] *= np.sqrt(2)
        each[:, 0] = 0
    return np.ascontiguousarray(values), np.ascontiguousarray(-by_colatitude)


def grid_shape(truncation: int) -> tuple[int, int]:
    """The latitudes and longitudes that hold a product of two fields without aliasing."""
    longitudes = 4 * -(-(3 * truncation + 1) // 4)
    return longitudes // 2, longitudes


@dataclass(frozen=True)
class Transform:
    """Transforms between a triangular truncation and its Gaussian grid, south to north."""

    truncation: int

    @cached_property
    def shape(self) -> tuple[int, int]:
        return grid_shape(self.truncation)

    @cached_property
    def lat(self) -> Array:
        """Latitudes in radians."""
        return np.arcsin(np.polynomial.legendre.leggauss(self.shape[0])[0])

    @cached_property
    def weights(self) -> Array:
        """Each point's share of the area, as a column over latitude."""
        return np.polynomial.legendre.leggauss(self.shape[0])[1][:, None] / (2 * self.shape[1])

    @cached_property
    def used(self) -> Array:
        """Which entries of a spectrum are not padding."""
        part, m, n = np.indices((2, self.truncation + 1, self.truncation + 1))
        return (n >= m) & (n > 0) & ((part == 0) | (m > 0))

    @cached_property
    def laplacian(self) -> Array:
        """The eigenvalue -n(n + 1) for each n."""
        n = np.arange(self.truncation + 1.0)
        return -n * (n + 1)

    @cached_property
    def _tables(self) -> list[tuple[Array, Array]]:
        """The Legendre and Fourier matrices of a field, and of its east and north derivatives."""
        values, slopes = legendre(self.truncation, self.truncation, self.lat)
        m = np.arange(self.truncation + 1)[:, None]
        wave = np.exp(2j * np.pi * m * np.arange(self.shape[1]) / self.shape[1])
        plain, derivative = (np.vstack([w.real, -w.imag]) for w in (wave, 1j * m * wave))
        return [(values, plain), (values / np.cos(self.lat), derivative), (slopes, plain)]

    def synthesis(self, spectra: Array) -> Array:
        """Values on the grid."""
        return self._to_grid(spectra, self._tables[:1])[0]

    def synthesis_adjoint(self, grids: Array) -> Array:
        """The transpose of `synthesis`."""
        return self._from_grid(grids[None], self._tables[:1])

    def analysis(self, grids: Array) -> Array:
        """The spectrum of values on the grid."""
        return self.synthesis_adjoint(grids * self.weights)

    def gradient(self, spectra: Array) -> Array:
        """The eastward and northward derivatives on the grid, along a new first axis."""
        return self._to_grid(spectra, self._tables[1:])

    def gradient_adjoint(self, grids: Array) -> Array:
        """The transpose of `gradient`."""
        return self._from_grid(grids, self._tables[1:])

    def _to_grid(self, spectra: Array, tables: list[tuple[Array, Array]]) -> Array:
        size, (nlat, nlon) = self.truncation + 1, self.shape
        by_order = spectra.reshape(-1, size, size).swapaxes(0, 1)
        fourier = np.empty((by_order.shape[1], size, nlat))
        grids = np.empty((len(tables), len(fourier) // 2, nlat, nlon))
        for (meridional, zonal), grid in zip(tables, grids, strict=True):
            np.matmul(by_order, meridional, out=fourier.swapaxes(0, 1))
            np.matmul(fourier.reshape(-1, 2 * size, nlat).mT, zonal, out=grid)
        return grids.reshape(len(tables), *spectra.shape[:-3], nlat, nlon)

    def _from_grid(self, grids: Array, tables: list[tuple[Array, Array]]) -> Array:
        size, (nlat, nlon) = self.truncation + 1, self.shape
        spectra = np.empty((len(tables), 2 * grids[0].size // (nlat * nlon), size, size))
        for (meridional, zonal), grid, spectrum in zip(tables, grids, spectra, strict=True):
            fourier = (zonal @ grid.reshape(-1, nlat, nlon).mT).reshape(-1, size, nlat)
            np.matmul(fourier.swapaxes(0, 1), meridional.mT, out=spectrum.swapaxes(0, 1))
        return sum(spectra[1:], spectra[0]).reshape(*grids.shape[1:-2], 2, size, size)
