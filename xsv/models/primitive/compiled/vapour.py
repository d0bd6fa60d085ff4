"""The transport of the humidity q, at one point of a layer.

    ∂q/∂t = -∇·(vq) + source,       source = qD - σ̇ ∂q/∂σ.

These are the moist parts of the three loops in `products.py`, which explains the names. The flux vq
and the source go to the active grids, times `vector_weight` and `area`.

The **basic** grids hold the whole state, and the **active** grids a perturbation (`d_`) or a
gradient (`g_`). A layer's **foot** is its lower edge, and its `rate` is 1/2Δσ. A value of the type
`Lanes` has the numbers of several latitudes at once.
"""

from typing import NamedTuple

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import inlined
from xsv.models.harmonics.compiled.lanes import Lanes
from xsv.models.primitive.compiled.layout import DIVERGENCE, HUMIDITY, VAPOUR_U, VAPOUR_V, U, V
from xsv.models.primitive.compiled.slots import (
    Place,
    get,
    put,
    vertical_advection,
    vertical_advection_adjoint,
)


class _MoistAir(NamedTuple):
    """What the transport needs of a state or of a perturbation, at one point."""

    u: Lanes
    v: Lanes
    divergence: Lanes
    q: Lanes
    q_jump: Lanes  # the change of q from this layer to the one below


@inlined
def nonlinear(
    basic: Array,
    active: Array,
    place: Place,
    area: Lanes,
    vector_weight: Lanes,
    rate: Lanes,
    sigma_dot: Lanes,
) -> None:
    """Write the source and the flux."""
    here, _, point = place
    u, v, divergence, q, q_jump = _moist_air(basic, place)
    source = q * divergence - vertical_advection(active, HUMIDITY, point, sigma_dot * q_jump, rate)
    put(active, here, HUMIDITY, point, area * source)
    put(active, here, VAPOUR_U, point, vector_weight * (q * u))
    put(active, here, VAPOUR_V, point, vector_weight * (q * v))


@inlined
def tangent(
    basic: Array,
    active: Array,
    place: Place,
    area: Lanes,
    vector_weight: Lanes,
    rate: Lanes,
    sigma_dot: Lanes,
    d_sigma_dot: Lanes,
) -> None:
    """Write the change of the source and of the flux.

    This reads the perturbation's wind, and so must come before the dry products overwrite that.
    """
    here, _, point = place
    u, v, divergence, q, q_jump = _moist_air(basic, place)
    d_u, d_v, d_divergence, d_q, d_q_jump = _moist_air(active, place)

    d_at_foot = d_sigma_dot * q_jump + sigma_dot * d_q_jump
    d_horizontal = d_q * divergence + q * d_divergence
    d_source = d_horizontal - vertical_advection(active, HUMIDITY, point, d_at_foot, rate)
    put(active, here, HUMIDITY, point, area * d_source)
    put(active, here, VAPOUR_U, point, vector_weight * (d_q * u + q * d_u))
    put(active, here, VAPOUR_V, point, vector_weight * (d_q * v + q * d_v))


@inlined
def adjoint(
    basic: Array,
    active: Array,
    place: Place,
    area: Lanes,
    vector_weight: Lanes,
    rate: Lanes,
    rate_below: Lanes,
    sigma_dot: Lanes,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The transpose of `tangent`. It writes the gradient with respect to q.

    It returns what the transport adds to the gradients with respect to u, v, D and -σ̇.
    """
    here, below, point = place
    u, v, divergence, q, q_jump = _moist_air(basic, place)
    g_source = area * get(active, here, HUMIDITY, point)
    g_flux_u = vector_weight * get(active, here, VAPOUR_U, point)
    g_flux_v = vector_weight * get(active, here, VAPOUR_V, point)

    # The gradient with respect to -σ̇ Δq at the foot, which both layers beside the foot have used.
    g_at_foot = rate * g_source + rate_below * area * get(active, below, HUMIDITY, point)

    g_q = g_flux_u * u + g_flux_v * v + g_source * divergence
    g_q = g_q + vertical_advection_adjoint(active, HUMIDITY, point, sigma_dot * g_at_foot)
    put(active, here, HUMIDITY, point, g_q)
    return g_flux_u * q, g_flux_v * q, g_source * q, g_at_foot * q_jump


@inlined
def _moist_air(grids: Array, place: Place) -> _MoistAir:
    here, below, point = place
    u = get(grids, here, U, point)
    v = get(grids, here, V, point)
    q = get(grids, here, HUMIDITY, point)
    divergence = get(grids, here, DIVERGENCE, point)
    return _MoistAir(u, v, divergence, q, get(grids, below, HUMIDITY, point) - q)
