"""One run of a model on several cores, by a team of threads.

Each thread is a **member** of the team, and takes some of the grid's **bands**, which are groups of
latitudes. The bands are fixed by the grid and are summed in order, so no result depends on the
number of threads. At a **meeting** the members wait for each other, by watching the counters in
`Team.marks`; `compiled/meetings.py` shows how.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np

from xsv._threads import cores
from xsv.linalg.operators import Array
from xsv.models.harmonics.compiled.layout import Team

_MARKS_PER_ROW = 16
"""How many integers fill two cache lines, which processors fetch together."""


def _new_marks(size: int) -> Array:
    """`Team.marks`: a row for each member, and a last row that reports a failure."""
    return np.zeros((size + 1, _MARKS_PER_ROW), "int64")


ALONE = Team(member=0, size=1, marks=_new_marks(1))
"""The team of a thread that works by itself."""


def as_team(work: Callable[[Team], object], bands: int) -> None:
    """Call `work` once for each member of a team, side by side. This thread is member 0."""
    size = _team_size(bands)
    if size == 1:
        work(ALONE)
        return
    marks = _new_marks(size)

    def report_failure() -> None:
        # The other members would otherwise wait for ever at their next meeting.
        marks[size] = 1

    def work_as_helper(member: int) -> None:
        try:
            work(Team(member, size, marks))
        except BaseException:
            report_failure()
            raise

    with ThreadPoolExecutor(size - 1) as pool:
        try:  # starting a thread can fail too
            helpers = [pool.submit(work_as_helper, member) for member in range(1, size)]
            work(Team(member=0, size=size, marks=marks))
        except BaseException:
            report_failure()
            raise
    for helper in helpers:
        helper.result()  # raises the helper's error, if there was any


def _team_size(bands: int) -> int:
    """The fewest threads that finish some bands as soon as all the cores would."""
    if bands < 2:
        return 1
    bands_per_member = ceil(bands / max(cores(), 1))
    return ceil(bands / bands_per_member)
