"""Spectra of analysed fields on any regular or Gaussian global grid.

A field is first split into zonal waves. Each wave is then fitted with the Legendre functions of its
order, by least squares that are weighted with the quadrature rule of the latitudes. On a fine grid
that is the usual transform. On a coarse grid it still returns exactly every scale that the grid
resolves, and leaves the smaller scales at zero.

An **entry** is one real number of a spectrum. `compiled/layout.py` shows their order and padding.
"""

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import EAST, NORTH
from xsv.models.harmonics.grid import legendre, shared_grid
from xsv.models.quantities import EARTH_RADIUS


class Fit:
    """A fit from `lat` and evenly spaced `lon`, in degrees, to a truncation.

    Fields are (..., lat, lon), and spectra are (..., entry). `kept` is the highest degree that the
    spectra have: the truncation, or less if the grid is too coarse for that.
    """

    def __init__(self, lat: Array, lon: Array, truncation: int) -> None:
        # Files disagree on what a wind at the pole means, and a point has no area.
        self._is_off_pole = np.abs(lat) < 90
        self._lat = np.radians(lat[self._is_off_pole])
        self._lon = np.radians(lon)
        self._truncation = truncation

        resolved = min(len(self._lat) - 1, (len(lon) - 1) // 2)
        self.kept = min(resolved, truncation)
        # Degrees beyond the truncation are fitted too, so that they do not alias into it.
        highest_fitted = min(resolved, 2 * truncation)
        self._functions, self._slopes = legendre(self.kept, highest_fitted, self._lat)

        # Both sides of a least-squares problem are multiplied by the roots of its weights.
        self._root_weights = np.sqrt(_quadrature_weights(self._lat))

    def winds(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The spectra of the streamfunction ψ and of the velocity potential χ of a wind."""
        waves = np.concatenate([self._waves(u), self._waves(v)], axis=1)  # (m, u then v, field)
        psi, chi = [], []
        for m, wave in enumerate(waves):
            # The derivatives of each harmonic on the unit sphere, as (degree, lat).
            lowest = _lowest_degree(m)
            north = self._slopes[m, lowest:] * self._root_weights
            east = 1j * m * self._functions[m, lowest:] * self._root_weights / np.cos(self._lat)
            # The winds (u, v) of a harmonic of ψ, and under them those of a harmonic of χ.
            harmonic_winds = np.block([[-north, east], [east, north]]) / EARTH_RADIUS

            coefficients = np.linalg.lstsq(harmonic_winds.T, wave)[0]
            degrees = len(north)
            psi.append(coefficients[:degrees])
            chi.append(coefficients[degrees:])
        return self._spectra(psi, u.shape[:-2]), self._spectra(chi, u.shape[:-2])

    def winds_on_grid(self, u: Array, v: Array) -> tuple[Array, Array]:
        """A wind at the truncation, on the truncation's Gaussian grid."""
        psi, chi = self.winds(u, v)
        grid = shared_grid(self._truncation)
        eastward = grid.synthesis(chi, EAST) - grid.synthesis(psi, NORTH)
        northward = grid.synthesis(psi, EAST) + grid.synthesis(chi, NORTH)
        return eastward, northward

    def on_grid(self, values: Array) -> Array:
        """A field at the truncation, on the truncation's Gaussian grid."""
        anomaly = shared_grid(self._truncation).synthesis(self.scalar(values))
        return anomaly + self.mean(values)[..., None, None]

    def scalar(self, values: Array) -> Array:
        """The spectrum of a field, less its global mean."""
        anomaly = values - self.mean(values)[..., None, None]
        coefficients = []
        for m, wave in enumerate(self._waves(anomaly)):
            functions = self._functions[m, _lowest_degree(m) :] * self._root_weights
            coefficients.append(np.linalg.lstsq(functions.T, wave)[0])
        return self._spectra(coefficients, values.shape[:-2])

    def mean(self, values: Array) -> Array:
        """The global mean of a field."""
        zonal_means = values[..., self._is_off_pole, :].mean(axis=-1)
        return np.asarray(zonal_means @ self._root_weights**2)

    def _waves(self, values: Array) -> Array:
        """The complex amplitudes of the zonal waves, times the root weights: (m, lat, field)."""
        m = np.arange(self.kept + 1)[:, None]
        # A field is Re Σ amplitude exp(imλ), so a wave takes in both +m and -m.
        counts = np.where(m > 0, 2, 1)
        fourier = counts * np.exp(-1j * m * self._lon) / len(self._lon)  # (m, lon)
        fields = values[..., self._is_off_pole, :].reshape(-1, len(self._lat), len(self._lon))
        return (fields @ fourier.T).T * self._root_weights[:, None]

    def _spectra(self, by_order: list[Array], leading_shape: tuple[int, ...]) -> Array:
        """Spectra, from each order's complex coefficients as (degree from the lowest, field)."""
        fields = by_order[0].shape[1]
        size = self._truncation + 1
        table = np.zeros((fields, size, size), complex)  # (field, m, n)
        for m, coefficients in enumerate(by_order):
            lowest = _lowest_degree(m)
            table[:, m, lowest : self.kept + 1] = coefficients[: self.kept + 1 - lowest].T

        # A spectrum's padding has degree 0, for which the table has only zeros.
        order, degree, is_imaginary = shared_grid(self._truncation).entries
        by_entry = table[:, order, degree]
        spectra = np.where(is_imaginary, by_entry.imag, by_entry.real)
        return spectra.reshape(*leading_shape, -1)


def _lowest_degree(m: int) -> int:
    """The lowest degree of an order that is fitted. Degree 0 is the global mean."""
    return max(m, 1)


def _quadrature_weights(lat: Array) -> Array:
    """Weights that give the exact global mean of as many Legendre polynomials as there are points.

    On Gaussian latitudes these are Gauss's weights. The latitudes are in radians.
    """
    polynomials = np.polynomial.legendre.legvander(np.sin(lat), len(lat) - 1)  # (lat, degree)
    means = np.zeros(len(lat))
    means[0] = 1  # every polynomial but the constant has a mean of zero
    return np.linalg.solve(polynomials.T, means)
