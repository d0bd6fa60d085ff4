"""An analysis's humidity, and the temperature of its sea."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv.errors import InputError
from xsv.files.gridded.joining import require_same_cases
from xsv.files.gridded.names import Overrides
from xsv.files.gridded.surface import read_surface
from xsv.files.gridded.winds import arrays_of, read_field, refuse_absent
from xsv.labelled.conventions.units import conversion, kelvins_at_zero
from xsv.linalg.operators import Array
from xsv.models.quantities import GAS_CONSTANT, VAPOUR_CONSTANT

_KINDS = ("humidity", "relative_humidity")


def read_humidity(
    sources: list[xr.Dataset],
    temperature: xr.DataArray,
    overrides: Overrides,
    selection: Mapping[str, Any],
    fill: bool,
) -> xr.DataArray:
    """Specific humidity on its own levels, from that or else from the relative humidity."""
    kinds = [kind for kind in _KINDS if kind in overrides] or list(_KINDS)
    kind = next((k for k in kinds if arrays_of(k, sources, overrides, "aloft")), kinds[0])
    if not (parts := arrays_of(kind, sources, overrides, "aloft")):
        try:
            refuse_absent(kind, sources, overrides)
        except InputError as error:
            raise InputError(f"moist=True needs specific or relative humidity: {error}") from None
    field = read_field(parts, "1", np.inf, None, overrides, selection, fill, aloft=0.0)
    if field.sizes["level"] < 2:
        raise InputError(f"{field.name!r} has a single level, and the model needs a column")
    field = require_same_cases(temperature, field)
    low, high = float(field.min()), float(field.max())
    if kind == "humidity":
        limit, scale = 0.05, 1.0
    else:  # a percentage often has no units
        limit, scale = 2.0, 100.0 if high > 2 and conversion(parts[0], "1") is None else 1.0
    if not -0.2 * limit < low / scale <= high / scale < limit:
        raise InputError(
            f"{field.name!r} runs from {low:.3g} to {high:.3g} as a fraction, which is implausible "
            f"for a {'specific' if kind == 'humidity' else 'relative'} humidity; correct its units"
        )
    values = field.values.clip(0) / scale
    if kind != "humidity":
        values = _specific(values, _on_levels(temperature, field), field["level"].values)
    return field.copy(data=values).assign_attrs(
        source=kind.replace("_", " ") if kind != "humidity" else "specific humidity"
    )


def _on_levels(temperature: xr.DataArray, field: xr.DataArray) -> Array:
    if not all(np.array_equal(temperature[name], field[name]) for name in ("lat", "lon")):
        raise InputError(f"{field.name!r} and the temperature do not share one grid; regrid them")
    logs = np.log(temperature["level"].values)
    wanted = np.log(field["level"].values)
    weights = np.array([np.interp(wanted, logs, unit) for unit in np.eye(len(logs))])
    return np.einsum("lk,...lyx->...kyx", weights, temperature.values)


def _specific(relative: Array, temperature: Array, levels: Array) -> Array:
    """Analyses take saturation over water above 0 °C, over ice below -23 °C, and mix between.

    The formulas are those of Buck (1981).
    """
    celsius, pressure = temperature - 273.15, levels[:, None, None]
    water = 6.1121 * np.exp(17.502 * celsius / (celsius + 240.97))
    ice = 6.1115 * np.exp(22.452 * celsius / (celsius + 272.55))
    liquid = np.clip(1 + celsius / 23, 0, 1) ** 2
    vapour = np.minimum(relative * (liquid * water + (1 - liquid) * ice), pressure)
    ratio = GAS_CONSTANT / VAPOUR_CONSTANT
    return ratio * vapour / (pressure - (1 - ratio) * vapour)


def read_sea(
    sources: list[xr.Dataset], overrides: Overrides, selection: Mapping[str, Any]
) -> xr.DataArray | None:
    """The surface's temperature in K by (..., lat, lon), and zero where it is missing."""
    if "sea_temperature" not in overrides:
        # The skin is the sea's surface where that is open, and is right over ice too.
        sources = [ds.drop_vars("sst", errors="ignore") if "skt" in ds else ds for ds in sources]
    if not (parts := arrays_of("sea_temperature", sources, overrides, "surface")):
        if "sea_temperature" in overrides:
            raise InputError(
                f"found no field at the surface called {overrides['sea_temperature']!r}"
            )
        return None
    name = "skt" if any(part.name == "skt" for part in parts) else parts[0].name
    kelvins = [
        (part * (conversion(part, "K") or 1.0) + kelvins_at_zero(str(part.attrs.get("units", ""))))
        .fillna(0)
        .assign_attrs(units="K")
        for part in parts
        if part.name == name
    ]
    field = read_surface(kelvins, overrides, selection)
    if ((field != 0) & ((field < 150) | (field > 370))).any():
        raise InputError(f"{name!r} is no plausible temperature of the surface; correct its units")
    return field
