"""The layout of a state on the sphere, and its physical fields and norms.

A state holds the spectrum of ψ in m2 s-1, by harmonic and then by level, without padding.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from xsv.linalg.operators import Array, Operator, block_diagonal, diagonal, matrix
from xsv.linalg.sectors import Partition, Sector
from xsv.models.harmonics.balance import linear_balance
from xsv.models.harmonics.compiled.layout import EAST, NORTH, VALUES, WEIGHTED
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


class Space:
    """The states of one set of equations.

    With `temperature_on_levels`, as in format version 1, a layer's temperature is taken to hold at
    the outer level beside it.
    """

    def __init__(self, equations: Equations, temperature_on_levels: bool) -> None:
        self._temperature_on_levels = temperature_on_levels
        self._equations, self._grid = equations, equations.grid
        self._column = equations.column
        self._levels = len(self._column.levels)
        self._m, self._n, self._part = self._grid.entries[:, self._grid.used]
        self.size = self._levels * len(self._n)
        self.wavenumbers = np.repeat(self._n, self._levels)
        level = Axis(
            "level",
            np.array(self._column.levels),
            PRESSURE_ATTRS,
            bounds=self._column.reach,
            shares=self._column.mass,
        )
        self.axes = (level, *self._grid.axes)
        self._shape = (self._levels, *self._grid.shape)
        self._norms: dict[str, Norm] = {}
        # Where each element of a state lies in the spectra, and the reverse.
        used = self._grid.used
        self._places = np.arange(self._levels * used.size).reshape(-1, used.size).T[used].ravel()
        self._sources = np.zeros((self._levels, used.size), int)
        self._sources.flat[self._places] = np.arange(self.size)

    def spectra(self, states: Array) -> Array:
        """States as padded spectra (vector, level, entry)."""
        padded = states.take(self._sources, axis=1)
        padded *= self._grid.used
        return padded

    def states(self, spectra: Array) -> Array:
        """The inverse, and the transpose, of `spectra`."""
        return spectra.reshape(len(spectra), -1).take(self._places, axis=1)

    def has_no_waves(self, state: Array) -> bool:
        """Whether a state is zonally symmetric, to rounding."""
        waves = state.reshape(-1, self._levels)[self._m > 0]
        return bool(np.linalg.norm(waves) <= 1e-13 * np.linalg.norm(state))

    @cached_property
    def harmonics(self) -> Array:
        """The part, m, n and level of each element."""
        each = np.repeat(np.column_stack([self._part, self._m, self._n]), self._levels, axis=0)
        return np.column_stack([each, np.arange(self.size) % self._levels])

    @cached_property
    def waves(self) -> Partition:
        """The elements of each zonal wavenumber."""
        index = np.arange(self.size).reshape(-1, self._levels)
        sectors = []
        for m in range(self._grid.truncation + 1):
            real, imag = (index[(self._m == m) & (self._part == part)].ravel() for part in (0, 1))
            sectors.append(Sector(m, real, imag if m else None))
        return Partition(self.size, tuple(sectors))

    @cached_property
    def from_grid(self) -> Operator:
        """The state of a gridded streamfunction."""
        return self._gridded(WEIGHTED).T

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Winds, potential vorticity, and the mass fields in linear balance with ψ."""
        lapse = -self._column.log_derivative / GAS_CONSTANT
        operators = {
            "psi": self._values,
            "u": self._gridded(NORTH) @ self._scaled(-1.0),
            "v": self._gridded(EAST),
            "temperature": self._values @ self._vertical(lapse) @ self._geopotential,
            "height": self._values @ self._scaled(1 / GRAVITY) @ self._geopotential,
            "potential_vorticity": self._values @ self._vertical(self._inversion),
        }
        offsets = {"potential_vorticity": self._grid.synthesis(self._equations.physics.ambient)}
        fields = {
            name: Field(
                self.axes, operator, FIELD_ATTRS[name], offsets.get(name, 0.0), name in ("u", "v")
            )
            for name, operator in operators.items()
        }
        if not self._temperature_on_levels:
            column = self._column
            true = replace(self.axes[0], values=column.thermal_levels, bounds=column.thermal_reach)
            comment = "the outer two are means of the layer inward, and hold at temperature_level"
            attrs = {**FIELD_ATTRS["temperature"], "comment": comment}
            fields["temperature"] = replace(fields["temperature"], attrs=attrs, holds_at=true)
        return fields

    def norm(self, name: str) -> Norm:
        """A mass-weighted mean over the globe."""
        if name not in self._norms:
            self._norms[name] = self._build_norm(name)
        return self._norms[name]

    def homogeneous_errors(self, length: float, depth: float) -> Operator:
        """A Gaussian spectrum in the total wavenumber, times a correlation in log pressure."""
        spectrum = np.exp((self._laplacian - self._laplacian.max()) * (1e3 * length) ** 2 / 4)
        wind = np.sqrt(-np.sum(self._laplacian * spectrum**2) / 2)
        vertical = correlation_root(SCALE_HEIGHT * np.log(self._column.levels), depth)
        return self._vertical(spectrum / wind * vertical)

    def _build_norm(self, name: str) -> Norm:
        half_mass = np.diag(np.sqrt(self._column.mass / 2))
        scalars = {
            "energy": [("potential", r) for r in onto_levels(self._column.buoyancy / np.sqrt(2))],
            "kinetic": [],
            "streamfunction": [(name, np.sqrt(2) * half_mass)],
            "enstrophy": [(name, half_mass @ self._inversion)],
        }[name]
        rows = [self._for_each_harmonic(matrices) for _, matrices in scalars]
        terms = [(kind, self._values @ self._vertical(matrices)) for kind, matrices in scalars]
        if name in ("energy", "kinetic"):
            rows.append(np.sqrt(-self._laplacian) * half_mass)
            terms += [
                ("kinetic", self._gridded(i) @ self._vertical(half_mass)) for i in (EAST, NORTH)
            ]
        area = diagonal(np.broadcast_to(np.sqrt(self._grid.weights), self._shape))
        density = [Field(self.axes, area @ operator, {"kind": kind}) for kind, operator in terms]
        return Norm.by_blocks(np.concatenate(rows, axis=1), density, NORM_UNITS[name])

    @cached_property
    def _laplacian(self) -> Array:
        return self._grid.laplacian[self._grid.used, None, None]

    @cached_property
    def _inversion(self) -> Array:
        return self._laplacian * np.eye(self._levels) + self._column.stretching

    @cached_property
    def _geopotential(self) -> Operator:
        balance = linear_balance(self._m, self._n)
        return matrix(scipy.sparse.kron(balance, np.eye(self._levels), "csr"))

    @cached_property
    def _values(self) -> Operator:
        return self._gridded(VALUES)

    def _gridded(self, kind: int) -> Operator:
        return Operator(
            self.size,
            int(np.prod(self._shape)),
            lambda states: self._grid.synthesis(self.spectra(states), kind),
            lambda grids: self.states(
                self._grid.synthesis_adjoint(grids.reshape(-1, *self._shape), kind)
            ),
        )

    def _scaled(self, factor: float) -> Operator:
        return diagonal(np.full(self.size, factor))

    def _for_each_harmonic(self, matrices: Array) -> Array:
        return np.broadcast_to(matrices, (len(self._n), self._levels, self._levels))

    def _vertical(self, matrices: Array) -> Operator:
        return block_diagonal(self._for_each_harmonic(matrices))
