"""The layout of a state, and its physical fields and norms.

A state holds the entries of `Equations.kept`, row after row. Each is in its unit of energy, so the
total energy is the plain sum of squares. A moist state is a dry one followed by the humidity.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from xsv.linalg.operators import Array, Operator, diagonal, stack, summed
from xsv.linalg.sectors import Partition, Sector
from xsv.models.primitive.column import LIGHTNESS
from xsv.models.primitive.equations import Equations
from xsv.models.protocol import Axis, Field, Norm
from xsv.models.quantities import GRAVITY, PRIMITIVE_ATTRS

VARIABLES = ("u", "v", "temperature", "log_surface_pressure")


class Space:
    """The states of one set of equations."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.grid, column = equations, equations.grid, equations.column
        self.variables = (*VARIABLES, "humidity") if column.is_moist else VARIABLES
        self._places = np.flatnonzero(equations.kept)
        self.size = len(self._places)
        self.rows, entry = np.divmod(self._places, equations.kept.shape[1])
        self._m, self.wavenumbers, self._part = self.grid.entries[:, entry]
        attrs = {"long_name": "pressure over surface pressure", "units": "1"}
        sigma = Axis(
            "sigma",
            column.sigma,
            attrs | {"positive": "down", "axis": "Z"},
            bounds=(0.0, 1.0),
            shares=column.thickness,
        )
        self.axes = (sigma, *self.grid.axes)
        self._secant = 1 / np.cos(self.grid.lat)[:, None]

    def spectra(self, states: Array) -> Array:
        """States as padded spectra (vector, row, entry)."""
        padded = np.zeros((len(states), self.equations.kept.size))
        padded[:, self._places] = states
        return padded.reshape(len(states), *self.equations.kept.shape)

    def states(self, spectra: Array) -> Array:
        """The inverse, and the transpose, of `spectra`."""
        return spectra.reshape(len(spectra), -1).take(self._places, axis=1)

    def has_no_waves(self, state: Array) -> bool:
        """Whether a state is zonally symmetric, to rounding."""
        return bool(np.linalg.norm(state[self._m > 0]) <= 1e-13 * np.linalg.norm(state))

    @cached_property
    def waves(self) -> Partition:
        """The elements of each zonal wavenumber."""
        sectors = []
        for m in range(self.grid.truncation + 1):
            real, imag = (np.flatnonzero((self._m == m) & (self._part == part)) for part in (0, 1))
            sectors.append(Sector(m, real, imag if m else None))
        return Partition(self.size, tuple(sectors))

    def wind_to_grid(self, rotational: Array, divergent: Array) -> tuple[Array, Array]:
        """The components u and v, from the spectra of a wind's two parts."""
        return self._component(0, rotational, divergent), self._component(1, rotational, divergent)

    def wind_to_grid_adjoint(self, u: Array, v: Array) -> Array:
        """The transpose of `wind_to_grid`; for weighted components, its inverse."""
        return self._component_adjoint(0, u) + self._component_adjoint(1, v)

    def strongest_wind(self, spectra: Array) -> float:
        """In m s-1, of any of some states."""
        winds = (
            spectra[:, self.equations.winds]
            * self.equations.column.units[self.equations.winds, None]
        )
        u, v = self.wind_to_grid(*np.split(winds, 2, axis=1))
        return float(np.sqrt((u**2 + v**2).max()))

    def _component(self, which: int, rotational: Array, divergent: Array) -> Array:
        east, north = (divergent, -rotational) if which == 0 else (rotational, divergent)
        bands = self.equations.turning[0]
        return self._secant * self.grid.synthesis(
            _banded(bands, east, 1) + _banded(bands, north, 2)
        )

    def _component_adjoint(self, which: int, values: Array) -> Array:
        spectra, bands = (
            self.grid.synthesis_adjoint(self._secant * values),
            self.equations.turning[1],
        )
        east, north = _banded(bands, spectra, 1), _banded(bands, spectra, 2)
        return np.array((-north, east) if which == 0 else (east, north))

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The fields on the sigma levels. `height` is still that above the ground."""
        e, identity = self.equations, np.eye(len(self.equations.column))
        operators = {
            "u": self._wind(0),
            "v": self._wind(1),
            "temperature": self._scalar(e.temperature, identity),
            "log_surface_pressure": self._scalar(e.surface, np.ones((1, 1))),
            "height": self._scalar(e.temperature, e.column.hydrostatic / GRAVITY),
            "psi": self._scalar(e.rotational, identity, e.inverse_wavenumber),
            "vorticity": self._scalar(e.rotational, identity, -e.wavenumber),
            "divergence": self._scalar(e.divergent, identity, -e.wavenumber),
        }
        if e.column.is_moist:
            lift = self._scalar(e.humidity, LIGHTNESS * e.column.hydrostatic / GRAVITY)
            operators["height"] = summed([operators["height"], lift])
            operators["humidity"] = self._scalar(e.humidity, identity)
        return {
            name: Field(
                self.axes[name == "log_surface_pressure" :],
                operator,
                PRIMITIVE_ATTRS[name],
                is_vector=name in ("u", "v"),
            )
            for name, operator in operators.items()
        }

    @cached_property
    def from_grid(self) -> Operator:
        """The projection that is orthogonal in the total energy."""
        units = self.equations.column.units
        weights = self.grid.weights / units[:, None, None] ** 2 * np.ones(self.grid.shape)
        return stack([self.fields[name].operator for name in self.variables]).T @ diagonal(weights)

    def norm(self, name: str, latent_weight: float) -> Norm:
        """A mean over area and mass, in which the humidity counts only for "moist_energy"."""
        e, density = self.equations, self._densities
        ends = {"kinetic": (e.winds.stop, 2), "energy": (e.mass.stop, 4)}
        rows, parts = ends.get(name, (len(e.kept), 5))
        support, root = self.rows < rows, np.sqrt(latent_weight)
        scale = np.where(self.rows < e.mass.stop, 1.0, root)
        latent = [replace(f, operator=f.operator @ diagonal(scale)) for f in density[4:parts]]
        return Norm(
            diagonal(support * scale),
            diagonal(support / scale),
            (*density[: min(parts, 4)], *latent),
            "m s-1",
            None if support.all() else support,
        )

    @cached_property
    def _densities(self) -> list[Field]:
        """The energy's terms. That of the surface pressure is shared by mass among the layers."""
        e, units = self.equations, self.equations.column.units
        shared = np.sqrt(e.column.thickness)[:, None] / units[e.surface]

        def density(operator: Operator, unit: Array, kind: str) -> Field:
            scale = np.sqrt(self.grid.weights) / unit[:, None, None] * np.ones(self.grid.shape)
            return Field(self.axes, diagonal(scale) @ operator, {"kind": kind})

        terms = [
            *(density(self.fields[n].operator, units[e.rotational], "kinetic") for n in "uv"),
            density(self.fields["temperature"].operator, units[e.temperature], "potential"),
            density(self._scalar(e.surface, shared), np.ones(len(shared)), "potential"),
        ]
        if e.column.is_moist:
            terms.append(density(self.fields["humidity"].operator, units[e.humidity], "latent"))
        return terms

    def _wind(self, which: int) -> Operator:
        return self._gridded(
            self.equations.winds,
            len(self.equations.column),
            lambda spectra: self._component(which, *np.split(spectra, 2, axis=1)),
            lambda values: np.concatenate(self._component_adjoint(which, values), axis=1),
        )

    def _scalar(self, rows: slice, vertical: Array, factors: Array | float = 1.0) -> Operator:
        return self._gridded(
            rows,
            len(vertical),
            lambda spectra: self.grid.synthesis(factors * (vertical @ spectra)),
            lambda values: factors * (vertical.T @ self.grid.synthesis_adjoint(values)),
        )

    def _gridded(
        self,
        rows: slice,
        layers: int,
        forward: Callable[[Array], Array],
        backward: Callable[[Array], Array],
    ) -> Operator:
        """A field from a map of the spectra of some rows, in SI units, and from its transpose."""
        kept, units = self.equations.kept[rows], self.equations.column.units
        first = rows.indices(len(units))[0]
        own = slice(*np.searchsorted(self.rows, [first, first + len(kept)]))
        places, scale = np.flatnonzero(kept), units[self.rows[own]]

        def to_grid(states: Array) -> Array:
            spectra = np.zeros((len(states), kept.size))
            spectra[:, places] = scale * states[:, own]
            return forward(spectra.reshape(len(states), *kept.shape))

        def transposed(values: Array) -> Array:
            spectra = backward(values.reshape(len(values), layers, *self.grid.shape))
            states = np.zeros((len(values), self.size))
            states[:, own] = scale * spectra.reshape(len(values), -1).take(places, axis=1)
            return states

        return Operator(self.size, layers * int(np.prod(self.grid.shape)), to_grid, transposed)


shared_space = lru_cache(maxsize=4)(Space)


def _banded(bands: Array, spectra: Array, reach: int) -> Array:
    """The pair of `Equations.turning` bands that lie `reach` from the diagonal, times spectra."""
    result = np.zeros(spectra.shape)
    result[..., reach:] = bands[2 - reach, reach:] * spectra[..., :-reach]
    result[..., :-reach] += bands[1 + reach, :-reach] * spectra[..., reach:]
    return result
