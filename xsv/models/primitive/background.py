"""Background errors of the primitive equations: one part in balance, and three that are not.

The errors are made from white noise in two steps:

1. The rotational wind, the divergent wind, the temperature and the surface pressure each get
   errors of their own. The correlation is a Gaussian of distance times a function of height.
2. The rotational wind has a geopotential in linear balance. That geopotential adds its hydrostatic
   temperature, its surface pressure, and the divergence that friction would give it.

The horizontal scales are about those of Leutbecher (2003, section 3.1): 400 km for surface
pressure, 200 km for vorticity and unbalanced divergence, and 300 km for unbalanced temperature.

A **row** is the spectrum of one variable in one layer, and an **entry** is one number of a
spectrum. The rows of the wind hold kψ and kχ, where k is the total wavenumber. `column.py` lists
the rows and their units.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.models.harmonics.balance import linear_balance
from xsv.models.layers import correlation_root
from xsv.models.primitive.column import SURFACE_TEMPERATURE, Column
from xsv.models.primitive.space import Space
from xsv.models.quantities import GAS_CONSTANT, ROTATION, SCALE_HEIGHT

SCALES = {
    "length": 400.0,
    "depth": 3.0,
    "divergence_amplitude": 0.3,
    "divergence_length": 350.0,
    "divergence_depth": 1.5,
    "temperature_amplitude": 0.2,
    "temperature_length": 300.0,
    "temperature_depth": 1.5,
    "surface_pressure_amplitude": 0.2,
    "surface_pressure_length": 400.0,
}
"""The defaults. The first two are for the rotational wind, and the rest for the unbalanced parts.

Lengths and depths are in km. Amplitudes are in m s-1, K and hPa for each m s-1 of error in the
rotational wind. A wind's length is that of ψ or χ, which is √3 times that of its vorticity or
divergence.
"""

_CROSSING_SLOPE = 0.35
"""The tangent of the angle at which the wind crosses the isobars, on the ground at a pole."""

_FRICTION_TOP = 0.85
"""The σ above which the wind follows the isobars."""

_SURFACE_PRESSURE = 1000
"""In hPa: what divides an error of the surface pressure to make it one of ln pₛ."""


class _Part(NamedTuple):
    """The square root of the covariance of one variable's own errors."""

    rows: slice
    vertical: Array
    """(layer, layer): the square root of the vertical correlation."""
    amplitudes: Array
    """By harmonic, in SI units."""


def error_root(space: Space, scales: Mapping[str, float]) -> Operator:
    """The map from white noise to errors whose rotational wind is 1 m s-1 in each component.

    The space must be dry. The noise is laid out as a state. On the way, errors are in SI units, as
    (vector, row, harmonic), where the harmonics are a spectrum's entries without the padding.
    """
    equations, column = space.equations, space.column
    is_harmonic = equations.within_truncation
    k = equations.wavenumber[is_harmonic]
    parts = _independent_parts(column, k, scales)

    # The balance: from the rotational rows, kψ, to the geopotential, and on to all later rows.
    rotational, later_rows = column.rows.rotational, slice(column.rows.rotational.stop, None)
    orders, degrees, _ = space.grid.entries[:, is_harmonic]
    balance = linear_balance(orders, degrees)
    to_geopotential = (balance * equations.inverse_wavenumber[is_harmonic]).tocsr()
    response = _response_to_geopotential(column)
    factors = np.ones((len(response), len(k)))
    factors[: len(column)] = k  # the response begins with χ, and the divergent rows hold kχ

    shape = (len(column.units), len(k))
    places = np.flatnonzero(equations.kept[:, is_harmonic])
    units = column.units[space.row_of_element]

    def by_row(states: Array) -> Array:
        errors = np.zeros((len(states), np.prod(shape)))
        errors[:, places] = states
        return errors.reshape(len(states), *shape)

    def flattened(errors: Array) -> Array:
        return errors.reshape(len(errors), -1).take(places, axis=1)

    def forward(noise: Array) -> Array:
        errors = by_row(noise)
        for rows, vertical, amplitudes in parts:
            errors[:, rows] = amplitudes * (vertical @ errors[:, rows])
        geopotential = _along_harmonics(to_geopotential, errors[:, rotational])
        errors[:, later_rows] += factors * (response @ geopotential)
        return flattened(errors) / units

    def backward(states: Array) -> Array:
        errors = by_row(states / units)
        geopotential = response.T @ (factors * errors[:, later_rows])
        errors[:, rotational] += _along_harmonics(to_geopotential.T, geopotential)
        for rows, vertical, amplitudes in parts:
            errors[:, rows] = amplitudes * (vertical.T @ errors[:, rows])
        return flattened(errors)

    return Operator(space.size, space.size, forward, backward)


