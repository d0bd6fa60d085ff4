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
from xsv.methods.design import design, impact_map
from xsv.methods.etkf import etkf
from xsv.methods.evolve import adjoint, forecast, propagate, time_unit
from xsv.methods.evolved_targeting import evolved_targeting
from xsv.methods.fields import fields, waves
from xsv.methods.hrr import hrr, hrr_vectors, kalman_sensitivity
from xsv.methods.modes import normal_modes
from xsv.methods.networks import flight_track, network, sounding_grid, soundings
from xsv.methods.sensitivity import sensitivity_map, target_region
from xsv.methods.simulate import simulate
from xsv.methods.sites import soundings_in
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
    "design",
    "eady",
    "etkf",
    "evolved_targeting",
    "explained_variance",
    "fields",
    "flight_track",
    "forecast",
    "hrr",
    "hrr_vectors",
    "impact_map",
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
    "sensitivity_map",
    "similarity",
    "simulate",
    "solve",
    "solve_weighted",
    "sounding_grid",
    "soundings",
    "soundings_in",
    "sphere",
    "target_region",
    "time_unit",
    "unfold",
    "waves",
    "write_csv",
]
