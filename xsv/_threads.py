"""Keeping the threads of BLAS and of xsv within the cores.

BLAS starts threads for large products, and xsv starts threads to run several vectors at once. If
both did so together, or within the tasks of dask, there would be many more threads than cores.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xsv._progress import is_abandoned

_Result = TypeVar("_Result")


class _Hold(NamedTuple):
    """One `single_threaded` block that has been entered and not yet left."""

    thread: int
    only_blas: bool


# The limits of the libraries belong to the whole process, so all threads share these two lists.
_lock = threading.Lock()
_holds: list[_Hold] = []
_counts_before_holds: list[int] = []


@contextmanager
def single_threaded(*, only_blas: bool = False) -> Iterator[None]:
    """Hold BLAS to one thread, and xsv's own work too unless `only_blas` is set.

    Blocks may be nested, and may overlap in several threads. The libraries get their threads back
    when the last block ends.
    """
    hold = _Hold(threading.get_ident(), only_blas)
    with _lock:
        if not _holds:
            _counts_before_holds[:] = _thread_counts()
        # Some libraries keep a count for each calling thread, so each thread sets the limit once.
        if all(other.thread != hold.thread for other in _holds):
            _set_thread_counts([1] * len(_counts_before_holds))
        _holds.append(hold)
    try:
        yield
    finally:
        with _lock:
            _holds.remove(hold)
            if not _holds:
                _set_thread_counts(_counts_before_holds)


def cores() -> int:
    """How many threads xsv's work may use: as many as BLAS could, or one if xsv is held to one."""
    with _lock:
        if any(not hold.only_blas for hold in _holds):
            return 1
        counts = _counts_before_holds if _holds else _thread_counts()
    libraries = zip(_controller().lib_controllers, counts, strict=True)
    blas_counts = [count for library, count in libraries if library.user_api == "blas"]
    if blas_counts:
        return min(blas_counts)
    return os.cpu_count() or 1


def side_by_side(work: Callable[[Any], _Result], block: Any) -> list[_Result]:
    """Share the rows of a block among the `cores`, and return the result of each share."""
    if len(block) < 2:
        return [work(block)]
    thread_count = min(len(block), cores())
    if thread_count < 2:
        return [work(block)]

    # The threads stop early if the caller is abandoned, or leaves after an error or Ctrl-C.
    caller_is_abandoned = is_abandoned.get()
    caller_has_left = threading.Event()

    def prepare_thread() -> None:
        is_abandoned.set(lambda: caller_has_left.is_set() or caller_is_abandoned())

    with single_threaded(), ThreadPoolExecutor(thread_count, initializer=prepare_thread) as pool:
        try:
            return list(pool.map(work, np.array_split(block, thread_count)))
        finally:
            caller_has_left.set()


def by_slices(work: Callable[[slice], object], count: int) -> None:
    """Share some rows among the `cores` as slices, for work on the same rows of several blocks."""
    if count:
        side_by_side(lambda rows: work(slice(rows[0], rows[-1] + 1)), np.arange(count))


@cache
def _controller() -> Any:
    """The handle of threadpoolctl on every loaded library that has a pool of threads."""
    import scipy.linalg  # noqa: F401 (it loads a BLAS of its own, which must be found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _thread_counts() -> list[int]:
    return [library.num_threads for library in _controller().lib_controllers]


def _set_thread_counts(counts: list[int]) -> None:
    """Set each library's count of threads, and leave any thread free to set the counts next."""
    # From version 3.8, threadpoolctl ignores all threads but the one that last set a limit, until
    # that thread leaves a `with` block. This block selects no library, and so does only that.
    with _controller().select(user_api=[]).limit():
        for library, count in zip(_controller().lib_controllers, counts, strict=True):
            library.set_num_threads(count)
