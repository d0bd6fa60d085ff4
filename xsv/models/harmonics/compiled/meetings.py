"""How the threads of a team share out work and wait for each other.

A **team** is the threads that share one run of a model, and each thread is a **member**. At a
**meeting**, every member waits until all have arrived. The members meet several times in each time
step, and wait only briefly. Sleeping and waking would take longer than that, so a member that waits
keeps reading `Team.marks`, where each member counts the meetings that it has come to.

An **intrinsic** is a function that is written as LLVM instructions. `llvm.py` explains how to read
one.
"""

import sys
from typing import Any

from numba import types
from numba.extending import intrinsic

from xsv.models.harmonics.compiled.decorators import internal, spliced
from xsv.models.harmonics.compiled.layout import Team
from xsv.models.harmonics.compiled.llvm import INT32, call_function, data_pointer

_PATIENCE = 2000
"""How many times a thread looks at a count before it offers its core to other threads."""

_MARK_BYTES = 8


@spliced
def share_of(team: Team, count: int) -> tuple[int, int]:
    """The start and the stop of this member's even share of `range(count)`."""
    start = count * team.member // team.size
    stop = count * (team.member + 1) // team.size
    return start, stop


@internal
def meet(team: Team) -> None:
    """Wait until all members have come here. Each can then see all that the others have written."""
    if team.size == 1:
        return
    meeting = team.marks[team.member, 0] + 1
    _publish(team.marks[team.member], meeting)

    failure = team.marks[team.size]
    for other in range(team.size):
        looks = 0
        while _read(team.marks[other]) < meeting and not _read(failure):
            looks += 1
            if looks > _PATIENCE:
                _give_way()


@intrinsic
def _publish(typing_context: Any, mark: Any, count: Any) -> Any:
    """Set `mark[0]`, such that a thread which reads it also sees this thread's earlier writes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = data_pointer(context, builder, signature.args[0], arguments[0])
        builder.store_atomic(arguments[1], pointer, "release", _MARK_BYTES)

    return types.void(mark, types.int64), emit


@intrinsic
def _read(typing_context: Any, mark: Any) -> Any:
    """`mark[0]`, fetched afresh. The compiler would move a plain read out of a waiting loop."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = data_pointer(context, builder, signature.args[0], arguments[0])
        return builder.load_atomic(pointer, "acquire", _MARK_BYTES)

    return types.int64(mark), emit


@intrinsic
def _give_way(typing_context: Any) -> Any:
    """Let the operating system run another thread, which may be the one that is awaited."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        call_function(builder, name, INT32, [])

    return types.void(), emit
