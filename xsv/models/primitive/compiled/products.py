"""The work on the grid: nonlinear, tangent-linear and adjoint.

With η the absolute vorticity, D the divergence and A = v·∇π, the outflow above a layer's foot is

    M(k) = M(k-1) + Δσ (D + A),     so that     ω/p = A - [α(k) M(k) + α(k-1) M(k-1)] / Δσ,

and at the foot σ̇ = σ M(ground) - M(k). Then, less the gradient of the geopotential,

    ∂v/∂t = -η k×v - σ̇ ∂v/∂σ - RT ∇π - ∇ v²/2
    ∂T/∂t = -∇·(vT) - σ̇ ∂T/∂σ + T (D + κω/p)
    ∂π/∂t = -M(ground).

The sinking σ̇ ∂/∂σ in a layer is the mean of its head and its foot. `basic` and `own` are the grids
of a whole state and of a perturbation, and the products go to `own` in either case.
"""

from typing import Any

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined, internal
from xsv.models.harmonics.compiled.lanes import constant, load
from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.primitive.compiled import vapour
from xsv.models.primitive.compiled.layout import (
    CARRIED,
    DIVERGENCE,
    FLUX_U,
    FLUX_V,
    FORCE_U,
    FORCE_V,
    HEATING,
    HUMIDITY,
    KINETIC,
    MASS,
    MEAN_U,
    MEAN_V,
    OUTFLOW,
    SLOPE_U,
    SLOPE_V,
    TEMPERATURE,
    VORTICITY,
    WHOLE,
    Band,
    Coefficients,
    U,
    V,
)
from xsv.models.primitive.compiled.slots import add, get, points, put, sunk, sunk_adjoint


@internal
def begin(band: Band, basic: Array, own: Array, is_linear: bool) -> None:
    """Make the column's outflow in `basic`, and also in `own` if that `is_linear`."""
    for lane in range(0, len(band.area), LANES):
        secant = load(band.secant, lane)
        for at in points(band, lane):
            add(basic, WHOLE, OUTFLOW, at, secant * _uphill(basic, WHOLE, MEAN_U, basic, at))
            if is_linear:
                both = _uphill(own, WHOLE, MEAN_U, basic, at) + _uphill(
                    basic, WHOLE, MEAN_U, own, at
                )
                add(own, WHOLE, OUTFLOW, at, secant * both)
            put(basic, CARRIED, MASS, at, constant(0.0))
            for slot in range(HUMIDITY + 1):
                put(own, CARRIED, slot, at, constant(0.0))


@internal
def weigh_outflow(band: Band, source: Array, own: Array) -> None:
    """Put the outflow of `source`, times the area, in `own`."""
    for lane in range(0, len(band.area), LANES):
        for at in points(band, lane):
            put(own, WHOLE, OUTFLOW, at, load(band.area, lane) * get(source, WHOLE, OUTFLOW, at))


@internal
def nonlinear(c: Coefficients, band: Band, k: int, basic: Array, own: Array) -> None:
    """The products of layer k."""
    layer, here, below = _layer(c, k), k % 2, _below(c, k)
    gas, half, zero = constant(c.gas_constant), constant(0.5), constant(0.0)
    for lane in range(0, len(band.area), LANES):
        area, secant = load(band.area, lane), load(band.secant, lane)
        for at in points(band, lane):
            u, v, t, eta = _slots(basic, here, at)
            sinking, expansion = _descend(
                layer, basic, here, secant * _uphill(basic, here, U, basic, at), at
            )
            of_u = sunk(layer, own, U, sinking * (get(basic, below, U, at) - u), at)
            of_v = sunk(layer, own, V, sinking * (get(basic, below, V, at) - v), at)
            of_t = sunk(
                layer, own, TEMPERATURE, sinking * (get(basic, below, TEMPERATURE, at) - t), at
            )
            if c.is_moist:
                vapour.nonlinear(
                    layer, basic, own, (here, below, at), (area, area * secant), sinking
                )
            east = eta * v - of_u - gas * t * get(basic, WHOLE, SLOPE_U, at)
            north = zero - eta * u - of_v - gas * t * get(basic, WHOLE, SLOPE_V, at)
            vectors = east, north, half * (u * u + v * v), t * u, t * v
            _put_products(own, here, at, area * secant, vectors, area * (t * expansion - of_t))


