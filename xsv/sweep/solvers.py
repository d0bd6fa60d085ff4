"""The function that a sweep calls for each kind of optimal perturbation."""

from collections.abc import Callable

import xarray as xr

from xsv.labelled.optimals.kinds import FORCING, NONLINEAR, SINGULAR, STOCHASTIC
from xsv.methods.vectors.model_error import forcing_vectors, stochastic_optimals
from xsv.methods.vectors.nonlinear import nonlinear_optimal
from xsv.methods.vectors.solve import solve

SOLVERS: dict[str, Callable[..., xr.Dataset]] = {
    SINGULAR: solve,
    FORCING: forcing_vectors,
    STOCHASTIC: stochastic_optimals,
    NONLINEAR: nonlinear_optimal,
}
