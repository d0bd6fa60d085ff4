"""A flow of an object that follows the `Model` protocol."""

import xarray as xr

from xsv.errors import InputError
from xsv.labelled.flow.flow import Flow, bare_flow
from xsv.models.adapter import AdaptedModel
from xsv.models.protocol import Model


def from_model(model: Model) -> xr.Dataset:
    """A flow of an object that follows the `Model` protocol, most easily by extending `BaseModel`.

    Parameters
    ----------
    model
        The model, with its basic state.

    Returns
    -------
    xarray.Dataset
        A flow.

    Examples
    --------
    >>> class Doubling(xsv.BaseModel):
    ...     variables, norm_names, state = ("x",), ("size",), np.zeros(2)
    ...     from_grid = same = xsv.Operator(2, 2, np.copy, np.copy)
    ...     site = xsv.Axis("site", np.arange(2.0), {"long_name": "site", "units": "1"})
    ...     fields = {"x": xsv.Field((site,), same, {"long_name": "x", "units": "1", "kind": "x"})}
    ...
    ...     def norm(self, name):
    ...         return xsv.Norm(self.same, self.same, (self.fields["x"],), "1")
    ...
    ...     def propagator(self, time):
    ...         return xsv.Operator(2, 2, lambda x: 2**time * x, lambda y: 2**time * y)
    >>> xsv.from_model(Doubling()).sv.solve(3, 1)["singular_value"].values.round(2)
    array([8.])
    """
    protocol_members = [name for name in vars(Model) if not name.startswith("_")]
    missing = [name for name in protocol_members if not hasattr(model, name)]
    if missing:
        raise InputError(f"the model lacks {', '.join(missing)}; see the Model protocol")
    return bare_flow(Flow(AdaptedModel(model), labels={}))
