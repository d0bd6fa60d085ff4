"""Singular-vector analysis of forecast errors. Importing xsv gives every Dataset `ds.sv`."""

from xsv import accessor as _accessor  # noqa: F401
from xsv import plot
from xsv._version import VERSION as __version__
from xsv.errors import ConvergenceError, InputError, ModelError, XsvError, XsvWarning
from xsv.flows import eady, sphere
from xsv.labelled.cf import save
from xsv.methods.assimilate import assimilate, observe
from xsv.methods.background import background_error, sample
from xsv.methods.check import check
from xsv.methods.combine import combine, orthonormalise, unfold
from xsv.methods.compare import overlap, similarity
from xsv.methods.evolve import adjoint, forecast, propagate, time_unit
from xsv.methods.fields import fields, waves
from xsv.methods.hrr import hrr, hrr_vectors, kalman_sensitivity
from xsv.methods.modes import normal_modes
from xsv.methods.networks import flight_track, network, sounding_grid, soundings
from xsv.methods.simulate import simulate
from xsv.methods.solve import solve, solve_weighted
from xsv.methods.variance import explained_variance
from xsv.readers.analysis import sample_analysis
from xsv.readers.networks import read_network, write_csv

__all__ = [
    "ConvergenceError",
    "InputError",
    "ModelError",
    "XsvError",
    "XsvWarning",
    "__version__",
    "adjoint",
    "assimilate",
    "background_error",
    "check",
    "combine",
    "eady",
    "explained_variance",
    "fields",
    "flight_track",
    "forecast",
    "hrr",
    "hrr_vectors",
    "kalman_sensitivity",
    "network",
    "normal_modes",
    "observe",
    "orthonormalise",
    "overlap",
    "plot",
    "propagate",
    "read_network",
    "sample",
    "sample_analysis",
    "save",
    "similarity",
    "simulate",
    "solve",
    "solve_weighted",
    "sounding_grid",
    "soundings",
    "sphere",
    "time_unit",
    "unfold",
    "waves",
    "write_csv",
]
