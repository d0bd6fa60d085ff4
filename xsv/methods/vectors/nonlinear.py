"""The perturbations of a given size whose nonlinear forecasts depart most.

The growth may have several local maxima. So the search climbs from several starting directions (see
`climbing`), and reports each distinct summit that it reaches.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xsv._scheduling import mapped
from xsv.errors import InputError, ModelError, warn
from xsv.labelled.conventions.arguments import Seed, generator, positive, whole_number
from xsv.labelled.conventions.times import Time
from xsv.labelled.flow.belonging import warn_of_unused_increment
from xsv.labelled.flow.flow import Flow, bare_flow, read_flow
from xsv.labelled.optimals.criteria import Criterion, InitialNorm, read_initial_norm
from xsv.labelled.optimals.kinds import NONLINEAR
from xsv.labelled.optimals.problem import Wavenumbers, check_solver, search_space
from xsv.labelled.optimals.stacking import for_each_flow
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.optimals.vectors import read_vectors
from xsv.labelled.optimals.writing import write_vectors
from xsv.labelled.space.regions import Region
from xsv.linalg.operators import Array
from xsv.methods.vectors.climbing import Climb, NonlinearProblem, Summit, climb
from xsv.methods.vectors.solve import solve

_SAME_DIRECTION = 0.98
"""Two summits whose directions correlate more than this are one optimum."""

_TOL_OF_STARTS = 1e-3
"""The singular vectors only serve as starts, and need be no more accurate than this."""


def nonlinear_optimal(
    ds: xr.Dataset,
    time: Time,
    amplitude: float,
    *,
    norm: str | None = None,
    initial_norm: str | xr.Dataset | None = None,
    region: Region | None = None,
    wavenumbers: slice | Sequence[int] | None = None,
    leading: int = 2,
    random: int = 2,
    tol: float = 1e-3,
    rng: Seed = 0,
    max_integrations: int = 200,
) -> xr.Dataset:
    """The conditional nonlinear optimal perturbations of Mu, Duan and Wang (2003).

    They maximise ‖N(x + δ) - N(x)‖ over ‖δ‖ = `amplitude`, where N is the nonlinear forecast.
    L-BFGS climbs from several starts, side by side on dask, with the adjoint along each perturbed
    trajectory. What it finds are local optima, and there may be a higher one.

    Parameters
    ----------
    ds, time, norm, initial_norm, region, wavenumbers
        As for `solve`.
    amplitude
        The size in the initial norm. The energy norm is a mean over the globe, so the wind
        where a perturbation lies is ten times that or more.
    leading, random
        The starts: both signs of so many singular vectors, and so many random directions.
    tol
        The residual at which a climb ends: the gradient along the sphere of that size, relative to
        the gradient across it.
    rng
        The seed or generator of the random starts.
    max_integrations
        The most pairs of runs for each start. One that has not met `tol` by then draws a warning.

    Returns
    -------
    xarray.Dataset
        The distinct optima along `sv`, greatest first: `psi_initial` of that `amplitude`, the
        difference of the forecasts `psi_evolved`, the ratio `singular_value`, the `residual`, and
        how many `starts` led there. `attrs["linear_value"]` is the leading singular value.

    Examples
    --------
    >>> best = flow.sv.nonlinear_optimal("24h", amplitude=0.3, leading=1, random=0)
    >>> best["singular_value"].values.round(1)
    array([3.1, 3.1])
    """
    optimise_one_flow = partial(
        _optimise_one_flow,
        time=time,
        amplitude=amplitude,
        norm=norm,
        region=region,
        wavenumbers=wavenumbers,
        leading=leading,
        random=random,
        tol=tol,
        rng=rng,
        max_integrations=max_integrations,
    )
    return for_each_flow(optimise_one_flow, ds, initial_norm=initial_norm)


def _optimise_one_flow(
    ds: xr.Dataset,
    *,
    time: Time,
    amplitude: float,
    norm: str | None,
    initial_norm: str | xr.Dataset | None,
    region: Region | None,
    wavenumbers: Wavenumbers | None,
    leading: int,
    random: int,
    tol: float,
    rng: Seed,
    max_integrations: int,
) -> xr.Dataset:
    """`nonlinear_optimal` for a Dataset of one flow."""
    flow = read_flow(ds)
    warn_of_unused_increment(ds, flow.model)
    model = flow.model
    amplitude = positive(amplitude, "amplitude")
    criterion = Criterion.read(model, time, norm, region)
    if initial_norm is None:
        initial_norm = criterion.norm
    norm_at_start = read_initial_norm(model, initial_norm)
    max_integrations = whole_number(max_integrations, "max_integrations")
    check_solver("auto", tol)
    if not (model.traits.has_forecast and model.traits.has_adjoint):
        raise InputError("nonlinear optimals need a model with a nonlinear forecast and an adjoint")

    # The linear problem may split into zonal waves. A nonlinear forecast couples the waves, so the
    # climbs search the whole space, which is a single sector.
    linear_space = search_space(model, norm_at_start, [criterion], [], wavenumbers)
    whole_space = search_space(model, norm_at_start, [criterion], [], wavenumbers, whole=True)
    free_elements = whole_space.domain.sectors[0].real

    leading = min(whole_number(leading, "leading"), sum(linear_space.freedom))
    random_directions = generator(rng).standard_normal(
        (whole_number(random, "random", 0), len(free_elements))
    )
    svs = solve(
        ds,
        time,
        leading,
        norm=norm,
        initial_norm=initial_norm,
        region=region,
        wavenumbers=wavenumbers,
        tol=max(tol, _TOL_OF_STARTS),
        safeguard=False,
    )
    starts = _named_starts(read_vectors(svs).control, free_elements, random_directions)

    problem = NonlinearProblem(
        flow=bare_flow(flow),
        initial_norm=initial_norm,
        criterion=criterion,
        amplitude=amplitude,
        free_elements=free_elements,
        unperturbed_forecast=model.forecast(model.state[None], [criterion.time])[0, 0],
        tol=tol,
        max_integrations=max_integrations,
    )
    climbs = mapped(partial(climb, problem), list(starts.values()), "nonlinear optimals", "starts")
    failed_starts = _report_failures(dict(zip(starts, climbs, strict=True)))

    summits = [ended.summit for ended in climbs if ended.summit is not None]
    is_zonal = linear_space.image is model.waves.zonal
    optima, start_counts = _distinct(summits, tol, is_zonal=is_zonal)
    vectors = _as_vectors(flow, norm_at_start, problem, optima, start_counts)
    _warn_if_unconverged(vectors.columns["residual"], tol)

    attrs = {
        "integrations": svs.attrs["integrations"] + sum(ended.integrations for ended in climbs),
        "tol": tol,
        "linear_value": svs["singular_value"].values[0],
    }
    if failed_starts:
        attrs["failed_starts"] = ", ".join(failed_starts)
    return write_vectors(vectors, **attrs)


def _named_starts(
    singular_controls: Array, free_elements: Array, random_directions: Array
) -> dict[str, Array]:
    """The directions to climb from, under the names that messages give them."""
    starts = {}
    for number, control in enumerate(singular_controls, 1):
        # In a nonlinear forecast, the two signs of a vector grow differently.
        starts[f"+SV {number}"] = control[free_elements]
        starts[f"-SV {number}"] = -control[free_elements]
    for number, direction in enumerate(random_directions, 1):
        starts[f"random {number}"] = direction
    return starts


def _report_failures(climbs: dict[str, Climb]) -> list[str]:
    """The names of the starts from which the model blew up. It is an error if it did from all."""
    failed = [name for name, ended in climbs.items() if ended.summit is None]
    if not failed:
        return []
    first_cause = climbs[failed[0]].failure
    details = f"{', '.join(failed)} ({first_cause})"
    if len(failed) == len(climbs):
        raise ModelError(f"every start blew up: {details}")
    warn(f"{len(failed)} of {len(climbs)} starts blew up, and are left out: {details}")
    return failed


def _distinct(
    summits: list[Summit], tol: float, *, is_zonal: bool
) -> tuple[list[Summit], list[int]]:
    """The different optima, greatest first, and how many climbs ended at each of them."""

    def is_same_optimum(higher: Summit, lower: Summit) -> bool:
        # In a zonally symmetric problem, optima of one value are taken as shifts of each other.
        if is_zonal and higher.value - lower.value < tol * higher.value:
            return True
        return bool(lower.direction @ higher.direction > _SAME_DIRECTION)

    optima: list[Summit] = []
    counts: list[int] = []
    for summit in sorted(summits, key=lambda summit: -summit.value):
        for index, optimum in enumerate(optima):
            if is_same_optimum(optimum, summit):
                counts[index] += 1
                break
        else:  # no optimum so far is the same
            optima.append(summit)
            counts.append(1)
    return optima, counts


def _as_vectors(
    flow: Flow,
    initial_norm: InitialNorm,
    problem: NonlinearProblem,
    optima: list[Summit],
    start_counts: list[int],
) -> VectorSet:
    """The optima as a set of vectors."""
    count = len(optima)
    control = np.zeros((count, initial_norm.root.inputs))
    control[:, problem.free_elements] = [
        problem.amplitude * optimum.direction for optimum in optima
    ]
    return VectorSet(
        flow=flow,
        initial_norm=initial_norm,
        criteria=(problem.criterion,),
        weights=np.ones((count, 1)),
        control=control,
        initial=initial_norm.root(control),
        evolved=np.array([optimum.evolved for optimum in optima]),
        columns={
            "singular_value": np.array([optimum.value for optimum in optima]),
            "residual": np.array([optimum.residual for optimum in optima]),
            "multiplicity": np.ones(count, "int32"),
            "amplitude": np.full(count, problem.amplitude),
            "starts": np.array(start_counts, "int32"),
        },
        kind=NONLINEAR,
    )


def _warn_if_unconverged(residuals: Array, tol: float) -> None:
    unconverged = np.flatnonzero(residuals > tol) + 1  # vectors are numbered from 1
    if len(unconverged):
        warn(
            f"sv {', '.join(map(str, unconverged))} did not meet tol={tol:g}, but ended at up to "
            f"{residuals.max():.2g}; raise max_integrations, or if rounding is the cause, the "
            "amplitude or tol"
        )
