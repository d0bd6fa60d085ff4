"""The settings that a Dataset carries with it, and the variables that reveal an edit.

A record is a scalar coordinate whose attributes hold some settings. xarray's operations often drop
global attributes, but they keep a scalar coordinate.
"""

import json
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsv._version import VERSION
from xsv.errors import InputError
from xsv.labelled.conventions.attributes import described
from xsv.models.capabilities import OBSERVED
from xsv.models.protocol import Attributes

FORMAT_VERSION = 2

MODEL = "sv_model"
"""The record from which the model is rebuilt."""

PROBLEM = "sv_problem"
"""The record that says what a set of vectors optimises."""

COVARIANCE = "sv_covariance"
"""The record that describes a background error."""

RECORDS = (MODEL, PROBLEM, COVARIANCE)

TIME_STEP = "sv_time_step"
"""The scalar variable that repeats the model's time step.

The default step follows the winds, so it differs between dates. When `concat` joins several dates
it keeps the attributes of the first date only, but it keeps this variable for all of them. It is
no coordinate, because `concat` refuses a coordinate that the files of earlier releases lack.
"""

CODE = "code"
"""The attribute of `MODEL` that carries a model whose dynamics are the user's code."""

BASIC_STATE_SIZE = "basic_state_size"
"""The attribute of `MODEL` by which a result notices that its flow has been changed."""

ELAPSED = "elapsed"
"""The global attribute that says how long after their flow some fields hold, in model time."""

# Arithmetic and DataArrays lose a global attribute, so evolved perturbations also have these two
# attributes on `MODEL`. A coordinate of their own would stop `concat` with initial perturbations.

FLOW_LEAD = "flow_lead"
"""The lead time of the flow from which perturbations were evolved, in model time."""

EVOLVED_FOR = "evolved_for"
"""How long they were evolved, in model time. If it is absent, their `lead_time` says."""

# Arithmetic on a whole Dataset changes every variable, also those that must stay as they are.
# The next scalar variables are changed along with the others, and so show what was done.

WHOLE = "sv_whole"
"""1 in a whole state. Subtracting one flow from another makes it 0."""

GROUND = "sv_ground"
"""The root-mean-square orography under sigma levels. It is 0 in a difference on one ground."""

GRADIENT = "sv_gradient"
"""1 in a gradient, until a user scales it."""

COPIES = "sv_copies"
"""1 beside a model's constants. Adding a result to a flow doubles it, like the orography."""

BASIC_SQUARE = "sv_basic_square"
"""The squared length of the basic state that a result carries."""

STD_SQUARE = "sv_std_square"
"""The variable by which an edit of a covariance's standard deviations is noticed."""

# What a migration adds is left out, or a stored flow could not be added to its own perturbations.
_NOT_IN_CHECKSUM = (BASIC_STATE_SIZE, OBSERVED, "column")

_NOT_SETTINGS = ("long_name", "units", "format_version", CODE, FLOW_LEAD, EVOLVED_FOR)


def record(long_name: str, settings: Attributes) -> xr.Variable:
    """A record of some settings. Its value is their checksum.

    xarray compares values and not attributes. Without the checksum, `concat` would hand the first
    Dataset's settings to all the others unnoticed.
    """
    attrs = described(long_name, format_version=np.int32(FORMAT_VERSION))
    for name, value in settings.items():
        attrs[name] = np.array(value) if isinstance(value, tuple) else value
    return xr.Variable((), np.int32(_checksum(_settings(attrs))), attrs)


def read_record(ds: xr.Dataset, name: str, time_steps: Iterable[float] = ()) -> dict[str, Any]:
    """The settings in a record, as plain Python values.

    A Dataset that was joined from several has a checksum for each part. The parts may differ only
    in having one of `time_steps`. The settings then have the shortest step, which suits them all.
    """
    variable = ds.variables[name]
    if "format_version" not in variable.attrs:
        raise InputError(f"the coordinate {name!r} has lost the attributes that xsv gave it")
    version = variable.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"this Dataset has format version {version} and xsv {VERSION} reads up to "
            f"{FORMAT_VERSION}; upgrade xsv"
        )

    settings = _settings(variable.attrs)
    unexplained = set(np.unique(variable.values).tolist())
    if unexplained <= {_checksum(settings)}:
        return settings

    if "time_step" in settings:
        steps_in_use = []
        for step in (settings["time_step"], *time_steps):
            checksum = _checksum(settings | {"time_step": step})
            if checksum in unexplained:
                unexplained.remove(checksum)
                steps_in_use.append(step)
            if not unexplained:
                return settings | {"time_step": min(steps_in_use)}
    raise InputError(
        f"the settings in {name!r} are not this Dataset's own: it has been edited, or joined "
        "with one of other settings"
    )


def _settings(attrs: Attributes) -> dict[str, Any]:
    """The settings among a record's attributes, the same whether or not a file has held them."""
    settings = {}
    for name, attribute in attrs.items():
        if name not in _NOT_SETTINGS:
            value = np.asarray(attribute).tolist()
            settings[name] = tuple(value) if isinstance(value, list) else value
    return settings


def _checksum(settings: Attributes) -> int:
    """Seven digits, which survive a conversion of the file to single precision."""
    counted = [(name, value) for name, value in settings.items() if name not in _NOT_IN_CHECKSUM]
    return zlib.crc32(json.dumps(sorted(counted)).encode()) % 10**7
