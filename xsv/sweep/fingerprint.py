"""Names for inputs that are the same in every process, and differ if the inputs do."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv._version import VERSION

_DIGITS = 32

_KINDS_OF_PLAIN_BYTES = "biufmM"
"""The kinds of dtype that are hashed as bytes: booleans, integers, floats, durations and dates."""


def fingerprint(*inputs: Any) -> str:
    """A hash of the contents of some inputs, and of the version of xsv that will work on them."""
    digest = hashlib.sha256()
    for piece in _pieces((VERSION, *inputs)):
        # The length keeps the pieces "ab", "c" apart from "a", "bc".
        digest.update(b"%d:%b" % (len(piece), piece))
    return digest.hexdigest()[:_DIGITS]


def _pieces(value: Any) -> Iterator[bytes]:
    """The contents of a value as strings of bytes. Each type is reduced to a simpler one."""
    if isinstance(value, xr.DataArray):
        yield from _pieces(value.to_dataset(name=""))
    elif isinstance(value, xr.Dataset):
        yield from _pieces(dict(value.variables))
    elif isinstance(value, xr.Variable):
        # xsv stores settings as the attributes of scalar variables. Other attributes only describe.
        attrs = value.attrs if value.ndim == 0 else {}
        yield from _pieces((value.dims, value.values, attrs))
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, np.ndarray) and value.dtype.kind in _KINDS_OF_PLAIN_BYTES:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, np.ndarray | np.generic):
        yield from _pieces(value.tolist())
    elif isinstance(value, list | tuple):
        yield b"[%d]" % len(value)
        for item in value:
            yield from _pieces(item)
    else:
        yield repr(value).encode()
