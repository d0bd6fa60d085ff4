"""The values of an atmosphere between its levels, and beyond them.

The vertical coordinate x is ln p or ln σ, and so grows downwards. `levels` is the x of each level,
from the top down, and fields are (..., level, lat, lon).

                  between levels    above the top    below the lowest
    temperature   linear in x       constant         at the standard lapse rate
    height        hydrostatic for that temperature: dz/dx = -RT/g
    all else      linear in x       constant         constant

Derivatives are taken by a **complex step**. If a function f is analytic, then f(x + ih) is
f(x) + ih f'(x) for a tiny h, so the imaginary part gives the derivative to full precision. The
interpolation therefore takes complex numbers, and only compares their real parts.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, GRAVITY, LAPSE

STEP = 1e-30
"""The h of a complex step. It is so small that the terms in h² are lost in rounding."""

_NEWTON_STEPS = 8


class Weights(NamedTuple):
    """The weights of one field's values on two neighbouring levels."""

    upper: Array
    lower: Array


class Stencil(NamedTuple):
    """How to interpolate a quantity to some points. Every array has the shape of those points."""

    upper_level: Array
    """The index of the upper of the two levels that are used. The lower is the next level."""

    weights: dict[str, Weights]
    """For each field that is used. A height uses the temperature as well as the height."""


def stencil(name: str, levels: Array, x: Array) -> Stencil:
    """The levels and the weights that give the quantity `name` at x."""
    upper_level = np.clip(np.searchsorted(levels, x.real) - 1, 0, len(levels) - 2)
    gap = np.diff(levels)[upper_level]
    # How far x lies beyond the outer levels: negative above the top, and positive below the lowest.
    above = np.where(x.real < levels[0], x - levels[0], 0)
    below = np.where(x.real > levels[-1], x - levels[-1], 0)
    # The share of the way from the upper level to the lower, which stops at 0 and at 1.
    share = (x - above - below - levels[upper_level]) / gap

    if name == "temperature":
        # At the standard lapse rate, T = T(lowest) exp(LAPSE below).
        return Stencil(upper_level, {name: Weights(1 - share, share * np.exp(LAPSE * below))})

    weights = {name: Weights(1 - share, share)}
    if name == "height":
        # Integrate dz/dx = -RT/g. Between levels the height is a parabola, which exceeds the
        # straight line by (R/g) bulge (T(lower) - T(upper)). The other terms extrapolate.
        bulge = gap * share * (1 - share) / 2
        metres_per_kelvin = GAS_CONSTANT / GRAVITY
        weights["temperature"] = Weights(
            upper=metres_per_kelvin * (-bulge - above),
            lower=metres_per_kelvin * (bulge - np.expm1(LAPSE * below) / LAPSE),
        )
    return Stencil(upper_level, weights)


def at(name: str, fields: Mapping[str, Array], levels: Array, x: Array) -> Array:
    """The quantity `name` at x, which must broadcast to (..., new level, lat, lon)."""
    *leading, _, lats, lons = fields[name].shape
    x = np.broadcast_to(x, (*leading, x.shape[-3], lats, lons))
    upper_level, weights_by_field = stencil(name, levels, x)
    terms = []
    for field, weights in weights_by_field.items():
        terms.append(weights.upper * np.take_along_axis(fields[field], upper_level, axis=-3))
        terms.append(weights.lower * np.take_along_axis(fields[field], upper_level + 1, axis=-3))
    return np.sum(terms, axis=0)


def level_of(height: Array, fields: Mapping[str, Array], levels: Array) -> Array:
    """The x at which each column reaches a height, as (..., 1, lat, lon)."""
    leading = fields["height"].shape[:-3]
    # Newton's method, from the lowest level.
    x = np.full((*leading, 1, *height.shape[-2:]), levels[-1])
    for _ in range(_NEWTON_STEPS):
        scale_height = GAS_CONSTANT / GRAVITY * at("temperature", fields, levels, x)  # -dz/dx
        x = x + (at("height", fields, levels, x) - height) / scale_height
    return x


def heights_above_lowest(temperature: Array, levels: Array) -> Array:
    """The height of each level above the lowest level, from dz/dx = -RT/g."""
    # The trapezoidal rule, summed from the bottom up.
    upper, lower = temperature[..., :-1, :, :], temperature[..., 1:, :, :]
    intervals = (lower + upper) * np.diff(levels)[:, None, None]
    sums = np.flip(np.cumsum(np.flip(intervals, axis=-3), axis=-3), axis=-3)
    heights = sums * GAS_CONSTANT / GRAVITY / 2
    lowest = np.zeros_like(heights[..., :1, :, :])
    return np.concatenate([heights, lowest], axis=-3)
