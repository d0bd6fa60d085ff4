"""What water does in one column during one time step, as NumPy formulas. It needs no numba.

`../wiring.py` calls the four formulas in this order:

1. `exchange`: the sea warms and moistens the lowest layer.
2. `rise`, for each layer from the lowest up: a parcel rises from the lowest layer. The layers that
   it reaches are the **cloud**, and the parcel gives them reference profiles.
3. `close`: sums over the cloud decide how strong convection is, and how much it rains.
4. `relax`, for each layer: the cloud relaxes towards the references (Betts and Miller 1986, as
   simplified by Frierson 2007). What is then near saturation condenses. All rain falls at once.

`t` is a temperature in K, and `q` a specific humidity in kg kg-1. `thinness` is 1000 hPa over a
pressure. Sums over layers are weighted by Δσ, and rain is a share of the column's mass.

`derivatives.py` compiles and differentiates these formulas. So they may not branch on a value, and
may use only + - * /, `np.exp`, `np.sqrt`, `np.maximum` and `np.minimum`. Their keyword-only
arguments are constants. Every switch is a `ramp` or a `step`, with two continuous derivatives.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xsv.models.quantities import GAS_CONSTANT, HEAT_CAPACITY, LATENT_HEAT, VAPOUR_CONSTANT

Value: TypeAlias = Any
"""A number, an array, or a value that is being traced for compilation."""

_LATENT_WARMING = LATENT_HEAT / HEAT_CAPACITY
"""In K: how much the air warms when a unit of humidity condenses."""

_CLAUSIUS_CLAPEYRON = LATENT_HEAT / VAPOUR_CONSTANT
"""In K: the slope of the logarithm of the saturation pressure against -1/T."""

_FREEZING = 273.15  # K
_SATURATION_AT_FREEZING = GAS_CONSTANT / VAPOUR_CONSTANT * 610.8 / 1e5
"""The humidity of a vapour pressure of 610.8 Pa, at 1000 hPa."""

_COLDEST = 100.0
"""In K. Saturation is never taken at a lower temperature, so that 1/T stays finite."""

_GUST = 4.0
"""In m s-1: the wind that stirs the sea's surface in a calm."""

_SEA_HUMIDITY = 0.98
"""The relative humidity of air in balance with salt water."""

_CLOUD_HUMIDITY = 0.7
"""The relative humidity towards which convection relaxes."""

_SHALLOW_PACE = 0.15
"""The pace of shallow convection, as a share of that of deep convection. With none, instability
builds up over the subtropics, and the leading singular vectors do nothing but set it off."""

_INHIBITION = 0.05
"""In K: the parcel fades by a factor of e where its deficit of temperature times Δσ is this."""

_LARGEST_COOLING = 30
"""In K: the limit on a downward step of Newton's method. A parcel that is so much colder than its
surroundings has stopped long before."""

_MOIST_PARCEL = 4e-3
"""The humidity from which a parcel sets off convection at full strength."""

_TRACE = 1e-4
"""The humidity, of either sign, that the filling of negative humidity leaves alone."""

_CONDENSATION_HUMIDITY = 0.9
_CONDENSATION_WIDTH = 0.2
"""In relative humidity. A cell of hundreds of km starts to rain at 80 %, and at 100 % sheds all
that is over 90 %."""

_TINY = 1e-30
"""A floor for divisors, for a column that has no cloud."""


def ramp(x: Value, width: Value) -> Value:
    """The larger of x and zero, with the corner rounded between -width/2 and width/2."""
    s = _between_zero_and_one(x / width + 0.5)
    corner = width * s * s * s * (1 - s / 2)
    return corner + np.maximum(x - width / 2, 0.0)


def step(x: Value) -> Value:
    """A smooth rise from zero at x = 0 to one at x = 1."""
    s = _between_zero_and_one(x)
    return s * s * s * (10 + s * (6 * s - 15))


def _between_zero_and_one(x: Value) -> Value:
    return np.minimum(np.maximum(x, 0.0), 1.0)


def saturation(t: Value, thinness: Value) -> tuple[Value, Value]:
    """The humidity of saturation over water, and its derivative with respect to the temperature.

    This is the Clausius-Clapeyron equation for a constant latent heat, at 1000 hPa / `thinness`.
    """
    inverse_t = 1 / np.maximum(t, _COLDEST)
    at_freezing = _SATURATION_AT_FREEZING * thinness
    q = at_freezing * np.exp(_CLAUSIUS_CLAPEYRON * (1 / _FREEZING - inverse_t))
    return q, _CLAUSIUS_CLAPEYRON * q * inverse_t * inverse_t


