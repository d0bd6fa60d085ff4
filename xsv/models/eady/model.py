"""The Eady model behind the `Model` protocol.

A state holds the complex amplitude c of ψ = Re(c exp(ikx)), in m2 s-1, by wave and level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from xsv._limits import require_memory
from xsv.errors import ModelError
from xsv.linalg.operators import Array, Operator, block_diagonal, diagonal, integrated_exponential
from xsv.linalg.sectors import Partition, Sector
from xsv.models.capabilities import FullModel
from xsv.models.capabilities.errors import Errors
from xsv.models.capabilities.forcing import Forcing
from xsv.models.capabilities.running import Running
from xsv.models.capabilities.waves import Waves
from xsv.models.eady.equations import Equations
from xsv.models.eady.parameters import Parameters
from xsv.models.layers import correlation_root, onto_levels
from xsv.models.protocol import Attributes, Axis, Field, Loader, Norm, Traits
from xsv.models.quantities import FIELD_ATTRS, GRAVITY, NORM_UNITS
from xsv.models.shear import Shear

_REFERENCE_TEMPERATURE = 300.0


class Eady(FullModel):
    """Waves on a shear between two lids.

    The waves do not vary with y, so they do not advect one another: the linear model is also
    the nonlinear one, whatever waves the basic state holds.
    """

    name = "eady"
    variables = ("psi",)
    norm_names = tuple(NORM_UNITS)
    traits = Traits(
        explicit=True,
        is_linear=True,
        has_forecast=True,
        is_trusted=True,
        is_dimensional=True,
    )
    time_unit: float

    def __init__(self, parameters: Parameters) -> None:
        nz, nx, n_waves = parameters.nz, parameters.nx, parameters.n_waves
        require_memory(
            24 * n_waves * nz**2 + 4 * nx * (n_waves + nz),
            task="this Eady model",
            remedy="lower nz, nx or n_waves",
        )
        self.parameters = parameters
        self.settings = parameters.settings
        self.time_unit = parameters.time_unit
        self.state: Array = np.zeros(2 * n_waves * nz)
        self.constants = {}
        wavenumbers = np.repeat(np.arange(1, n_waves + 1), 2 * nz)
        index = np.arange(self.state.size).reshape(n_waves, nz, 2)
        zonal = Partition(index.size, tuple(Sector(k, *i.T) for k, i in enumerate(index, 1)))

        self._equations = equations = Equations(parameters)
        harmonics = np.indices(index.shape).reshape(3, -1).T
        self._waves = Waves(wavenumbers, harmonics, zonal)
        self._k = 2 * np.pi / parameters.length * np.arange(1, n_waves + 1)
        shear = Shear(
            rate=parameters.shear,
            aspect=parameters.buoyancy_frequency / parameters.coriolis,
            calm=1e3 * parameters.height * parameters.rest_level,
            z=1e3 * parameters.height * equations.z,
            k=self._k / 1e3,
            k_advection=equations.k_advection.ravel() / parameters.radius,
        )
        self.shear = shear if parameters.is_uniform else None
        self._norms: dict[str, Norm] = {}
        self._axes = _axes(parameters)
        self._to_grid = _fourier_synthesis(parameters)
        self.from_grid = diagonal(np.full(index.size, 2 / nx)) @ self._to_grid.T

        thermal_wind = _REFERENCE_TEMPERATURE * parameters.coriolis / GRAVITY
        matrices = {
            "psi": equations.identity,
            "v": 1j * equations.k_advection * equations.identity / parameters.radius,
            "temperature": thermal_wind * equations.at_levels / (1e3 * parameters.height),
            "potential_vorticity": equations.potential_vorticity / parameters.radius**2,
        }
        fields = {name: self._field(m, FIELD_ATTRS[name]) for name, m in matrices.items()}
        fields["potential_vorticity"] = replace(fields["potential_vorticity"], has_sheets=True)
        self.fields = fields

    @property
    def tendency_matrices(self) -> Array:
        """For each wave, the matrix from its amplitudes to their change in a second."""
        return self._equations.generator / self.time_unit

    @staticmethod
    def restore(settings: Attributes, load: Loader) -> Eady:
        """Rebuild the model from its `settings`."""
        return _shared(Parameters(**settings))

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        return np.array([self.propagator(time)(states) for time in times])

    def propagator(self, time: float) -> Operator:
        with np.errstate(all="ignore"):
            matrices = scipy.linalg.expm(self._equations.generator * (time / self.time_unit))
            # The solvers square the growth, and square it again to measure a residual.
            representable = np.abs(matrices).max() < 1e60
        if not representable:
            raise ModelError(
                f"growth over {time / 86400:g} days overflows double precision; use a shorter time"
            )
        return block_diagonal(matrices)

    @property
    def running(self) -> Running:
        return _EadyRunning(self)

    @property
    def forcing(self) -> Forcing:
        return _ExactForcing(self)

    @property
    def waves(self) -> Waves:
        return self._waves

    @property
    def errors(self) -> Errors:
        return Errors(self._error_root)

    def norm(self, name: str) -> Norm:
        if name not in self._norms:
            terms = [(kind, self._for_each_wave(rows)) for kind, rows in self._norm_terms(name)]
            per_point = 1 / np.sqrt(self.parameters.nx)
            self._norms[name] = Norm.by_blocks(
                # A wave's mean square is half its squared amplitude.
                np.concatenate([rows for _, rows in terms], axis=1) / np.sqrt(2),
                [self._field(per_point * rows, {"kind": kind}) for kind, rows in terms],
                NORM_UNITS[name],
            )
        return self._norms[name]

    def _error_root(self, length: float, depth: float) -> Operator:
        k = self._k
        spectrum = np.exp(-(k**2 - k[0] ** 2) * length**2 / 4)[:, None, None]
        wind = np.linalg.norm(spectrum * self._equations.k_advection) / self.parameters.radius
        vertical = correlation_root(self._axes[0].values, depth)
        return block_diagonal(self._for_each_wave(spectrum / wind * vertical))

    def _norm_terms(self, name: str) -> list[tuple[str, Array]]:
        """Matrices that give fields whose zonal mean squares, summed over levels, are the norm."""
        equations, radius = self._equations, self.parameters.radius
        thickness = equations.thickness
        if name == "streamfunction":
            return [(name, np.diag(np.sqrt(thickness / thickness.sum())))]
        if name == "enstrophy":
            # A sheet's own square grows without bound as nz does, so a lid counts through its
            # temperature: the sheet times its thickness.
            weights = np.sqrt(thickness)
            weights[[0, -1]] = thickness[[0, -1]]
            q = equations.potential_vorticity / radius**2
            return [(name, weights[:, None] * q / np.sqrt(2))]
        terms = [("kinetic", 1j * equations.k_laplacian * np.diag(np.sqrt(thickness / 2)) / radius)]
        if name == "energy":
            buoyancy = (
                np.sqrt(equations.dz / 2 * equations.softness) * equations.between_levels / radius
            )
            terms += [("potential", rows) for rows in onto_levels(buoyancy)]
        return terms

    def _for_each_wave(self, matrices: Array) -> Array:
        shape = (self.parameters.n_waves, self.parameters.nz, self.parameters.nz)
        return np.broadcast_to(matrices.astype(complex), shape)

    def _field(self, matrices: Array, attrs: Attributes) -> Field:
        return Field(
            self._axes, self._to_grid @ block_diagonal(self._for_each_wave(matrices)), attrs
        )


class _EadyRunning(Running):
    model: Eady

    @property
    def is_zonal(self) -> bool:
        return True

    def hindcast(self, time: float) -> Array:
        return self.model.propagator(-time)(self.model.state[None])[0]

    def generator(self) -> Operator:
        return block_diagonal(self.model.tendency_matrices)


class _ExactForcing(Forcing):
    model: Eady

    def response(self, time: float) -> Operator:
        self.model.propagator(time)  # which refuses growth that overflows
        return block_diagonal(integrated_exponential(self.model.tendency_matrices, time))


_shared = lru_cache(maxsize=4)(Eady)


def _axes(parameters: Parameters) -> tuple[Axis, Axis]:
    z = np.arange(parameters.nz) * parameters.height / (parameters.nz - 1)
    x = np.arange(parameters.nx) * parameters.length / parameters.nx
    z_attrs = {"standard_name": "height", "long_name": "height", "positive": "up", "axis": "Z"}
    x_attrs = {
        "standard_name": "projection_x_coordinate",
        "long_name": "zonal distance",
        "axis": "X",
    }
    return (
        Axis("z", z, z_attrs | {"units": "km"}),
        Axis(
            "x",
            x,
            x_attrs | {"units": "km"},
            parameters.length,
            "wavenumber",
            (0, parameters.length),
            stencil=4,
        ),
    )


def _fourier_synthesis(parameters: Parameters) -> Operator:
    """From amplitudes by (wave, level) to values by (level, x)."""
    nz, nx, n_waves = parameters.nz, parameters.nx, parameters.n_waves
    angle = 2 * np.pi / nx * np.outer(np.arange(1, n_waves + 1), np.arange(nx))
    basis = np.stack([np.cos(angle), -np.sin(angle)], axis=1).reshape(2 * n_waves, nx)
    return Operator(
        2 * n_waves * nz,
        nz * nx,
        lambda c: c.reshape(-1, n_waves, nz, 2).swapaxes(1, 2).reshape(-1, 2 * n_waves) @ basis,
        lambda g: (g.reshape(-1, nx) @ basis.T).reshape(-1, nz, n_waves, 2).swapaxes(1, 2),
    )