@internal
def tangent(c: Coefficients, band: Band, k: int, basic: Array, own: Array) -> None:
    """Replace layer k of a perturbation by the change of the products."""
    layer, here, below = _layer(c, k), k % 2, _below(c, k)
    gas, zero = constant(c.gas_constant), constant(0.0)
    for lane in range(0, len(band.area), LANES):
        area, secant = load(band.area, lane), load(band.secant, lane)
        for at in points(band, lane):
            (u, v, t, eta), (du, dv, dt, deta) = _slots(basic, here, at), _slots(own, here, at)
            sinking, expansion = _descend(
                layer, basic, here, secant * _uphill(basic, here, U, basic, at), at
            )
            uphill = _uphill(own, here, U, basic, at) + _uphill(basic, here, U, own, at)
            dsinking, dexpansion = _descend(layer, own, here, secant * uphill, at)
            if c.is_moist:
                place, weights = (here, below, at), (area, area * secant)
                vapour.tangent(layer, basic, own, place, weights, sinking, dsinking)
            of_u = dsinking * (get(basic, below, U, at) - u) + sinking * (
                get(own, below, U, at) - du
            )
            of_v = dsinking * (get(basic, below, V, at) - v) + sinking * (
                get(own, below, V, at) - dv
            )
            of_t = dsinking * (get(basic, below, TEMPERATURE, at) - t)
            of_t = of_t + sinking * (get(own, below, TEMPERATURE, at) - dt)
            push_u = dt * get(basic, WHOLE, SLOPE_U, at) + t * get(own, WHOLE, SLOPE_U, at)
            push_v = dt * get(basic, WHOLE, SLOPE_V, at) + t * get(own, WHOLE, SLOPE_V, at)
            east = deta * v + eta * dv - sunk(layer, own, U, of_u, at) - gas * push_u
            north = zero - deta * u - eta * du - sunk(layer, own, V, of_v, at) - gas * push_v
            heating = dt * expansion + t * dexpansion - sunk(layer, own, TEMPERATURE, of_t, at)
            vectors = east, north, u * du + v * dv, dt * u + t * du, dt * v + t * dv
            _put_products(own, here, at, area * secant, vectors, area * heating)


@internal
def adjoint(c: Coefficients, band: Band, k: int, basic: Array, own: Array) -> None:
    """The transpose of `tangent`, which must be followed in the end by `end_adjoint`.

    It too goes downward, because M(k) is also M(ground) less the outflow of the layers below.
    """
    layer, here, below = _layer(c, k), k % 2, _below(c, k)
    thickness, rate, foot, alpha, upper_alpha, kappa = layer
    gas, zero = constant(c.gas_constant), constant(0.0)
    # Nothing sinks through the ground.
    upper_rate = rate if below != here else zero
    lower_rate = constant(0.5 / c.thickness[k + 1]) if below != here else zero
    for lane in range(0, len(band.area), LANES):
        area, secant = load(band.area, lane), load(band.secant, lane)
        weight = area * secant
        for at in points(band, lane):
            u, v, t, eta = _slots(basic, here, at)
            sinking, expansion = _descend(
                layer, basic, here, secant * _uphill(basic, here, U, basic, at), at
            )
            east, north = (
                weight * get(own, here, FORCE_U, at),
                weight * get(own, here, FORCE_V, at),
            )
            flux_u, flux_v = (
                weight * get(own, here, FLUX_U, at),
                weight * get(own, here, FLUX_V, at),
            )
            kinetic, heating = (
                weight * get(own, here, KINETIC, at),
                area * get(own, here, HEATING, at),
            )
            slope_u, slope_v = get(basic, WHOLE, SLOPE_U, at), get(basic, WHOLE, SLOPE_V, at)

            # Minus the gradients with respect to what sinks through the foot, and to σ̇ there.
            of_u = upper_rate * east + lower_rate * weight * get(own, below, FORCE_U, at)
            of_v = upper_rate * north + lower_rate * weight * get(own, below, FORCE_V, at)
            of_t = upper_rate * heating + lower_rate * area * get(own, below, HEATING, at)
            lift = of_u * (get(basic, below, U, at) - u) + of_v * (get(basic, below, V, at) - v)
            lift = lift + of_t * (get(basic, below, TEMPERATURE, at) - t)
            moist = zero, zero, zero, zero
            if c.is_moist:
                rates, place = (upper_rate, lower_rate), (here, below, at)
                moist = vapour.adjoint(rates, basic, own, place, (area, weight), sinking)
            lift = lift + moist[3]
            add(own, WHOLE, OUTFLOW, at, zero - foot * lift)

            omega = kappa * t * heating
            above = get(own, CARRIED, MASS, at) - upper_alpha * omega
            put(own, CARRIED, MASS, at, above + lift - alpha * omega)
            uphill = secant * (omega - thickness * above)
            add(own, WHOLE, SLOPE_U, at, uphill * u - gas * t * east)
            add(own, WHOLE, SLOPE_V, at, uphill * v - gas * t * north)

            du = kinetic * u + flux_u * t - north * eta + uphill * slope_u + moist[0]
            dv = kinetic * v + flux_v * t + east * eta + uphill * slope_v + moist[1]
            dt = (
                flux_u * u
                + flux_v * v
                + heating * expansion
                - gas * (east * slope_u + north * slope_v)
            )
            put(own, here, U, at, du + sunk_adjoint(own, U, sinking * of_u, at))
            put(own, here, V, at, dv + sunk_adjoint(own, V, sinking * of_v, at))
            put(own, here, TEMPERATURE, at, dt + sunk_adjoint(own, TEMPERATURE, sinking * of_t, at))
            put(own, here, VORTICITY, at, east * v - north * u)
            put(own, here, DIVERGENCE, at, t * heating - thickness * above + moist[2])


