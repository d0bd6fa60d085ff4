"""The largest growth of energy in plane Poiseuille and Couette flow, against published values."""

from typing import NamedTuple

from xsv.flows.user.channel import channel
from xsv.methods.vectors.solve import solve
from xsv.reproduce.report import Finding


class _Case(NamedTuple):
    profile: str
    reynolds: int
    alpha: float  # the wavenumber along the flow
    beta: float  # the wavenumber across the flow
    time: float
    growth: float  # as printed
    decimals: int  # of the printed growth
    source: str


_CASES = [
    _Case("poiseuille", 5000, 0, 2.044, 379, 4897, 0, "Butler and Farrell 1992"),
    _Case("poiseuille", 5000, 1.48, 0, 14.1, 45.7, 1, "Butler and Farrell 1992"),
    _Case("poiseuille", 1000, 0, 2.04, 76, 196, 0, "Schmid and Henningson 2001"),
    _Case("couette", 1000, 0.035, 1.6, 117, 1185, 0, "Butler and Farrell 1992"),
]


def findings() -> list[Finding]:
    """A finding for each published growth. It holds if the computed growth rounds to that."""
    return [_check(case) for case in _CASES]


def _check(case: _Case) -> Finding:
    flow = channel(case.profile, case.reynolds, case.alpha, case.beta)
    svs = solve(flow, case.time, 1)
    growth = svs["singular_value"].item() ** 2  # a singular value is the growth of the amplitude
    return Finding(
        f"{case.profile.title()} flow, Re = {case.reynolds}, α = {case.alpha}, β = {case.beta}, "
        f"t = {case.time}: G = {case.growth} ({case.source})",
        holds=round(growth, case.decimals) == case.growth,
        evidence=f"computed {growth:.5g}",
    )
