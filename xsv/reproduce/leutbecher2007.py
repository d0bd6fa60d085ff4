"""The Eady results of Leutbecher (2007), section 3.2.

The paper asks how to join two sets of singular vectors, L1 and L2, so that together they explain
the most forecast error variance. L2 is either computed on its own and then *orthonormalised*
against L1, or computed in the *subspace* that is orthogonal to L1.
"""

import tomllib

import xarray as xr
from numpy.typing import ArrayLike

from xsv._files import bundled
from xsv.flows.eady import eady
from xsv.linalg.operators import Array
from xsv.methods.vectors.combine import combine, orthonormalise
from xsv.methods.vectors.compare import overlap
from xsv.methods.vectors.solve import solve
from xsv.methods.vectors.variance import explained_variance
from xsv.reproduce.report import Table


def tables() -> list[Table]:
    """Tables 1 to 3, and the figures that the text gives."""
    flow = eady("leutbecher2007")
    svs_24h = solve(flow, "24h", 5)
    svs_48h = solve(flow, "48h", 5)

    # In Tables 1 and 2, L1 is three vectors for 24 h, and L2 is five vectors for 48 h.
    first_set = _leading(svs_24h, 3)
    orthonormalised = orthonormalise(svs_48h, first_set)
    in_subspace = solve(flow, "48h", 5, orthogonal_to=first_set)
    overlaps = overlap(svs_48h, first_set)

    # The keys are those of the file of published values.
    computed: dict[str, dict[str, ArrayLike]] = {
        "table1": {
            "24 h": svs_24h["singular_value"],
            "48 h": svs_48h["singular_value"],
            "48 h, subspace": in_subspace["singular_value"],
        },
        "table2": {
            "orthonormalised, L2": _percent_explained(orthonormalised, "48h"),
            "subspace, L2": _percent_explained(in_subspace, "48h"),
            "orthonormalised, L1 + L2": _percent_explained_together(first_set, svs_48h),
            "subspace, L1 + L2": _percent_explained_together(first_set, in_subspace),
        },
        "table3": _table_3(svs_24h, svs_48h),
        "leading": {"48 h": _percent_explained(svs_48h, "48h")[2:3]},  # by three vectors
        "overlaps": {f"48 h, sv {sv}": overlaps.sel(sv=sv) for sv in (1, 2)},
    }
    published = tomllib.loads(bundled("leutbecher2007.toml").read_text(encoding="utf-8"))
    return [Table(**table, computed=computed[key]) for key, table in published.items()]


def _table_3(svs_24h: xr.Dataset, svs_48h: xr.Dataset) -> dict[str, ArrayLike]:
    """The variance that n vectors for each time explain together, for n from 1 to 5."""
    joined_sets: dict[str, list[xr.Dataset]] = {}  # by method, a set for each n
    for n in range(1, 6):
        short = _leading(svs_24h, n)
        long = _leading(svs_48h, n)
        # A result carries its flow, so `solve` can start from one.
        pairs = {
            "orthonormalised": [short, long],
            "24 h then 48 h": [short, solve(svs_24h, "48h", n, orthogonal_to=short)],
            "48 h then 24 h": [long, solve(svs_24h, "24h", n, orthogonal_to=long)],
        }
        for method, pair in pairs.items():
            joined_sets.setdefault(method, []).append(combine(pair))

    rows: dict[str, ArrayLike] = {}
    for time in ("24 h", "48 h"):
        for method, sets in joined_sets.items():
            rows[f"{method}, at {time}"] = [_percent_explained(svs, time)[-1] for svs in sets]
    return rows


def _leading(svs: xr.Dataset, n: int) -> xr.Dataset:
    return svs.isel(sv=slice(n))


def _percent_explained(svs: xr.Dataset, time: str) -> Array:
    """The percentage of the variance that the first one, two, three, ... vectors explain."""
    return 100 * explained_variance(svs, time).values


def _percent_explained_together(first_set: xr.Dataset, second_set: xr.Dataset) -> Array:
    """The percentage at 48 h for all of the first set with one, two, ... of the second."""
    percentages = _percent_explained(combine([first_set, second_set]), "48h")
    return percentages[first_set.sizes["sv"] :]
