"""Showing the progress of long work, and stopping work whose result nobody wants any more."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("is_abandoned", default=lambda: False)
"""Holds a function that tells whether the work of the current thread has been given up.

Ctrl-C reaches only the main thread, so work in any other thread has to ask.
"""


class Abandoned(Exception):
    """The work's result is no longer wanted."""


def stop_if_abandoned() -> None:
    """Raise `Abandoned` if the work of this thread has been given up."""
    has_been_given_up = is_abandoned.get()
    if has_been_given_up():
        raise Abandoned


@contextmanager
def progress(
    task: str, unit: str, total: int | None = None, *, is_guess: bool = False
) -> Iterator[Callable[[int], object]]:
    """Yield a function `tick(count)`, to be called whenever some units of work are done.

    On a terminal or in a notebook, a bar appears after a second. Given a total, the bar shows the
    time left. With `is_guess`, the total is raised whenever it is reached. With or without a bar,
    a tick stops work that has been abandoned.
    """
    if not _has_display():
        yield lambda count: stop_if_abandoned()
        return

    from tqdm import tqdm

    with tqdm(desc=task, unit=f" {unit}", total=total, delay=1, leave=False) as bar:

        def tick(count: int) -> None:
            done = bar.n + count
            if is_guess and bar.total and done >= bar.total:
                bar.total = done + max(1, bar.total // 10)
            bar.update(count)
            stop_if_abandoned()

        yield tick


def _has_display() -> bool:
    """Whether a person is likely to be watching: in a notebook, or at a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()
