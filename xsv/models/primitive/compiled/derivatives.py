"""Compiled code for a formula and for its exact derivatives, from one piece of NumPy.

A formula is run once, while it is compiled, on values that note how each came from the others.
Going through those notes forwards gives the tangent-linear form, and backwards the adjoint.
"""

import inspect
from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from xsv.models.harmonics.compiled.layout import ADJOINT, LANES, NONLINEAR, TANGENT

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ARITHMETIC = {np.add: "fadd", np.subtract: "fsub", np.multiply: "fmul", np.reciprocal: "fdiv"}

_SLOPES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda *_: (1.0, 1.0),
    np.subtract: lambda *_: (1.0, -1.0),
    np.multiply: lambda _, a, b: (b, a),
    np.reciprocal: lambda result, _: (-result * result,),
    np.sqrt: lambda result, _: (0.5 / result,),
    np.exp: lambda result, _: (result,),
    np.maximum: lambda _, a, b: (a > b, 1 - (a > b)),
    np.minimum: lambda _, a, b: (1 - (a > b), a > b),
}


class _Value(np.lib.mixins.NDArrayOperatorsMixin):
    """Lanes in the code being built. One that varies is on the `tape`, with its `slopes`."""

    def __init__(self, builder: Any, code: Any, tape: list["_Value"] | None = None) -> None:
        self.builder, self.code, self.tape = builder, code, tape
        self.slopes: list[tuple[_Value, Any]] = []

    def __array_ufunc__(self, operation: Any, _: str, *given: Any) -> Any:
        if operation is np.divide:
            return given[0] * np.reciprocal(1.0 * given[1])
        if operation is np.negative:
            return -1.0 * self
        fixed = [_Value(self.builder, _code(each)) for each in given]
        result = self._applied(operation, *fixed)
        if not (tape := next((each.tape for each in given if getattr(each, "tape", None)), None)):
            return result
        slopes = zip(given, _SLOPES[operation](result, *fixed), strict=True)
        tape.append(result := _Value(self.builder, result.code, tape))
        result.slopes = [(each, slope) for each, slope in slopes if getattr(each, "tape", None)]
        return result

    def _applied(self, operation: Any, *given: "_Value") -> "_Value":
        builder, codes = self.builder, [each.code for each in given]
        if operation is np.exp:
            return _exponential(*given)
        if operation is np.sqrt:
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            root = get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
            return _Value(builder, builder.call(root, codes))
        if operation in _ARITHMETIC:
            emit = getattr(builder, _ARITHMETIC[operation])
            return _Value(builder, emit(*[_code(1.0), *codes][-2:], flags=["contract"]))
        choices = {np.maximum: codes, np.minimum: codes[::-1], np.greater: map(_code, (1, 0))}
        return _Value(
            builder, builder.select(builder.fcmp_ordered(">", *codes), *choices[operation])
        )


def _code(value: Any) -> Any:
    return value.code if isinstance(value, _Value) else _VECTOR([float(value)] * LANES)


def _exponential(x: Any) -> Any:
    """A series squared six times, good to 1e-12 within ±10. The library's goes lane by lane."""
    small, total = np.minimum(np.maximum(x, -50.0), 50.0) / 64, 1 / factorial(9)
    for order in reversed(range(9)):
        total = total * small + 1 / factorial(order)
    for _ in range(6):
        total = total * total
    return total


def differentiated(formula: Callable[..., tuple[Any, ...]]) -> list[Any]:
    """The nonlinear, tangent-linear and adjoint forms, as functions of (values, changes, wires).

    The first two are arrays of lanes. `wires` has the place there of the formula's first result,
    and then of each argument. Arguments that must be given by name are constants. The adjoint
    adds to the arguments' changes.
    """
    return [_form(formula, mode) for mode in (NONLINEAR, TANGENT, ADJOINT)]


def _form(formula: Callable[..., tuple[Any, ...]], mode: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, changes, wires = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )

        def address(array: Any, wire: int, offset: int = 0) -> Any:
            first = builder.load(builder.gep(wires, [ir.IntType(32)(wire)]))
            place = builder.add(first, first.type(offset))
            return builder.gep(builder.bitcast(array, _VECTOR.as_pointer()), [place])

        def load(place: Any) -> _Value:
            return _Value(builder, builder.load(place, align=8))

        tape: list[_Value] = []
        given, parameters = {}, inspect.signature(formula).parameters
        for wire, (name, parameter) in enumerate(parameters.items(), 1):
            given[name] = value = load(address(values, wire))
            if parameter.kind != parameter.KEYWORD_ONLY:
                value.tape = tape
                tape.append(value)
        inputs = {id(each): address(changes, wire) for wire, each in enumerate(tape, 1)}
        results = formula(**given)

        if mode == ADJOINT:
            ends = [(each, load(address(changes, 0, i))) for i, each in enumerate(results)]
            for key, gradient in _backwards(tape, ends).items():
                if key in inputs:
                    builder.store((load(inputs[key]) + gradient).code, inputs[key], align=8)
            return
        known = {key: load(place) for key, place in inputs.items()} if mode == TANGENT else {}
        for node in tape[len(inputs) :] if known else ():
            first, *more = (slope * known[id(parent)] for parent, slope in node.slopes)
            known[id(node)] = sum(more, first)
        for index, result in enumerate(results):
            builder.store(result.code, address(values, 0, index), align=8)
            if known:
                builder.store(known[id(result)].code, address(changes, 0, index), align=8)

    return intrinsic(lambda _, values, changes, wires: (types.void(values, changes, wires), emit))


def _backwards(tape: list[_Value], ends: list[tuple[_Value, _Value]]) -> dict[int, _Value]:
    """The gradient for each value, from those for the results."""
    gradients: dict[int, _Value] = {}

    def give(node: _Value, part: _Value) -> None:
        gradients[id(node)] = gradients[id(node)] + part if id(node) in gradients else part

    for node, gradient in ends:
        give(node, gradient)
    for node in reversed(tape):
        for parent, slope in node.slopes if id(node) in gradients else ():
            give(parent, slope * gradients[id(node)])
    return gradients
