"""What water does in one column during one step, as plain formulas. It loads without numba.

The sea warms and moistens the lowest layer. A parcel rises from there, and the layers that it
reaches relax towards it (Betts and Miller 1986, as simplified by Frierson 2007). What is then near
saturation condenses. All rain falls at once.

`t` is in K, `q` in kg kg-1, and `thinness` is 1000 hPa over the surface pressure. Sums over the
column are weighted by Δσ. Every switch is a `ramp` or a `step`, with two continuous derivatives.
"""

from typing import Any

import numpy as np

from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY, LATENT_HEAT, VAPOUR_CONSTANT

_HEATING = LATENT_HEAT / HEAT_CAPACITY
_STEEPNESS = LATENT_HEAT / VAPOUR_CONSTANT

_GUST = 4.0
"""In m s-1: the wind that stirs the sea's surface in a calm."""
_CLOUD_HUMIDITY = 0.7
"""The relative humidity towards which convection relaxes."""
_SHALLOW = 0.15
"""The pace of shallow convection, beside that of deep. With none, instability builds up over the
subtropics, and the leading singular vectors do nothing but set it off."""
_INHIBITION = 0.05
"""A parcel loses a factor of e where this times 1 K is its deficit times Δσ."""


def ramp(x: Any, width: Any) -> Any:
    """The larger of x and zero, with the corner rounded over a width."""
    s = _share(x / width + 0.5)
    return width * s * s * s * (1 - s / 2) + np.maximum(x - width / 2, 0.0)


def step(x: Any) -> Any:
    """A rise from zero at x = 0 to one at x = 1."""
    s = _share(x)
    return s * s * s * (10 + s * (6 * s - 15))


def _share(x: Any) -> Any:
    return np.minimum(np.maximum(x, 0.0), 1.0)


def saturation(t: Any, thinness: Any) -> tuple[Any, Any]:
    """The humidity of saturation over water at 1000 hPa / `thinness`, and its slope in t."""
    cold = 1 / np.maximum(t, 100.0)
    at_freezing = GAS_CONSTANT / VAPOUR_CONSTANT * 610.8 / 1e5
    q = at_freezing * thinness * np.exp(_STEEPNESS * (1 / 273.15 - cold))
    return q, _STEEPNESS * q * cold * cold


def exchange(
    t: Any, q: Any, log_pressure: Any, u: Any, v: Any, *,
    sea: Any, wet: Any, secant: Any, lapse: Any, rate: Any,
) -> tuple[Any, ...]:  # fmt: skip
    """The lowest layer's t and q after the bulk fluxes, and the thinness.

    The wind is times cos φ, and `secant` is squared. `lapse` brings air down dry to the sea, and
    `rate` is the exchange coefficient times the step over the layer's depth.
    """
    thinness = np.exp(np.log(1e5) - log_pressure)
    turnover = rate * wet * np.sqrt(secant * (u * u + v * v) + _GUST**2)
    share = turnover / (1 + turnover)
    salty = 0.98 * saturation(sea, thinness)[0]
    return t + share * (sea - lapse * t), q + share * (salty - q), thinness


def rise(
    t: Any, q: Any, t_below: Any, q_parcel: Any, thinness: Any,
    dry: Any, reach: Any, mass: Any, warming: Any, vapour: Any, capacity: Any,
    lack: Any, stock: Any, *, sigma: Any, thickness: Any, cooling: Any,
) -> tuple[Any, ...]:  # fmt: skip
    """Lift the parcel into a layer, with its moist static energy.

    It returns what goes on upwards: the parcel's temperature if it were `dry`, the share of it
    that `reach`es here, the sums over the cloud of one, of the buoyancy, of q and of the reference
    humidity, and the sums over all layers of the negative and the positive q. Then come the layer's
    own buoyancy, reference humidity, and negative and positive q.
    """
    dry, thinness = dry - cooling * (t + t_below), thinness / sigma
    wet = t
    for _ in range(2):  # Newton's method; a parcel 30 K too cold has stopped long before
        saturated, slope = saturation(wet, thinness)
        misfit = dry - wet + _HEATING * (q_parcel - saturated)
        wet = wet - 30 + ramp(misfit / (1 + _HEATING * slope) + 30, 10.0)
    parcel = wet + ramp(dry - wet, 1.0)
    buoyancy, reference = parcel - t, _CLOUD_HUMIDITY * saturation(parcel, thinness)[0]
    reach = reach * np.exp(-thickness / _INHIBITION * ramp(-buoyancy - 1, 2.0))
    weight = reach * thickness
    cloud = (
        mass + weight,
        warming + weight * buoyancy,
        vapour + weight * q,
        capacity + weight * reference,
    )
    short, spare = ramp(-q - 1e-4, 2e-4), ramp(q - 1e-4, 2e-4)
    own = buoyancy, reference, short, spare
    return dry, reach, *cloud, lack + thickness * short, stock + thickness * spare, *own


def close(
    q_parcel: Any,
    mass: Any,
    warming: Any,
    vapour: Any,
    capacity: Any,
    lack: Any,
    stock: Any,
    *,
    share: Any,
    filling: Any,
) -> tuple[Any, ...]:
    """Convection's strength, its references' shift and factor, two shares of q, and the rain.

    It acts where it would warm the column, and rains the lesser of the warming and the drying, in
    K. Where it would not dry the column it is shallow, and only moves heat and vapour. The shift
    and the factor make both agree with the rain.
    Truncation makes some q negative; a share of that is filled from a share of the positive.
    """
    drying = _HEATING * (vapour - capacity)
    heat = ramp(warming - ramp(warming - drying, 1.0), 1.0)
    pace = _SHALLOW + (1 - _SHALLOW) * step(drying / 4 + 0.6)
    strength = share * pace * step(warming) * step(q_parcel / 4e-3)
    factor = (vapour - heat / _HEATING) / np.maximum(capacity, 1e-30)
    shift, moved = (warming - heat) / np.maximum(mass, 1e-30), filling / (lack + stock + 1e-5)
    return strength, shift, factor, moved * stock, moved * lack, strength * heat / _HEATING


def relax(
    t: Any, q: Any, thinness: Any,
    reach: Any, buoyancy: Any, reference: Any, short: Any, spare: Any,
    strength: Any, shift: Any, factor: Any, filled: Any, taken: Any, rain: Any, *,
    sigma: Any, thickness: Any, share: Any,
) -> tuple[Any, ...]:  # fmt: skip
    """A layer's t and q after convection and then condensation, and the rain so far."""
    t = t + strength * reach * (buoyancy - shift)
    q = q + strength * reach * (factor * reference - q) + filled * short - taken * spare
    saturated, slope = saturation(t, thinness / sigma)
    # A cell of hundreds of km starts to rain at 80 %, and at 100 % sheds all that is over 90 %.
    condensed = share * ramp(q - 0.9 * saturated, 0.2 * saturated) / (1 + 0.9 * _HEATING * slope)
    return t + _HEATING * condensed, q - condensed, rain + thickness * condensed


FORMULAS = exchange, rise, close, relax