@internal
def end_adjoint(band: Band, basic: Array, own: Array) -> None:
    """The transpose of the linear part of `begin`."""
    for lane in range(0, len(band.area), LANES):
        for at in points(band, lane):
            add(own, WHOLE, OUTFLOW, at, get(own, CARRIED, MASS, at))
            uphill = load(band.secant, lane) * get(own, WHOLE, OUTFLOW, at)
            put(own, WHOLE, MEAN_U, at, uphill * get(basic, WHOLE, SLOPE_U, at))
            put(own, WHOLE, MEAN_V, at, uphill * get(basic, WHOLE, SLOPE_V, at))
            add(own, WHOLE, SLOPE_U, at, uphill * get(basic, WHOLE, MEAN_U, at))
            add(own, WHOLE, SLOPE_V, at, uphill * get(basic, WHOLE, MEAN_V, at))


@inlined
def _layer(c: Coefficients, k: int) -> tuple[Any, ...]:
    """Δσ, 1/2Δσ, σ at the foot, α(k)/Δσ, α(k-1)/Δσ and κ."""
    thickness = c.thickness[k]
    return (
        constant(thickness),
        constant(0.5 / thickness),
        constant(c.foot[k]),
        constant(c.alpha[k] / thickness),
        constant(c.alpha[k - 1] / thickness if k else 0.0),
        constant(c.kappa),
    )


@inlined
def _below(c: Coefficients, k: int) -> int:
    """The slab of the next layer; for the lowest its own, so nothing changes across the foot."""
    return min(k + 1, len(c.thickness) - 1) % 2


@inlined
def _descend(layer: Any, grids: Array, here: int, uphill: Any, at: int) -> tuple[Any, Any]:
    """Carry M to the foot, and return σ̇ there and D + κω/p. It is linear in the grids and in A."""
    thickness, _, foot, alpha, upper_alpha, kappa = layer
    upper, divergence = get(grids, CARRIED, MASS, at), get(grids, here, DIVERGENCE, at)
    mass = upper + thickness * (divergence + uphill)
    put(grids, CARRIED, MASS, at, mass)
    omega = uphill - alpha * mass - upper_alpha * upper
    return foot * get(grids, WHOLE, OUTFLOW, at) - mass, divergence + kappa * omega


@inlined
def _uphill(winds: Array, slab: int, first: int, slopes: Array, at: int) -> Any:
    """A wind of one state along the ∇π of another, times cos²φ."""
    east = get(winds, slab, first, at) * get(slopes, WHOLE, SLOPE_U, at)
    return east + get(winds, slab, first + 1, at) * get(slopes, WHOLE, SLOPE_V, at)


@inlined
def _slots(grids: Array, slab: int, at: int) -> tuple[Any, ...]:
    return (
        get(grids, slab, U, at),
        get(grids, slab, V, at),
        get(grids, slab, TEMPERATURE, at),
        get(grids, slab, VORTICITY, at),
    )


@inlined
def _put_products(own: Array, slab: int, at: int, weight: Any, vectors: Any, heating: Any) -> None:
    put(own, slab, FORCE_U, at, weight * vectors[0])
    put(own, slab, FORCE_V, at, weight * vectors[1])
    put(own, slab, KINETIC, at, weight * vectors[2])
    put(own, slab, FLUX_U, at, weight * vectors[3])
    put(own, slab, FLUX_V, at, weight * vectors[4])
    put(own, slab, HEATING, at, heating)
