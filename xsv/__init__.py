"""Singular-vector analysis of forecast errors. Importing xsv gives every Dataset `ds.sv`."""

from xsv import accessor as _accessor  # noqa: F401
from xsv import plot
from xsv._version import VERSION as __version__
from xsv.errors import ConvergenceError, InputError, ModelError, SweepError, XsvError, XsvWarning
from xsv.files.gridded.sample import sample_analysis
from xsv.files.networks.flight_plans import write_geojson
from xsv.files.networks.network_files import read_network, write_csv
from xsv.flows.eady import eady
from xsv.flows.primitive.flow import primitive
from xsv.flows.sphere import sphere
from xsv.flows.user.attach import attach
from xsv.flows.user.channel import channel
from xsv.flows.user.functions import from_forecast, from_functions
from xsv.flows.user.jax import from_jax
from xsv.flows.user.matrix import from_matrix
from xsv.flows.user.model import from_model
from xsv.flows.user.timeseries import from_timeseries
from xsv.flows.user.torch import from_torch
from xsv.flows.user.total_energy import total_energy
from xsv.labelled.conventions.saving import save
from xsv.labelled.space.near import region_around
from xsv.labelled.user.norms import gram
from xsv.linalg.operators import Operator
from xsv.methods.assimilation.assimilate import assimilate, observe
from xsv.methods.assimilation.background import background_error, sample
from xsv.methods.assimilation.flight_tracks import flight_track
from xsv.methods.assimilation.hrr import hrr, hrr_vectors, kalman_sensitivity
from xsv.methods.assimilation.networks import network
from xsv.methods.assimilation.simulate import simulate
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.assimilation.soundings import soundings
from xsv.methods.diagnosis.eofs import covariance
from xsv.methods.diagnosis.forecast_errors import (
    corrected_forecast,
    forecast_sensitivity,
    project_error,
    pseudo_inverse,
)
from xsv.methods.diagnosis.mechanisms import modal_split, tilt, untilting
from xsv.methods.dynamics.check import check
from xsv.methods.dynamics.fields import fields, waves
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.dynamics.linear import adjoint, propagate
from xsv.methods.dynamics.modes import normal_modes
from xsv.methods.dynamics.regrid import regrid
from xsv.methods.dynamics.time_unit import time_unit
from xsv.methods.dynamics.tracks import cyclone_track
from xsv.methods.ensembles.members import ensemble
from xsv.methods.ensembles.operational import operational
from xsv.methods.ensembles.perturbations import calibrate, perturbations
from xsv.methods.ensembles.scores import clusters, linearity, verify
from xsv.methods.targeting.design import design
from xsv.methods.targeting.etkf import etkf
from xsv.methods.targeting.evolved import evolved_targeting
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.methods.targeting.impact import impact_map
from xsv.methods.targeting.sensitivity import sensitivity_map, target_region
from xsv.methods.targeting.sites import soundings_in
from xsv.methods.vectors.combine import combine, orthonormalise, unfold
from xsv.methods.vectors.compare import overlap, similarity
from xsv.methods.vectors.growth import growth
from xsv.methods.vectors.model_error import forcing_vectors, stochastic_optimals
from xsv.methods.vectors.nonlinear import nonlinear_optimal
from xsv.methods.vectors.solve import solve, solve_weighted
from xsv.methods.vectors.structure import (
    by_wavenumber,
    energy_map,
    evolution,
    norm,
    profile,
    spectrum,
)
from xsv.methods.vectors.variance import explained_variance
from xsv.models.base import BaseModel
from xsv.models.protocol import Axis, Field, Model, Norm, Traits
from xsv.sweep.run import sweep

__all__ = [
    "Axis",
    "BaseModel",
    "ConvergenceError",
    "Field",
    "InputError",
    "Model",
    "ModelError",
    "Norm",
    "Operator",
    "SweepError",
    "Traits",
    "XsvError",
    "XsvWarning",
    "__version__",
    "adjoint",
    "assimilate",
    "attach",
    "background_error",
    "by_wavenumber",
    "calibrate",
    "channel",
    "check",
    "clusters",
    "combine",
    "corrected_forecast",
    "covariance",
    "cyclone_track",
    "design",
    "eady",
    "energy_map",
    "ensemble",
    "etkf",
    "evolution",
    "evolved_targeting",
    "explained_variance",
    "fields",
    "flight_track",
    "forcing_vectors",
    "forecast",
    "forecast_sensitivity",
    "from_forecast",
    "from_functions",
    "from_jax",
    "from_matrix",
    "from_model",
    "from_timeseries",
    "from_torch",
    "gram",
    "growth",
    "hrr",
    "hrr_vectors",
    "impact_map",
    "kalman_sensitivity",
    "linearity",
    "modal_split",
    "network",
    "nonlinear_optimal",
    "norm",
    "normal_modes",
    "observe",
    "operational",
    "orthonormalise",
    "overlap",
    "perturbations",
    "plan_flight",
    "plot",
    "primitive",
    "profile",
    "project_error",
    "propagate",
    "pseudo_inverse",
    "read_network",
    "region_around",
    "regrid",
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
    "spectrum",
    "sphere",
    "stochastic_optimals",
    "sweep",
    "target_region",
    "tilt",
    "time_unit",
    "total_energy",
    "unfold",
    "untilting",
    "verify",
    "waves",
    "write_csv",
    "write_geojson",
]
