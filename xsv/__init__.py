"""Singular-vector analysis of forecast errors. Importing xsv gives every Dataset `ds.sv`."""

from xsv import accessor as _accessor  # noqa: F401
from xsv import plot
from xsv._version import VERSION as __version__
from xsv.errors import ConvergenceError, InputError, ModelError, XsvError, XsvWarning
from xsv.flows import eady, sphere
from xsv.labelled.cf import save
from xsv.methods.check import check
from xsv.methods.combine import combine, orthonormalise, unfold
from xsv.methods.compare import overlap, similarity
from xsv.methods.evolve import adjoint, forecast, propagate, time_unit
from xsv.methods.fields import fields, waves
from xsv.methods.modes import normal_modes
from xsv.methods.solve import solve, solve_weighted
from xsv.methods.variance import explained_variance
from xsv.readers.analysis import sample_analysis

__all__ = [
    "ConvergenceError",
    "InputError",
    "ModelError",
    "XsvError",
    "XsvWarning",
    "__version__",
    "adjoint",
    "check",
    "combine",
    "eady",
    "explained_variance",
    "fields",
    "forecast",
    "normal_modes",
    "orthonormalise",
    "overlap",
    "plot",
    "propagate",
    "sample_analysis",
    "save",
    "similarity",
    "solve",
    "solve_weighted",
    "sphere",
    "time_unit",
    "unfold",
    "waves",
]
