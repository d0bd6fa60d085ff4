"""The methods of `ds.sv` by the question that they answer, and which Datasets each applies to."""

from enum import Flag, auto

import xarray as xr

from xsv.labelled.conventions.records import CODE, COVARIANCE, MODEL
from xsv.labelled.conventions.roles import role_of
from xsv.labelled.kinds import Kind, is_vector_set, kind_of
from xsv.labelled.networks.columns import is_network
from xsv.labelled.optimals.kinds import SINGULAR
from xsv.labelled.optimals.vectors import kind_of_optimals


class Has(Flag):
    """What a method may need of its Dataset."""

    ANYTHING = 0
    FLOW = auto()  # it is a flow, or a result that carries one
    WHOLE_STATES = auto()
    MEMBERS = auto()
    OPTIMALS = auto()  # singular vectors, or optimal perturbations of another kind
    SINGULAR_VECTORS = auto()
    COVARIANCE = auto()  # it is a covariance, or a set of vectors whose initial norm is one
    NETWORK = auto()
    FLIGHT_PLAN = auto()
    GLOBE = auto()
    LEVELS = auto()
    WAVES = auto()  # the state is made of waves, as in xsv's own models
    EADY = auto()
    LOST_CODE = auto()  # it was read from a file, which could not hold the user's model


_HESSIAN_VECTORS = Has.SINGULAR_VECTORS | Has.COVARIANCE

CATALOGUE: dict[str, dict[str, Has]] = {
    "Run the model": {
        "forecast": Has.FLOW,
        "propagate": Has.FLOW,
        "adjoint": Has.FLOW,
        "fields": Has.FLOW,
        "waves": Has.WAVES,
        "regrid": Has.FLOW,
        "cyclone_track": Has.WHOLE_STATES | Has.GLOBE | Has.WAVES,
        "normal_modes": Has.FLOW,
        "check": Has.FLOW,
        "time_unit": Has.FLOW,
    },
    "Find what grows": {
        "solve": Has.FLOW,
        "solve_weighted": Has.FLOW,
        "growth": Has.FLOW,
        "sweep": Has.FLOW,
        "forcing_vectors": Has.FLOW,
        "stochastic_optimals": Has.FLOW,
        "nonlinear_optimal": Has.FLOW,
    },
    "Study vectors": {
        "norm": Has.FLOW,
        "spectrum": Has.WAVES,
        "profile": Has.FLOW | Has.LEVELS,
        "energy_map": Has.FLOW,
        "evolution": Has.OPTIMALS,
        "by_wavenumber": Has.SINGULAR_VECTORS | Has.EADY,
        "explained_variance": Has.SINGULAR_VECTORS,
        "covariance": Has.SINGULAR_VECTORS,
        "overlap": Has.OPTIMALS,
        "similarity": Has.OPTIMALS,
        "orthonormalise": Has.SINGULAR_VECTORS,
        "unfold": Has.OPTIMALS,
        "modal_split": Has.EADY,
        "tilt": Has.EADY,
        "untilting": Has.EADY,
    },
    "Make ensembles": {
        "operational": Has.FLOW | Has.GLOBE,
        "calibrate": Has.OPTIMALS,
        "perturbations": Has.OPTIMALS,
        "ensemble": Has.FLOW,
        "verify": Has.MEMBERS,
        "linearity": Has.MEMBERS,
        "clusters": Has.MEMBERS,
    },
    "Explain an error": {
        "project_error": Has.SINGULAR_VECTORS,
        "pseudo_inverse": Has.SINGULAR_VECTORS,
        "forecast_sensitivity": Has.SINGULAR_VECTORS,
        "corrected_forecast": Has.SINGULAR_VECTORS,
    },
    "Assimilate": {
        "background_error": Has.FLOW,
        "observe": Has.FLOW,
        "assimilate": Has.COVARIANCE,
        "sample": Has.COVARIANCE,
    },
    "Plan observations": {
        "sensitivity_map": Has.OPTIMALS,
        "target_region": Has.OPTIMALS,
        "impact_map": _HESSIAN_VECTORS,
        "design": _HESSIAN_VECTORS,
        "plan_flight": _HESSIAN_VECTORS | Has.GLOBE,
        "hrr": _HESSIAN_VECTORS,
        "hrr_vectors": _HESSIAN_VECTORS,
        "simulate": _HESSIAN_VECTORS,
        "kalman_sensitivity": Has.COVARIANCE,
        "evolved_targeting": Has.SINGULAR_VECTORS,
        "etkf": Has.FLOW,
    },
    "Draw and write": {
        "plot": Has.ANYTHING,
        "save": Has.ANYTHING,
        "write_csv": Has.NETWORK,
        "write_geojson": Has.FLIGHT_PLAN,
        "attach": Has.LOST_CODE,
    },
}


def methods_for(ds: xr.Dataset) -> dict[str, list[str]]:
    """The names of the methods that apply to a Dataset, by group. Empty groups are left out."""
    has = _what_it_has(ds)
    groups = {}
    for group, needs_by_name in CATALOGUE.items():
        names = [name for name, needs in needs_by_name.items() if needs in has]
        if names:
            groups[group] = names
    return groups


def _what_it_has(ds: xr.Dataset) -> Has:
    """Judged by names and attributes alone, since rebuilding the model can take seconds."""
    kind = kind_of(ds)
    roles = {role_of(dim, ds[dim].attrs) for dim in ds.dims}
    has_flow = MODEL in ds.variables
    model_attrs = ds.variables[MODEL].attrs if has_flow else {}
    model_name = model_attrs.get("model")
    facts = {
        Has.FLOW: has_flow,
        Has.WHOLE_STATES: kind in (Kind.FLOW, Kind.ENSEMBLE),
        Has.MEMBERS: kind is Kind.ENSEMBLE,
        Has.OPTIMALS: is_vector_set(ds),
        Has.SINGULAR_VECTORS: is_vector_set(ds) and kind_of_optimals(ds) == SINGULAR,
        Has.COVARIANCE: COVARIANCE in ds.variables,
        Has.NETWORK: is_network(ds),
        Has.FLIGHT_PLAN: kind is Kind.FLIGHT_PLAN,
        Has.GLOBE: {"latitude", "longitude"} <= roles,
        Has.LEVELS: "vertical" in roles,
        Has.WAVES: model_name in ("eady", "sphere", "primitive"),
        Has.EADY: model_name == "eady",
        # Live code is a subclass of str. A file gives back a plain string in its place.
        Has.LOST_CODE: type(model_attrs.get(CODE)) is str,
    }
    has = Has.ANYTHING
    for fact, holds in facts.items():
        if holds:
            has |= fact
    return has
