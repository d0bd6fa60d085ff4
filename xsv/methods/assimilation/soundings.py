"""Networks of soundings: the same vertical profile of observations at each of some sites.

On the sphere a site has `lat` and `lon`, and the vertical coordinate is `level`, in hPa. In the
Eady channel a site has `x`, and the vertical coordinate is `z`, in km.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsv.errors import InputError
from xsv.labelled.conventions.arguments import listed, mapping
from xsv.labelled.networks.columns import SURFACE, Columns
from xsv.linalg.operators import Array
from xsv.methods.assimilation.networks import broadcast_columns, checked_network, parse_times
from xsv.models.quantities import GRAVITY, SCALE_HEIGHT

Span = slice | tuple[float, float]

NUMBERS_PER_SITE = 200
"""About how many numbers the rows of one sounding take, for estimates of memory."""

# The defaults, by the name of the vertical coordinate.
_DEFAULT_LEVELS = {"level": np.array([200.0, 500.0, 800.0]), "z": np.arange(11.0)}
_DEFAULT_VARIABLES = {"level": ["u", "v", "temperature"], "z": ["v", "temperature"]}

# Round figures typical of radiosondes at some pressures, representation error included.
_ERROR_PRESSURES = [100, 200, 300, 400, 500, 700, 850, 1000]  # hPa
_WIND_ERRORS = [2.3, 2.6, 2.9, 2.6, 2.2, 1.9, 1.8, 1.8]  # m s-1
_TEMPERATURE_ERRORS = [1.4, 1.2, 1.0, 0.9, 0.9, 1.0, 1.1, 1.4]  # K
_HEIGHT_ERRORS = [20.0, 15.0, 13.0, 11.0, 9.0, 6.0, 5.0, 5.0]  # m
_SURFACE_PRESSURE_ERROR = 0.7  # hPa
_MIDLATITUDE_CORIOLIS = 1e-4  # s-1
_SONDE_ERRORS = {
    "u": _WIND_ERRORS,
    "v": _WIND_ERRORS,
    "temperature": _TEMPERATURE_ERRORS,
    "height": _HEIGHT_ERRORS,
    "psi": [GRAVITY * error / _MIDLATITUDE_CORIOLIS for error in _HEIGHT_ERRORS],  # geostrophic
}


def soundings(
    *,
    levels: ArrayLike | None = None,
    layer: Span | None = None,
    variables: str | Sequence[str] | None = None,
    errors: Mapping[str, ArrayLike] | None = None,
    time: Any = None,
    **columns: Any,
) -> xr.Dataset:
    """A network of vertical profiles.

    Parameters
    ----------
    levels
        Where each sounding reports. The default is 200, 500 and 800 hPa, or every km from 0 to 10.
    layer
        Keep only the levels between these two, ends included.
    variables
        What is observed. The default is the wind and the temperature. "surface_pressure", in hPa,
        is reported once.
    errors
        Standard deviations by variable, each a number or one for each level. The defaults are a
        radiosonde's, and vary with height.
    time
        How long after the analysis each sounding is made.
    **columns
        The sites, as `lat` and `lon` or as `x`, and anything else that `network` takes, for each
        site.

    Returns
    -------
    xarray.Dataset
        A network, in order of site, variable and level.

    Examples
    --------
    >>> xsv.soundings(lat=50, lon=-30, levels=[300, 850], variables="u")["error"].values
    array([2.9, 1.8])
    """
    if {"level", "z", "variable", "error"} & columns.keys():
        raise InputError("soundings take levels=, variables= and errors=, in the plural")
    vertical = "level" if are_on_sphere(columns) else "z"
    if levels is None:
        levels = _DEFAULT_LEVELS[vertical]
    if variables is None:
        variables = _DEFAULT_VARIABLES[vertical]
    profile = _profile(
        vertical,
        np.ravel(levels).astype(float),
        layer,
        np.ravel(variables).tolist(),
        mapping(errors, "errors", "{'v': 2.0}"),
    )
    sites = broadcast_columns({**columns, "time": parse_times(time)})

    # The rows go site by site, and each site has the whole profile.
    site_count = len(next(iter(sites.values())))
    rows_per_site = len(profile["error"])
    of_sites = {name: np.repeat(values, rows_per_site) for name, values in sites.items()}
    of_profile = {name: np.tile(values, site_count) for name, values in profile.items()}
    return checked_network(of_sites | of_profile)


def are_on_sphere(sites: Mapping[str, Any]) -> bool:
    """Whether the columns of some sites place them on the sphere, and not in a channel."""
    positions = sites.keys() & {"lat", "lon", "x"}
    if positions not in ({"lat", "lon"}, {"x"}):
        raise InputError(
            f"sites need lat and lon, or else x; they have {listed(sorted(positions))}"
        )
    return "lat" in positions


def span_ends(span: Span, name: str) -> tuple[float, float]:
    """The start and the stop of a slice or of a pair of numbers."""
    try:
        start, stop = (span.start, span.stop) if isinstance(span, slice) else span
        return float(start), float(stop)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, or a slice of them, not {span!r}") from None


def _profile(
    vertical: str,
    levels: Array,
    layer: Span | None,
    variables: list[str],
    errors: Mapping[str, ArrayLike],
) -> Columns:
    """The rows of one sounding: each variable at each level, and last any surface pressure."""
    if unused := set(errors) - set(variables):
        raise InputError(
            f"errors names {listed(unused)}, but the soundings observe {listed(variables)}"
        )
    aloft = [name for name in variables if name != SURFACE]
    error_table = np.array([_errors_by_level(name, errors, vertical, levels) for name in aloft])
    error_table = error_table.reshape(len(aloft), len(levels))  # even if there is no variable

    in_layer = np.ones(len(levels), bool)
    if layer is not None:
        low, high = sorted(span_ends(layer, "layer"))
        in_layer = (levels >= low) & (levels <= high)
    profile = {
        vertical: np.tile(levels[in_layer], len(aloft)),
        "variable": np.repeat(np.array(aloft, str), in_layer.sum()),
        "error": error_table[:, in_layer].ravel(),
    }

    if SURFACE in variables:
        surface_error = errors.get(SURFACE, _SURFACE_PRESSURE_ERROR)
        if np.ndim(surface_error):
            raise InputError(f"a sounding has one {SURFACE}, so its error must be one number")
        profile[vertical] = np.append(profile[vertical], np.nan)
        profile["variable"] = np.append(profile["variable"], SURFACE)
        profile["error"] = np.append(profile["error"], surface_error)
    if len(profile["error"]) == 0:
        raise InputError(f"the soundings observe nothing: the levels are {levels.tolist()}")
    return profile


def _errors_by_level(
    variable: str, errors: Mapping[str, ArrayLike], vertical: str, levels: Array
) -> Array:
    """The error of one variable at each level: the user's, or else that of a radiosonde."""
    if variable in errors:
        try:
            return np.broadcast_to(errors[variable], levels.shape)
        except ValueError:
            raise InputError(
                f"each of errors must be one number, or {len(levels)} of them"
            ) from None

    if variable not in _SONDE_ERRORS:
        raise InputError(
            f"there are default errors for {listed(_SONDE_ERRORS)}; give them for {variable!r} "
            "in errors="
        )
    if vertical == "level":
        pressures = levels
    else:
        pressures = 1000 * np.exp(-levels / SCALE_HEIGHT)  # in an isothermal atmosphere
    return np.interp(pressures, _ERROR_PRESSURES, _SONDE_ERRORS[variable])
