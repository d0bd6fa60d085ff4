"""The heights of an analysis's levels, checked against its temperature.

The hypsometric equation gives the thickness of each layer from its temperature. That settles the
units of the heights, continues them below the ground, and shows up those that cannot be right.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsv.errors import InputError, warn
from xsv.files.gridded.fields import Columns, Measure, read_columns
from xsv.files.gridded.global_grid import area_mean
from xsv.files.gridded.joining import at_points_of, with_same_cases
from xsv.files.gridded.sources import Sources
from xsv.files.gridded.surface import HIGHEST_GROUND
from xsv.labelled.conventions.units import conversion
from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, GRAVITY

_VALUES_PER_METRE = {"m": 1.0, "m2 s-2": GRAVITY}

# No layer of a real analysis is more than 6 % off the thickness that its temperature gives.
_LARGEST_MISFIT = 0.3
_ROUNDING = 20.0  # in m, which counts in the thinnest layers

_MID_TROPOSPHERE = 500.0
"""In hPa. Below this a few levels tell the mean temperature, as no tropopause lies between them."""
_LARGEST_SCATTER = 3.0
"""In K. Real heights imply the temperature there to 0.6 K, or 1.6 K on two levels."""


@dataclass(frozen=True)
class Heights:
    """Geopotential heights in m. If their label was false, `true_units` maps it to the true one."""

    columns: Columns
    true_units: dict[str, str]


def read_heights(sources: Sources, temperature: xr.DataArray, *, fill: bool) -> Heights:
    """The heights of the levels that the ground can reach, which is all that they are used for."""
    source = sources.arrays("geopotential", "aloft")[0]
    stated_units = _stated_units(source)
    measure = Measure(stated_units, may_skip_levels=True)
    columns = read_columns(sources, "geopotential", measure, top=HIGHEST_GROUND, fill=fill)
    field = columns.field
    temperature = with_same_cases(field, temperature)
    expected = _thicknesses(at_points_of(field, temperature), field["level"].values)

    units = _units_by_thickness(field, expected)
    heights = field.values / _VALUES_PER_METRE[units]
    below_ground = columns.below_ground
    _continue_downward(heights, expected, below_ground)
    if columns.surface_pressure is None:
        is_stopped = _stopped_at_ground(heights, expected)
        if is_stopped.any():
            warn(
                f"{field.name!r} stops falling at the ground, so its lowest values are replaced "
                "by those that the temperature gives; to say so yourself, mask the values below "
                "the ground and pass fill_below_ground=True"
            )
            _continue_downward(heights, expected, is_stopped)
            below_ground = below_ground | is_stopped

    field = field.copy(data=heights)
    _require_hydrostatic(field, expected)
    _warn_of_other_weather(field, expected)
    label = str(source.attrs.get("units", "")).strip()
    true_units = {label: units} if label and units != stated_units else {}
    return Heights(replace(columns, field=field, below_ground=below_ground), true_units)


def _stated_units(field: xr.DataArray) -> str:
    """The units to read a field in: those of a height, unless it states others."""
    try:
        conversion(field, "m")
    except InputError:
        return "m2 s-2"
    return "m"


def _thicknesses(temperature: Array, levels: Array) -> Array:
    """The hypsometric equation: the thickness in m of each layer between two levels."""
    layer_temperature = (temperature[..., :-1, :, :] + temperature[..., 1:, :, :]) / 2
    return GAS_CONSTANT / GRAVITY * layer_temperature * np.diff(np.log(levels))[:, None, None]


def _units_by_thickness(field: xr.DataArray, expected: Array) -> str:
    """Whether a field is a height or a geopotential. Files often lack the units or confuse them."""
    top_layer = field.values[..., 0, :, :] - field.values[..., 1, :, :]
    ratio = np.median(top_layer / expected[..., 0, :, :])
    for units, factor in _VALUES_PER_METRE.items():
        if abs(ratio / factor - 1) < _LARGEST_MISFIT:
            return units
    raise InputError(
        f"the layers of {field.name!r} are {ratio:.3g} times as thick as the temperature makes "
        "them, in m; correct its units"
    )


def _continue_downward(heights: Array, thicknesses: Array, is_unknown: Array) -> None:
    """Replace the unknown heights in place, each from the level above it."""
    for level in range(1, heights.shape[-3]):
        from_above = heights[..., level - 1, :, :] - thicknesses[..., level - 1, :, :]
        np.copyto(heights[..., level, :, :], from_above, where=is_unknown[..., level, :, :])


def _stopped_at_ground(heights: Array, expected: Array) -> Array:
    """The values to distrust, if a file repeats one height on all the levels below the ground.

    A single such value at the foot of a column cannot be told from a true one. So if any column
    repeats its lowest height, the lowest height of every column is distrusted.
    """
    above_lowest = heights - heights[..., -1:, :, :]
    is_as_lowest = abs(above_lowest) < 0.01 * expected[..., -1:, :, :]
    is_at_foot = np.flip(np.logical_and.accumulate(np.flip(is_as_lowest, -3), axis=-3), -3)
    is_at_foot[..., 0, :, :] = False  # there is no level above the first to go by
    has_repeats = is_at_foot[..., :-1, :, :].any()
    return is_at_foot & has_repeats


def _require_hydrostatic(heights: xr.DataArray, expected: Array) -> None:
    """Refuse heights if any layer is far thicker or thinner than its temperature allows."""
    found = -np.diff(heights.values, axis=-3)
    excess = abs(found - expected) - (_LARGEST_MISFIT * expected + _ROUNDING)
    if excess.max() <= 0:
        return
    worst = np.unravel_index(excess.argmax(), excess.shape)
    layer, row, column = worst[-3:]
    upper, lower = heights["level"].values[layer : layer + 2]
    raise InputError(
        f"{heights.name!r} contradicts the temperature: at latitude "
        f"{heights['lat'].values[row]:.0f}, longitude {heights['lon'].values[column]:.0f} the "
        f"layer from {upper:g} to {lower:g} hPa is {found[worst]:.0f} m thick, and should be "
        f"{expected[worst]:.0f} m; mask any false values below the ground and pass "
        "fill_below_ground=True, or give the surface pressure and the orography instead"
    )


def _warn_of_other_weather(heights: xr.DataArray, expected: Array) -> None:
    """Warn if the lower troposphere is thick where it is cold, and thin where it is warm."""
    levels = heights["level"].values
    first = int(np.searchsorted(levels, _MID_TROPOSPHERE))
    if first >= len(levels) - 1:
        return
    found = heights.values[..., first, :, :] - heights.values[..., -1, :, :]
    metres_per_kelvin = GAS_CONSTANT / GRAVITY * np.log(levels[-1] / levels[first])
    misfit = (found - expected[..., first:, :, :].sum(axis=-3)) / metres_per_kelvin

    lat = heights["lat"].values
    anomaly = misfit - area_mean(misfit, lat)[..., None, None]
    scatter = np.sqrt(area_mean(anomaly**2, lat).max())
    if scatter > _LARGEST_SCATTER:
        warn(
            f"{heights.name!r} implies a temperature below {levels[first]:.0f} hPa that is "
            f"typically {scatter:.1f} K off the analysis's own, so the surface pressure may not "
            "fit the flow; check that both are of one date, and that their grids are labelled right"
        )
