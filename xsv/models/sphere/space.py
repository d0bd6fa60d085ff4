"""The layout of a state of the quasi-geostrophic model, and the state's fields and norms.

A state holds the spectrum of the streamfunction ψ, in m2 s-1. It is the array (harmonic, level),
flattened. A **harmonic** here is one real number of a spectrum: the real or the imaginary part of
the coefficient of an order m and a degree n. The transforms work on longer spectra, with some
entries of padding, which a state leaves out. A field on the grid is (level, lat, lon).
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator, block_diagonal, diagonal, matrix
from xsv.linalg.sectors import Partition
from xsv.models.harmonics.balance import linear_balance
from xsv.models.harmonics.compiled.layout import EAST, NORTH, VALUES, WEIGHTED
from xsv.models.harmonics.zonal import is_zonally_symmetric, zonal_partition
from xsv.models.layers import correlation_root, onto_levels
from xsv.models.protocol import Axis, Field, Norm
from xsv.models.quantities import (
    FIELD_ATTRS,
    GAS_CONSTANT,
    GRAVITY,
    NORM_UNITS,
    PRESSURE_ATTRS,
    SCALE_HEIGHT,
)
from xsv.models.sphere.equations import Equations


class _NormTerm(NamedTuple):
    """One part of a norm: the mean square of a scalar field, summed over the levels."""

    kind: str
    matrices: Array
    """What gives that field from ψ: (harmonic, level, level), or (level, level) for all alike."""


class Space:
    """The states of one set of equations, and the linear maps from those states to the grid.

    The temperature of an outer level is really that of the interval next to the level. Flows of
    format version 1 ignore the difference, and have `temperature_on_levels`.
    """

    def __init__(self, equations: Equations, *, temperature_on_levels: bool) -> None:
        grid, column = equations.grid, equations.column
        self._equations = equations
        self._grid = grid
        self._column = column
        self._temperature_on_levels = temperature_on_levels
        self._level_count = len(column.levels)
        self._norms: dict[str, Norm] = {}

        # By harmonic: m, n, and 0 for a real part or 1 for an imaginary one.
        self._orders, self._degrees, self._parts = grid.entries[:, grid.used]
        self.size = self._level_count * len(self._degrees)
        self.wavenumbers = self._by_element(self._degrees)

        level_axis = Axis(
            "level",
            np.array(column.levels),
            PRESSURE_ATTRS,
            bounds=column.observable_range,
            shares=column.mass,
        )
        self.axes = (level_axis, *grid.axes)
        self._field_shape = (self._level_count, *grid.shape)

        # Where each element of a state lies in the flattened spectra, and the reverse.
        spectra_shape = (self._level_count, grid.used.size)
        all_places = np.arange(np.prod(spectra_shape)).reshape(spectra_shape)
        self._place_of_element = all_places.T[grid.used].ravel()
        self._element_at_place = np.zeros(spectra_shape, int)
        self._element_at_place.flat[self._place_of_element] = np.arange(self.size)

    def spectra(self, states: Array) -> Array:
        """States (vector, element) as padded spectra (vector, level, entry)."""
        padded = states.take(self._element_at_place, axis=1)
        padded *= self._grid.used  # the padding has taken element 0, and must be zero
        return padded

    def states(self, spectra: Array) -> Array:
        """The inverse, and the transpose, of `spectra`."""
        return spectra.reshape(len(spectra), -1).take(self._place_of_element, axis=1)

    def has_no_waves(self, state: Array) -> bool:
        """Whether a state is zonally symmetric, to rounding."""
        return is_zonally_symmetric(state, self._by_element(self._orders))

    @cached_property
    def harmonics(self) -> Array:
        """A row for each element of a state, with its part, m, n and level."""
        labels = np.column_stack([self._parts, self._orders, self._degrees])
        levels = np.arange(self.size) % self._level_count
        return np.column_stack([self._by_element(labels), levels])

    @cached_property
    def waves(self) -> Partition:
        """The elements of each zonal wavenumber."""
        return zonal_partition(self._by_element(self._orders), self._by_element(self._parts))

    @cached_property
    def from_grid(self) -> Operator:
        """The map from a streamfunction on the grid to its state."""
        return self._to_grid(WEIGHTED).T

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The winds, the potential vorticity, and the mass fields in linear balance with ψ."""
        on_grid = self._to_grid(VALUES)
        balance = linear_balance(self._orders, self._degrees)
        geopotential = matrix(scipy.sparse.kron(balance, np.eye(self._level_count), "csr"))  # Φ
        hydrostatic = -self._column.log_derivative / GAS_CONSTANT  # T = -(1/R) ∂Φ/∂ln p
        operators = {
            "psi": on_grid,
            "u": self._to_grid(NORTH) @ self._times(-1.0),  # -∂ψ/∂y
            "v": self._to_grid(EAST),  # ∂ψ/∂x
            "temperature": on_grid @ self._across_levels(hydrostatic) @ geopotential,
            "height": on_grid @ self._times(1 / GRAVITY) @ geopotential,
            "potential_vorticity": on_grid @ self._across_levels(self._potential_vorticity),
        }
        fields = {
            name: Field(self.axes, operator, FIELD_ATTRS[name], is_vector=name in ("u", "v"))
            for name, operator in operators.items()
        }

        # A whole state also has the potential vorticity of the earth's rotation and orography.
        ambient = self._grid.synthesis(self._equations.physics.ambient)
        fields["potential_vorticity"] = replace(fields["potential_vorticity"], offset=ambient)
        if not self._temperature_on_levels:
            fields["temperature"] = self._at_temperature_levels(fields["temperature"])
        return fields

    def _at_temperature_levels(self, temperature: Field) -> Field:
        """The temperature, marked with the pressures at which its values really hold."""
        column = self._column
        axis = replace(self.axes[0], values=column.thermal_levels, bounds=column.thermal_range)
        comment = "the outer two are means of the layer inward, and hold at temperature_level"
        return replace(temperature, attrs={**temperature.attrs, "comment": comment}, holds_at=axis)

    def norm(self, name: str) -> Norm:
        """A norm whose square is a mean over the area and the mass of the atmosphere."""
        if name not in self._norms:
            self._norms[name] = self._make_norm(name)
        return self._norms[name]

    def _make_norm(self, name: str) -> Norm:
        # Each term is needed twice: as matrices on the harmonics, and as a field on the grid.
        rows, densities = [], []
        for term in self._scalar_terms(name):
            rows.append(self._for_each_harmonic(term.matrices))
            on_grid = self._to_grid(VALUES) @ self._across_levels(term.matrices)
            densities.append(self._density(on_grid, term.kind))

        if name in ("energy", "kinetic"):
            # For one harmonic, the mean of |∇ψ|² is n(n + 1)/a² times that of ψ². On the grid the
            # two components of the wind are two terms.
            rows.append(np.sqrt(-self._laplacian) * self._root_of_half_mass)
            for direction in (EAST, NORTH):
                on_grid = self._to_grid(direction) @ self._across_levels(self._root_of_half_mass)
                densities.append(self._density(on_grid, "kinetic"))
        return Norm.by_blocks(np.concatenate(rows, axis=1), densities, NORM_UNITS[name])

    def _scalar_terms(self, name: str) -> list[_NormTerm]:
        """The parts of a norm other than the kinetic energy."""
        if name == "energy":
            halves = onto_levels(self._column.buoyancy / np.sqrt(2))
            return [_NormTerm("potential", half) for half in halves]
        if name == "streamfunction":  # ψ²
            return [_NormTerm(name, np.sqrt(2) * self._root_of_half_mass)]
        if name == "enstrophy":  # q²/2
            return [_NormTerm(name, self._root_of_half_mass @ self._potential_vorticity)]
        if name == "kinetic":
            return []
        raise KeyError(name)

    def _density(self, on_grid: Operator, kind: str) -> Field:
        """The field whose squares sum to the mean square of a field over the globe."""
        root_of_area = np.broadcast_to(np.sqrt(self._grid.weights), self._field_shape)
        return Field(self.axes, diagonal(root_of_area) @ on_grid, {"kind": kind})

    def homogeneous_errors(self, length: float, depth: float) -> Operator:
        """The square root of a homogeneous covariance with unit wind error. Scales are in km."""
        # A Gaussian correlation of length L has the amplitudes exp(-k²L²/4), where k² = -∇². They
        # are taken relative to the longest wave's, so that they cannot all underflow.
        laplacian = self._laplacian
        amplitudes = np.exp((laplacian - laplacian.max()) * (1e3 * length) ** 2 / 4)
        wind = np.sqrt(-np.sum(laplacian * amplitudes**2) / 2)  # in each of the two components
        vertical_root = correlation_root(SCALE_HEIGHT * np.log(self._column.levels), depth)
        return self._across_levels(amplitudes / wind * vertical_root)

    @cached_property
    def _laplacian(self) -> Array:
        """∇² = -n(n + 1)/a², as (harmonic, 1, 1)."""
        return self._grid.laplacian[self._grid.used, None, None]

    @cached_property
    def _potential_vorticity(self) -> Array:
        """The matrices (harmonic, level, level) that give q from ψ."""
        return self._laplacian * np.eye(self._level_count) + self._column.stretching

    @cached_property
    def _root_of_half_mass(self) -> Array:
        """The matrix (level, level) that turns a sum of squares into half a mean over mass."""
        return np.diag(np.sqrt(self._column.mass / 2))

    def _to_grid(self, kind: int) -> Operator:
        """The map from a state to the grid. `kind` is `VALUES`, `EAST`, `NORTH` or `WEIGHTED`."""

        def synthesis(states: Array) -> Array:
            return self._grid.synthesis(self.spectra(states), kind)

        def transposed(values: Array) -> Array:
            grids = values.reshape(-1, *self._field_shape)
            return self.states(self._grid.synthesis_adjoint(grids, kind))

        return Operator(self.size, int(np.prod(self._field_shape)), synthesis, transposed)

    def _times(self, factor: float) -> Operator:
        return diagonal(np.full(self.size, factor))

    def _across_levels(self, matrices: Array) -> Operator:
        """The map that multiplies the levels of each harmonic by a matrix."""
        return block_diagonal(self._for_each_harmonic(matrices))

    def _for_each_harmonic(self, matrices: Array) -> Array:
        """Matrices as a stack (harmonic, level, level), even if all harmonics share one."""
        return np.broadcast_to(matrices, (len(self._degrees), self._level_count, self._level_count))

    def _by_element(self, by_harmonic: Array) -> Array:
        """A label of each harmonic, repeated for that harmonic's levels."""
        return np.repeat(by_harmonic, self._level_count, axis=0)
