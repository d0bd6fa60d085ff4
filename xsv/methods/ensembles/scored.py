"""The field by which ensembles are scored and clustered, and where."""

from collections.abc import Mapping

import xarray as xr

from xsv.labelled.conventions.arguments import one_of
from xsv.labelled.conventions.records import RECORDS
from xsv.labelled.flow.pressure_levels import on_levels, read_levels
from xsv.labelled.flow.states import States
from xsv.labelled.space import geometry
from xsv.labelled.space.regions import Region, read_region, weights_on
from xsv.models.capabilities import FullModel


class Scored:
    """A field within a region. Pressures that the region lists are interpolated to, if need be."""

    def __init__(self, model: FullModel, name: str | None, region: Region | None) -> None:
        self._model, self._name, self._levels = model, name or model.variables[0], None
        self._region = region
        listed = region.get("level") if isinstance(region, Mapping) else None
        if model.levels.follow_surface:
            if self._name in ("surface_pressure", "sea_level_pressure"):
                self._levels = read_levels(500)  # which these do not depend on
            elif isinstance(region, Mapping) and not isinstance(listed, slice | None):
                self._levels = read_levels(listed)
                self._region = {dim: each for dim, each in region.items() if dim != "level"}
        if self._levels is None:
            one_of(self._name, "field", model.fields)

    def values(self, states: States) -> xr.DataArray:
        """The field of whole states."""
        if self._levels is not None:
            shown = on_levels(self._model, self._levels, states)
            return shown[one_of(self._name, "field", [str(name) for name in shown])]
        coords = states.dataset(self._model, ()).drop_vars(RECORDS, errors="ignore")
        return coords.assign(values=states.variable(self._model.fields[self._name], whole=True))[
            "values"
        ]

    def weights(self, values: xr.DataArray, rows: xr.DataArray) -> xr.DataArray:
        """Weights that sum to one, over the points where all of some values are known."""
        known = values.variable.notnull().all(rows.dims)
        mask = read_region(self._model, self._region)
        if self._levels is None:
            field = self._model.fields[self._name]
            weights = geometry.shares(field.axes) * (
                1.0 if mask is None else weights_on(field, mask)
            )
        else:
            weights = geometry.shares(geometry.horizontal(self._model))
            weights = (
                weights if mask is None else weights * mask.max(set(mask.dims) - set(weights.dims))
            )
        weights = known * weights
        return xr.DataArray(weights / weights.sum())
