"""The largest amplification against time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr

from xsv._scheduling import mapped
from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.attributes import finish
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.conventions.times import Clock, Time
from xsv.labelled.flow.restoring import read_model
from xsv.methods.vectors.solve import solve


def growth(ds: xr.Dataset, /, times: Time | Sequence[Time], **options: Any) -> xr.Dataset:
    """The leading singular value for each of some times, which are solved side by side on dask.

    Its square is the G(t) of Schmid and Henningson (2001): the envelope of the growth of all
    perturbations, each point of which another one reaches.

    Parameters
    ----------
    ds
        A flow, or any result that carries one.
    times
        The optimisation times.
    **options
        Those of `solve`, such as `norm` and `region`.

    Returns
    -------
    xarray.Dataset
        `singular_value` along `optimisation_time`.

    Examples
    --------
    >>> eady.sv.growth(["24h", "48h"])["singular_value"].values.round(1)
    array([ 6.4, 24.4])
    """
    known = set(solve.__kwdefaults__ or ()) - {"checkpoint"}
    for name in options:
        one_of(name, "each further option", sorted(known))
    clock = Clock(read_model(ds))
    lengths = clock.read_many(times, "times")
    found = mapped(
        partial(_leading, ds, options), [*map(clock.argument, lengths)], "growth", "times"
    )
    values = xr.concat(found, "optimisation_time", coords="minimal", compat="override")
    label = clock.variable(("optimisation_time",), lengths, "optimisation time")
    return finish(values.assign_coords(optimisation_time=label).to_dataset(), "Largest growth")


def _leading(ds: xr.Dataset, options: dict[str, Any], time: Time) -> xr.DataArray:
    # A second copy of the leading value would change nothing.
    value = solve(ds, time, 1, **{"safeguard": False, **options})["singular_value"].isel(sv=0)
    return value.drop_vars(
        [*RECORDS, "sv", "zonal_wavenumber", "optimisation_time"], errors="ignore"
    )
