"""Running tasks on the active dask scheduler, and receiving each result as it comes.

`dask.compute` returns only when everything is done, and holds all the results until then. A sweep
has to save each result at once, and its running tasks have to stop after Ctrl-C.
"""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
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
"""A function that is given the key of a finished task, and its result."""

_is_within_task: ContextVar[bool] = ContextVar("is_within_task", default=False)


@dataclass(frozen=True)
class Failure:
    """The result of a task that failed. Unlike an exception, it lets the other tasks go on."""

    cause: str


class SchedulerLostError(XsvError, RuntimeError):
    """The cluster or the pool of processes has gone."""


@contextmanager
def as_task() -> Iterator[None]:
    """Surround the work of a dask task, so that the work stops soon after nobody wants it.

    The work is also held to one thread. That leaves the cores to dask, and makes the rounding the
    same on every scheduler.
    """
    caller_is_abandoned = is_abandoned.get()
    is_cancelled = _cancellation_test()

    def task_is_abandoned() -> bool:
        return caller_is_abandoned() or is_cancelled() or _python_is_exiting()

    abandoned_token = is_abandoned.set(task_is_abandoned)
    within_token = _is_within_task.set(True)
    try:
        with single_threaded():
            yield
    finally:
        _is_within_task.reset(within_token)
        is_abandoned.reset(abandoned_token)


def active_scheduler() -> Any:
    """The function with which dask runs a graph at present."""
    import dask.base
    import dask.threaded

    return dask.base.get_scheduler() or dask.threaded.get


def is_in_process() -> bool:
    """Whether tasks run in this process, and so can write to the files that it has open."""
    import dask.local
    import dask.threaded

    return active_scheduler() in (dask.threaded.get, dask.local.get_sync)


def execute(nodes: dict[Any, Any], keys: list[Any], receive: Receiver) -> None:
    """Compute some keys of a graph. Each result is received in this process, and then freed."""
    scheduler = active_scheduler()
    # On a cluster the scheduler is the method `get` of a Client. Asking the object, and not its
    # class, saves importing `distributed`, which is slow.
    client = getattr(scheduler, "__self__", None)
    if hasattr(client, "scheduler_info"):
        _execute_on_cluster(client, nodes, keys, receive)
    else:
        _execute_locally(scheduler, nodes, keys, receive)


def mapped(
    work: Callable[[Any], Any],
    items: Sequence[Any],
    task: str,
    unit: str,
    keep: Receiver | None = None,
) -> list[Any]:
    """`[work(item) for item in items]`, computed side by side and with a progress bar.

    `task` and `unit` label the bar. `keep` is given each item's index and result as it comes.
    """
    results: dict[int, Any] = {}
    with progress(task, unit, len(items)) as tick:

        def receive(index: int, result: Any) -> None:
            if isinstance(result, Failure):
                raise SchedulerLostError(f"{task} failed: {result.cause}")
            results[index] = result
            if keep:
                keep(index, result)
            tick(1)

        # Within a task the items are taken in turn, since the cores are already in use.
        if len(items) < 2 or _is_within_task.get():
            for index, item in enumerate(items):
                receive(index, work(item))
        else:
            _execute_for_items(work, items, unit, receive)
    return [results[index] for index in range(len(items))]


def _execute_for_items(
    work: Callable[[Any], Any], items: Sequence[Any], name: str, receive: Receiver
) -> None:
    """Run a task for each item. The receiver is given the item's index in place of a key."""
    from dask.task_spec import Task

    nodes, index_of_key = {}, {}
    for index, item in enumerate(items):
        key = f"{name}-{uuid.uuid4().hex}"
        # Inside a partial, dask does not search the item for the keys of other tasks.
        nodes[key] = Task(key, partial(_call_as_task, work, item))
        index_of_key[key] = index
    execute(nodes, list(nodes), lambda key, result: receive(index_of_key[key], result))


def _call_as_task(work: Callable[[Any], Any], item: Any) -> Any:
    with as_task():
        return work(item)


def _python_is_exiting() -> bool:
    """Whether the program has ended, and Python is only waiting for dask's threads to finish."""
    # Nothing public says so while Python waits for a pool of threads. Should this private flag go,
    # the fallback covers other threads, and a task in a pool runs to its end.
    is_shutting_down = getattr(threading, "_SHUTTING_DOWN", None)
    if is_shutting_down is None:
        return not threading.main_thread().is_alive()
    return bool(is_shutting_down)


