"""The layout of a state of the primitive equations, and the state's fields and norms.

The time scheme works on **spectra**, which are (vector, row, entry). A **row** is the spectrum of
one variable in one layer, and an **entry** is one number of a spectrum. `column.py` lists the rows.
A **state** is the same numbers without the padding: the entries of `Equations.kept`, row after row.
Each number of a state is an **element**. The humidity comes last, so a moist state begins with a
whole dry one.

Both are in units of energy, so that the total energy of a state is its plain sum of squares. A
field on the grid is (sigma, lat, lon), in SI units.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xsv.linalg.operators import Array, Operator, diagonal, stack, summed
from xsv.linalg.sectors import Partition
from xsv.models.harmonics.zonal import is_zonally_symmetric, zonal_partition
from xsv.models.primitive.column import LIGHTNESS
from xsv.models.primitive.equations import Equations
from xsv.models.protocol import Axis, Field, Norm
from xsv.models.quantities import GRAVITY, PRIMITIVE_ATTRS

DRY_VARIABLES = ("u", "v", "temperature", "log_surface_pressure")

_SIGMA_ATTRS = {
    "long_name": "pressure over surface pressure",
    "units": "1",
    "positive": "down",
    "axis": "Z",
}


class _EnergyDensities(NamedTuple):
    """Fields whose squares sum to each part of the energy."""

    kinetic: list[Field]
    potential: list[Field]
    latent: list[Field]


class Space:
    """The states of one set of equations, and the linear maps from those states to the grid."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.grid = equations.grid
        self.column = column = equations.column
        self.variables: tuple[str, ...] = DRY_VARIABLES
        if column.is_moist:
            self.variables = (*DRY_VARIABLES, "humidity")

        # By element of a state: its place in the flattened spectra, its row, and its harmonic.
        self._places = np.flatnonzero(equations.kept)
        self.size = len(self._places)
        self.row_of_element, entries = np.divmod(self._places, equations.kept.shape[1])
        self._orders, self.wavenumbers, self._parts = self.grid.entries[:, entries]

        sigma = Axis(
            "sigma", column.sigma, _SIGMA_ATTRS, bounds=(0.0, 1.0), shares=column.thickness
        )
        self.axes = (sigma, *self.grid.axes)

    def spectra(self, states: Array) -> Array:
        """States (vector, element) as padded spectra (vector, row, entry)."""
        padded = np.zeros((len(states), self.equations.kept.size))
        padded[:, self._places] = states
        return padded.reshape(len(states), *self.equations.kept.shape)

    def states(self, spectra: Array) -> Array:
        """The inverse, and the transpose, of `spectra`."""
        return spectra.reshape(len(spectra), -1).take(self._places, axis=1)

    def elements_of(self, rows: slice) -> slice:
        """The part of a state that holds some rows."""
        start, stop = np.searchsorted(self.row_of_element, [rows.start, rows.stop])
        return slice(start, stop)

    def has_no_waves(self, state: Array) -> bool:
        """Whether a state is zonally symmetric, to rounding."""
        return is_zonally_symmetric(state, self._orders)

    @cached_property
    def waves(self) -> Partition:
        """The elements of each zonal wavenumber."""
        return zonal_partition(self._orders, self._parts)

    def strongest_wind(self, spectra: Array) -> float:
        """The highest wind speed in any of some spectra, in m s-1."""
        rows, units = self.column.rows, self.column.units
        rotational = spectra[:, rows.rotational] * units[rows.rotational, None]
        divergent = spectra[:, rows.divergent] * units[rows.divergent, None]
        u, v = self.equations.winds.on_grid(rotational, divergent)
        return float(np.sqrt((u**2 + v**2).max()))

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The fields on the sigma levels. A space has no orography, so heights are above ground."""
        equations, column = self.equations, self.column
        rows, winds = column.rows, equations.winds
        identity = np.eye(len(column))
        k = equations.wavenumber
        operators = {
            "u": self._wind_component(winds.u, winds.u_transposed),
            "v": self._wind_component(winds.v, winds.v_transposed),
            "temperature": self._scalar(rows.temperature, identity),
            "log_surface_pressure": self._scalar(rows.surface, np.ones((1, 1))),
            "height": self._scalar(rows.temperature, column.hydrostatic / GRAVITY),
            # The rows of the wind hold kψ and kχ, and ∇² is -k².
            "psi": self._scalar(rows.rotational, identity, equations.inverse_wavenumber),
            "vorticity": self._scalar(rows.rotational, identity, -k),
            "divergence": self._scalar(rows.divergent, identity, -k),
        }
        if column.is_moist:
            # Heights follow the virtual temperature, to which vapour adds.
            from_vapour = self._scalar(rows.humidity, LIGHTNESS * column.hydrostatic / GRAVITY)
            operators["height"] = summed([operators["height"], from_vapour])
            operators["humidity"] = self._scalar(rows.humidity, identity)

        fields = {}
        for name, operator in operators.items():
            axes = self.grid.axes if name == "log_surface_pressure" else self.axes
            fields[name] = Field(
                axes, operator, PRIMITIVE_ATTRS[name], is_vector=name in ("u", "v")
            )
        return fields

    @cached_property
    def from_grid(self) -> Operator:
        """The map from the `variables` on the grid, end to end, to the nearest state in energy."""
        # The map to the grid keeps the energy, so its transpose undoes it once each value has its
        # weight in the energy. The levels of the variables line up with the rows, because u and v
        # have the same units as the two parts of the wind.
        to_grid = stack([self.fields[name].operator for name in self.variables])
        weights = self.grid.weights / self.column.units[:, None, None] ** 2
        return to_grid.T @ diagonal(weights * np.ones(self.grid.shape))

    def norm(self, name: str, latent_weight: float) -> Norm:
        """The norm "kinetic", "energy" or "moist_energy". The last alone counts the humidity."""
        rows, densities = self.column.rows, self._energy_densities
        # A state is in units of energy already, so that only the humidity needs a factor.
        factors = np.ones(self.size)
        factors[self.elements_of(rows.humidity)] = np.sqrt(latent_weight)

        if name == "kinetic":
            is_counted = self.row_of_element < rows.winds.stop
            terms = densities.kinetic
        elif name == "energy":
            is_counted = self.row_of_element < rows.mass.stop
            terms = densities.kinetic + densities.potential
        else:
            is_counted = np.ones(self.size, bool)
            latent = [
                replace(density, operator=density.operator @ diagonal(factors))
                for density in densities.latent
            ]
            terms = densities.kinetic + densities.potential + latent

        return Norm(
            factor=diagonal(np.where(is_counted, factors, 0.0)),
            inverse=diagonal(np.where(is_counted, 1 / factors, 0.0)),
            density=tuple(terms),
            units="m s-1",
            support=None if is_counted.all() else is_counted,
        )

    @cached_property
    def _energy_densities(self) -> _EnergyDensities:
        column, fields = self.column, self.fields
        rows, units = column.rows, column.units

        kinetic = [
            self._density(fields["u"].operator, units[rows.rotational], "kinetic"),
            self._density(fields["v"].operator, units[rows.rotational], "kinetic"),
        ]
        # The layers share the energy of the surface pressure by their mass, so that a region of
        # some layers has its part of that energy.
        onto_layers = np.sqrt(column.thickness)[:, None] / units[rows.surface]
        surface_by_layer = self._scalar(rows.surface, onto_layers)
        potential = [
            self._density(fields["temperature"].operator, units[rows.temperature], "potential"),
            self._density(surface_by_layer, np.ones(len(column)), "potential"),
        ]
        latent = []
        if column.is_moist:
            latent = [self._density(fields["humidity"].operator, units[rows.humidity], "latent")]
        return _EnergyDensities(kinetic, potential, latent)

    def _density(self, on_grid: Operator, units: Array, kind: str) -> Field:
        """A field in the `units` of its layers, and weighted so that its squares sum to a mean."""
        weights = np.sqrt(self.grid.weights) / units[:, None, None] * np.ones(self.grid.shape)
        return Field(self.axes, diagonal(weights) @ on_grid, {"kind": kind})

    def _wind_component(
        self,
        component: Callable[[Array, Array], Array],
        transposed: Callable[[Array], tuple[Array, Array]],
    ) -> Operator:
        """The map from a state to u or v, given that method of `Winds` and its transpose."""

        def to_grid(spectra: Array) -> Array:
            rotational, divergent = np.split(spectra, 2, axis=1)
            return component(rotational, divergent)

        def to_spectra(values: Array) -> Array:
            return np.concatenate(transposed(values), axis=1)

        return self._on_states(self.column.rows.winds, len(self.column), to_grid, to_spectra)

    def _scalar(self, rows: slice, vertical: Array, by_entry: Array | float = 1.0) -> Operator:
        """The map from some rows of a state to a scalar field.

        The rows are multiplied by the matrix `vertical`, (level, row), and by a factor `by_entry`.
        """

        def to_grid(spectra: Array) -> Array:
            return self.grid.synthesis(by_entry * (vertical @ spectra))

        def to_spectra(values: Array) -> Array:
            return by_entry * (vertical.T @ self.grid.synthesis_adjoint(values))

        return self._on_states(rows, len(vertical), to_grid, to_spectra)

    def _on_states(
        self,
        rows: slice,
        level_count: int,
        to_grid: Callable[[Array], Array],
        to_spectra: Callable[[Array], Array],
    ) -> Operator:
        """The operator on states, for a map that reads only some rows.

        `to_grid` takes the spectra of those rows in SI units, and returns (vector, level, lat,
        lon). `to_spectra` is its transpose.
        """
        kept = self.equations.kept[rows]
        places = np.flatnonzero(kept)
        elements = self.elements_of(rows)
        units = self.column.units[self.row_of_element[elements]]

        def forward(states: Array) -> Array:
            spectra = np.zeros((len(states), kept.size))
            spectra[:, places] = units * states[:, elements]
            return to_grid(spectra.reshape(len(states), *kept.shape))

        def backward(values: Array) -> Array:
            spectra = to_spectra(values.reshape(len(values), level_count, *self.grid.shape))
            states = np.zeros((len(values), self.size))
            states[:, elements] = units * spectra.reshape(len(values), -1).take(places, axis=1)
            return states

        return Operator(self.size, level_count * int(np.prod(self.grid.shape)), forward, backward)


shared_space = lru_cache(maxsize=4)(Space)
"""A space whose operators are built once, however often a Dataset is read."""
