"""Values that turn a NumPy formula into machine code, and record how to differentiate it.

A `Traced` value holds no numbers. It stands for `LANES` doubles in a kernel that is being compiled.
Python's operators and a few NumPy functions work on it, and each adds instructions to that kernel.
So running a formula once on traced values writes the formula's machine code.

A value that depends on the formula's variable arguments is also put on a **tape**: a list of such
values in the order in which they were made. Each has its **slopes**, which are its partial
derivatives with respect to the values that it was made from. `derivatives.py` applies the chain
rule along the tape.

A **kernel** is a function that numba compiles. The `LANES` doubles of a value are its **lanes**:
one number for each of the columns of air that the processor works on at once.
"""

from __future__ import annotations

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from xsv.models.harmonics.compiled.layout import LANES
from xsv.models.harmonics.compiled.llvm import call_function

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
"""LLVM's type for a traced value."""

_FUSE = ["contract"]
"""The flag that lets a product and a sum fuse into one instruction."""

_LARGEST_EXPONENT = 50.0
_SQUARINGS = 6
_SERIES_DEGREE = 9


class Slope(NamedTuple):
    """The partial derivative of a value with respect to one operand that it was made from."""

    operand: int
    """The operand's place on the tape."""

    factor: Traced | float


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """Lanes in the code that llvmlite's `builder` is writing. `code` is LLVM's name for them."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code
        # These stay as they are for a value that does not vary.
        self.tape: list[Traced] | None = None
        self.place = -1
        self.slopes: list[Slope] = []

    def record(self, tape: list[Traced]) -> None:
        """Mark this value as one that varies, and put it at the end of a tape."""
        self.tape = tape
        self.place = len(tape)
        tape.append(self)

    def __array_ufunc__(self, operation: np.ufunc, method: str, *operands: Any) -> Any:
        """NumPy calls this for each of its functions, and the base class for each operator."""
        if operation is np.divide:
            numerator, denominator = operands
            # The reciprocal of an integer would be an integer, so make it a float.
            return numerator * np.reciprocal(1.0 * denominator)
        if operation is np.negative:
            return -1.0 * self

        # The arithmetic is done on copies that are on no tape, so that the instructions for a slope
        # or for the series of an exponential are not themselves recorded.
        copies = [Traced(self.builder, _code_of(operand)) for operand in operands]
        result = _emit(self.builder, operation, copies)
        tapes = [operand.tape for operand in operands if _varies(operand)]
        if not tapes:
            return result

        recorded = Traced(self.builder, result.code)
        factors = _partial_derivatives(operation, result, copies)
        for operand, factor in zip(operands, factors, strict=True):
            if _varies(operand):
                recorded.slopes.append(Slope(operand.place, factor))
        recorded.record(tapes[0])
        return recorded


def _varies(operand: Any) -> bool:
    return isinstance(operand, Traced) and operand.tape is not None


def _code_of(operand: Any) -> Any:
    """LLVM's form of a traced value, or of a plain number in every lane."""
    if isinstance(operand, Traced):
        return operand.code
    return VECTOR([float(operand)] * LANES)


def _emit(builder: Any, operation: np.ufunc, operands: list[Traced]) -> Traced:
    """Add the instructions for one of NumPy's functions to the kernel."""
    if operation is np.exp:
        return _exponential(operands[0])

    codes = [operand.code for operand in operands]
    if operation is np.add:
        code = builder.fadd(*codes, flags=_FUSE)
    elif operation is np.subtract:
        code = builder.fsub(*codes, flags=_FUSE)
    elif operation is np.multiply:
        code = builder.fmul(*codes, flags=_FUSE)
    elif operation is np.reciprocal:
        code = builder.fdiv(_code_of(1), *codes, flags=_FUSE)
    elif operation is np.sqrt:
        code = call_function(builder, f"llvm.sqrt.v{LANES}f64", VECTOR, codes)
    elif operation is np.maximum:
        code = builder.select(builder.fcmp_ordered(">", *codes), codes[0], codes[1])
    elif operation is np.minimum:
        code = builder.select(builder.fcmp_ordered(">", *codes), codes[1], codes[0])
    elif operation is np.greater:  # as the number one or zero
        code = builder.select(builder.fcmp_ordered(">", *codes), _code_of(1), _code_of(0))
    else:
        raise NotImplementedError(f"a compiled formula cannot use numpy.{operation.__name__}")
    return Traced(builder, code)


def _partial_derivatives(operation: np.ufunc, result: Any, operands: list[Any]) -> list[Any]:
    """The derivative of an operation's result with respect to each of its operands."""
    if operation is np.add:
        return [1.0, 1.0]
    if operation is np.subtract:
        return [1.0, -1.0]
    if operation is np.multiply:
        return [operands[1], operands[0]]
    if operation is np.reciprocal:
        return [-result * result]
    if operation is np.sqrt:
        return [0.5 / result]
    if operation is np.exp:
        return [result]
    if operation is np.maximum:
        first_is_larger = operands[0] > operands[1]
        return [first_is_larger, 1 - first_is_larger]
    if operation is np.minimum:
        first_is_larger = operands[0] > operands[1]
        return [1 - first_is_larger, first_is_larger]
    raise NotImplementedError(f"numpy.{operation.__name__} has no derivative")


def _exponential(x: Any) -> Traced:
    """exp(x) = exp(x/64)⁶⁴, with a Taylor series for the small exponent.

    The result is good to 1e-12 for x within ±10. The library's exponential would go lane by lane.
    """
    bounded = np.minimum(np.maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    small = bounded / 2**_SQUARINGS
    total: Any = 1 / factorial(_SERIES_DEGREE)
    for power in reversed(range(_SERIES_DEGREE)):  # Horner's rule
        total = total * small + 1 / factorial(power)
    for _ in range(_SQUARINGS):
        total = total * total
    return total