def _independent_parts(column: Column, k: Array, scales: Mapping[str, float]) -> list[_Part]:
    """Each variable's own errors. `k` is the total wavenumber of each harmonic."""
    rows = column.rows
    heights = SCALE_HEIGHT * np.log(column.sigma)
    rotational = _Part(
        rows.rotational,
        correlation_root(heights, scales["depth"]),
        _wind_amplitudes(k, scales["length"], 1.0),
    )
    divergent = _Part(
        rows.divergent,
        correlation_root(heights, scales["divergence_depth"]),
        _wind_amplitudes(k, scales["divergence_length"], scales["divergence_amplitude"]),
    )
    temperature = _Part(
        rows.temperature,
        correlation_root(heights, scales["temperature_depth"]),
        _amplitudes(k, scales["temperature_length"], scales["temperature_amplitude"]),
    )
    surface_pressure = _Part(
        rows.surface,
        np.full((1, 1), 1 / _SURFACE_PRESSURE),
        _amplitudes(k, scales["surface_pressure_length"], scales["surface_pressure_amplitude"]),
    )
    return [rotational, divergent, temperature, surface_pressure]


def _amplitudes(k: Array, length: float, size: float) -> Array:
    """The spectrum of a scalar whose root mean square is `size`."""
    shape = _gaussian(k, length)
    return size * shape / np.linalg.norm(shape)


def _wind_amplitudes(k: Array, length: float, size: float) -> Array:
    """The spectrum of kψ or kχ, for a wind whose two components each have the rms `size`."""
    shape = _gaussian(k, length) * k
    return size * np.sqrt(2) * shape / np.linalg.norm(shape)


def _gaussian(k: Array, length: float) -> Array:
    """exp(-k²L²/4), the amplitudes of a Gaussian correlation. The length L is in km."""
    # They are taken relative to the longest wave's, so that they cannot all underflow. The global
    # mean, which is harmonic 0, gets the same amplitude as that wave.
    longest_wave = k[1]
    return np.exp(-np.maximum(k**2 - longest_wave**2, 0) * (1e3 * length) ** 2 / 4)


def _response_to_geopotential(column: Column) -> Array:
    """The matrix from the geopotential Φ of each layer to χ and T of each layer, and to ln pₛ."""
    # Friction turns the wind towards low pressure: χ = -slope Φ/2Ω. The slope falls linearly from
    # the ground to the top of the friction layer.
    depth_in_layer = np.maximum(column.sigma - _FRICTION_TOP, 0)
    friction = np.diag(-_CROSSING_SLOPE * depth_in_layer / (1 - _FRICTION_TOP))
    # What converges near the ground diverges aloft, so that the column keeps its mass.
    column_mean = column.thickness @ friction
    velocity_potential = (friction - column_mean) / (2 * ROTATION)

    temperature = -column.log_derivative / GAS_CONSTANT  # T = -(1/R) ∂Φ/∂ln σ
    lowest_layer = np.eye(len(column))[-1]
    log_surface_pressure = lowest_layer / (GAS_CONSTANT * SURFACE_TEMPERATURE)  # Φ/RT
    return np.vstack([velocity_potential, temperature, log_surface_pressure])


def _along_harmonics(sparse_matrix: Any, block: Array) -> Array:
    """Apply a matrix (harmonic, harmonic) to the last axis of a block."""
    spectra = block.reshape(-1, block.shape[-1])
    return (sparse_matrix @ spectra.T).T.reshape(block.shape)
