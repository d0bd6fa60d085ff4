"""The `ds.sv` accessor, which only hands its Dataset to the plain functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd
import xarray as xr

from xsv import plot
from xsv.accessor import overview
from xsv.files.networks.flight_plans import write_geojson
from xsv.files.networks.network_files import write_csv
from xsv.flows.user.attach import attach
from xsv.labelled.conventions.saving import save
from xsv.methods.assimilation import assimilate, background, hrr, simulate
from xsv.methods.diagnosis import eofs, forecast_errors, mechanisms
from xsv.methods.dynamics import check, fields, forecast, linear, modes, regrid, time_unit, tracks
from xsv.methods.ensembles import members, operational, perturbations, scores
from xsv.methods.targeting import design, etkf, evolved, impact, sensitivity
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.methods.vectors import combine, compare, model_error, nonlinear, solve, structure, variance
from xsv.methods.vectors.growth import growth
from xsv.sweep.run import sweep

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")


class _Forwarder:
    """Holds the Dataset that the methods of an accessor pass on as their first argument."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def _method(
    function: Callable[Concatenate[xr.Dataset, _Options], _Result],
) -> Callable[Concatenate[_Forwarder, _Options], _Result]:
    """A function of a Dataset as a method, with the same signature and docstring."""

    @wraps(function)
    def method(self: _Forwarder, /, *args: _Options.args, **kwargs: _Options.kwargs) -> _Result:
        return function(self._ds, *args, **kwargs)

    return method


class PlotAccessor(_Forwarder):
    """Figures of a result. Calling it draws the usual one for the result."""

    def __repr__(self) -> str:
        figures = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<xsv> Call .sv.plot() for the usual figure, or one of its methods: {figures}"

    __call__ = _method(plot.default)
    map = _method(plot.map)
    section = _method(plot.section)
    centres = _method(plot.centres)
    structures = _method(plot.structures)
    reduction = _method(plot.reduction)
    network = _method(plot.network)
    sweep = _method(plot.sweep)
    growth = _method(plot.growth)
    singular_values = _method(plot.singular_values)
    spectrum = _method(plot.spectrum)
    profile = _method(plot.profile)
    evolution = _method(plot.evolution)
    spread = _method(plot.spread)
    sensitivity = _method(plot.sensitivity)


@xr.register_dataset_accessor("sv")
class SingularVectorAccessor(_Forwarder):
    """Singular-vector analysis of a flow, or of any result that carries one.

    Each method is the function of the same name in `xsv`. On a result, `svs.sv` is this accessor
    and `svs["sv"]` is the coordinate. Printing `ds.sv` says what the Dataset is, and lists the
    methods that apply to it.
    """

    def __repr__(self) -> str:
        return overview.as_text(self._ds)

    def _repr_html_(self) -> str:
        return overview.as_html(self._ds)

    # The order of some lines matters. Once `fields` is assigned, it hides the module `fields` in
    # the rest of the class, so the module's other functions must come first.
    check = _method(check.check)
    propagate = _method(linear.propagate)
    adjoint = _method(linear.adjoint)
    forecast = _method(forecast.forecast)
    regrid = _method(regrid.regrid)
    waves = _method(fields.waves)
    fields = _method(fields.fields)
    cyclone_track = _method(tracks.cyclone_track)
    normal_modes = _method(modes.normal_modes)

    solve_weighted = _method(solve.solve_weighted)
    solve = _method(solve.solve)
    growth = _method(growth)
    forcing_vectors = _method(model_error.forcing_vectors)
    stochastic_optimals = _method(model_error.stochastic_optimals)
    nonlinear_optimal = _method(nonlinear.nonlinear_optimal)
    orthonormalise = _method(combine.orthonormalise)
    unfold = _method(combine.unfold)
    explained_variance = _method(variance.explained_variance)
    overlap = _method(compare.overlap)
    similarity = _method(compare.similarity)

    background_error = _method(background.background_error)
    sample = _method(background.sample)
    observe = _method(assimilate.observe)
    assimilate = _method(assimilate.assimilate)
    kalman_sensitivity = _method(hrr.kalman_sensitivity)
    hrr_vectors = _method(hrr.hrr_vectors)
    hrr = _method(hrr.hrr)
    simulate = _method(simulate.simulate)

    sensitivity_map = _method(sensitivity.sensitivity_map)
    target_region = _method(sensitivity.target_region)
    impact_map = _method(impact.impact_map)
    plan_flight = _method(plan_flight)
    design = _method(design.design)
    evolved_targeting = _method(evolved.evolved_targeting)
    etkf = _method(etkf.etkf)

    operational = _method(operational.operational)
    calibrate = _method(perturbations.calibrate)
    perturbations = _method(perturbations.perturbations)
    ensemble = _method(members.ensemble)
    clusters = _method(scores.clusters)
    linearity = _method(scores.linearity)
    verify = _method(scores.verify)

    project_error = _method(forecast_errors.project_error)
    pseudo_inverse = _method(forecast_errors.pseudo_inverse)
    forecast_sensitivity = _method(forecast_errors.forecast_sensitivity)
    corrected_forecast = _method(forecast_errors.corrected_forecast)

    norm = _method(structure.norm)
    spectrum = _method(structure.spectrum)
    profile = _method(structure.profile)
    energy_map = _method(structure.energy_map)
    evolution = _method(structure.evolution)
    by_wavenumber = _method(structure.by_wavenumber)
    covariance = _method(eofs.covariance)
    modal_split = _method(mechanisms.modal_split)
    tilt = _method(mechanisms.tilt)
    untilting = _method(mechanisms.untilting)

    sweep = _method(sweep)
    attach = _method(attach)
    save = _method(save)
    write_geojson = _method(write_geojson)
    write_csv = _method(write_csv)

    @property
    def time_unit(self) -> pd.Timedelta:
        """The model's unit of time, which converts to and from nondimensional times."""
        return time_unit.time_unit(self._ds)

    @property
    def plot(self) -> PlotAccessor:
        """Figures: call it, or one of its methods."""
        return PlotAccessor(self._ds)
