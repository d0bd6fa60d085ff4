"""Physical constants, and the CF description of quantities that several models have."""

GRAVITY = 9.80665
GAS_CONSTANT = 287.05
HEAT_CAPACITY = 3.5 * GAS_CONSTANT
KAPPA = GAS_CONSTANT / HEAT_CAPACITY
LAPSE = 0.0065 * GAS_CONSTANT / GRAVITY
"""d ln T / d ln p in the standard troposphere."""
LATENT_HEAT = 2.501e6
VAPOUR_CONSTANT = 461.5
"""The gas constant of water vapour."""
EARTH_RADIUS = 6.371e6
ROTATION = 7.292e-5
SCALE_HEIGHT = 7.5
"""In km: what turns log pressure into a height."""

FIELD_ATTRS = {
    "psi": {"long_name": "streamfunction", "units": "m2 s-1"},
    "u": {"long_name": "eastward wind", "units": "m s-1"},
    "v": {"long_name": "northward wind", "units": "m s-1"},
    "temperature": {
        "long_name": "temperature anomaly",
        "units": "K",
        "units_metadata": "temperature: difference",
    },
    "height": {"long_name": "geopotential height anomaly", "units": "m"},
    "potential_vorticity": {"long_name": "quasi-geostrophic potential vorticity", "units": "s-1"},
}

NORM_UNITS = {"energy": "m s-1", "kinetic": "m s-1", "streamfunction": "m2 s-1", "enstrophy": "s-1"}


def _attrs(long_name: str, units: str, **more: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units, **more}


PRIMITIVE_ATTRS = {name: FIELD_ATTRS[name] for name in ("psi", "u", "v")} | {
    "temperature": _attrs("temperature", "K", units_metadata="temperature: unknown"),
    "log_surface_pressure": _attrs("logarithm of surface pressure in Pa", "1"),
    "humidity": _attrs("specific humidity", "kg kg-1"),
    "precipitation": _attrs("precipitation rate", "mm day-1"),
    "height": _attrs("geopotential height", "m"),
    "vorticity": _attrs("relative vorticity", "s-1"),
    "divergence": _attrs("divergence", "s-1"),
    "potential_vorticity": _attrs("Ertel potential vorticity", "K m2 kg-1 s-1"),
    "surface_pressure": _attrs("surface pressure", "hPa"),
    "sea_level_pressure": _attrs("sea-level pressure", "hPa"),
}
"""A temperature here is on its scale in a state, and a difference in a perturbation."""

OROGRAPHY_ATTRS = _attrs("orography", "m", standard_name="surface_altitude")
PRESSURE_ATTRS = _attrs("pressure", "hPa", standard_name="air_pressure", positive="down", axis="Z")