def _cancellation_test() -> Callable[[], bool]:
    """A function that tells whether the cluster has given up the task that runs in this thread.

    A worker marks a running task as cancelled, but cannot stop the task's thread. The mark is no
    public part of dask. Where it cannot be read, the answer is no, and the task runs to its end.
    """
    distributed = sys.modules.get("distributed")
    if distributed is None:  # so this process is no worker
        return lambda: False
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (ValueError, KeyError, AttributeError):  # no worker, no task, or other internals
        return lambda: False

    def is_cancelled() -> bool:
        try:
            return task.state == "cancelled" or worker.status.name in ("closing", "closed")
        except AttributeError:
            return False

    return is_cancelled


def _execute_on_cluster(
    client: Any, nodes: dict[Any, Any], keys: list[Any], receive: Receiver
) -> None:
    from dask.optimization import cull
    from distributed import as_completed

    if client.status != "running":
        raise _cluster_lost()
    needed_nodes, _ = cull(nodes, keys)
    unreceived = {future.key: future for future in client.get(needed_nodes, keys, sync=False)}
    try:
        for future in as_completed(list(unreceived.values()), loop=client.loop):
            receive(future.key, _result_of(future, client))
            del unreceived[future.key]
            future.release()
    finally:
        # After an error or Ctrl-C, the cluster should not go on with the rest.
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(unreceived.values()))


def _result_of(future: Any, client: Any) -> Any:
    """The result of a finished future. An error that the task itself raised is raised here."""
    from distributed import KilledWorker
    from distributed.comm.core import CommClosedError

    try:
        return future.result()
    except KilledWorker:
        return Failure("every worker that tried it died, perhaps for want of memory")
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise _cluster_lost() from error
        raise


def _cluster_lost() -> SchedulerLostError:
    return SchedulerLostError("the dask scheduler has gone, or has cancelled the work")


def _execute_locally(
    scheduler: Any, nodes: dict[Any, Any], keys: list[Any], receive: Receiver
) -> None:
    from dask.callbacks import Callback
    from dask.optimization import cull
    from dask.task_spec import Task, TaskRef

    # A scheduler keeps every result that it was asked for until the end. So it is asked only for
    # empty tasks that follow the real ones, and a callback takes each real result as it passes.
    followers = {f"done-{key}": Task(f"done-{key}", _discard, TaskRef(key)) for key in keys}
    needed_nodes, _ = cull(nodes | followers, list(followers))
    wanted = set(keys)

    def after_task(key: Any, result: Any, *_: Any) -> None:
        if key in wanted:
            receive(key, result)

    try:
        with _stoppable_pool(scheduler) as options, Callback(posttask=after_task):
            # Optimising would fuse tasks with their followers, and chunks would delay results.
            scheduler(needed_nodes, list(followers), optimize_graph=False, chunksize=1, **options)
    except BrokenExecutor as error:
        raise SchedulerLostError("a worker process died, perhaps for want of memory") from error


@contextmanager
def _stoppable_pool(scheduler: Any) -> Iterator[dict[str, Any]]:
    """Yield options that give a local scheduler a pool whose tasks stop when the block ends.

    There are no options if the user has set a pool, or if the scheduler uses none.
    """
    import dask.multiprocessing
    import dask.system
    import dask.threaded

    uses_a_pool = scheduler in (dask.threaded.get, dask.multiprocessing.get)
    if dask.config.get("pool", None) or not uses_a_pool:
        yield {}
        return

    worker_count = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    run_is_over: Any  # an event of `threading` or of `multiprocessing`
    pool: Executor
    if scheduler is dask.threaded.get:
        run_is_over = threading.Event()
        pool = ThreadPoolExecutor(
            worker_count, initializer=_prepare_worker, initargs=(run_is_over, None)
        )
    else:
        context = dask.multiprocessing.get_context()
        users_initializer = dask.config.get("multiprocessing.initializer", None)
        run_is_over = context.Event()
        pool = ProcessPoolExecutor(
            worker_count,
            context,
            initializer=_prepare_worker,
            initargs=(run_is_over, users_initializer),
        )
    try:
        yield {"pool": pool}
    finally:
        run_is_over.set()
        pool.shutdown(cancel_futures=True)


def _prepare_worker(run_is_over: Any, users_initializer: Callable[[], object] | None) -> None:
    """Make the tasks of a new thread or process count as abandoned once an event is set."""
    is_abandoned.set(run_is_over.is_set)
    if users_initializer:
        users_initializer()


def _discard(result: object) -> None:
    """A task that does nothing with its input."""
