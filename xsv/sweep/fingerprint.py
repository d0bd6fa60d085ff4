"""Names for inputs that are the same in every process, and differ if the inputs do."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsv._version import VERSION


def fingerprint(*things: Any) -> str:
    """A hash of the contents of some things, and of the version that will work on them."""
    digest = hashlib.sha256()
    for piece in _pieces((VERSION, *things)):
        digest.update(b"%d:%b" % (len(piece), piece))
    return digest.hexdigest()[:32]


def _pieces(thing: Any) -> Iterator[bytes]:
    if isinstance(thing, xr.DataArray):
        thing = thing.to_dataset(name="")
    if isinstance(thing, xr.Dataset):
        thing = dict(thing.variables)
    if isinstance(thing, xr.Variable):
        # A scalar may be a record, whose attributes are its contents.
        thing = (thing.dims, thing.values, {} if thing.ndim else thing.attrs)
    if isinstance(thing, Mapping):
        thing = sorted(thing.items(), key=lambda item: str(item[0]))
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "biufmM":
        yield f"{thing.dtype.str}{thing.shape}".encode()
        yield thing.tobytes()
    elif isinstance(thing, np.ndarray | np.generic):
        yield from _pieces(thing.tolist())
    elif isinstance(thing, list | tuple):
        yield b"[%d]" % len(thing)
        for each in thing:
            yield from _pieces(each)
    else:
        yield repr(thing).encode()
