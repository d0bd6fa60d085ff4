"""The Eady model, behind the `Model` protocol.

A state holds the complex amplitude c of the streamfunction ψ = Re(c exp(ikx)), in m2 s-1. It is
the array (wave, level, real or imaginary part), flattened. The waves are numbered from 1, since
there is no zonal mean. A field on the grid is (level, x).

Every operator here acts on each wave alone, and so is a stack of matrices (wave, level, level).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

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
from xsv.models.eady.equations import LIDS, Equations
from xsv.models.eady.parameters import Parameters
from xsv.models.layers import correlation_root, onto_levels
from xsv.models.protocol import Attributes, Axis, Field, Loader, Norm, Traits
from xsv.models.quantities import FIELD_ATTRS, GRAVITY, NORM_UNITS
from xsv.models.shear import Shear

_REFERENCE_TEMPERATURE = 300.0
"""In K: the T₀ by which buoyancy is shown as a temperature."""

_LARGEST_GROWTH = 1e60
"""The solvers square the growth, and square it again to measure a residual. That must be finite."""


class _NormTerm(NamedTuple):
    """One part of a norm: the zonal mean square of a field, summed over the levels."""

    kind: str
    matrices: Array
    """What gives that field from ψ: (wave, level, level), or (level, level) for all waves alike."""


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
            24 * n_waves * nz**2 + 4 * nx * (n_waves + nz),  # the matrices, and the grids
            task="this Eady model",
            remedy="lower nz, nx or n_waves",
        )
        self.parameters = parameters
        self.settings = parameters.settings
        self.time_unit = parameters.time_unit
        self.state: Array = np.zeros(2 * n_waves * nz)
        self.constants = {}

        self._equations = Equations(parameters)
        self._waves = _waves(n_waves, nz)
        self._k = 2 * np.pi / parameters.length * np.arange(1, n_waves + 1)  # in km-1
        self._norms: dict[str, Norm] = {}
        self._axes = (_height_axis(parameters), _zonal_axis(parameters))
        self._to_grid = _fourier_synthesis(parameters)

        # The cosines and sines are orthogonal on the grid, and the squares of each sum to nx/2.
        self.from_grid = diagonal(np.full(self.state.size, 2 / nx)) @ self._to_grid.T
        self.fields = self._make_fields()
        self.shear = self._uniform_shear()

    def _make_fields(self) -> dict[str, Field]:
        parameters, equations = self.parameters, self._equations
        # The equations are nondimensional, so each derivative is divided by its unit of length.
        radius = parameters.radius
        height = 1e3 * parameters.height
        thermal_wind = _REFERENCE_TEMPERATURE * parameters.coriolis / GRAVITY
        matrices = {
            "psi": equations.identity,
            "v": 1j * equations.k_advection * equations.identity / radius,  # ∂ψ/∂x
            "temperature": thermal_wind * equations.at_levels / height,  # (T₀ f/g) ∂ψ/∂z
            "potential_vorticity": equations.potential_vorticity / radius**2,
        }
        fields = {name: self._field(matrices[name], FIELD_ATTRS[name]) for name in matrices}
        fields["potential_vorticity"] = replace(fields["potential_vorticity"], has_sheets=True)
        return fields

    def _uniform_shear(self) -> Shear | None:
        """The shear in SI units, if this is Eady's own problem."""
        parameters, equations = self.parameters, self._equations
        if not parameters.is_uniform:
            return None
        height = 1e3 * parameters.height
        return Shear(
            rate=parameters.shear,
            aspect=parameters.buoyancy_frequency / parameters.coriolis,
            calm=height * parameters.rest_level,
            z=height * equations.z,
            k=self._k / 1e3,
            k_advection=equations.k_advection.ravel() / parameters.radius,
        )

    @property
    def tendency_matrices(self) -> Array:
        """For each wave, the matrix from its amplitudes to their change in a second."""
        return self._equations.generator / self.time_unit

    @staticmethod
    def restore(settings: Attributes, load: Loader) -> Eady:
        """Rebuild the model from its `settings`."""
        return _shared_model(Parameters(**settings))

    def forecast(self, states: Array, times: Sequence[float]) -> Array:
        return np.array([self.propagator(time)(states) for time in times])

    def propagator(self, time: float) -> Operator:
        # The equations are ∂ψ/∂t = Aψ with a constant A, so exp(At) solves them exactly.
        with np.errstate(all="ignore"):
            matrices = scipy.linalg.expm(self._equations.generator * (time / self.time_unit))
            is_representable = np.abs(matrices).max() < _LARGEST_GROWTH
        if not is_representable:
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
            self._norms[name] = self._make_norm(name)
        return self._norms[name]

    def _make_norm(self, name: str) -> Norm:
        per_point = 1 / np.sqrt(self.parameters.nx)  # which turns a sum over x into a mean
        rows, densities = [], []
        for term in self._norm_terms(name):
            matrices = self._for_each_wave(term.matrices)
            rows.append(matrices)
            densities.append(self._field(per_point * matrices, {"kind": term.kind}))
        # A wave's mean square is half its squared amplitude.
        all_rows = np.concatenate(rows, axis=1) / np.sqrt(2)
        return Norm.by_blocks(all_rows, densities, NORM_UNITS[name])

    def _norm_terms(self, name: str) -> list[_NormTerm]:
        """The parts of a norm. Each level is weighted by the square root of its thickness."""
        equations = self._equations
        radius = self.parameters.radius
        thickness = equations.thickness

        if name == "streamfunction":  # the mean of ψ²
            return [_NormTerm(name, np.diag(np.sqrt(thickness / thickness.sum())))]

        if name == "enstrophy":  # the mean of q²/2
            # A sheet's own square grows without bound as nz does, so a lid counts through its
            # temperature: the sheet times its thickness.
            weights = np.sqrt(thickness)
            weights[LIDS] = thickness[LIDS]
            q = equations.potential_vorticity / radius**2
            return [_NormTerm(name, weights[:, None] * q / np.sqrt(2))]

        # The kinetic energy is the mean of v²/2.
        wind = 1j * equations.k_laplacian * np.diag(np.sqrt(thickness / 2)) / radius
        terms = [_NormTerm("kinetic", wind)]
        if name == "energy":
            # The potential energy is the mean of (f ψz / N)²/2, and lies between the levels.
            weights = np.sqrt(equations.dz / 2 * equations.inverse_stability)
            buoyancy = weights * equations.between_levels / radius
            terms += [_NormTerm("potential", half) for half in onto_levels(buoyancy)]
        return terms

    def _error_root(self, length: float, depth: float) -> Operator:
        """The square root of a homogeneous covariance with unit wind error. Scales are in km."""
        # The correlation exp(-x²/2L²) has the amplitudes exp(-k²L²/4). They are taken relative to
        # the longest wave's, so that they cannot all underflow.
        k = self._k
        amplitudes = np.exp(-(k**2 - k[0] ** 2) * length**2 / 4)[:, None, None]
        wind = np.linalg.norm(amplitudes * self._equations.k_advection) / self.parameters.radius
        heights = self._axes[0].values
        vertical_root = correlation_root(heights, depth)
        return block_diagonal(self._for_each_wave(amplitudes / wind * vertical_root))

    def _for_each_wave(self, matrices: Array) -> Array:
        """Matrices as a complex stack (wave, level, level), even if all waves share one."""
        shape = (self.parameters.n_waves, self.parameters.nz, self.parameters.nz)
        return np.broadcast_to(matrices.astype(complex), shape)

    def _field(self, matrices: Array, attrs: Attributes) -> Field:
        """The field on the grid whose amplitudes are `matrices` times those of ψ."""
        amplitudes = block_diagonal(self._for_each_wave(matrices))
        return Field(self._axes, self._to_grid @ amplitudes, attrs)


