"""Figures. Each function is also a method of `ds.sv.plot`; matplotlib loads on first use."""

from xsv.plot.centres import centres
from xsv.plot.curves import growth, profile, singular_values, spectrum, spread
from xsv.plot.default import default
from xsv.plot.maps import map  # noqa: A004
from xsv.plot.observations import network, reduction, sweep
from xsv.plot.sections import section
from xsv.plot.style import Drawing
from xsv.plot.targeting import sensitivity
from xsv.plot.vectors import evolution, structures

__all__ = [
    "Drawing",
    "centres",
    "default",
    "evolution",
    "growth",
    "map",
    "network",
    "profile",
    "reduction",
    "section",
    "sensitivity",
    "singular_values",
    "spectrum",
    "spread",
    "structures",
    "sweep",
]
