"""The products on the grid that make up the tendency: nonlinear, tangent-linear and adjoint.

Let η be the absolute vorticity, D the divergence, π = ln pₛ and A = v·∇π. Layers are counted from
the top. The upper edge of a layer is its **head**, and the lower edge its **foot**. α(k) is half
the step in ln σ to the next level, or for the lowest layer all of the step to the ground. The
**outflow** from all the layers above the foot of layer k is

    M(k) = M(k-1) + Δσ (D + A).

The vertical motion follows from it: at the foot of the layer, and within the layer,

    σ̇ = σ M(ground) - M(k),         ω/p = A - [α(k) M(k) + α(k-1) M(k-1)] / Δσ.

The tendencies, without the gradient of the geopotential, are then

    ∂v/∂t = force - ∇ v²/2,         force = -η k×v - σ̇ ∂v/∂σ - RT ∇π
    ∂T/∂t = heating - ∇·(vT),       heating = T (D + κω/p) - σ̇ ∂T/∂σ
    ∂π/∂t = -M(ground).

This module makes the force, v²/2, the heating and the flux vT, and `outflow.py` makes M(ground).
`spectra.py` takes them all to the spectrum and differentiates them there.

The **basic** grids hold the whole state. The **active** grids hold a perturbation or a gradient,
and receive the products. Both are (slab, slot, point), where a **slot** is the grid of one quantity
and a **slab** is a group of slots. The slab `here` has layer k, and `below` has the next layer. The
slab `COLUMN` has ∇π and M(ground), and `CARRIED` has what each layer hands to the next. `layout.py`
lists the slots.

A call covers one layer of one **band**, which is a group of latitudes. Each `get`, `put` or `add`
handles `LANES` latitudes at once, as a short vector of the type `Lanes`. Such a vector does
arithmetic only with its own type, so a plain number has to go through `constant`.

Each product is weighted, so that the transposed transform is the integral that gives its spectrum.
A scalar is multiplied by the point's `area`. A vector has a factor cos φ, and meets another in the
transform, so its `vector_weight` is the area over cos²φ. The same weight serves for v²/2.

Each loop makes all of a layer's products together, and so passes over the grids only once. A name
that begins with `d_` is a perturbation, and one with `g_` is the gradient with respect to that.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined, internal
from xsv.models.harmonics.compiled.lanes import Lanes, constant, load
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled import vapour
from xsv.models.primitive.compiled.layout import (
    CARRIED,
    COLUMN,
    DIVERGENCE,
    FLUX_U,
    FLUX_V,
    FORCE_U,
    FORCE_V,
    HEATING,
    KINETIC,
    MASS,
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    TEMPERATURE,
    VORTICITY,
    Band,
    Coefficients,
    U,
    V,
)
from xsv.models.primitive.compiled.outflow import along_slope
from xsv.models.primitive.compiled.slots import (
    Place,
    add,
    get,
    points,
    put,
    vertical_advection,
    vertical_advection_adjoint,
)


class _Layer(NamedTuple):
    """The constants of layer k, in every lane."""

    thickness: Lanes  # Δσ
    rate: Lanes  # 1/2Δσ
    sigma_at_foot: Lanes
    foot_weight: Lanes  # α(k)/Δσ: the weight in ω/p of the outflow above the foot
    head_weight: Lanes  # α(k-1)/Δσ: the same for the head
    kappa: Lanes


class _Air(NamedTuple):
    """A state or a perturbation at one point of a layer."""

    u: Lanes
    v: Lanes
    t: Lanes
    eta: Lanes


@internal
def nonlinear(coefficients: Coefficients, band: Band, k: int, basic: Array, active: Array) -> None:
    """Write the products of layer k of the basic state to the active grids."""
    layer = _layer(coefficients, k)
    here, below = _slabs(coefficients, k)
    gas_constant = constant(coefficients.gas_constant)

    for latitude in range(0, len(band.area), LANES):
        area = load(band.area, latitude)
        secant_squared = load(band.secant, latitude)
        vector_weight = area * secant_squared
        for point in points(band, latitude):
            u, v, t, eta = _air(basic, here, point)
            pi_advection = secant_squared * along_slope(basic, here, U, basic, point)
            sigma_dot, expansion = _vertical_motion(layer, basic, here, point, pi_advection)

            # σ̇ times the change across the foot, and from that σ̇ ∂/∂σ.
            u_at_foot = sigma_dot * (get(basic, below, U, point) - u)
            u_sinking = vertical_advection(active, U, point, u_at_foot, layer.rate)
            v_at_foot = sigma_dot * (get(basic, below, V, point) - v)
            v_sinking = vertical_advection(active, V, point, v_at_foot, layer.rate)
            t_at_foot = sigma_dot * (get(basic, below, TEMPERATURE, point) - t)
            t_sinking = vertical_advection(active, TEMPERATURE, point, t_at_foot, layer.rate)

            if coefficients.is_moist:
                place = Place(here, below, point)
                vapour.nonlinear(basic, active, place, area, vector_weight, layer.rate, sigma_dot)

            slope_u = get(basic, COLUMN, SLOPE_U, point)
            slope_v = get(basic, COLUMN, SLOPE_V, point)
            force_u = eta * v - u_sinking - gas_constant * t * slope_u
            force_v = constant(0.0) - eta * u - v_sinking - gas_constant * t * slope_v
            kinetic = constant(0.5) * (u * u + v * v)
            heating = t * expansion - t_sinking

            put(active, here, FORCE_U, point, vector_weight * force_u)
            put(active, here, FORCE_V, point, vector_weight * force_v)
            put(active, here, KINETIC, point, vector_weight * kinetic)
            put(active, here, FLUX_U, point, vector_weight * (t * u))
            put(active, here, FLUX_V, point, vector_weight * (t * v))
            put(active, here, HEATING, point, area * heating)


@internal
def tangent(coefficients: Coefficients, band: Band, k: int, basic: Array, active: Array) -> None:
    """Replace layer k of the perturbation in the active grids by the change of the products."""
    layer = _layer(coefficients, k)
    here, below = _slabs(coefficients, k)
    gas_constant = constant(coefficients.gas_constant)

    for latitude in range(0, len(band.area), LANES):
        area = load(band.area, latitude)
        secant_squared = load(band.secant, latitude)
        vector_weight = area * secant_squared
        for point in points(band, latitude):
            u, v, t, eta = _air(basic, here, point)
            d_u, d_v, d_t, d_eta = _air(active, here, point)

            # The vertical motion is linear in D and A, so one function serves for both states.
            pi_advection = secant_squared * along_slope(basic, here, U, basic, point)
            sigma_dot, expansion = _vertical_motion(layer, basic, here, point, pi_advection)
            by_d_wind = along_slope(active, here, U, basic, point)
            by_d_slope = along_slope(basic, here, U, active, point)
            d_pi_advection = secant_squared * (by_d_wind + by_d_slope)
            d_sigma_dot, d_expansion = _vertical_motion(layer, active, here, point, d_pi_advection)

            if coefficients.is_moist:
                place = Place(here, below, point)
                vapour.tangent(
                    basic, active, place, area, vector_weight, layer.rate, sigma_dot, d_sigma_dot
                )

            # A jump is the change across the foot.
            u_jump = get(basic, below, U, point) - u
            d_u_at_foot = d_sigma_dot * u_jump + sigma_dot * (get(active, below, U, point) - d_u)
            v_jump = get(basic, below, V, point) - v
            d_v_at_foot = d_sigma_dot * v_jump + sigma_dot * (get(active, below, V, point) - d_v)
            t_jump = get(basic, below, TEMPERATURE, point) - t
            d_t_below = get(active, below, TEMPERATURE, point)
            d_t_at_foot = d_sigma_dot * t_jump + sigma_dot * (d_t_below - d_t)

            # The change of T ∇π, which times R is part of the force of the pressure gradient.
            slope_u = get(basic, COLUMN, SLOPE_U, point)
            d_push_u = d_t * slope_u + t * get(active, COLUMN, SLOPE_U, point)
            slope_v = get(basic, COLUMN, SLOPE_V, point)
            d_push_v = d_t * slope_v + t * get(active, COLUMN, SLOPE_V, point)

            d_u_sinking = vertical_advection(active, U, point, d_u_at_foot, layer.rate)
            d_v_sinking = vertical_advection(active, V, point, d_v_at_foot, layer.rate)
            d_t_sinking = vertical_advection(active, TEMPERATURE, point, d_t_at_foot, layer.rate)

            d_coriolis_u = d_eta * v + eta * d_v
            d_coriolis_v = constant(0.0) - d_eta * u - eta * d_u
            d_force_u = d_coriolis_u - d_u_sinking - gas_constant * d_push_u
            d_force_v = d_coriolis_v - d_v_sinking - gas_constant * d_push_v
            d_heating = d_t * expansion + t * d_expansion - d_t_sinking

            put(active, here, FORCE_U, point, vector_weight * d_force_u)
            put(active, here, FORCE_V, point, vector_weight * d_force_v)
            put(active, here, KINETIC, point, vector_weight * (u * d_u + v * d_v))
            put(active, here, FLUX_U, point, vector_weight * (d_t * u + t * d_u))
            put(active, here, FLUX_V, point, vector_weight * (d_t * v + t * d_v))
            put(active, here, HEATING, point, area * d_heating)


@internal
def adjoint(coefficients: Coefficients, band: Band, k: int, basic: Array, active: Array) -> None:
    """The transpose of `tangent`, from the gradients for layer k's products to those for its state.

    It also adds to the gradients with respect to ∇π and M(ground), in the slab `COLUMN`.

    The transpose of a sum from the top is a sum from the ground. But the basic state's outflow must
    be summed from the top. So this loop goes downward too, and uses

        M(k) = M(ground) - the outflow from the layers below k.

    A layer then gets minus the gradients with respect to all the M above it, which are summed in
    `CARRIED`. After the lowest layer, `outflow.begin_adjoint` gives that sum to M(ground).
    """
    layer = _layer(coefficients, k)
    here, below = _slabs(coefficients, k)
    gas_constant = constant(coefficients.gas_constant)
    zero = constant(0.0)

    # The weights of σ̇ Δx at the foot, in this layer's σ̇ ∂x/∂σ and in that of the layer below.
    if below == here:  # nothing sinks through the ground
        rate = rate_below = zero
    else:
        rate = layer.rate
        rate_below = constant(0.5 / coefficients.thickness[k + 1])

    for latitude in range(0, len(band.area), LANES):
        area = load(band.area, latitude)
        secant_squared = load(band.secant, latitude)
        vector_weight = area * secant_squared
        for point in points(band, latitude):
            # The basic state, as in `nonlinear`.
            u, v, t, eta = _air(basic, here, point)
            pi_advection = secant_squared * along_slope(basic, here, U, basic, point)
            sigma_dot, expansion = _vertical_motion(layer, basic, here, point, pi_advection)

            # The gradients with respect to the products, before they were weighted.
            g_force_u = vector_weight * get(active, here, FORCE_U, point)
            g_force_v = vector_weight * get(active, here, FORCE_V, point)
            g_flux_u = vector_weight * get(active, here, FLUX_U, point)
            g_flux_v = vector_weight * get(active, here, FLUX_V, point)
            g_kinetic = vector_weight * get(active, here, KINETIC, point)
            g_heating = area * get(active, here, HEATING, point)
            slope_u = get(basic, COLUMN, SLOPE_U, point)
            slope_v = get(basic, COLUMN, SLOPE_V, point)

            # Those with respect to -σ̇ Δx at the foot, which both layers beside the foot have used.
            weight_below = rate_below * vector_weight
            g_u_at_foot = rate * g_force_u + weight_below * get(active, below, FORCE_U, point)
            g_v_at_foot = rate * g_force_v + weight_below * get(active, below, FORCE_V, point)
            g_t_at_foot = rate * g_heating + rate_below * area * get(active, below, HEATING, point)

            # That with respect to the ascent at the foot, -σ̇ = M(k) - σ M(ground).
            u_jump = get(basic, below, U, point) - u
            v_jump = get(basic, below, V, point) - v
            t_jump = get(basic, below, TEMPERATURE, point) - t
            g_ascent = g_u_at_foot * u_jump + g_v_at_foot * v_jump + g_t_at_foot * t_jump
            moist_g_u = moist_g_v = moist_g_divergence = moist_g_ascent = zero
            if coefficients.is_moist:
                place = Place(here, below, point)
                moist_g_u, moist_g_v, moist_g_divergence, moist_g_ascent = vapour.adjoint(
                    basic, active, place, area, vector_weight, rate, rate_below, sigma_dot
                )
            g_ascent = g_ascent + moist_g_ascent
            add(active, COLUMN, OUTFLOW, point, zero - layer.sigma_at_foot * g_ascent)

            # Those with respect to ω/p, and to all the M from the top to M(k-1) and then to M(k).
            g_omega = layer.kappa * t * g_heating
            g_outflows_above = get(active, CARRIED, MASS, point) - layer.head_weight * g_omega
            g_outflows = g_outflows_above + g_ascent - layer.foot_weight * g_omega
            put(active, CARRIED, MASS, point, g_outflows)

            # That with respect to A cos²φ, and through it and the force those with respect to ∇π.
            g_along_slope = secant_squared * (g_omega - layer.thickness * g_outflows_above)
            add(active, COLUMN, SLOPE_U, point, g_along_slope * u - gas_constant * t * g_force_u)
            add(active, COLUMN, SLOPE_V, point, g_along_slope * v - gas_constant * t * g_force_v)

            # Those with respect to the layer's own state.
            g_u = g_kinetic * u + g_flux_u * t - g_force_v * eta + g_along_slope * slope_u
            g_v = g_kinetic * v + g_flux_v * t + g_force_u * eta + g_along_slope * slope_v
            g_t = g_flux_u * u + g_flux_v * v + g_heating * expansion
            g_t = g_t - gas_constant * (g_force_u * slope_u + g_force_v * slope_v)

            by_sinking = vertical_advection_adjoint(active, U, point, sigma_dot * g_u_at_foot)
            put(active, here, U, point, g_u + moist_g_u + by_sinking)
            by_sinking = vertical_advection_adjoint(active, V, point, sigma_dot * g_v_at_foot)
            put(active, here, V, point, g_v + moist_g_v + by_sinking)
            by_sinking = vertical_advection_adjoint(
                active, TEMPERATURE, point, sigma_dot * g_t_at_foot
            )
            put(active, here, TEMPERATURE, point, g_t + by_sinking)
            put(active, here, VORTICITY, point, g_force_u * v - g_force_v * u)
            g_divergence = t * g_heating - layer.thickness * g_outflows_above
            put(active, here, DIVERGENCE, point, g_divergence + moist_g_divergence)


@inlined
def _vertical_motion(
    layer: _Layer, grids: Array, slab: int, point: int, pi_advection: Lanes
) -> tuple[Lanes, Lanes]:
    """σ̇ at a layer's foot, and the expansion D + κω/p, given A = v·∇π.

    Call it for each layer, from the top: it moves the outflow in `CARRIED` on from M(k-1) to M(k).
    """
    above_head = get(grids, CARRIED, MASS, point)
    divergence = get(grids, slab, DIVERGENCE, point)
    above_foot = above_head + layer.thickness * (divergence + pi_advection)
    put(grids, CARRIED, MASS, point, above_foot)

    omega_over_p = pi_advection - layer.foot_weight * above_foot - layer.head_weight * above_head
    sigma_dot = layer.sigma_at_foot * get(grids, COLUMN, OUTFLOW, point) - above_foot
    return sigma_dot, divergence + layer.kappa * omega_over_p


@inlined
def _layer(coefficients: Coefficients, k: int) -> _Layer:
    thickness = coefficients.thickness[k]
    head_weight = coefficients.alpha[k - 1] / thickness if k > 0 else 0.0
    return _Layer(
        thickness=constant(thickness),
        rate=constant(0.5 / thickness),
        sigma_at_foot=constant(coefficients.foot[k]),
        foot_weight=constant(coefficients.alpha[k] / thickness),
        head_weight=constant(head_weight),
        kappa=constant(coefficients.kappa),
    )


@inlined
def _slabs(coefficients: Coefficients, k: int) -> tuple[int, int]:
    """The slab of layer k, and that of the layer below.

    The lowest layer counts as its own neighbour, so that nothing changes across the ground.
    """
    lowest = len(coefficients.thickness) - 1
    return k % 2, min(k + 1, lowest) % 2


@inlined
def _air(grids: Array, slab: int, point: int) -> _Air:
    return _Air(
        get(grids, slab, U, point),
        get(grids, slab, V, point),
        get(grids, slab, TEMPERATURE, point),
        get(grids, slab, VORTICITY, point),
    )
