"""Showing how long work goes, and letting it stop when nobody waits for it any more."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("is_abandoned", default=lambda: False)
"""Ctrl-C reaches only the main thread, so work in any other has to ask."""


class Abandoned(Exception):
    """The work's result is no longer wanted."""


def stop_if_abandoned() -> None:
    """Raise if the work of this thread has been given up."""
    if is_abandoned.get()():
        raise Abandoned


@contextmanager
def progress(
    task: str, unit: str, total: int | None = None, *, is_guess: bool = False
) -> Iterator[Callable[[int], object]]:
    """Yield a counter that shows on a terminal or in a notebook once a second has passed.

    It gives the time left if there is a `total`. One that `is_guess` grows when it is reached.
    """
    if not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        yield lambda _: stop_if_abandoned()
        return
    from tqdm import tqdm

    with tqdm(desc=task, unit=f" {unit}", total=total, delay=1, leave=False) as bar:

        def tick(count: int) -> None:
            if is_guess and bar.total and bar.n + count >= bar.total:
                bar.total = bar.n + count + max(1, bar.total // 10)
            bar.update(count)
            stop_if_abandoned()

        yield tick