class _EadyRunning(Running):
    """The basic flow is steady and zonal, and the exact solution also runs backwards."""

    model: Eady

    @property
    def is_zonal(self) -> bool:
        return True

    def hindcast(self, time: float) -> Array:
        return self.model.propagator(-time)(self.model.state[None])[0]

    def generator(self) -> Operator:
        return block_diagonal(self.model.tendency_matrices)


class _ExactForcing(Forcing):
    """The response to a constant forcing is the integral of exp(At), which needs no steps."""

    model: Eady

    def response(self, time: float) -> Operator:
        self.model.propagator(time)  # which refuses growth that overflows
        return block_diagonal(integrated_exponential(self.model.tendency_matrices, time))


_shared_model = lru_cache(maxsize=4)(Eady)
"""A model whose matrices are built once, however often a Dataset is read."""


def _waves(n_waves: int, nz: int) -> Waves:
    """Which wave each element of a state belongs to."""
    elements = np.arange(2 * n_waves * nz).reshape(n_waves, nz, 2)
    sectors = [
        Sector(wavenumber, real=wave[:, 0], imag=wave[:, 1])
        for wavenumber, wave in enumerate(elements, start=1)
    ]
    return Waves(
        wavenumbers=np.repeat(np.arange(1, n_waves + 1), 2 * nz),
        harmonics=np.indices(elements.shape).reshape(3, -1).T,  # each one's wave, level and part
        zonal=Partition(elements.size, tuple(sectors)),
    )


def _height_axis(parameters: Parameters) -> Axis:
    z = np.arange(parameters.nz) * parameters.height / (parameters.nz - 1)
    attrs = {
        "standard_name": "height",
        "long_name": "height",
        "positive": "up",
        "axis": "Z",
        "units": "km",
    }
    return Axis("z", z, attrs)


def _zonal_axis(parameters: Parameters) -> Axis:
    length = parameters.length
    x = np.arange(parameters.nx) * length / parameters.nx
    attrs = {
        "standard_name": "projection_x_coordinate",
        "long_name": "zonal distance",
        "axis": "X",
        "units": "km",
    }
    return Axis("x", x, attrs, period=length, waves="wavenumber", bounds=(0, length), stencil=4)


def _fourier_synthesis(parameters: Parameters) -> Operator:
    """The map from amplitudes (wave, level, part) to values (level, x)."""
    nz, nx, n_waves = parameters.nz, parameters.nx, parameters.n_waves
    # Re(c exp(ikx)) = Re(c) cos kx - Im(c) sin kx. The basis is (wave and part, x).
    kx = 2 * np.pi / nx * np.outer(np.arange(1, n_waves + 1), np.arange(nx))
    basis = np.stack([np.cos(kx), -np.sin(kx)], axis=1).reshape(2 * n_waves, nx)

    def to_grid(states: Array) -> Array:
        by_level = states.reshape(-1, n_waves, nz, 2).swapaxes(1, 2)
        return by_level.reshape(-1, 2 * n_waves) @ basis

    def transposed(grids: Array) -> Array:
        by_level = grids.reshape(-1, nx) @ basis.T
        return by_level.reshape(-1, nz, n_waves, 2).swapaxes(1, 2)

    return Operator(2 * n_waves * nz, nz * nx, to_grid, transposed)
