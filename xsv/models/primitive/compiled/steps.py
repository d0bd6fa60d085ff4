"""One time step, or its transpose."""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled
from xsv.models.harmonics.compiled.layout import ADJOINT, LANES, NONLINEAR, Plan, Team
from xsv.models.harmonics.compiled.meetings import meet
from xsv.models.primitive.compiled.layout import RUN, Band, Problem, Room, Tableau
from xsv.models.primitive.compiled.stages import add, combine, lift, solve
from xsv.models.primitive.compiled.tendencies import tendency


@compiled
def step(
    p: Problem,
    room: Room,
    t: Tableau,
    mode: int,
    state: Array,
    basic: Array,
    forcing: Array,
    team: Team,
) -> None:
    """Step a block of one state in place. `basic` has the stages that a nonlinear step writes.

    Forwards, states 2i and 2i + 1 of the room are stage i and its tendency. In the adjoint, states
    2i + 1 and 2i + 2 are the gradients with respect to stage i's right-hand side and its result,
    and state 7 is that with respect to a tendency. With no stage in the tableau, the state is
    replaced by its tendency. `forcing` is empty, or a block of one tendency to add, to which the
    adjoint adds its gradient. A team shares out the bands on the grid, and the entries elsewhere.
    """
    c, states, runs, one, bands = p.coefficients, room.states, room.runs, t.ones[:1], len(p.tables)
    wind, warmth = len(c.thickness), 2 * len(c.thickness)
    backwards = mode == ADJOINT and len(t.implicit) > 0
    count = len(c.wavenumber) // RUN
    span = RUN * (count * team.member // team.size), RUN * (count * (team.member + 1) // team.size)
    meet(team)
    combine(one, state, states[6 if backwards else 0], span)
    for turn in range(3):
        if backwards:
            i = 2 - turn
            given, result = states[7], states[2 * i]
            combine(one, states[2 * i + 2 :], states[2 * i + 1], span)
            solve(p.waves, c, -t.implicit[i], states[2 * i + 1], runs, span)
            combine(t.uses[2 * i + 1], states, given, span)
        else:
            i = turn
            given, result = states[2 * i], states[2 * i + 1]
            if mode == NONLINEAR:
                combine(one, states[2 * i :], basic[i], span)

        meet(team)
        for own in range(team.member, bands, team.size):
            plan = Plan(p.tables[own], p.plan.starts, p.plan.twiddles, p.plan.radices)
            band = Band(p.area[own], p.secant[own], 2 * LANES * len(plan.twiddles))
            tendency(plan, c, band, mode, basic[i], given, room.parts[own], room.grids, room.work)
        meet(team)
        combine(t.ones[: bands + (mode == NONLINEAR)], room.parts, result, span)

        if mode == ADJOINT:
            lift(p.waves.lowering, c, given[wind:], result[warmth:], runs, span)
        else:
            lift(p.waves.lifting, c, given[warmth:], result[wind:], runs, span)

        if len(forcing) and mode == ADJOINT:
            add(given, forcing[0], span)
        elif len(forcing):
            add(forcing[0], result, span)

        if len(t.implicit) == 0:
            combine(one, states[1:], state[0], span)
            break
        if backwards:
            combine(t.uses[2 * i], states, result if i else state[0], span)
        else:
            combine(t.before[i], states, states[6], span)
            solve(p.waves, c, t.implicit[i], states[6], runs, span)
            combine(t.after[i], states, states[2 * i + 2] if i < 2 else state[0], span)
    meet(team)
