"""The quasi-geostrophic tendency and its time steps: nonlinear, tangent-linear and adjoint.

With x and y for distances to the east and to the north, the equation on each level is

    ∂q/∂t = -J(ψ, q) - damping + forcing,       -J(ψ, q) = ψ_y q_x - ψ_x q_y.

The advection -J is a product on the grid, and all else is done in the spectrum. `layout.py` shows
the arrays.

A **team** is the threads that share one run. Each member makes the **part** of the tendency that
comes from some **bands**, which are groups of latitudes. At `meet`, each waits until all have
arrived. A `Room` is a member's work arrays, and a `Plan` has the tables of the transform. The
**gradients** of a basic state are the eastward and the northward derivatives of its ψ and q.

The functions of `elementwise.py` write to their first argument: `set_sum(result, a, s, b)` sets
result = a + s b, and `set_product(result, s, a, b)` sets result = s a b.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, inlined, spliced
from xsv.models.harmonics.compiled.elementwise import add_product, copy, set_product, set_sum
from xsv.models.harmonics.compiled.lanes import constant, load, store
from xsv.models.harmonics.compiled.layout import (
    ADJOINT,
    EAST,
    LANES,
    NONLINEAR,
    NORTH,
    WEIGHTED,
    Plan,
    Team,
)
from xsv.models.harmonics.compiled.meetings import meet
from xsv.models.harmonics.compiled.transform import from_grid, to_grid
from xsv.models.sphere.compiled.layout import (
    ADVECTION,
    FIELD,
    NEXT_STATE,
    PSI,
    PSI_EAST,
    PSI_NORTH,
    Q_EAST,
    Q_NORTH,
    SPARE,
    STAGE,
    STAGE_TENDENCY,
    Physics,
    Room,
)

# The classical fourth-order Runge-Kutta scheme. For each stage: the weight of its tendency in the
# step, and how far into the step that tendency carries the state for the next stage.
_STAGES = 4
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_ADVANCES = (0.5, 0.5, 1.0, 0.0)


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
    """Take Runge-Kutta steps of some `lengths`, in s, of each state in a block, in place.

    The nonlinear model writes the `gradients` of each step and stage, and the linear models read
    them. If their first two axes have length one, that one place serves all steps and stages.

    `forcing` is empty, or has the shape of the block and is added to the tendencies. The adjoint
    instead adds to that array the gradient with respect to such a forcing.

    The transpose of a linear step is the same step with the adjoint tendency, about the stages of
    the basic state in reverse order. So one loop serves all three modes.

    Each member of a team steps a copy of the block. They share only the work of the tendencies.
    """
    stage_state = room.spectra[STAGE]
    stage_tendency = room.spectra[STAGE_TENDENCY]
    next_state = room.spectra[NEXT_STATE]
    stored_steps, stored_stages = gradients.shape[:2]
    is_forced = len(forcing) > 0

    for steps_taken in range(len(lengths)):
        step = len(lengths) - 1 - steps_taken if mode == ADJOINT else steps_taken
        length = lengths[step]
        # All vectors take a step before any takes the next, while its gradients are in the cache.
        for vector in range(len(block)):
            q = block[vector]
            copy(stage_state, q)
            copy(next_state, q)
            for stage in range(_STAGES):
                basic_stage = _STAGES - 1 - stage if mode == ADJOINT else stage
                basic = gradients[step % stored_steps, basic_stage % stored_stages]
                turn = stage % 2
                tendency(plan, physics, mode, basic, stage_state, stage_tendency, room, turn, team)

                weight = _WEIGHTS[stage] * length
                if is_forced and mode == ADJOINT:
                    set_sum(forcing[vector], forcing[vector], weight, stage_state)
                elif is_forced:
                    set_sum(stage_tendency, stage_tendency, 1.0, forcing[vector])
                set_sum(next_state, next_state, weight, stage_tendency)
                set_sum(stage_state, q, _ADVANCES[stage] * length, stage_tendency)
            copy(q, next_state)


@compiled
def tendency(
    plan: Plan,
    physics: Physics,
    mode: int,
    basic: Array,
    q: Array,
    result: Array,
    room: Room,
    turn: int,
    team: Team,
) -> None:
    """Write the nonlinear, tangent-linear or adjoint tendency of the state q to `result`.

    `basic` has the gradients of one stage, as (band, level, gradient, point). `turn` says which
    half of `Room.parts` to use.
    """
    parts = room.parts[turn]  # (band, level, entry)
    bands = len(parts)
    for band in range(team.member, bands, team.size):
        band_plan = Plan(room.tables[band], plan.starts, plan.twiddles, plan.radices)
        part = parts[band]
        # The damping and the forcing must count only once, so the first band alone has them.
        share = 1.0 if band == 0 else 0.0
        if mode == ADJOINT:
            _adjoint_part(band_plan, physics, basic[band], q, share, part, room)
            continue

        psi = room.spectra[PSI]
        _invert(physics.inversion, q, psi, False)  # not transposed
        _set_damping(physics, q, psi, share, part)
        if mode == NONLINEAR:
            whole_q = room.spectra[SPARE]
            set_sum(whole_q, q, 1.0, physics.ambient)
            set_sum(part, part, share, physics.forcing)
            _add_advection(band_plan, basic[band], psi, whole_q, part, room)
        else:
            _add_tangent_advection(band_plan, basic[band], psi, q, part, room)

    # Every member adds up the bands in the same order, whichever member made them.
    meet(team)
    for offset in range(0, result.size, LANES):
        total = load(parts, offset)
        for band in range(1, bands):
            total = total + load(parts, band * result.size + offset)
        store(result, offset, total)


@spliced
def _set_damping(physics: Physics, q: Array, psi: Array, share: float, part: Array) -> None:
    """Set part = share (damping_q q + damping_psi ψ)."""
    for offset in range(0, q.size, LANES):
        of_q = load(physics.damping_q, offset) * load(q, offset)
        of_psi = load(physics.damping_psi, offset) * load(psi, offset)
        store(part, offset, constant(share) * (of_q + of_psi))


@spliced
def _add_advection(plan: Plan, basic: Array, psi: Array, q: Array, part: Array, room: Room) -> None:
    """Add one band's ψ_y q_x - ψ_x q_y to `part`, and keep the four gradients in `basic`."""
    advection = room.grids[ADVECTION]
    for level in range(len(q)):
        gradients = basic[level]
        to_grid(plan, EAST, psi[level], gradients[PSI_EAST])
        to_grid(plan, NORTH, psi[level], gradients[PSI_NORTH])
        to_grid(plan, EAST, q[level], gradients[Q_EAST])
        set_product(advection, 1.0, gradients[PSI_NORTH], gradients[Q_EAST])
        to_grid(plan, NORTH, q[level], gradients[Q_NORTH])
        add_product(advection, -1.0, gradients[PSI_EAST], gradients[Q_NORTH])
        from_grid(plan, WEIGHTED, advection, part[level])


