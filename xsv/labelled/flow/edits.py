"""What a user's edits of a flow's variables mean for its model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.space.grid import finite_values, on_grid, without_copies
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel
from xsv.models.eady.model import Eady


def with_shown_wind(model: Eady, ds: xr.Dataset) -> Eady:
    """The Eady model that has the basic wind `u` of a Dataset.

    An Eady flow shows its basic wind as a variable. A user who edits that variable expects the
    model to follow.
    """
    if "u" not in ds or "z" not in ds["u"].dims:
        return model
    z_axis = model.fields["psi"].axes[0]
    shown = on_grid(ds["u"], [z_axis], "the basic wind u")
    for dim in shown.dims[:-1]:
        shown = without_copies(shown, str(dim))
    wind = finite_values(shown, "the basic wind u")

    parameters = model.parameters
    if np.allclose(wind, parameters.wind, rtol=0, atol=1e-6 * np.abs(parameters.wind).max()):
        return model
    if parameters.wind_profile and wind.ndim == 1:
        return Eady(replace(parameters, wind_profile=tuple(wind.tolist())))

    # A model that was made with a uniform shear must keep one.
    z = 1e3 * z_axis.values  # m
    depth = z[-1]
    shear = (wind.flat[-1] - wind.flat[0]) / depth
    is_uniform = wind.ndim == 1 and np.ptp(wind - shear * z) <= 1e-6 * shear * depth
    if shear <= 0 or not is_uniform:
        raise InputError(
            "the Eady model's wind u must rise uniformly with z, and vary along nothing else; "
            "give xsv.eady a shear= and a rest_level=, or any profile as wind="
        )
    rest_level = -wind[0] / shear / depth  # where the wind is zero, as a share of the depth
    return Eady(replace(parameters, shear=float(shear), rest_level=float(rest_level)))


def warn_of_idle_fields(model: FullModel, ds: xr.Dataset, state: Array) -> None:
    """Warn if a flow has a derived field, such as `u` beside `psi`, that the model will ignore."""
    for name, field in model.fields.items():
        if name in model.variables or name not in ds:
            continue
        if ds[name].sizes != dict(zip(field.dims, field.shape, strict=True)):
            continue
        # The values are compared sorted, since the user is free to reorder the grid.
        derived = np.sort(field(state[None])[0] + field.offset, axis=None)
        shown = np.sort(ds[name].values, axis=None)
        if not np.allclose(shown, derived, rtol=0, atol=1e-5 * np.abs(derived).max()):
            warn(
                f"the flow's {name!r} is not the one that follows from {', '.join(model.variables)}"
                ", and the model ignores it; make a new flow from the edited fields"
            )
