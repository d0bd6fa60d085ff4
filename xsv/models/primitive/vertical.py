"""Values between and beyond levels, at any x = ln p or ln σ.

Everything is linear in x between levels, but for the height, which is hydrostatic for such a
temperature. Beyond the outer levels the wind stays as it is, and the temperature has the standard
lapse rate below and none above. All is analytic in x, so a complex step differentiates it.
"""

from collections.abc import Mapping

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, LAPSE

STEP = 1e-30
"""The imaginary step, which is so small that the derivative is exact."""

Weights = dict[str, tuple[Array, Array]]


def stencil(name: str, levels: Array, x: Array) -> tuple[Array, Weights]:
    """For a quantity at x: the level above, and each field's weights there and at the next."""
    index = np.clip(np.searchsorted(levels, x.real) - 1, 0, len(levels) - 2)
    gap = np.diff(levels)[index]
    above, below = (x - levels[0]) * (x.real < levels[0]), (x - levels[-1]) * (x.real > levels[-1])
    share = (x - above - below - levels[index]) / gap
    if name == "temperature":
        return index, {name: (1 - share, share * np.exp(LAPSE * below))}
    weights = {name: (1 - share, share)}
    if name == "height":
        bulge, scale = gap * share * (1 - share) / 2, GAS_CONSTANT / GRAVITY
        weights["temperature"] = (
            scale * (-bulge - above),
            scale * (bulge - np.expm1(LAPSE * below) / LAPSE),
        )
    return index, weights


def at(name: str, fields: Mapping[str, Array], levels: Array, x: Array) -> Array:
    """A quantity at x (..., target, lat, lon), from fields (..., level, lat, lon)."""
    shape = fields[name].shape
    x = np.broadcast_to(x, (*shape[:-3], x.shape[-3], *shape[-2:]))
    index, weights = stencil(name, levels, x)
    terms = [
        weight * np.take_along_axis(fields[field], index + step, -3)
        for field, pair in weights.items()
        for step, weight in enumerate(pair)
    ]
    return np.sum(terms, axis=0)


def level_of(height: Array, fields: Mapping[str, Array], levels: Array) -> Array:
    """The x (..., 1, lat, lon) at which columns reach a height, by Newton's method."""
    x = np.full((*fields["height"].shape[:-3], 1, *height.shape[-2:]), levels[-1])
    for _ in range(8):
        slope = GAS_CONSTANT / GRAVITY * at("temperature", fields, levels, x)
        x = x + (at("height", fields, levels, x) - height) / slope
    return x


def thickness(temperature: Array, levels: Array) -> Array:
    """The height of each level above the lowest."""
    layers = (temperature[..., 1:, :, :] + temperature[..., :-1, :, :]) * np.diff(levels)[
        :, None, None
    ]
    rise = np.cumsum(layers[..., ::-1, :, :], axis=-3)[..., ::-1, :, :] * GAS_CONSTANT / GRAVITY / 2
    return np.concatenate([rise, 0 * rise[..., :1, :, :]], axis=-3)
