"""The numbers in the adiabatic, frictionless primitive equations, for one grid and column.

The tendencies themselves are in `compiled/`. This module gathers what that code reads, in the
tuples that `compiled/layout.py` describes.

A **row** is the spectrum of one variable in one layer, and an **entry** is one number of a
spectrum. A **band** is the group of latitudes that a thread works on at a time.
`harmonics/compiled/layout.py` explains its chunks and lanes.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.harmonics.grid import Grid, shared_grid
from xsv.models.harmonics.single import in_single
from xsv.models.primitive.column import Column
from xsv.models.primitive.compiled.layout import Coefficients, Problem, Waves
from xsv.models.primitive.winds import Winds
from xsv.models.quantities import GAS_CONSTANT, KAPPA, ROTATION


class Equations:
    """The equations of one truncation and column.

    Attributes
    ----------
    within_truncation
        By entry of a spectrum: whether the entry is a harmonic of the model. The other entries are
        padding, or have the one further degree that the components of a wind need.
    wavenumber
        By entry: the total wavenumber k = √(n(n + 1))/a in m-1, or zero beyond the truncation.
    kept
        By (row, entry): which numbers belong to a state.
    """

    def __init__(self, truncation: int, column: Column) -> None:
        self.grid: Grid = shared_grid(truncation, has_mean=True, overhang=1)
        self.column = column

        _, degrees, _ = self.grid.entries
        self.within_truncation = self.grid.used & (degrees <= truncation)
        self.wavenumber = np.where(self.within_truncation, np.sqrt(-self.grid.laplacian), 0.0)
        self.winds = Winds(self.grid, self.wavenumber)

        row_count = len(column.units)
        self.kept = np.tile(self.within_truncation, (row_count, 1))
        self.kept[column.rows.winds, 0] = False  # entry 0 is the global mean, which moves no air

    @cached_property
    def inverse_wavenumber(self) -> Array:
        """By entry: 1/k, or zero where k is zero."""
        k = self.wavenumber
        return np.divide(1, k, out=np.zeros(len(k)), where=k > 0)

    def frequency(self, wind: float) -> float:
        """A bound on the frequencies that the time scheme takes explicitly.

        The bound is the frequency of the shortest wave in the strongest `wind`, plus Ω.
        """
        return float(wind * self.wavenumber.max()) + ROTATION

    @cached_property
    def coefficients(self) -> Coefficients:
        column = self.column
        return Coefficients(
            wavenumber=self.wavenumber,
            kept=self.within_truncation.astype(float),
            turning=self.winds.diagonals,
            units=column.units,
            thickness=column.thickness,
            foot=np.array(column.edges[1:], float),
            alpha=column.alpha,
            planetary=2 * ROTATION / np.sqrt(3),  # f = 2Ω sin φ, and the harmonic is √3 sin φ
            gas_constant=GAS_CONSTANT,
            kappa=KAPPA,
            is_moist=column.is_moist,
        )

    @cached_property
    def problem(self) -> Problem:
        """All that a compiled time step reads."""
        grid = self.grid
        return Problem(
            plan=grid.plan,
            tables=grid.banded,
            area=self._by_band(grid.weights[:, 0]),
            secant=self._by_band(np.cos(grid.lat) ** -2),
            coefficients=self.coefficients,
            waves=self._gravity_waves(),
        )

    @cached_property
    def single_problem(self) -> Problem:
        """The `problem` in single precision."""
        return in_single(self.problem)

    def _by_band(self, by_latitude: Array) -> Array:
        """Values that are the same in both hemispheres, as (band, latitude), padded with zeros."""
        band_count, _, chunks_in_a_band, _, _ = self.grid.banded.shape
        by_lane = self.grid.by_lane(by_latitude)
        padding = band_count * chunks_in_a_band * LANES - len(by_lane)
        return np.pad(by_lane, (0, padding)).reshape(band_count, -1)

    def _gravity_waves(self) -> Waves:
        # Each pair of singular vectors is one vertical mode: its wind, and its mass field.
        coupling = self.column.coupling
        wind_of_modes, speeds, modes_of_mass = np.linalg.svd(coupling, full_matrices=False)
        from_temperature = coupling[:, :-1]  # the last column is that of ln pₛ
        return Waves(
            speeds=speeds,
            wind_in=np.ascontiguousarray(wind_of_modes.T),
            wind_out=np.ascontiguousarray(wind_of_modes),
            mass_in=np.ascontiguousarray(modes_of_mass),
            mass_out=np.ascontiguousarray(modes_of_mass.T),
            lifting=np.ascontiguousarray(from_temperature),
            lowering=np.ascontiguousarray(from_temperature.T),
        )


shared_equations = lru_cache(maxsize=4)(Equations)
"""Equations whose tables are built once, however often a Dataset is read."""
