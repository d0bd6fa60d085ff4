"""Background errors: a part in balance with the vorticity, and three that are not.

Temperature, surface pressure and divergence follow from linear balance and from friction. The
horizontal scales are about those of Leutbecher (2003, section 3.1): 400 km for surface pressure,
200 km for vorticity and unbalanced divergence, and 300 km for unbalanced temperature.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsv.linalg.operators import Array, Operator
from xsv.models.harmonics.balance import linear_balance
from xsv.models.layers import correlation_root
from xsv.models.primitive.column import SURFACE_TEMPERATURE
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
"""In km, and in m s-1, K and hPa for each m s-1 of error in the rotational wind.

A wind's length is that of ψ or χ, which is √3 times that of its vorticity or divergence.
"""

_TURNING, _FRICTION_TOP = 0.35, 0.85
"""At a pole the wind crosses the isobars at this slope on the ground, and not above this sigma."""


def error_root(space: Space, scales: Mapping[str, float]) -> Operator:
    """From white noise, laid out as a state, to errors with a rotational wind of one."""
    e, column = space.equations, space.equations.column
    layers, heights, kept = len(column), SCALE_HEIGHT * np.log(column.sigma), e.kept[-1]
    k = e.wavenumber[kept]

    def spectrum(part: str, is_wind: bool) -> Array:
        """A Gaussian correlation, with the amplitude in a scalar or a wind component."""
        shape = np.exp(-np.maximum(k**2 - k[1] ** 2, 0) * (1e3 * scales[f"{part}length"]) ** 2 / 4)
        shape = shape * k if is_wind else shape
        return (
            scales.get(f"{part}amplitude", 1.0)
            * np.sqrt(1 + is_wind)
            * shape
            / np.linalg.norm(shape)
        )

    def column_root(part: str) -> Array:
        return correlation_root(heights, scales[f"{part}depth"])

    parts = [
        (e.rotational, column_root(""), spectrum("", True)),
        (e.divergent, column_root("divergence_"), spectrum("divergence_", True)),
        (e.temperature, column_root("temperature_"), spectrum("temperature_", False)),
        (slice(-1, None), np.full((1, 1), 1 / 1000), spectrum("surface_pressure_", False)),
    ]
    balance = (linear_balance(*e.grid.entries[:2, kept]) * e.inverse_wavenumber[kept]).tocsr()
    # What each row gets from the geopotential. Convergence near the ground is made up aloft.
    friction = np.diag(
        -_TURNING * np.maximum(column.sigma - _FRICTION_TOP, 0) / (1 - _FRICTION_TOP)
    )
    follows = np.vstack([
        (friction - column.thickness @ friction) / (2 * ROTATION),
        -column.log_derivative / GAS_CONSTANT,
        np.eye(layers)[-1] / (GAS_CONSTANT * SURFACE_TEMPERATURE),
    ])  # fmt: skip
    factors = np.where(np.arange(len(follows))[:, None] < layers, k, 1.0)
    shape, units = (len(e.kept), len(k)), column.units[space.rows]
    places = np.flatnonzero(e.kept[:, kept])

    def spectra(states: Array) -> Array:
        padded = np.zeros((len(states), np.prod(shape)))
        padded[:, places] = states
        return padded.reshape(len(states), *shape)

    def along(operator: Any, block: Array) -> Array:
        return (operator @ block.reshape(-1, len(k)).T).T.reshape(block.shape)

    def forward(noise: Array) -> Array:
        errors = spectra(noise)
        for rows, vertical, horizontal in parts:
            errors[:, rows] = horizontal * (vertical @ errors[:, rows])
        errors[:, layers:] += factors * (follows @ along(balance, errors[:, :layers]))
        return errors.reshape(len(errors), -1).take(places, axis=1) / units

    def backward(states: Array) -> Array:
        errors = spectra(states / units)
        errors[:, :layers] += along(balance.T, follows.T @ (factors * errors[:, layers:]))
        for rows, vertical, horizontal in parts:
            errors[:, rows] = horizontal * (vertical.T @ errors[:, rows])
        return errors.reshape(len(errors), -1).take(places, axis=1)

    return Operator(space.size, space.size, forward, backward)
