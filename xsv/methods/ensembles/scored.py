"""The field by which an ensemble is scored or clustered, and the weights of its grid points."""

from collections.abc import Mapping

import xarray as xr

from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.flow.pressure_levels import on_levels, read_levels
from xsv.labelled.flow.states import States
from xsv.labelled.space import geometry
from xsv.labelled.space.regions import Region, read_region, weights_on
from xsv.linalg.operators import Array
from xsv.models.capabilities import FullModel

_SURFACE_FIELDS = ("surface_pressure", "sea_level_pressure")


class ScoredField:
    """One field within a region.

    As a rule the field is taken on the model's own levels. If those follow the ground and the
    region lists pressures, as in `{"level": 500}`, the field is interpolated to those pressures.
    """

    def __init__(self, model: FullModel, name: str | None, region: Region | None) -> None:
        self._model = model
        self._name = name or model.variables[0]
        self._region = region
        self._pressures: Array | None = None  # None for the model's own levels

        if model.levels.follow_surface and self._name in _SURFACE_FIELDS:
            # These come only with the fields on pressure levels. Any pressure will do.
            self._pressures = read_levels(500)
        elif model.levels.follow_surface and isinstance(region, Mapping) and _lists_levels(region):
            self._pressures = read_levels(region["level"])
            self._region = {dim: selector for dim, selector in region.items() if dim != "level"}
        else:
            one_of(self._name, "field", model.fields)

    def values(self, states: States) -> xr.DataArray:
        """The field of some whole states."""
        if self._pressures is not None:
            fields = on_levels(self._model, self._pressures, states)
            return fields[one_of(self._name, "field", [str(name) for name in fields])]
        labelled = states.dataset(self._model, ()).drop_vars(RECORDS, errors="ignore")
        labelled["values"] = states.variable(self._model.fields[self._name], whole=True)
        return labelled["values"]

    def weights(self, values: xr.DataArray, rows: xr.DataArray) -> xr.DataArray:
        """The weight of each grid point in a mean over the region. The weights sum to one.

        A point has no weight if it is missing from the values of any of the states in `rows`, as
        it is where a pressure level lies below the ground.
        """
        is_known = values.variable.notnull().all(rows.dims)
        weights = is_known * self._shares_in_region()
        return xr.DataArray(weights / weights.sum())

    def _shares_in_region(self) -> xr.Variable:
        """Each grid point's share of the domain, times its weight in the region."""
        region = read_region(self._model, self._region)
        if self._pressures is None:
            field = self._model.fields[self._name]
            shares = geometry.shares(field.axes)
            if region is not None:
                shares = shares * weights_on(field, region)
        else:
            shares = geometry.shares(geometry.horizontal(self._model))
            if region is not None:
                # Interpolated fields lack the model's levels, so a column counts if any level does.
                shares = shares * region.max(set(region.dims) - set(shares.dims))
        return shares


def _lists_levels(region: Mapping[str, object]) -> bool:
    """Whether a region names single levels, and not a range of them."""
    levels = region.get("level")
    return levels is not None and not isinstance(levels, slice)
