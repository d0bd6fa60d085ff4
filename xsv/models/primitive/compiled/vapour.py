"""The transport of humidity, ∂q/∂t = -∇·(vq) - σ̇ ∂q/∂σ + qD, at one point of a layer.

`place` is the slabs of the layer and the next, and the point. `weights` are the share of the area,
and that times the squared secant.
"""

from typing import Any

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined
from xsv.models.primitive.compiled.layout import DIVERGENCE, HUMIDITY, VAPOUR_U, VAPOUR_V, U, V
from xsv.models.primitive.compiled.slots import get, put, sunk, sunk_adjoint


@inlined
def nonlinear(layer: Any, basic: Array, own: Array, place: Any, weights: Any, sinking: Any) -> None:
    """Write the source and the flux."""
    u, v, divergence, q, step = _air(basic, place)
    source = q * divergence - sunk(layer, own, HUMIDITY, sinking * step, place[2])
    _put_products(own, place, weights, source, q * u, q * v)


@inlined
def tangent(
    layer: Any, basic: Array, own: Array, place: Any, weights: Any, sinking: Any, dsinking: Any
) -> None:
    """Write their change. The perturbation's wind must still be there."""
    u, v, divergence, q, step = _air(basic, place)
    du, dv, ddivergence, dq, dstep = _air(own, place)
    foot = dsinking * step + sinking * dstep
    source = dq * divergence + q * ddivergence - sunk(layer, own, HUMIDITY, foot, place[2])
    _put_products(own, place, weights, source, dq * u + q * du, dq * v + q * dv)


@inlined
def adjoint(rates: Any, basic: Array, own: Array, place: Any, weights: Any, sinking: Any) -> Any:
    """Write the gradient for q, and return those for u, v and D, and minus that for σ̇."""
    (here, below, at), (area, weight) = place, weights
    u, v, divergence, q, step = _air(basic, place)
    source = area * get(own, here, HUMIDITY, at)
    flux_u, flux_v = weight * get(own, here, VAPOUR_U, at), weight * get(own, here, VAPOUR_V, at)
    foot = rates[0] * source + rates[1] * area * get(own, below, HUMIDITY, at)
    dq = flux_u * u + flux_v * v + source * divergence
    put(own, here, HUMIDITY, at, dq + sunk_adjoint(own, HUMIDITY, sinking * foot, at))
    return flux_u * q, flux_v * q, source * q, foot * step


@inlined
def _air(grids: Array, place: Any) -> tuple[Any, ...]:
    """The wind, its divergence, the humidity, and the change of that across the foot."""
    here, below, at = place
    u, v, q = get(grids, here, U, at), get(grids, here, V, at), get(grids, here, HUMIDITY, at)
    return u, v, get(grids, here, DIVERGENCE, at), q, get(grids, below, HUMIDITY, at) - q


@inlined
def _put_products(own: Array, place: Any, weights: Any, source: Any, east: Any, north: Any) -> None:
    here, _, at = place
    put(own, here, HUMIDITY, at, weights[0] * source)
    put(own, here, VAPOUR_U, at, weights[1] * east)
    put(own, here, VAPOUR_V, at, weights[1] * north)
