"""Figures. Each function is also a method of `ds.sv.plot`; matplotlib loads on first use."""

from xsv.plot.canvas.drawing import Drawing
from xsv.plot.figures.centres import centres
from xsv.plot.figures.curves import growth, profile, singular_values, spectrum, spread
from xsv.plot.figures.default import default
from xsv.plot.figures.impact import reduction, sweep
from xsv.plot.figures.maps import map  # noqa: A004
from xsv.plot.figures.networks import network
from xsv.plot.figures.sections import section
from xsv.plot.figures.sensitivity import sensitivity
from xsv.plot.figures.vectors import evolution, structures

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
