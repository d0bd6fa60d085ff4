"""A flow of an object that follows the `Model` protocol."""

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.flow import Flow, bare_flow
from xsv.models.base import completed
from xsv.models.protocol import Model


def from_model(model: Model) -> xr.Dataset:
    """A flow of an object that follows the `Model` protocol, most easily by extending `BaseModel`.

    Parameters
    ----------
    model
        The model, with its basic state.
    """
    needed = [name for name in vars(Model) if not name.startswith("_")]
    if missing := [name for name in needed if not hasattr(model, name)]:
        raise InputError(f"the model lacks {', '.join(missing)}; see the Model protocol")
    return bare_flow(Flow(completed(model), {}))
