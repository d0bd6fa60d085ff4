"""Running tasks on the active dask scheduler, and receiving each result as it comes."""

from collections.abc import Callable
from typing import Any

from xsv.sweep.tasks import Failure

Receiver = Callable[[str, Any], None]


def execute(nodes: dict[str, Any], keys: list[str], receive: Receiver) -> None:
    """Hand the result of each key to `receive`, in this process, and then let go of it."""
    import dask.base

    scheduler = dask.base.get_scheduler() or dask.threaded.get
    client = getattr(scheduler, "__self__", None)
    if hasattr(client, "scheduler_info"):
        _on_cluster(client, nodes, keys, receive)
    else:
        _locally(scheduler, nodes, keys, receive)


def _on_cluster(client: Any, nodes: dict[str, Any], keys: list[str], receive: Receiver) -> None:
    from dask.optimization import cull
    from distributed import KilledWorker, as_completed

    pending = as_completed(client.get(cull(nodes, keys)[0], keys, sync=False), loop=client.loop)
    try:
        for future in pending:
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("every worker that tried it died, perhaps for want of memory")
            receive(future.key, result)
            future.release()
    finally:
        client.cancel(list(pending.futures))


def _locally(scheduler: Any, nodes: dict[str, Any], keys: list[str], receive: Receiver) -> None:
    from dask.callbacks import Callback
    from dask.optimization import cull
    from dask.task_spec import Task, TaskRef

    # Asking for these in place of the results lets the scheduler free each result.
    ends = {f"done-{key}": Task(f"done-{key}", _nothing, TaskRef(key)) for key in keys}
    wanted = set(keys)

    def finished(key: str, result: Any, *_: Any) -> None:
        if key in wanted:
            receive(key, result)

    with Callback(posttask=finished):
        scheduler(cull(nodes | ends, list(ends))[0], list(ends), optimize_graph=False, chunksize=1)


def _nothing(_: object) -> None:
    return None
