"""Figures. Each function is also a method of `ds.sv.plot`; matplotlib loads on first use."""

from xsv.plot.default import default
from xsv.plot.observations import network, reduction
from xsv.plot.targeting import sensitivity
from xsv.plot.vectors import structures

__all__ = ["default", "network", "reduction", "sensitivity", "structures"]
