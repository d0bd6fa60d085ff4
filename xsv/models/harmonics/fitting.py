"""Spectra of analysed fields on any regular or Gaussian global grid.

Each zonal wave is fitted by least squares, weighted with the quadrature rule of the latitudes.
On a fine grid that is the usual transform. On a coarse one it still returns exactly every scale
that the grid resolves, and leaves the smaller ones at zero.
"""

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import EAST, NORTH
from xsv.models.harmonics.grid import legendre, shared_grid
from xsv.models.quantities import EARTH_RADIUS as RADIUS


class Fit:
    """A fit from `lat` and evenly spaced `lon`, in degrees, to a truncation."""

    def __init__(self, lat: Array, lon: Array, truncation: int) -> None:
        # Files disagree on what a wind at the pole means, and a point has no area.
        self._rows = np.abs(lat) < 90
        self._lat = np.radians(lat[self._rows])
        self._lon, self._truncation = np.radians(lon), truncation
        resolved = min(len(self._lat) - 1, (len(lon) - 1) // 2)
        self.kept = min(resolved, truncation)
        # Scales beyond the truncation are fitted too, so that they do not alias into it.
        self._values, self._slopes = legendre(self.kept, min(resolved, 2 * truncation), self._lat)

        polynomials = np.polynomial.legendre.legvander(np.sin(self._lat), len(self._lat) - 1)
        self._root_weights = np.sqrt(np.linalg.solve(polynomials.T, np.eye(len(self._lat))[0]))

    def winds(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The spectra of ψ and χ for winds of shape (..., lat, lon)."""
        waves = np.concatenate([self._waves(u), self._waves(v)], axis=1)
        fitted = []
        for m, wave in enumerate(waves):
            north = self._slopes[m, max(m, 1) :] * self._root_weights
            east = 1j * m * self._values[m, max(m, 1) :] * self._root_weights / np.cos(self._lat)
            rotational_and_divergent = np.block([[-north, east], [east, north]]) / RADIUS
            fitted.append(np.linalg.lstsq(rotational_and_divergent.T, wave)[0])
        divergent = [each[len(each) // 2 :] for each in fitted]
        return self._spectra(fitted, u.shape[:-2]), self._spectra(divergent, u.shape[:-2])

    def winds_on_grid(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Winds at the truncation, on its Gaussian grid."""
        (psi, chi), synthesis = self.winds(u, v), shared_grid(self._truncation).synthesis
        return synthesis(chi, EAST) - synthesis(psi, NORTH), synthesis(psi, EAST) + synthesis(
            chi, NORTH
        )

    def on_grid(self, values: Array) -> Array:
        """A field at the truncation, on its Gaussian grid."""
        anomaly = shared_grid(self._truncation).synthesis(self.scalar(values))
        return anomaly + self.mean(values)[..., None, None]

    def scalar(self, values: Array) -> Array:
        """The spectrum of a field of shape (..., lat, lon), less its global mean."""
        anomaly = values - self.mean(values)[..., None, None]
        fitted = [
            np.linalg.lstsq((self._values[m, max(m, 1) :] * self._root_weights).T, wave)[0]
            for m, wave in enumerate(self._waves(anomaly))
        ]
        return self._spectra(fitted, values.shape[:-2])

    def mean(self, values: Array) -> Array:
        """The global mean of a field of shape (..., lat, lon)."""
        return np.asarray(values[..., self._rows, :].mean(axis=-1) @ self._root_weights**2)

    def _waves(self, values: Array) -> Array:
        """Weighted complex amplitudes by (m, lat, field)."""
        m = np.arange(self.kept + 1)[:, None]
        analysis = np.where(m, 2, 1) * np.exp(-1j * m * self._lon) / len(self._lon)
        fields = values[..., self._rows, :].reshape(-1, len(self._lat), len(self._lon))
        return (fields @ analysis.T).T * self._root_weights[:, None]

    def _spectra(self, fitted: list[Array], leading: tuple[int, ...]) -> Array:
        size = self._truncation + 1
        spectra = np.zeros((fitted[0].shape[1], size, size), complex)
        for m, amplitudes in enumerate(fitted):
            lowest = max(m, 1)
            spectra[:, m, lowest : self.kept + 1] = amplitudes[: self.kept + 1 - lowest].T
        order, degree, part = shared_grid(self._truncation).entries
        entries = spectra[:, order, degree]
        return np.where(part, entries.imag, entries.real).reshape(*leading, -1)
