"""Figures. Each function is also a method of `ds.sv.plot`; matplotlib loads on first use."""

from xsv.plot.vectors import structures

__all__ = ["structures"]
