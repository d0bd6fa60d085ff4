"""Variables that are computed when they are first read, as those of an opened file are loaded."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from xsv.linalg.operators import Array


class Deferred:
    """Work that gives several arrays, and is done once. It must pickle, to travel to workers."""

    def __init__(self, work: Callable[[], Mapping[str, Array]]) -> None:
        self._work, self._lock = work, threading.Lock()
        self._arrays: Mapping[str, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self._work,), {"_arrays": self._arrays}

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def array(self, name: str) -> Array:
        """One of the arrays."""
        with self._lock:
            if self._arrays is None:
                self._arrays = self._work()
        return self._arrays[name]

    def variable(self, name: str, sizes: Mapping[str, int], attrs: Any) -> xr.Variable:
        """One of the arrays as a variable, with nothing computed."""
        lazy: Any = indexing.LazilyIndexedArray(_Array(self, name, tuple(sizes.values())))
        data = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
        return xr.Variable(tuple(sizes), data, attrs)


class _Array(BackendArray):
    def __init__(self, source: Deferred, name: str, shape: tuple[int, ...]) -> None:
        self._source, self._name, self.shape, self.dtype = source, name, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, lambda part: np.array(self._source.array(self._name)[part])
        )


def is_waiting(variable: xr.Variable) -> bool:
    """Whether a variable is deferred and unread, and so cannot have been changed."""
    return not variable._in_memory and variable.chunks is None and "source" not in variable.encoding
