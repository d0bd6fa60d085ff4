"""The Eady results of Leutbecher (2007), section 3.2."""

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
    day, two_days = solve(flow, "24h", 5), solve(flow, "48h", 5)
    first = _leading(day, 3)
    projected = orthonormalise(two_days, first)
    subspace = solve(flow, "48h", 5, orthogonal_to=first)
    overlaps = overlap(two_days, first)
    computed: dict[str, dict[str, ArrayLike]] = {
        "table1": {
            "24 h": day["singular_value"],
            "48 h": two_days["singular_value"],
            "48 h, subspace": subspace["singular_value"],
        },
        "table2": {
            "orthonormalised, L2": _percent(projected, "48h"),
            "subspace, L2": _percent(subspace, "48h"),
            "orthonormalised, L1 + L2": _percent(combine([first, two_days]), "48h")[3:],
            "subspace, L1 + L2": _percent(combine([first, subspace]), "48h")[3:],
        },
        "table3": _table3(day, two_days),
        "leading": {"48 h": _percent(two_days, "48h")[2:3]},
        "overlaps": {f"48 h, sv {sv}": overlaps.sel(sv=sv) for sv in (1, 2)},
    }
    published = tomllib.loads(bundled("leutbecher2007.toml").read_text(encoding="utf-8"))
    return [Table(**table, computed=computed[key]) for key, table in published.items()]


def _table3(day: xr.Dataset, two_days: xr.Dataset) -> dict[str, ArrayLike]:
    spaces: dict[str, list[xr.Dataset]] = {}
    for n in range(1, 6):
        short, long = _leading(day, n), _leading(two_days, n)
        pairs = {
            "orthonormalised": [short, long],
            "24 h then 48 h": [short, solve(day, "48h", n, orthogonal_to=short)],
            "48 h then 24 h": [long, solve(day, "24h", n, orthogonal_to=long)],
        }
        for method, sets in pairs.items():
            spaces.setdefault(method, []).append(combine(sets))
    return {
        f"{method}, at {time}": [_percent(space, time)[-1] for space in by_dimension]
        for time in ("24 h", "48 h")
        for method, by_dimension in spaces.items()
    }


def _leading(svs: xr.Dataset, n: int) -> xr.Dataset:
    return svs.isel(sv=slice(n))


def _percent(svs: xr.Dataset, time: str) -> Array:
    return 100 * explained_variance(svs, time).values
