"""How the threads of one run wait for each other: too often, and too briefly, to sleep."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from xsv.models.harmonics.compiled.decorators import internal
from xsv.models.harmonics.compiled.layout import Team

_PATIENCE = 2000
"""How many times a thread looks before it offers its core to others."""


@internal
def meet(team: Team) -> None:
    """Return when all members are here, and can see what each has written."""
    if team.size == 1:
        return
    count = team.marks[team.member, 0] + 1
    _publish(team.marks[team.member], count)
    for other in range(team.size):
        looks = 0
        while _read(team.marks[other]) < count and not _read(team.marks[team.size]):
            looks += 1
            if looks > _PATIENCE:
                _give_way()


@intrinsic
def _publish(_: Any, mark: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        builder.store_atomic(arguments[1], address, "release", 8)

    return types.void(mark, types.int64), emit


@intrinsic
def _read(_: Any, mark: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(mark), emit


@intrinsic
def _give_way(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(get_or_insert_function(builder.module, kind, name), [])

    return types.void(), emit
