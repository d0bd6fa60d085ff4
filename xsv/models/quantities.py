"""Physical constants, and the CF description of quantities that several models have."""

GRAVITY = 9.80665
GAS_CONSTANT = 287.05
HEAT_CAPACITY = 3.5 * GAS_CONSTANT
EARTH_RADIUS = 6.371e6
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
