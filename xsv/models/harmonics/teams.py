"""One run on several cores, each of which takes some bands of latitudes.

The bands are fixed by the grid and summed in order, so no result depends on the number of threads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from xsv._threads import cores
from xsv.models.harmonics.compiled.layout import Team

_LINE = 16
"""Whole numbers in two cache lines, which processors fetch together."""

ALONE = Team(0, 1, np.zeros((2, _LINE), "int64"))


def as_team(work: Callable[[Team], object], bands: int) -> None:
    """Call `work` on as many threads as there are cores for, this one as member 0."""
    if bands < 2 or (most := cores()) < 2:
        work(ALONE)
        return
    size = -(-bands // -(-bands // most))  # no more than shortens the longest share
    marks = np.zeros((size + 1, _LINE), "int64")

    def member(number: int) -> None:
        try:
            work(Team(number, size, marks))
        except BaseException:
            marks[size] = 1
            raise

    with ThreadPoolExecutor(size - 1) as pool:
        try:
            helpers = [pool.submit(member, number) for number in range(1, size)]
            work(Team(0, size, marks))
        except BaseException:
            marks[size] = 1
            raise
    for helper in helpers:
        helper.result()
