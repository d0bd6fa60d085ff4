"""Which variables of a user's state are fields, and what the others say of the grid's cells.

In CF a coordinate may name the variable with its `bounds`, such as `lat_bnds`, and a field may name
its `cell_measures`, such as `areacella`. Those variables describe the grid and do not evolve.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import cf_xarray  # noqa: F401 (importing it gives every Dataset `ds.cf`)
import numpy as np
import xarray as xr

from xsv.errors import warn
from xsv.labelled.conventions.records import MODEL, TIME_STEP
from xsv.labelled.conventions.sigma import FORMULA_VARIABLES

_REFERENCES = ("bounds", "climatology", "formula_terms", "computed_standard_name")
"""The attributes of a coordinate that make sense only beside other variables."""


@dataclass(frozen=True, eq=False)
class Cells:
    """What a state says of the sizes of its cells.

    Attributes
    ----------
    bounds
        The variable with the edges of the cells, by the name of the coordinate.
    areas, volumes
        The measure of each field that has one, by the name of the field. A measure is positive, or
        else zero at a point where the field is masked.
    set_aside
        The names of all the variables that were taken out of the state.
    """

    bounds: Mapping[Hashable, xr.DataArray]
    areas: Mapping[Hashable, xr.DataArray]
    volumes: Mapping[Hashable, xr.DataArray]
    set_aside: frozenset[str]


def fields_and_cells(state: xr.Dataset) -> tuple[xr.Dataset, Cells]:
    """The state with its fields as the only data variables, and the sizes of its cells."""
    not_fields: set[Hashable] = set(derived_variables(state))
    references = _with_references_only(state)
    if references is None:
        return state.drop_vars(not_fields), Cells({}, {}, {}, frozenset(map(str, not_fields)))

    # cf-xarray lists only the variables that exist. CMIP files name an area that they do not hold.
    bounds_names = references.cf.bounds
    for names in (*bounds_names.values(), *references.cf.cell_measures.values()):
        not_fields.update(names)
    fields = state.drop_vars(not_fields)
    bounds = {dim: state[bounds_names[dim][0]] for dim in fields.dims if dim in bounds_names}

    # As coordinates, the measures stay with a field that is taken out of the Dataset.
    references = references.set_coords(not_fields)
    measures: dict[str, dict[Hashable, xr.DataArray]] = {"area": {}, "volume": {}}
    for name, field in fields.items():
        if "cell_measures" not in references[name].attrs:
            continue
        measure_names = references[name].cf.cell_measures
        for kind in measures.keys() & measure_names.keys():
            measure = _usable_measure(state[measure_names[kind][0]], field)
            if measure is not None:
                measures[kind][name] = measure
    set_aside = frozenset(map(str, not_fields))
    return fields, Cells(bounds, measures["area"], measures["volume"], set_aside)


def derived_variables(state: xr.Dataset) -> list[str]:
    """The variables that are no fields, in a state that was cut from one of xsv's flows."""
    time_step = [TIME_STEP] if TIME_STEP in state.variables else []
    return time_step + _formula_variables(state)


def _formula_variables(state: xr.Dataset) -> list[str]:
    """The `ps` and `ptop` of a state that was cut from a flow of the primitive equations.

    xsv adds those for other programs to read. In any other state `ps` is a field like the rest.
    """
    if "ptop" not in state.variables:
        return []
    if MODEL in state.variables:
        is_from_flow = state.variables[MODEL].attrs.get("model") == "primitive"
    else:
        sigma_attrs = state["sigma"].attrs if "sigma" in state.coords else {}
        is_from_flow = "formula_terms" in sigma_attrs and "log_surface_pressure" in state
    if not is_from_flow:
        return []
    return [name for name in FORMULA_VARIABLES if name in state.variables]


def scalar_labels(fields: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The scalar coordinates that label a flow, such as its date, without references to others."""
    labels = {}
    for name, coordinate in fields.coords.variables.items():
        if coordinate.ndim:
            continue
        label = coordinate.copy(deep=False)
        for key in _REFERENCES:
            label.attrs.pop(key, None)
            label.encoding.pop(key, None)
        if is_parametric(str(label.attrs.get("standard_name"))):
            del label.attrs["standard_name"]
        labels[name] = label
    return labels


def is_parametric(standard_name: str) -> bool:
    """Whether CF allows a standard name only with `formula_terms`, which a flow does not keep."""
    return standard_name.startswith(("atmosphere_", "ocean_")) and "_coordinate" in standard_name


def _with_references_only(state: xr.Dataset) -> xr.Dataset | None:
    """The state with no attributes but well-formed `bounds` and `cell_measures`, if it has any.

    A user's attributes need not be CF, and cf-xarray complains of those that it cannot parse, such
    as the `cell_measures` "--OPT" of some CMIP files.
    """
    stand_in = state.copy()
    for variable in stand_in.variables.values():
        # Opening a file with decode_coords="all" moves both attributes to the encoding.
        stated = variable.encoding | variable.attrs
        variable.attrs = {}
        variable.encoding = {}
        if isinstance(stated.get("bounds"), str):
            variable.attrs["bounds"] = stated["bounds"]
        measures = str(stated.get("cell_measures"))
        is_in_pairs = len(measures.replace(":", " ").split()) % 2 == 0
        if ":" in measures and is_in_pairs:
            variable.attrs["cell_measures"] = measures
    if any(variable.attrs for variable in stand_in.variables.values()):
        return stand_in
    return None


def _usable_measure(measure: xr.DataArray, field: xr.DataArray) -> xr.DataArray | None:
    """A field's measure with zero in place of missing values, or None if it cannot weight it."""
    if not measure.ndim:  # a single cell has been selected
        return None
    measure = measure.reset_coords(drop=True).astype(float).compute()
    is_known = np.isfinite(measure) & (measure > 0)
    if (field.notnull() & ~is_known).any():
        warn(
            f"{measure.name!r} is missing or not positive where {field.name!r} has values, so it "
            "is not used"
        )
        return None
    return measure.where(is_known, 0.0)
