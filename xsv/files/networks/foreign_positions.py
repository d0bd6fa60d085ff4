"""Finding the positions in a NetCDF network that another program wrote.

Such a file may call its positions `latitude`, `longitude` and `plev`, or mark them only by their CF
attributes. They are copied to `lat`, `lon` and `level`. The file's own variables stay, since a
user's model may have axes of those names.
"""

from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import listed
from xsv.labelled.conventions.roles import coordinates_with_role, is_model_level, level_coordinates
from xsv.labelled.conventions.units import unit_factor
from xsv.labelled.networks.columns import OPTIONAL, POSITIONS, SURFACE

# These may be in hPa too, but are no positions.
_NOT_POSITIONS = ("error", "value", "departure", SURFACE, *OPTIONAL)


def with_usual_positions(network: xr.Dataset, file: Path) -> xr.Dataset:
    """A network with `lat`, `lon` and `level`, as far as it has them under other names."""
    columns = _possible_positions(network)
    candidates = {
        "lat": coordinates_with_role(columns, "latitude"),
        "lon": coordinates_with_role(columns, "longitude"),
        "level": [
            name for name in level_coordinates(columns) if not is_model_level(columns[name].attrs)
        ],
    }
    for usual_name, names in candidates.items():
        if usual_name in network.variables or not names:
            continue
        if len(names) > 1:
            warn(
                f"{file}: {listed(names)} could each be the {POSITIONS[usual_name]['long_name']}, "
                f"so none is used; rename one {usual_name!r}"
            )
            continue

        column = columns[names[0]]
        values = column.values.astype(float)
        if usual_name == "level":
            units = str(column.attrs.get("units", "")).strip() or "hPa"
            try:
                values /= unit_factor("hPa", units, names[0])
            except InputError:  # a column such as "lev" need not be a pressure
                continue
        position = xr.Variable(column.dims, values, dict(POSITIONS[usual_name]))
        network = network.assign_coords({usual_name: position})
    return network


def _possible_positions(network: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The variables that give a number for each observation, and have no other known use."""
    return {
        name: variable
        for name, variable in network.variables.items()
        if variable.dims in (("obs",), ())
        and variable.dtype.kind in "iuf"
        and name not in _NOT_POSITIONS
    }