@spliced
def _add_tangent_advection(
    plan: Plan, basic: Array, psi: Array, q: Array, part: Array, room: Room
) -> None:
    """Add one band's -Q_y ψ_x + Q_x ψ_y + Ψ_y q_x - Ψ_x q_y to `part`.

    Capitals are the basic state. Each derivative of the perturbation is used as soon as it is on
    the grid, so one grid serves all four.
    """
    field = room.grids[FIELD]
    advection = room.grids[ADVECTION]
    for level in range(len(q)):
        gradients = basic[level]
        to_grid(plan, EAST, psi[level], field)
        set_product(advection, -1.0, gradients[Q_NORTH], field)
        to_grid(plan, NORTH, psi[level], field)
        add_product(advection, 1.0, gradients[Q_EAST], field)
        to_grid(plan, EAST, q[level], field)
        add_product(advection, 1.0, gradients[PSI_NORTH], field)
        to_grid(plan, NORTH, q[level], field)
        add_product(advection, -1.0, gradients[PSI_EAST], field)
        from_grid(plan, WEIGHTED, advection, part[level])


@spliced
def _adjoint_part(
    plan: Plan, physics: Physics, basic: Array, source: Array, share: float, part: Array, room: Room
) -> None:
    """Write the transpose of one band's tangent-linear tendency, applied to `source`, to `part`.

    The tendency depends on q both directly and through ψ. The gradients with respect to the two
    are gathered apart, and the transposed inversion then turns the second into one for q.
    """
    psi_gradient = room.spectra[PSI]
    field = room.grids[FIELD]
    advection = room.grids[ADVECTION]
    for level in range(len(source)):
        # The transpose of `_set_damping`.
        set_product(part[level], share, physics.damping_q[level], source[level])
        set_product(psi_gradient[level], share, physics.damping_psi[level], source[level])

        # The transpose of `_add_tangent_advection`, term by term.
        gradients = basic[level]
        to_grid(plan, WEIGHTED, source[level], advection)
        set_product(field, -1.0, gradients[Q_NORTH], advection)
        from_grid(plan, EAST, field, psi_gradient[level])
        set_product(field, 1.0, gradients[Q_EAST], advection)
        from_grid(plan, NORTH, field, psi_gradient[level])
        set_product(field, 1.0, gradients[PSI_NORTH], advection)
        from_grid(plan, EAST, field, part[level])
        set_product(field, -1.0, gradients[PSI_EAST], advection)
        from_grid(plan, NORTH, field, part[level])

    through_psi = room.spectra[SPARE]
    _invert(physics.inversion, psi_gradient, through_psi, True)  # transposed
    set_sum(part, part, 1.0, through_psi)


@inlined
def _invert(inversion: Array, q: Array, psi: Array, transposed: bool) -> None:
    """Set ψ(i) = Σ inversion(i, j) q(j) over the levels j, or the same with inversion(j, i)."""
    levels, entries = q.shape
    for i in range(levels):
        for entry in range(0, entries, LANES):
            total = constant(0.0)
            for j in range(levels):
                element = j * levels + i if transposed else i * levels + j
                weight = load(inversion, element * entries + entry)
                total = total + weight * load(q, j * entries + entry)
            store(psi, i * entries + entry, total)
