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
_sharers: list[int] = []
"""The holders that leave the cores to xsv's own threads."""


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
def single_threaded(*, only_blas: bool = False) -> Iterator[None]:
    """Hold BLAS to one thread and, unless `only_blas`, xsv's own work too.

    The limit is the whole process's, so it ends with its last holder.
    """
    with _lock:
        if not _holders:
            _before[:] = [pool.num_threads for pool in _controller().lib_controllers]
        if (thread := threading.get_ident()) not in _holders:  # some libraries count by thread
            _set_threads([1] * len(_before))
        _holders.append(thread)
        _sharers.extend([thread] * only_blas)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(thread)
            if only_blas:
                _sharers.remove(thread)
            if not _holders:
                _set_threads(_before)


def cores() -> int:
    """How many threads work may use now: as many as BLAS could, or one within a task."""
    with _lock:
        if len(_holders) > len(_sharers):
            return 1
        pools = _controller().lib_controllers
        counts = _before if _holders else [pool.num_threads for pool in pools]
    allowed = [count for pool, count in zip(pools, counts, strict=True) if pool.user_api == "blas"]
    return min(allowed or [os.cpu_count() or 1])


def side_by_side(work: Callable[[Any], _Result], block: Any) -> list[_Result]:
    """Share the rows of a block among the `cores`; a result for each share."""
    if len(block) < 2 or (threads := min(len(block), cores())) < 2:
        return [work(block)]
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