class Exchanged(NamedTuple):
    """The lowest layer after the fluxes from the sea, and the thinness at the surface."""

    t: Value
    q: Value
    surface_thinness: Value


def exchange(
    t: Value,
    q: Value,
    log_surface_pressure: Value,
    u: Value,
    v: Value,
    *,
    sea_temperature: Value,
    sea_share: Value,
    secant_squared: Value,
    descent_factor: Value,
    rate: Value,
) -> Exchanged:
    """Apply the bulk fluxes of heat and vapour from the sea to the lowest layer.

    The wind is times cos φ, which `secant_squared` undoes. `descent_factor` turns the layer's
    temperature into the one that its air would have at the surface. `rate` is the bulk coefficient
    times the time step, over the layer's depth.
    """
    surface_thinness = np.exp(np.log(1e5) - log_surface_pressure)
    # How many times the layer's air meets the sea in one step. The step is implicit, so the share
    # of the air that is renewed stays below one in any wind.
    turnover = rate * sea_share * np.sqrt(secant_squared * (u * u + v * v) + _GUST**2)
    renewed = turnover / (1 + turnover)

    saturated, _ = saturation(sea_temperature, surface_thinness)
    q_sea = _SEA_HUMIDITY * saturated
    new_t = t + renewed * (sea_temperature - descent_factor * t)
    new_q = q + renewed * (q_sea - q)
    return Exchanged(new_t, new_q, surface_thinness)


class Risen(NamedTuple):
    """The parcel in a layer. The first eight go on to `rise` in the layer above."""

    t_dry: Value  # the temperature that the parcel would have if nothing had condensed
    reach: Value  # the share of the parcel that gets as far as this layer

    # Sums over the cloud so far, in which each layer is weighted by the reach.
    cloud_mass: Value  # of one
    cloud_buoyancy: Value
    cloud_q: Value
    cloud_reference: Value

    # Sums over all layers so far.
    column_deficit: Value
    column_surplus: Value

    # The layer's own.
    buoyancy: Value  # how much warmer the parcel is than the layer, in K
    q_reference: Value
    deficit: Value  # by how much the humidity is negative, if it is
    surplus: Value  # by how much the humidity is positive, if it is


def rise(
    t: Value,
    q: Value,
    t_below: Value,
    q_parcel: Value,
    surface_thinness: Value,
    t_dry: Value,
    reach: Value,
    cloud_mass: Value,
    cloud_buoyancy: Value,
    cloud_q: Value,
    cloud_reference: Value,
    column_deficit: Value,
    column_surplus: Value,
    *,
    sigma: Value,
    thickness: Value,
    cooling: Value,
) -> Risen:
    """Lift the parcel into a layer, and add that layer to the sums.

    `q_parcel` is the humidity with which the parcel set out. The arguments from `t_dry` on are the
    `Risen` of the layer below. `cooling` times the sum of the two layers' temperatures is gΔz/cp,
    by which a dry parcel cools between them.
    """
    t_dry = t_dry - cooling * (t + t_below)
    thinness = surface_thinness / sigma
    t_parcel = _parcel_temperature(t_dry, q_parcel, thinness, first_guess=t)
    buoyancy = t_parcel - t
    saturated, _ = saturation(t_parcel, thinness)
    q_reference = _CLOUD_HUMIDITY * saturated

    # The cloud has no sharp top. The parcel fades where it is more than about 1 K too cold.
    reach = reach * np.exp(-thickness / _INHIBITION * ramp(-buoyancy - 1, width=2.0))
    weight = reach * thickness
    cloud_mass = cloud_mass + weight
    cloud_buoyancy = cloud_buoyancy + weight * buoyancy
    cloud_q = cloud_q + weight * q
    cloud_reference = cloud_reference + weight * q_reference

    deficit = ramp(-q - _TRACE, width=2 * _TRACE)
    surplus = ramp(q - _TRACE, width=2 * _TRACE)
    return Risen(
        t_dry=t_dry,
        reach=reach,
        cloud_mass=cloud_mass,
        cloud_buoyancy=cloud_buoyancy,
        cloud_q=cloud_q,
        cloud_reference=cloud_reference,
        column_deficit=column_deficit + thickness * deficit,
        column_surplus=column_surplus + thickness * surplus,
        buoyancy=buoyancy,
        q_reference=q_reference,
        deficit=deficit,
        surplus=surplus,
    )


