"""The set of sites whose soundings together remove the most variance."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import positive, whole_number
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.networks.columns import column_variable, read_columns
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.positions import lacking_usual_columns
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import Region, contains
from xsv.linalg.greedy import Selection
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import Method, read_hessian_vectors, routine_variance
from xsv.methods.targeting.impact import estimate_space, site_statistics
from xsv.methods.targeting.sites import every_column, in_axis_names, site_rows

_EFFORT = 100_000
"""Candidate observations times sites that further searches, from other first sites, may cost."""


def design(
    svs: xr.Dataset,
    candidates: xr.Dataset | None,
    n: int,
    *,
    method: Method = "exact",
    spacing: float | None = None,
    area: Region | None = None,
    exchanges: int = 10,
) -> xr.Dataset:
    """Choose the sites whose soundings together remove the most forecast error variance.

    Sites are chosen one after another, each given what the earlier ones tell. Then each in turn
    is exchanged for the best other, until no exchange helps. Exchanges pass over the sites that
    are worth less than half the weakest of the first choice.

    Parameters
    ----------
    svs
        Singular vectors whose initial norm is the routine analysis error covariance.
    candidates
        A network, whose observations at one position and time make a site. None means a
        radiosonde at every grid column.
    n
        How many sites to choose.
    method
        As for `hrr`. "improved" is quicker, but does not see how much neighbours repeat each other
        outside the set's span.
    spacing
        The least distance between sites, in km.
    area
        The region in which sites may lie.
    exchanges
        The most rounds of exchanges; 0 keeps the first choice.

    Returns
    -------
    xarray.Dataset
        A network, best site first. `site` numbers the sites (or `choice` does, if the model has a
        dimension `site`), and `reduction` and `fraction` are cumulative up to each.
        The candidates' own `site` becomes `site_name`. `.sv.write_csv(path)` exports it.

    Examples
    --------
    >>> best = hessian.sv.design(None, 3, spacing=500)
    >>> round(float(best["fraction"][-1]), 2)
    0.18
    """
    vectors = read_hessian_vectors(svs)[0]
    model, count = vectors.model, whole_number(n, "n")
    whole_number(exchanges, "exchanges", 0)
    least = 0.0 if spacing is None else positive(spacing, "spacing")
    network = every_column(model, None) if candidates is None else candidates
    observations = Observations.read(model, [network], date=vectors.flow.date)
    observations = observations.before(vectors.verification_time)
    network = network if "obs" in network.dims else network.expand_dims("obs")
    area = in_axis_names(model, area)
    kept = np.flatnonzero(
        contains(model, area, observations.observer.on_grid(observations.columns))
    )
    observations = observations.take(kept)
    rows = site_rows(observations)
    if count > len(rows):
        raise InputError(f"n={n} is too many: there are only {len(rows)} sites to choose from")
    places = observations.take(rows[:, 0])

    def allowed(chosen: tuple[int, ...]) -> Array:
        free = ~np.isin(np.arange(len(rows)), chosen)
        if least and chosen:
            gaps = geometry.distances(model, places.columns, places.take(np.array(chosen)).columns)
            free &= gaps.min(axis=1) >= least * (1 - 1e-9)
        return free

    require_memory(
        rows.size * (count * rows.shape[1] + 8 * len(vectors) + 200),
        task="this design",
        remedy="use fewer candidates or sites",
    )
    start = site_statistics(observations, rows, *estimate_space(vectors, method))
    with progress("design", "steps") as tick:
        best = best_sites(start, count, allowed, exchanges, tick)
    if best is None:
        raise InputError(f"found no {n} sites that are {least:g} km apart; lower n or spacing")
    chosen, reduction = rows[best[0]], best[1]

    site = np.nonzero(chosen >= 0)[0]
    units = squared(vectors.units)
    place = "choice" if "site" in model_axes(model) else "site"
    if place in network and "reduction" not in network:  # the user's own, and not a design's
        spare = (f"{place}_name" + "_" * more for more in range(len(network.variables) + 1))
        network = network.rename({place: next(name for name in spare if name not in network)})
    fraction = reduction / routine_variance(vectors)[-1]
    added = {
        place: (site.astype("int32") + 1, described("place of the site in the design")),
        "reduction": (reduction[site], described("variance removed up to this site", units)),
        "fraction": (fraction[site], described("fraction of the variance removed up to this site")),
    }
    result = network.isel(obs=kept[chosen[chosen >= 0]])
    for name, values in lacking_usual_columns(observations.observer, read_columns(result)).items():
        result.coords[name] = column_variable(name, values)
    result = result.assign({name: ("obs", *each) for name, each in added.items()})
    return finish(result, "Designed observation network", method=method)


Allowed = Callable[[tuple[int, ...]], Array]


def best_sites(
    start: Selection, count: int, allowed: Allowed, rounds: int, tick: Callable[[int], object]
) -> tuple[Array, Array] | None:
    """The best sites found, in order, and the variance removed up to each.

    The search starts from the best site or, among few candidates, from each of several.
    """
    groups = len(start.rows)
    tries = max(1, min(groups, _EFFORT // (groups * count * start.rows.shape[1]))) if rounds else 1
    alone, best, most = start.gains(), None, -1.0
    for first in np.argsort(-alone, kind="stable")[: min(tries, 8)]:
        if (found := _fill(start.with_group(int(first)), count, allowed)) is None:
            continue
        pool = _contenders(found, alone)
        found = _exchange(found.among(pool), partial(_within, pool, allowed), rounds, tick)
        if (removed := found.removed()[-1]) > most * (1 + 1e-9):
            ordered = _fill(found.afresh(), count, lambda taken: ~np.isin(range(count), taken))
            assert ordered is not None
            sites = pool[list(found.chosen)]
            best, most = (sites[list(ordered.chosen)], ordered.removed()), removed
    return best


def _contenders(selection: Selection, alone: Array) -> Array:
    """The chosen sites, and those worth half the weakest of them, either alone or beside them."""
    weakest = np.diff(selection.removed(), prepend=0).min()
    promising = np.maximum(alone, selection.gains()) >= weakest / 2
    return np.union1d(np.flatnonzero(promising), selection.chosen)


def _within(pool: Array, allowed: Allowed, chosen: tuple[int, ...]) -> Array:
    return allowed(tuple(pool[list(chosen)]))[pool]


def _fill(selection: Selection, count: int, allowed: Allowed) -> Selection | None:
    """Add the best allowed site until there are `count`; None if the sites run out."""
    while len(selection.chosen) < count:
        if not (free := allowed(selection.chosen)).any():
            return None
        selection = selection.with_group(int(np.where(free, selection.gains(), -1).argmax()))
    return selection


def _exchange(
    selection: Selection, allowed: Allowed, rounds: int, tick: Callable[[int], object]
) -> Selection:
    for _ in range(rounds):
        before = selection
        for site in before.chosen:
            rest = selection.without_group(site)
            gains = np.where(allowed(rest.chosen), rest.gains(), -1)
            if gains.max() > gains[site] * (1 + 1e-6):
                selection = rest.with_group(int(gains.argmax()))
            tick(1)
        if selection is before:
            break
    return selection
