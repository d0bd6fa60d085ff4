"""The tendency ∂q/∂t = -J(ψ, q) - damping, its tangent and adjoint, and Runge-Kutta steps.

q is (level, spectrum), without the planetary and orographic vorticity. The `gradients` of a basic
state are the folded grids of ψ east, ψ north, q east and q north, for each band and level. The
nonlinear model writes them, and the linear ones read them.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, inlined, internal
from xsv.models.harmonics.compiled.lanes import constant, load, store
from xsv.models.harmonics.compiled.layout import (
    ADJOINT,
    EAST,
    LANES,
    NONLINEAR,
    TANGENT,
    WEIGHTED,
    Plan,
    Team,
)
from xsv.models.harmonics.compiled.meetings import meet
from xsv.models.harmonics.compiled.transform import from_grid, to_grid
from xsv.models.sphere.compiled.layout import Physics, Room

_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_REACH = (0.5, 0.5, 1.0, 0.0)

# -J = ψ_north q_east - ψ_east q_north, so gradient i multiplies gradient 3 - i, with these signs.
_SIGNS = (-1.0, 1.0, 1.0, -1.0)


@compiled
def integrate(
    plan: Plan,
    physics: Physics,
    mode: int,
    lengths: Array,
    gradients: Array,
    block: Array,
    forcing: Array,
    room: Room,
    team: Team,
) -> None:
    """Take fourth-order Runge-Kutta steps of each q in a block, in place.

    `gradients` is (step, stage, ...), or (1, 1, ...) if they are not to vary or be kept. The
    transpose of a linear step is the same step with its stages transposed and in reverse.
    Unless it is empty, `forcing` has a tendency for each q, or gathers the gradient for one.
    Each member of a team steps a copy of its own, and they share only the bands' tendencies.
    """
    stage, change, total = room.spectra[2], room.spectra[3], room.spectra[4]
    for count in range(len(lengths)):
        step = len(lengths) - 1 - count if mode == ADJOINT else count
        for row in range(len(block)):
            q = block[row]
            _add(stage, q, 0.0, q)
            _add(total, q, 0.0, q)
            for index in range(4):
                which = 3 - index if mode == ADJOINT else index
                basic = gradients[step % gradients.shape[0], which % gradients.shape[1]]
                tendency(plan, physics, mode, basic, stage, change, room, index % 2, team)
                if len(forcing) and mode == ADJOINT:
                    _add(forcing[row], forcing[row], _WEIGHTS[index] * lengths[step], stage)
                elif len(forcing):
                    _add(change, change, 1.0, forcing[row])
                _add(total, total, _WEIGHTS[index] * lengths[step], change)
                _add(stage, q, _REACH[index] * lengths[step], change)
            _add(q, total, 0.0, total)


@compiled
def tendency(
    plan: Plan,
    physics: Physics,
    mode: int,
    basic: Array,
    q: Array,
    change: Array,
    room: Room,
    turn: int,
    team: Team,
) -> None:
    """Write the nonlinear, tangent-linear or adjoint tendency of q to `change`.

    The `turn` alternates, so that nobody overwrites parts which another member is still adding up.
    """
    parts = room.parts[turn]
    for band in range(team.member, len(parts), team.size):
        own = Plan(room.tables[band], plan.starts, plan.twiddles, plan.radices)
        _band(own, physics, mode, basic[band], q, parts[band], room, 0.0 if band else 1.0)
    meet(team)
    for at in range(0, change.size, LANES):
        total = load(parts, at)
        for band in range(1, len(parts)):
            total = total + load(parts, band * change.size + at)
        store(change, at, total)


@internal
def _band(
    plan: Plan,
    physics: Physics,
    mode: int,
    basic: Array,
    q: Array,
    change: Array,
    room: Room,
    share: float,
) -> None:
    """One band's advection, and a `share` of the damping and the forcing."""
    spectra, grids, part = room.spectra, room.grids, constant(share)
    psi, spare, field, product = spectra[0], spectra[1], grids[0], grids[1]
    levels, size = q.shape
    if mode == ADJOINT:
        for level in range(levels):
            for k in range(0, size, LANES):
                at = level * size + k
                store(change, at, part * load(physics.damping_q, at) * load(q, at))
                store(psi, at, part * load(physics.damping_psi, at) * load(q, at))
            to_grid(plan, WEIGHTED, q[level], product)
            for i in range(4):
                _multiply(field, True, _SIGNS[i], basic[level, 3 - i], product)
                from_grid(plan, EAST + i % 2, field, psi[level] if i < 2 else change[level])
        _invert(physics.inversion, psi, spare, True)
        _add(change, change, 1.0, spare)
        return

    _invert(physics.inversion, q, psi, False)
    for at in range(0, levels * size, LANES):
        damped = load(physics.damping_q, at) * load(q, at)
        store(change, at, part * (damped + load(physics.damping_psi, at) * load(psi, at)))
    if mode == NONLINEAR:
        _add(spare, q, 1.0, physics.ambient)
        _add(change, change, share, physics.forcing)
    for level in range(levels):
        for i in range(4):
            spectrum = psi[level] if i < 2 else q[level] if mode == TANGENT else spare[level]
            to_grid(plan, EAST + i % 2, spectrum, field if mode == TANGENT else basic[level, i])
            if mode == TANGENT or i >= 2:
                factor = field if mode == TANGENT else basic[level, i]
                is_first = i == (0 if mode == TANGENT else 2)
                _multiply(product, is_first, _SIGNS[i], basic[level, 3 - i], factor)
        from_grid(plan, WEIGHTED, product, change[level])


@inlined
def _add(result: Array, a: Array, scale: float, b: Array) -> None:
    """Set result = a + scale b."""
    for at in range(0, result.size, LANES):
        store(result, at, load(a, at) + constant(scale) * load(b, at))


@inlined
def _multiply(result: Array, is_first: bool, sign: float, a: Array, b: Array) -> None:
    """Add sign a b to a result, or start the result with it."""
    for at in range(0, result.size, LANES):
        product = constant(sign) * load(a, at) * load(b, at)
        store(result, at, product if is_first else product + load(result, at))


@inlined
def _invert(inversion: Array, q: Array, psi: Array, transposed: bool) -> None:
    """ψ from q, by a matrix over levels for each harmonic."""
    levels, size = q.shape
    for i in range(levels):
        for k in range(0, size, LANES):
            value = constant(0.0)
            for j in range(levels):
                entry = j * levels + i if transposed else i * levels + j
                value = value + load(inversion, entry * size + k) * load(q, j * size + k)
            store(psi, i * size + k, value)