def _parcel_temperature(
    t_dry: Value, q_parcel: Value, thinness: Value, first_guess: Value
) -> Value:
    """The temperature of a parcel that keeps its moist static energy.

    If the parcel is saturated, its temperature T solves T = t_dry + (L/cp) (q_parcel - qₛ(T)). Two
    steps of Newton's method find that T.
    """
    t_wet = first_guess
    for _ in range(2):
        saturated, slope = saturation(t_wet, thinness)
        misfit = t_dry - t_wet + _LATENT_WARMING * (q_parcel - saturated)
        coldest = t_wet - _LARGEST_COOLING
        newton_step = misfit / (1 + _LATENT_WARMING * slope)
        t_wet = coldest + ramp(newton_step + _LARGEST_COOLING, width=10.0)
    # The larger of the two: a parcel that is not yet saturated has no water to evaporate.
    return t_wet + ramp(t_dry - t_wet, width=1.0)


class Closure(NamedTuple):
    """What convection and the filling of negative humidity do to a column in one step."""

    strength: Value  # the share of the way to the references that the cloud goes
    t_shift: Value  # by how much the reference temperatures are lowered, in K
    q_factor: Value  # by what the reference humidities are multiplied
    filled: Value  # the share of each deficit that is filled
    taken: Value  # the share of each surplus that is taken for that
    rain: Value


def close(
    q_parcel: Value,
    cloud_mass: Value,
    cloud_buoyancy: Value,
    cloud_q: Value,
    cloud_reference: Value,
    column_deficit: Value,
    column_surplus: Value,
    *,
    convection_share: Value,
    filling_share: Value,
) -> Closure:
    """Decide on convection, from the sums in the top layer's `Risen`.

    Convection acts where relaxing to the references would warm the column. It is deep where that
    would also dry the column. Elsewhere it is shallow, and only moves heat and vapour about. The
    two shares are how much of each process one time step completes.
    """
    # What complete relaxation would do to the column, both in K.
    warming = cloud_buoyancy
    drying = _LATENT_WARMING * (cloud_q - cloud_reference)
    # The latent heat of the rain is the lesser of the two, and is not negative.
    lesser = warming - ramp(warming - drying, width=1.0)
    latent_heating = ramp(lesser, width=1.0)

    # Convection turns from shallow to deep as the drying goes from -2.4 K to 1.6 K.
    pace = _SHALLOW_PACE + (1 - _SHALLOW_PACE) * step(drying / 4 + 0.6)
    strength = convection_share * pace * step(warming) * step(q_parcel / _MOIST_PARCEL)

    # Change the references so that both the drying and the warming agree with the rain. The column
    # then keeps its water and its energy.
    q_factor = (cloud_q - latent_heating / _LATENT_WARMING) / np.maximum(cloud_reference, _TINY)
    t_shift = (warming - latent_heating) / np.maximum(cloud_mass, _TINY)

    # Truncation makes some humidity negative. What is filled equals what is taken, and the small
    # number is for a column that has no water at all.
    moved = filling_share / (column_deficit + column_surplus + 1e-5)
    return Closure(
        strength=strength,
        t_shift=t_shift,
        q_factor=q_factor,
        filled=moved * column_surplus,
        taken=moved * column_deficit,
        rain=strength * latent_heating / _LATENT_WARMING,
    )


class Relaxed(NamedTuple):
    """A layer at the end of the step, and the column's rain so far."""

    t: Value
    q: Value
    rain: Value


def relax(
    t: Value,
    q: Value,
    surface_thinness: Value,
    reach: Value,
    buoyancy: Value,
    q_reference: Value,
    deficit: Value,
    surplus: Value,
    strength: Value,
    t_shift: Value,
    q_factor: Value,
    filled: Value,
    taken: Value,
    rain: Value,
    *,
    sigma: Value,
    thickness: Value,
    condensation_share: Value,
) -> Relaxed:
    """Apply convection, the filling and then condensation to a layer.

    The arguments from `reach` to `surplus` are from the layer's `Risen`, and those from `strength`
    on are the column's `Closure`. `rain` includes what has condensed in the layers above.
    """
    t = t + strength * reach * (buoyancy - t_shift)
    q = q + strength * reach * (q_factor * q_reference - q)
    q = q + filled * deficit - taken * surplus

    saturated, slope = saturation(t, surface_thinness / sigma)
    excess = ramp(q - _CONDENSATION_HUMIDITY * saturated, width=_CONDENSATION_WIDTH * saturated)
    # Condensation warms the air, which can then hold more. So less than the excess condenses.
    condensed = condensation_share * excess / (1 + _CONDENSATION_HUMIDITY * _LATENT_WARMING * slope)
    return Relaxed(t + _LATENT_WARMING * condensed, q - condensed, rain + thickness * condensed)


FORMULAS = (exchange, rise, close, relax)
"""The formulas that a `Program` can call, by their place here."""
