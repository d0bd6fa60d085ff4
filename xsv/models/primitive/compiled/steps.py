"""One time step of the dynamics: nonlinear, tangent-linear or adjoint.

The scheme is a semi-implicit Runge-Kutta one, whose weights `imex_step.py` puts in a `Tableau`.
From the state y(0), each stage i = 0, 1, 2 makes

    F(i)     = the tendency of y(i)
    solution = (I - implicit[i] L)⁻¹ Σ before[i, j] states[j],      L: the gravity waves
    y(i + 1) = Σ after[i, j] states[j],

and y(3) is the result. The adjoint takes the transposes of these three in reverse. `Room.states`
holds the following, where "for" means the gradient with respect to:

    j    in a forward step    in an adjoint step
    0    y(0)                 for y(0), through its tendency alone
    1    F(0)                 for the right-hand side of stage 0
    2    y(1)                 for y(1)
    3    F(1)                 for the right-hand side of stage 1
    4    y(2)                 for y(2)
    5    F(2)                 for the right-hand side of stage 2
    6    the solution         for y(3)
    7                         for the F(i) of the present stage

A state is (row, entry): each **row** is the spectrum of one variable in one layer, and an **entry**
is one number of that spectrum. `layout.py` describes the arguments: the `Problem` has the constants
of the equations, the `Room` has the work arrays, and the `Tableau` has the weights above. The
`mode` is `NONLINEAR`, `TANGENT` or `ADJOINT`.

A **team** is the threads that take the step together, and every member calls `step`. For a
tendency, each member takes some **bands**, which are groups of latitudes. For everything else, each
member takes a **span**, which is a range of the entries in every row. So before and after each
tendency the members must **meet**: each waits until all have arrived.
"""

from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.decorators import compiled, spliced
from xsv.models.harmonics.compiled.layout import ADJOINT, LANES, NONLINEAR, Plan, Team
from xsv.models.harmonics.compiled.meetings import meet, share_of
from xsv.models.primitive.compiled.layout import RUN, Band, Problem, Room, Tableau
from xsv.models.primitive.compiled.stages import Span, add, combine, solve, subtract_gradient
from xsv.models.primitive.compiled.tendencies import tendency

_STAGES = 3

# Places in `Room.states`.
_SOLUTION = 6
_FOR_RESULT = 6
_FOR_TENDENCY = 7


@compiled
def step(
    problem: Problem,
    room: Room,
    tableau: Tableau,
    mode: int,
    block: Array,
    basic: Array,
    forcing: Array,
    team: Team,
) -> None:
    """Step a block of one state, (1, row, entry), in place.

    `basic` is (stage, row, entry). A nonlinear step writes its y(i) there, and a linear step is
    taken about them.

    `forcing` is empty, or a block of one tendency to add at each stage. The adjoint instead adds to
    that block the gradient with respect to such a forcing.

    If the tableau has no stages, the state is replaced by its tendency.
    """
    waves, coefficients = problem.waves, problem.coefficients
    states = room.states
    one = tableau.ones[:1]  # with this weight, `combine` copies the first state that it is given
    wants_only_tendency = len(tableau.implicit) == 0
    is_backward = mode == ADJOINT and not wants_only_tendency

    # The kernels of `stages.py` take a run of `RUN` entries at a time, so a span is whole runs.
    first_run, stop_run = share_of(team, len(coefficients.wavenumber) // RUN)
    span = first_run * RUN, stop_run * RUN

    meet(team)
    combine(one, block, states[_FOR_RESULT if is_backward else 0], span)

    # All modes share one loop, so that the tendency, which is most of the code, has one caller.
    for stages_taken in range(_STAGES):
        stage = _STAGES - 1 - stages_taken if is_backward else stages_taken
        y = 2 * stage  # the place of y(i)
        f = y + 1  # the place of F(i)
        next_y = y + 2
        is_last = stages_taken == _STAGES - 1

        # The tendency, or its transpose, will be applied to `operand` and written to `result`.
        # `combine(weights, states, target, span)` writes a weighted sum of states to the target.
        if is_backward:
            # From the gradient for y(i + 1) to those for the right-hand side, and for F(i).
            operand, result = states[_FOR_TENDENCY], states[y]
            combine(one, states[next_y:], states[f], span)
            solve(waves, coefficients, -tableau.implicit[stage], states[f], room.runs, span)
            combine(tableau.uses[f], states, operand, span)
        else:
            operand, result = states[y], states[f]
            if mode == NONLINEAR:
                combine(one, states[y:], basic[stage], span)

        _whole_tendency(problem, room, tableau, mode, basic[stage], operand, result, span, team)
        if len(forcing) > 0:
            if mode == ADJOINT:
                add(operand, forcing[0], span)
            else:
                add(forcing[0], result, span)

        if wants_only_tendency:
            combine(one, states[f:], block[0], span)
            break
        if is_backward:
            # The gradient for y(i): that through its tendency, and those through the later sums.
            combine(tableau.uses[y], states, block[0] if is_last else states[y], span)
        else:
            solution = states[_SOLUTION]
            combine(tableau.before[stage], states, solution, span)
            solve(waves, coefficients, tableau.implicit[stage], solution, room.runs, span)
            combine(tableau.after[stage], states, block[0] if is_last else states[next_y], span)
    meet(team)


@spliced
def _whole_tendency(
    problem: Problem,
    room: Room,
    tableau: Tableau,
    mode: int,
    state: Array,
    operand: Array,
    result: Array,
    span: Span,
    team: Team,
) -> None:
    """As `tendencies.tendency`, but for all bands, and with the gradient of the geopotential."""
    plan, coefficients = problem.plan, problem.coefficients
    bands = len(problem.tables)
    chunk_size = 2 * LANES * len(plan.twiddles)

    meet(team)
    for number in range(team.member, bands, team.size):
        band_plan = Plan(problem.tables[number], plan.starts, plan.twiddles, plan.radices)
        band = Band(problem.area[number], problem.secant[number], chunk_size)
        part = room.parts[number]
        tendency(band_plan, coefficients, band, mode, state, operand, part, room.grids, room.work)
    meet(team)

    # Sum the bands' parts of the tendency. One more part is from the slope of the orography. That
    # part is constant, and so has no place in a linear model.
    parts = bands + 1 if mode == NONLINEAR else bands
    combine(tableau.ones[:parts], room.parts, result, span)

    # -∇Φ, by which the temperatures drive the divergent wind. `lifting` is the hydrostatic matrix
    # from the temperatures to Φ, and `lowering` is its transpose.
    layers = len(coefficients.thickness)
    divergent, temperature = layers, 2 * layers  # the first row of each
    if mode == ADJOINT:
        matrix, source, target = problem.waves.lowering, operand[divergent:], result[temperature:]
    else:
        matrix, source, target = problem.waves.lifting, operand[temperature:], result[divergent:]
    subtract_gradient(matrix, coefficients.wavenumber, source, target, room.runs, span)
