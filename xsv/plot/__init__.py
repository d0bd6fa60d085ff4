"""Figures. Each function is also a method of `ds.sv.plot`; matplotlib loads on first use."""

from xsv.plot.curves import profile, singular_values, spectrum, spread
from xsv.plot.default import default
from xsv.plot.observations import network, reduction, sweep
from xsv.plot.style import Drawing
from xsv.plot.targeting import sensitivity
from xsv.plot.vectors import evolution, structures

__all__ = [
    "Drawing",
    "default",
    "evolution",
    "network",
    "profile",
    "reduction",
    "sensitivity",
    "singular_values",
    "spectrum",
    "spread",
    "structures",
    "sweep",
]
