"""The set of sites whose soundings together remove the most variance."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsv._limits import require_memory
from xsv._progress import progress
from xsv.errors import InputError
from xsv.labelled.conventions.arguments import either, is_number, positive, whole_number
from xsv.labelled.conventions.attributes import described, finish, squared
from xsv.labelled.networks.columns import column_variable, read_columns
from xsv.labelled.networks.observations import Observations
from xsv.labelled.networks.positions import lacking_usual_columns, region_in_axis_names
from xsv.labelled.networks.reductions import score_columns
from xsv.labelled.optimals.vector_set import VectorSet
from xsv.labelled.space import geometry
from xsv.labelled.space.grid import model_axes
from xsv.labelled.space.regions import contains, parts_of
from xsv.linalg.operators import Array
from xsv.methods.assimilation.hrr import Method, read_hessian_vectors, routine_variance
from xsv.methods.targeting.best_sites import best_sites, not_yet_chosen
from xsv.methods.targeting.candidates import every_column, site_rows
from xsv.methods.targeting.impact import estimate_space, site_statistics


def design(
    svs: xr.Dataset,
    candidates: xr.Dataset | None = None,
    n: int | None = None,
    *,
    method: Method = "exact",
    spacing: float | None = None,
    within: Any = None,
    exchanges: int = 10,
    area: Any = None,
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
        A network, whose observations at one position and time make a site. The default is a
        radiosonde at every grid column.
    n
        How many sites to choose.
    method
        As for `hrr`. "improved" is quicker, but does not see how much neighbours repeat each other
        outside the set's span.
    spacing
        The least distance between sites, in km.
    within
        Where sites may lie: a region, a shapely polygon in degrees, or a list of those.
    exchanges
        The most rounds of exchanges; 0 keeps the first choice.
    area
        Another name for `within`.

    Returns
    -------
    xarray.Dataset
        A network, best site first. `site` numbers the sites (or `choice` does, if the model has a
        dimension `site`), and `reduction` and `fraction` are cumulative up to each. They count
        only the variance in the vectors, whose number is in the column `singular_vectors`.
        The candidates' own `site` becomes `site_name`. `.sv.write_csv(path)` exports it.

    Examples
    --------
    >>> best = hessian.sv.design(n=3, spacing=500)
    >>> round(float(best["fraction"][-1]), 2)
    0.18
    """
    vectors, _ = read_hessian_vectors(svs)
    model = vectors.model
    if n is None and is_number(candidates):
        raise InputError(f"give the number of sites by name, as in design(n={candidates})")
    count = whole_number(n, "n")
    whole_number(exchanges, "exchanges", 0)
    least_distance = 0.0 if spacing is None else positive(spacing, "spacing")
    regions = [
        region_in_axis_names(model, part) for part in parts_of(either(within=within, area=area))
    ]

    network = every_column(model, None) if candidates is None else candidates
    observations = Observations.read(
        model, [network], date=vectors.flow.date, deadline=vectors.verification_time
    )
    positions = observations.observer.on_grid(observations.columns)
    is_inside = [contains(model, region, positions) for region in regions]
    rows_in_region = np.flatnonzero(np.any(is_inside, axis=0))
    observations = observations.take(rows_in_region)
    rows = site_rows(observations)
    if count > len(rows):
        raise InputError(f"n={n} is too many: there are only {len(rows)} sites to choose from")

    require_memory(
        rows.size * (count * rows.shape[1] + 8 * len(vectors) + 200),
        task="this design",
        remedy="use fewer candidates or sites",
    )
    start = site_statistics(observations, rows, estimate_space(vectors, method))
    allowed = partial(_far_enough, observations.take(rows[:, 0]), least_distance)
    with progress("design", "steps") as tick:
        best = best_sites(start, count, allowed, exchanges, tick)
    if best is None:
        raise InputError(
            f"found no {n} sites that are {least_distance:g} km apart; lower n or spacing"
        )

    chosen_rows = rows[best.sites]  # by (site, observation), padded with -1
    is_row = chosen_rows >= 0
    site_of_row, _ = np.nonzero(is_row)
    if "obs" not in network.dims:
        network = network.expand_dims("obs")
    chosen = network.isel(obs=rows_in_region[chosen_rows[is_row]])
    # Maps and other models know a network's positions only by their usual names.
    for name, values in lacking_usual_columns(observations.observer, read_columns(chosen)).items():
        chosen.coords[name] = column_variable(name, values)
    result = _with_scores(chosen, vectors, site_of_row, best.removed)
    return finish(result, "Designed observation network", method=method)


def _far_enough(sites: Observations, least_distance: float, chosen: tuple[int, ...]) -> Array:
    """Which sites, each given by one of its rows, may be added to those that are chosen."""
    is_allowed = not_yet_chosen(len(sites), chosen)
    if least_distance and chosen:
        chosen_sites = sites.take(np.array(chosen))
        distances = geometry.distances(sites.model, sites.columns, chosen_sites.columns)
        is_allowed &= distances.min(axis=1) >= least_distance * (1 - 1e-9)
    return is_allowed


def _with_scores(
    network: xr.Dataset, vectors: VectorSet, site_of_row: Array, removed: Array
) -> xr.Dataset:
    """A designed network, with the number of each row's site and what is removed up to it."""
    number_column = "choice" if "site" in model_axes(vectors.model) else "site"
    is_earlier_design = "reduction" in network
    if number_column in network and not is_earlier_design:
        # The column is the user's own, so keep it under the first name that is free.
        free_name = f"{number_column}_name"
        while free_name in network:
            free_name += "_"
        network = network.rename({number_column: free_name})

    number_attrs = described("place of the site in the design")
    numbers = xr.Variable("obs", site_of_row.astype("int32") + 1, number_attrs)
    routine = routine_variance(vectors)[-1]
    scores = score_columns(removed[site_of_row], routine, squared(vectors.units), len(vectors))
    return network.assign({number_column: numbers, **scores})
