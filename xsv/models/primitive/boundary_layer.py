"""The boundary layer of Buizza (1994): mixing in the lowest kilometre, and drag at the ground.

Its coefficients depend only on the kind of surface, and not on the flow. So each process is a
matrix A over the layers, with ∂x/∂t = Ax. Over a time step, x changes by exactly (exp(AΔt) - I) x,
however thin the layers are.

Heights come from σ through a fixed scale height H, as z = -H ln σ.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xsv.linalg.operators import Array
from xsv.models.layers import differences
from xsv.models.primitive.column import SURFACE_TEMPERATURE, Column
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, HEAT_CAPACITY

_SCALE_HEIGHT = GAS_CONSTANT * SURFACE_TEMPERATURE / GRAVITY  # m
_DEPTH = 1000.0  # m
_VON_KARMAN = 0.4


@dataclass(frozen=True)
class Surface:
    """A kind of surface. Its methods return the matrices A, as (layer, layer), in SI units."""

    friction_velocity: float
    """u*, in m s-1."""

    roughness: float
    """z₀, in m."""

    def mixing(self, column: Column) -> Array:
        """For a tracer x that does not pass through the ground: ∂/∂σ (K (σ/H)² ∂x/∂σ)."""
        edges = np.array(column.edges[1:-1])  # those between two layers
        z = _height(edges)
        # K = κ u* z (1 - z/h)², up to the depth h.
        diffusivity = _VON_KARMAN * self.friction_velocity * z * np.maximum(1 - z / _DEPTH, 0) ** 2
        conductance = diffusivity * (edges / _SCALE_HEIGHT) ** 2 / np.diff(column.sigma)
        # The difference of x across each edge, times the conductance, is the flux through that
        # edge. Minus the transpose then takes the difference of the fluxes across each layer.
        across_edges = differences(len(column))  # (edge, layer)
        return -(across_edges.T * conductance) @ across_edges / column.thickness[:, None]

    def wind_tendency(self, column: Column) -> Array:
        """For the wind, which mixes and also feels the stress of the ground."""
        # In a logarithmic profile the stress over the density is κ u* v / ln(1 + z/z₀).
        lowest_height = _height(column.sigma[-1])
        drag = _VON_KARMAN * self.friction_velocity / np.log1p(lowest_height / self.roughness)
        # The stress slows only the lowest layer, whose depth is HΔσ/σ.
        tendency = self.mixing(column)
        tendency[-1, -1] -= drag * column.sigma[-1] / (_SCALE_HEIGHT * column.thickness[-1])
        return tendency

    def temperature_tendency(self, column: Column) -> Array:
        """For the temperature. What mixes is the dry static energy over cp, T + Φ/cp."""
        # The hydrostatic matrix takes T to Φ, so this matrix takes T to T + Φ/cp.
        static_energy = np.eye(len(column)) + column.hydrostatic / HEAT_CAPACITY
        return self.mixing(column) @ static_energy


LAND = Surface(friction_velocity=0.5, roughness=0.05)
SEA = Surface(friction_velocity=0.2, roughness=0.0005)


@lru_cache(maxsize=16)
def mixed_layer_count(column: Column) -> int:
    """How many of the lowest layers reach into the boundary layer."""
    edges_within = np.count_nonzero(_height(np.array(column.edges[1:-1])) < _DEPTH)
    return 1 + int(edges_within)


@lru_cache(maxsize=32)
def dry_changes(surface: Surface, column: Column, length: float | None) -> Array:
    """The matrices exp(AΔt) - I for a step of Δt = `length` seconds, or A itself if that is None.

    They are (variable, mixed layer, mixed layer). The three variables are the rotational wind, the
    divergent wind and the temperature, each scaled as in a state: see `_changes`.
    """
    wind = surface.wind_tendency(column)
    tendencies = np.array([wind, wind, surface.temperature_tendency(column)])
    return _changes(tendencies, column, length)


@lru_cache(maxsize=16)
def humidity_change(column: Column, length: float | None) -> Array:
    """As `dry_changes`, but one matrix for the humidity. It mixes everywhere as over the sea."""
    return _changes(SEA.mixing(column), column, length)


def _changes(tendencies: Array, column: Column, length: float | None) -> Array:
    """From matrices A in SI units, to exp(AΔt) - I for the mixed layers of a state."""
    # A state holds x/u, where the unit u is the size of x that has unit energy in that layer. So
    # A(i, j) becomes A(i, j) u(j) / u(i). Every variable has the same ratios u(j) / u(i), so the
    # wind's units serve for all.
    units = column.units[column.rows.rotational]
    count = mixed_layer_count(column)
    tendencies = (tendencies * units / units[:, None])[..., -count:, -count:]
    if length is None:
        return tendencies
    return scipy.linalg.expm(length * tendencies) - np.eye(count)


def _height(sigma: Array) -> Array:
    return -_SCALE_HEIGHT * np.log(sigma)
