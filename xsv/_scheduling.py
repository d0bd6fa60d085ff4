"""Running tasks on the active dask scheduler, and receiving each result as it comes."""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

from xsv._progress import is_abandoned, progress
from xsv._threads import single_threaded
from xsv.errors import XsvError

Receiver = Callable[[Any, Any], None]

_is_task: ContextVar[bool] = ContextVar("is_task", default=False)


@dataclass(frozen=True)
class Failure:
    """What stands for a task's result if it has none, so that the other tasks go on."""

    cause: str


class SchedulerLostError(XsvError, RuntimeError):
    """The cluster or the pool of processes has gone."""


@contextmanager
def as_task() -> Iterator[None]:
    """Surround the work of a dask task, which then ends soon after nobody wants it.

    One thread for each task leaves the cores to dask, and keeps the rounding the same.
    """
    outer, is_cancelled = is_abandoned.get(), _cancellation()
    # Python waits for dask's threads before it exits.
    token = is_abandoned.set(
        lambda: outer() or is_cancelled() or getattr(threading, "_SHUTTING_DOWN", False)
    )
    inside = _is_task.set(True)
    try:
        with single_threaded():
            yield
    finally:
        _is_task.reset(inside)
        is_abandoned.reset(token)


def _cancellation() -> Callable[[], bool]:
    """A worker marks a running task as cancelled, but cannot stop its thread."""
    with suppress(KeyError, ValueError, AttributeError):
        worker = sys.modules["distributed"].get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        return lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed")
    return lambda: False


def active_scheduler() -> Any:
    """The function that runs a graph."""
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() or dask.threaded.get


def is_in_process() -> bool:
    """Whether tasks run in this process, and so can write its files."""
    import dask.local
    import dask.threaded

    return active_scheduler() in (dask.threaded.get, dask.local.get_sync)


def execute(nodes: dict[Any, Any], keys: list[Any], receive: Receiver) -> None:
    """Hand the result of each key to `receive`, in this process, and then let go of it."""
    scheduler = active_scheduler()
    client = getattr(scheduler, "__self__", None)
    if hasattr(client, "scheduler_info"):
        _on_cluster(client, nodes, keys, receive)
    else:
        _locally(scheduler, nodes, keys, receive)


def mapped(
    work: Callable[[Any], Any],
    items: Sequence[Any],
    task: str,
    unit: str,
    keep: Receiver | None = None,
) -> list[Any]:
    """The work on each item, side by side. `keep` is given each index and result as it comes.

    Within a task the items are taken in turn, since the cores are spoken for.
    """
    from dask.task_spec import Task

    results: dict[int, Any] = {}
    with progress(task, unit, len(items)) as tick:

        def receive(index: int, result: Any) -> None:
            if isinstance(result, Failure):
                raise SchedulerLostError(f"{task} failed: {result.cause}")
            results[index] = result
            if keep:
                keep(index, result)
            tick(1)

        if len(items) < 2 or _is_task.get():
            for index, item in enumerate(items):
                receive(index, work(item))
        else:
            keys = {f"{unit}-{uuid.uuid4().hex}": index for index in range(len(items))}
            nodes = {key: Task(key, partial(_as_task, work, items[i])) for key, i in keys.items()}
            execute(nodes, list(keys), lambda key, result: receive(keys[key], result))
    return [results[index] for index in range(len(items))]


def _as_task(work: Callable[[Any], Any], item: Any) -> Any:
    with as_task():
        return work(item)


def _on_cluster(client: Any, nodes: dict[Any, Any], keys: list[Any], receive: Receiver) -> None:
    from dask.optimization import cull
    from distributed import KilledWorker, as_completed
    from distributed.comm.core import CommClosedError

    lost = SchedulerLostError("the dask scheduler has gone, or has cancelled the work")
    if client.status != "running":
        raise lost
    pending = as_completed(client.get(cull(nodes, keys)[0], keys, sync=False), loop=client.loop)
    try:
        for future in pending:
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("every worker that tried it died, perhaps for want of memory")
            except Exception as error:
                if (
                    isinstance(error, CancelledError | CommClosedError)
                    or client.status != "running"
                ):
                    raise lost from error
                raise
            receive(future.key, result)
            future.release()
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending.futures))


def _locally(scheduler: Any, nodes: dict[Any, Any], keys: list[Any], receive: Receiver) -> None:
    from dask.callbacks import Callback
    from dask.optimization import cull
    from dask.task_spec import Task, TaskRef

    # Asking for these in place of the results lets the scheduler free each result.
    ends = {f"done-{key}": Task(f"done-{key}", _nothing, TaskRef(key)) for key in keys}
    wanted = set(keys)

    def finished(key: Any, result: Any, *_: Any) -> None:
        if key in wanted:
            receive(key, result)

    graph = cull(nodes | ends, list(ends))[0]
    try:
        with _stoppable_pool(scheduler) as options, Callback(posttask=finished):
            scheduler(graph, list(ends), optimize_graph=False, chunksize=1, **options)
    except BrokenExecutor as error:
        raise SchedulerLostError("a worker process died, perhaps for want of memory") from error


@contextmanager
def _stoppable_pool(scheduler: Any) -> Iterator[dict[str, Any]]:
    """The options that give dask a pool whose tasks are told when the run is over."""
    import dask.multiprocessing
    import dask.system
    import dask.threaded

    if dask.config.get("pool", None) or scheduler not in (
        dask.threaded.get,
        dask.multiprocessing.get,
    ):
        yield {}
        return
    workers = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    over: Any
    if scheduler is dask.threaded.get:
        pool: Any = ThreadPoolExecutor(
            workers, initializer=_heed, initargs=(over := threading.Event(), None)
        )
    else:
        context, own = (
            dask.multiprocessing.get_context(),
            dask.config.get("multiprocessing.initializer", None),
        )
        pool = ProcessPoolExecutor(workers, context, _heed, (over := context.Event(), own))
    try:
        yield {"pool": pool}
    finally:
        over.set()
        pool.shutdown(cancel_futures=True)


def _heed(over: Any, initializer: Callable[[], object] | None) -> None:
    is_abandoned.set(over.is_set)
    if initializer:
        initializer()


def _nothing(_: object) -> None:
    return None
