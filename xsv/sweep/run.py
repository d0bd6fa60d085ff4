"""The public function `sweep`."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from xsv._files import PathLike
from xsv.labelled.conventions.arguments import either
from xsv.labelled.conventions.times import Time
from xsv.labelled.networks.sets import Networks
from xsv.methods.assimilation.hrr import Method
from xsv.sweep.planning import make_plan
from xsv.sweep.result import lazy_result
from xsv.sweep.to_file import run_to_file


def sweep(
    ds: xr.Dataset,
    /,
    times: Time | Sequence[Time] | None = None,
    networks: Networks | None = None,
    n: int | Literal["all"] | None = None,
    path: PathLike | None = None,
    *,
    kind: Literal["singular", "forcing", "stochastic", "nonlinear"] = "singular",
    region: Any = None,
    norm: str | Sequence[str] | None = None,
    method: Method | None = None,
    vectors: bool = False,
    sensitivity: bool = False,
    overwrite: bool = False,
    optimisation_time: Time | Sequence[Time] | None = None,
    network: Networks | None = None,
    **solve_options: Any,
) -> xr.Dataset:
    """Singular vectors, and the worth of networks, for every combination of some settings.

    The work runs on the active dask scheduler. Each set of vectors is found once and serves all
    the networks.

    Parameters
    ----------
    ds
        A flow. Its extra dimensions, such as dates or members, are swept too.
    times
        The optimisation times, which are required. They give the dimension `optimisation_time`.
    networks
        A mapping from names to networks, or one network. It needs `initial_norm=` a covariance.
    n
        How many vectors each set has; by default 25.
    path
        A NetCDF file to write. Finished tasks are kept in `<path>.parts` until then, so after an
        interruption the same call computes only what is missing.
    kind
        What to find: singular or forcing vectors, or stochastic or nonlinear optimals. Of the last,
        which need `amplitude=`, only the greatest is kept.
    region
        One region, or a mapping from names to regions, which gives a dimension `region`.
    norm
        One final norm, or a list, which gives a dimension `norm`.
    method
        As for `hrr`.
    vectors, sensitivity
        Whether to keep the vectors, and their horizontal sensitivity maps.
    overwrite
        Whether to replace a file that holds anything but this very sweep.
    optimisation_time, network
        Other spellings of `times` and `networks`.
    **solve_options
        The other options of `solve`, or of that kind's function.

    Returns
    -------
    xarray.Dataset
        `singular_value` along `sv`; with networks, `variance`, `reduction` and `fraction` along
        `network` and `rank`. Without `path` it is lazy, and with `path` it is the opened file.
        With `vectors`, any one point of it is a set of singular vectors.

    Examples
    --------
    >>> eady.sv.sweep(["24h", "48h"], n=2)["singular_value"].values.round(1)
    array([[ 6.4,  6.2],
           [24.4, 22.3]])
    """
    plan = make_plan(
        ds,
        either(times=times, optimisation_time=optimisation_time),
        either(networks=networks, network=network),
        n,
        kind=kind,
        region=region,
        norm=norm,
        method=method,
        vectors=vectors,
        sensitivity=sensitivity,
        **solve_options,
    )
    if path is None:
        return lazy_result(plan)
    return run_to_file(plan, path, overwrite)
