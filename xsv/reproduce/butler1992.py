"""The largest growth in plane Poiseuille and Couette flow."""

from xsv.flows.user.channel import channel
from xsv.methods.vectors.solve import solve
from xsv.reproduce.report import Finding

_CASES = [
    # The profile, Re, α, β, the time, the printed growth, and its source.
    ("poiseuille", 5000, 0, 2.044, 379, 4897, "Butler and Farrell 1992"),
    ("poiseuille", 5000, 1.48, 0, 14.1, 45.7, "Butler and Farrell 1992"),
    ("poiseuille", 1000, 0, 2.04, 76, 196, "Schmid and Henningson 2001"),
    ("couette", 1000, 0.035, 1.6, 117, 1185, "Butler and Farrell 1992"),
]


def findings() -> list[Finding]:
    """Each optimal growth, which holds if it rounds to the printed figure."""
    found = []
    for profile, reynolds, alpha, beta, time, printed, source in _CASES:
        svs = solve(channel(profile, reynolds, alpha, beta), time, 1)
        energy = svs["singular_value"].item() ** 2
        case = f"{profile.title()} flow, Re = {reynolds}, α = {alpha}, β = {beta}, t = {time}"
        holds = round(energy, int(isinstance(printed, float))) == printed
        found.append(Finding(f"{case}: G = {printed} ({source})", holds, f"computed {energy:.5g}"))
    return found
