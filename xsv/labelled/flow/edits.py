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
    """The Eady model of the basic wind `u` that a flow shows, which may have been edited."""
    if "u" not in ds or "z" not in ds["u"].dims:
        return model
    wind = on_grid(ds["u"], model.fields["psi"].axes[:1], "the basic wind u")
    for dim in wind.dims[:-1]:
        wind = without_copies(wind, str(dim))
    given, known = finite_values(wind, "the basic wind u"), model.parameters.wind
    if np.allclose(given, known, 0, 1e-6 * np.abs(known).max()):
        return model
    if model.parameters.wind_profile and wind.ndim == 1:
        return Eady(replace(model.parameters, wind_profile=tuple(given.tolist())))
    z = 1e3 * model.fields["psi"].axes[0].values
    rate = (given.flat[-1] - given.flat[0]) / z[-1]
    if wind.ndim > 1 or rate <= 0 or np.ptp(given - rate * z) > 1e-6 * rate * z[-1]:
        raise InputError(
            "the Eady model's wind u must rise uniformly with z, and vary along nothing else; "
            "give xsv.eady a shear= and a rest_level=, or any profile as wind="
        )
    return Eady(
        replace(model.parameters, shear=float(rate), rest_level=float(-given[0] / rate / z[-1]))
    )


def warn_of_idle_fields(model: FullModel, ds: xr.Dataset, state: Array) -> None:
    """Warn of a variable that looks like one of a flow's fields, but is not what the model has."""
    for name, field in model.fields.items():
        if (
            name in model.variables
            or name not in ds
            or ds[name].sizes != dict(zip(field.dims, field.shape, strict=True))
        ):
            continue
        own = field(state[None])[0] + field.offset
        given = ds[name].transpose(*field.dims).values
        # Sorted, since the order of the grid is free.
        if not np.allclose(np.sort(given, None), np.sort(own, None), 0, 1e-5 * np.abs(own).max()):
            warn(
                f"the flow's {name!r} is not the one that follows from {', '.join(model.variables)}"
                ", and the model ignores it; make a new flow from the edited fields"
            )
