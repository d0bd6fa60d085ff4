"""Keeping threads within the cores."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from xsv._progress import is_abandoned

_Result = TypeVar("_Result")

_lock = threading.Lock()
_holders: list[int] = []
_before: list[int] = []


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  It loads a BLAS of its own, which must be found too.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _set_threads(counts: list[int]) -> None:
    """Set each library's count, and leave any thread free to set it next.

    From version 3.8, threadpoolctl ignores all threads but the one that last set a limit, until
    that one leaves a `with` block. An empty block does only that.
    """
    with _controller().select(user_api=[]).limit():
        for pool, count in zip(_controller().lib_controllers, counts, strict=True):
            pool.set_num_threads(count)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and `side_by_side` to one thread.

    The limit is the whole process's, so it ends with its last holder.
    """
    with _lock:
        if not _holders:
            _before[:] = [pool.num_threads for pool in _controller().lib_controllers]
        if (thread := threading.get_ident()) not in _holders:  # some libraries count by thread
            _set_threads([1] * len(_before))
        _holders.append(thread)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(thread)
            if not _holders:
                _set_threads(_before)


def side_by_side(work: Callable[[Any], _Result], block: Any) -> list[_Result]:
    """Share the rows of a block among as many threads as BLAS may use; a result for each share."""
    if len(block) < 2 or _holders:
        return [work(block)]
    allowed = [pool.num_threads for pool in _controller().select(user_api="blas").lib_controllers]
    threads = min(len(block), *allowed or [os.cpu_count() or 1])
    over, outer = threading.Event(), is_abandoned.get()
    heed = partial(is_abandoned.set, lambda: over.is_set() or outer())
    with single_threaded(), ThreadPoolExecutor(threads, initializer=heed) as pool:
        try:
            return list(pool.map(work, np.array_split(block, threads)))
        finally:
            over.set()


def by_slices(work: Callable[[slice], object], count: int) -> None:
    """As `side_by_side`, for work on the same rows of several blocks."""
    if count:
        side_by_side(lambda rows: work(slice(rows[0], rows[-1] + 1)), np.arange(count))
