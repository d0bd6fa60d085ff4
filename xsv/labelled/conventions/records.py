"""The settings that a Dataset carries with it, and the variables that reveal an edit."""

import json
import zlib
from typing import Any

import numpy as np
import xarray as xr

from xsv._version import VERSION
from xsv.errors import InputError
from xsv.labelled.conventions.attributes import (
    described,
)
from xsv.models.capabilities import OBSERVED
from xsv.models.protocol import Attributes

FORMAT_VERSION = 2

MODEL = "sv_model"
"""The scalar coordinate whose attributes rebuild the model."""

PROBLEM = "sv_problem"
"""The scalar coordinate whose attributes say what a set of vectors optimises."""

COVARIANCE = "sv_covariance"
"""The scalar coordinate whose attributes describe a background error."""

RECORDS = (MODEL, PROBLEM, COVARIANCE)

CODE = "code"
"""The attribute that carries a model whose dynamics are the user's code."""

BASIC_STATE_SIZE = "basic_state_size"
"""The attribute by which a result notices that its flow has been changed."""

ELAPSED = "elapsed"
"""The global attribute that says how long after their flow some fields hold, in model time."""

COPIES = "sv_copies"
"""The variable that adding a flow and a result doubles, as it does the orography of both."""

# What a migration adds is left out, or a stored flow could not be added to its own perturbations.
_NOT_IN_CHECKSUM = (BASIC_STATE_SIZE, OBSERVED, "column")

_DESCRIPTIVE = ("long_name", "units", "format_version", CODE)


def record(long_name: str, settings: Attributes) -> xr.Variable:
    """Settings as a scalar coordinate, which outlasts operations that drop global attributes.

    Its value is their checksum. xarray compares values and not attributes, so without it `concat`
    would hand the first Dataset's settings to all the others.
    """
    attrs = described(long_name, format_version=np.int32(FORMAT_VERSION))
    for name, value in settings.items():
        attrs[name] = np.array(value) if isinstance(value, tuple) else value
    return xr.Variable((), np.int32(_checksum(_settings(attrs))), attrs)


def read_record(ds: xr.Dataset, name: str) -> dict[str, Any]:
    """The settings in a `record`, as plain Python values."""
    variable = ds.variables[name]
    if "format_version" not in variable.attrs:
        raise InputError(f"the coordinate {name!r} has lost the attributes that xsv gave it")
    if (version := variable.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"this Dataset has format version {version} and xsv {VERSION} reads up to "
            f"{FORMAT_VERSION}; upgrade xsv"
        )
    settings = _settings(variable.attrs)
    owns = [_own_settings(settings, checksum) for checksum in np.unique(variable.values)]
    if None in owns:
        raise InputError(
            f"the settings in {name!r} are not this Dataset's own: it has been edited, or joined "
            "with one of other settings (for flows, give each the same time_step)"
        )
    return min(filter(None, owns), key=lambda each: each.get("time_step", 0), default=settings)


def _own_settings(settings: dict[str, Any], checksum: int) -> dict[str, Any] | None:
    """The settings that have a checksum, which `concat` may have left with another's attributes.

    The default time step follows the winds, so it differs between dates. It is found by trying the
    fractions of an hour and the whole minutes.
    """
    if _checksum(settings) == checksum:
        return settings
    steps = [3600 / parts for parts in range(1, 121)] + [
        60.0 * minutes for minutes in range(1, 361)
    ]
    tried = (settings | {"time_step": step} for step in steps if "time_step" in settings)
    return next((each for each in tried if _checksum(each) == checksum), None)


def _settings(attrs: Attributes) -> dict[str, Any]:
    plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    return {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in plain.items()
        if key not in _DESCRIPTIVE
    }


def _checksum(settings: Attributes) -> int:
    """Seven digits, which survive a conversion to single precision."""
    fixed = sorted(item for item in settings.items() if item[0] not in _NOT_IN_CHECKSUM)
    return zlib.crc32(json.dumps(fixed).encode()) % 10**7


BASIC_SQUARE = "sv_basic_square"

WHOLE = "sv_whole"


STD_SQUARE = "sv_std_square"
"""The variable by which an edit of the standard deviations is noticed."""
