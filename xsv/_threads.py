"""Keeping threads within the cores."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

_Result = TypeVar("_Result")

_lock = threading.Lock()
_holders: list[Any] = []


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  It loads a BLAS of its own, which must be found too.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and `side_by_side` to one thread.

    The limit is the whole process's, so it ends with its last holder.
    """
    with _lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


def side_by_side(work: Callable[[Any], _Result], block: Any) -> list[_Result]:
    """Share the rows of a block among as many threads as BLAS may use; a result for each share."""
    if len(block) < 2 or _holders:
        return [work(block)]
    allowed = [pool.num_threads for pool in _controller().select(user_api="blas").lib_controllers]
    threads = min(len(block), *allowed or [os.cpu_count() or 1])
    with single_threaded(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, np.array_split(block, threads)))
