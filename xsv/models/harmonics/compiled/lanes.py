"""Lanes: `LANES` numbers side by side, on which the processor does arithmetic all at once.

The compiled functions, or **kernels**, work on `LANES` latitudes, or `LANES` numbers of a spectrum,
at a time. Written as loops, such short runs are not vectorised reliably. So this module gives numba
a type for them:

    total = constant(0.0)                            # zero in every lane
    total = total + load(a, 8) * spread(b, 3)        # total += a.flat[8:16] * b.flat[3]
    store(result, 0, total)                          # result.flat[0:8] = total

The second line needs one arithmetic instruction, and `total` stays in a register. Lanes have the
operators + - * /, and only with other lanes: hence `constant(0.0) - x` for -x.

Arrays are addressed by a flat offset and without checks, so they must be contiguous.

Lanes have the precision of the array that they came from. Where the two precisions meet, single
wins, so that one source serves both and its constants need no type.

An **intrinsic** is a function that is written as LLVM instructions. `llvm.py` explains how to read
one.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_cast, models, overload, register_model

from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.harmonics.compiled.llvm import INT32, data_pointer

Lanes: TypeAlias = Any
"""The annotation for lanes. They exist only in compiled code, and so have no Python class."""

_ALIGNMENT = 4
"""What LLVM may assume of an address, in bytes. Lanes may start at any number of an array."""


class _LanesType(types.Type):
    """numba's type for lanes of 32 or 64 bits each."""

    def __init__(self, bits: int) -> None:
        super().__init__(f"Lanes{bits}")
        self.bits = bits

    @property
    def llvm_type(self) -> Any:
        if self.bits == 32:
            return ir.VectorType(ir.FloatType(), LANES)
        return ir.VectorType(ir.DoubleType(), LANES)

    def unify(self, typing_context: Any, other: Any) -> Any:
        """The type of a variable that may hold either type: the one of lower precision."""
        if not isinstance(other, _LanesType):
            return None
        return _LanesType(min(self.bits, other.bits))

    def can_convert_to(self, typing_context: Any, other: Any) -> Any:
        """Lanes change their precision as readily as a double becomes a single."""
        if not isinstance(other, _LanesType):
            return None
        return typing_context.can_convert(types.float64, types.float32)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold lanes as one LLVM vector."""

    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, lanes_type.llvm_type)


@lower_cast(_LanesType, _LanesType)
def _change_precision(context: Any, builder: Any, source: Any, target: Any, lanes: Any) -> Any:
    if target.bits < source.bits:
        return builder.fptrunc(lanes, target.llvm_type)
    return builder.fpext(lanes, target.llvm_type)


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """The lanes `array.flat[offset : offset + LANES]`."""
    lanes_type = _lanes_type_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, lanes_type.llvm_type.as_pointer())
        return builder.load(pointer, align=_ALIGNMENT)

    return lanes_type(array, types.intp), emit


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write lanes to `array.flat[offset : offset + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = arguments[2]
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, lanes.type.as_pointer())
        builder.store(lanes, pointer, align=_ALIGNMENT)

    return types.void(array, types.intp, _lanes_type_of(array)), emit


@intrinsic
def spread(typing_context: Any, array: Any, offset: Any) -> Any:
    """The one number `array.flat[offset]`, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.load(_address(context, builder, signature, arguments))
        return _in_every_lane(builder, number)

    return _lanes_type_of(array)(array, types.intp), emit


@intrinsic
def constant(typing_context: Any, number: Any) -> Any:
    """A number, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0])

    return _LanesType(64)(types.float64), emit


@intrinsic
def add_totals(
    typing_context: Any, array: Any, offset: Any, first: Any, second: Any, third: Any, fourth: Any
) -> Any:
    """Sum each of four values over its lanes, and add the sums to `array.flat[offset:][:4]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        totals = _four_totals(builder, *arguments[2:])
        address = _address(context, builder, signature, arguments)
        pointer = builder.bitcast(address, totals.type.as_pointer())
        before = builder.load(pointer, align=_ALIGNMENT)
        builder.store(builder.fadd(before, totals), pointer, align=_ALIGNMENT)

    lanes_type = _lanes_type_of(array)
    return types.void(array, types.intp, lanes_type, lanes_type, lanes_type, lanes_type), emit


def _four_totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """A vector of four numbers: the sums over the lanes of a, b, c and d.

    Summing each vector alone would leave most lanes idle. Instead each addition serves several
    sums. With eight lanes, and with a01 for a[0] + a[1], the vectors are

        ab   = a01    b01    a23    b23    a45    b45    a67    b67
        cd   = c01    d01    c23    d23    c45    d45    c67    d67
        abcd = a0123  b0123  c0123  d0123  a4567  b4567  c4567  d4567

    and the two halves of the last one add up to the result.
    """
    ab = _add_neighbours(builder, a, b, width=1)
    cd = _add_neighbours(builder, c, d, width=1)
    abcd = _add_neighbours(builder, ab, cd, width=2)
    while abcd.type.count > 4:
        half = abcd.type.count // 2
        lower = _pick(builder, abcd, abcd, list(range(half)))
        upper = _pick(builder, abcd, abcd, list(range(half, 2 * half)))
        abcd = builder.fadd(lower, upper)
    return abcd


def _add_neighbours(builder: Any, left: Any, right: Any, width: int) -> Any:
    """Add neighbouring groups of `width` lanes in two vectors, and interleave the sums."""
    groups: list[int] = []
    for start in range(0, LANES, 2 * width):
        groups += range(start, start + width)  # from the left vector
        groups += range(LANES + start, LANES + start + width)  # from the right vector
    neighbours = [lane + width for lane in groups]
    return builder.fadd(
        _pick(builder, left, right, groups), _pick(builder, left, right, neighbours)
    )


def _pick(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    """A vector of some lanes of two vectors. The lanes of the right one are numbered after."""
    return builder.shuffle_vector(left, right, ir.VectorType(INT32, len(lanes))(lanes))


def _in_every_lane(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(ir.Undefined)
    in_first_lane = builder.insert_element(empty, number, INT32(0))
    return _pick(builder, in_first_lane, in_first_lane, [0] * LANES)


def _lanes_type_of(array_type: Any) -> Any:
    return _LanesType(array_type.dtype.bitwidth)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to `array.flat[offset]`, for an intrinsic whose arguments begin with those two."""
    array, offset = arguments[:2]
    return builder.gep(data_pointer(context, builder, signature.args[0], array), [offset])


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Make one of Python's operators, between two lanes, emit an LLVM instruction."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # "contract" lets a product and a sum fuse into one instruction.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        common_type = left.unify(typing_context, right)
        return common_type(common_type, common_type), emit

    @overload(operation, strict=False)
    def choose_implementation(left: Any, right: Any) -> Any:
        if isinstance(left, _LanesType) and isinstance(right, _LanesType):
            return lambda left, right: apply(left, right)
        return None  # numba goes on to its own implementations


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
