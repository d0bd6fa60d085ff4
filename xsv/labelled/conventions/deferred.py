"""Variables that are computed when they are first read, as those of an opened file are loaded.

The standard deviations of a large analysis error covariance take long to compute, and most methods
never read them. To xarray such a variable looks like a variable of a file that is not yet loaded.
Once it has been read, the variable holds an ordinary NumPy array.
"""

import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint

# xarray's guide to writing a backend prescribes this import, and the three names used from it.
from xarray.core import indexing

from xsv.linalg.operators import Array

_is_trial_read = ContextVar("is_trial_read", default=False)
"""True while `is_waiting` reads a variable, and only in the thread that does so."""


class _StillWaitingError(Exception):
    """Breaks off the trial read of `is_waiting`, before anything is computed."""


class Deferred:
    """A computation of several named arrays, which runs once, when any of them is first read.

    The function `work` must pickle, since a Dataset may travel to a worker before it is read.
    """

    def __init__(self, work: Callable[[], Mapping[str, Array]]) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._arrays: Mapping[str, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A lock does not pickle, so the copy makes a new lock. It keeps any computed arrays.
        return Deferred, (self._work,), {"_arrays": self._arrays}

    def __deepcopy__(self, memo: Any) -> Self:
        # Copies of a Dataset share the computation, so that it still runs only once.
        return self

    def array(self, name: str) -> Array:
        """One of the arrays. The first call computes them all, while other threads wait."""
        with self._lock:
            if self._arrays is None:
                self._arrays = self._work()
        return self._arrays[name]

    def variable(self, name: str, sizes: Mapping[str, int], attrs: Any) -> xr.Variable:
        """One of the arrays as a variable, with nothing computed."""
        array: Any = indexing.LazilyIndexedArray(_DeferredArray(self, name, tuple(sizes.values())))
        unopened: Any = xr.Dataset({name: xr.Variable(tuple(sizes), array, attrs)})
        return xr.open_dataset(unopened, engine=_PassThrough, cache=True).variables[name]


class _DeferredArray(BackendArray):
    """One array of a `Deferred`, in the form in which xarray reads an array of a file."""

    def __init__(self, source: Deferred, name: str, shape: tuple[int, ...]) -> None:
        self._source = source
        self._name = name
        self.shape = shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        if _is_trial_read.get():
            raise _StillWaitingError
        # A copy, so that an edit of one Dataset cannot reach the others that share the source.
        return np.array(self._source.array(self._name)[key])


class _PassThrough(BackendEntrypoint):
    """A backend that "opens" a Dataset by returning it.

    `xr.open_dataset` then does for the lazy variables what it does for those of a file: they keep
    their values once they have been read, and they can be assigned to in place.
    """

    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        return filename_or_obj


def is_waiting(variable: xr.Variable) -> bool:
    """Whether a variable is deferred and unread, and so cannot have been changed.

    xarray has no public way to ask. So the variable is read on trial, and the trial is broken off
    if it gets as far as the deferred array. A variable that has been read, assigned to or replaced
    holds values of its own, and never gets there.
    """
    token = _is_trial_read.set(True)
    try:
        _ = variable.data  # unlike `values`, this computes no dask array
    except _StillWaitingError:
        return True
    finally:
        _is_trial_read.reset(token)
    return False
