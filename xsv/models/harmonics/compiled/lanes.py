"""A value of several lanes, on which the processor does arithmetic at once.

The transforms work on `LANES` latitudes side by side. Written as loops, such short runs are not
vectorised reliably; with this type, `a * b + c` is one instruction and `c` stays in a register.
Arrays are addressed by flat offset and without checks, so they must be contiguous doubles.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from xsv.models.harmonics.compiled.layout import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _in_every_lane(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes that start at an offset."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write lanes at an offset."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def spread(_: Any, array: Any, offset: Any) -> Any:
    """The one number at an offset, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(
            builder, builder.load(_address(context, builder, signature, arguments))
        )

    return _LANES(array, types.intp), emit


@intrinsic
def constant(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(types.float64), lambda _, builder, __, given: _in_every_lane(builder, given[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest, size = arguments[0], LANES
        while size := size // 2:
            halves = (ir.VectorType(_INDEX, size)(list(range(i, i + size))) for i in (0, size))
            rest = builder.fadd(*(builder.shuffle_vector(rest, rest, half) for half in halves))
        return builder.extract_element(rest, _INDEX(0))

    return types.float64(_LANES), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        # "contract" lets a product and a sum fuse.
        return _LANES(a, b), lambda _, builder, __, given: getattr(builder, instruction)(
            *given, flags=["contract"]
        )

    @overload(operation, strict=False)
    def on_lanes(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
