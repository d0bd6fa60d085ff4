"""Machine code for a NumPy formula and for its exact tangent-linear and adjoint forms.

While a kernel is being compiled, the formula is run once on the `Traced` values of `tracing.py`.
That writes the formula's own instructions, and leaves a tape of all its intermediate values with
their slopes. The chain rule forwards along the tape then writes the tangent-linear form, and the
chain rule backwards writes the adjoint. No tape exists when the kernel runs.

The formulas are those of the moist physics, in `water.py`. All their arguments and results lie in
one array of values, and a **wire** is the index of a value in that array. Each value has several
**lanes**: one number for each of the columns of air that the processor works on at once.

Each form is an **intrinsic**: a function that writes LLVM's instructions into the numba kernel that
calls it. `harmonics/compiled/llvm.py` explains how to read one.

A **kernel** is a function that numba compiles, and a **slope** is a partial derivative.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from xsv.models.harmonics.compiled.layout import ADJOINT, NONLINEAR, TANGENT
from xsv.models.harmonics.compiled.llvm import INT32, data_pointer
from xsv.models.primitive.compiled.tracing import VECTOR, Traced

Formula = Callable[..., Sequence[Any]]

_ALIGNMENT = 8
"""What LLVM may assume of the address of a value, in bytes."""


class Forms(NamedTuple):
    """The three forms of a formula. A kernel calls each as `form(values, derivatives, wires)`.

    `values` and `derivatives` are flat arrays of (wire, lane). `wires[0]` says where in them the
    formula's results begin, and `wires[1:]` where each of its arguments is. The derivatives are
    perturbations in the tangent-linear form, and gradients in the adjoint.
    """

    nonlinear: Any
    """Writes the values of the results."""

    tangent: Any
    """Writes the values of the results, and their perturbations from those of the arguments."""

    adjoint: Any
    """Adds to the gradients with respect to the arguments, from those for the results."""


def differentiated(formula: Formula) -> Forms:
    """The three forms of a formula. Its keyword-only arguments count as constants."""
    return Forms(_form(formula, NONLINEAR), _form(formula, TANGENT), _form(formula, ADJOINT))


def _form(formula: Formula, mode: int) -> Any:
    """The intrinsic for one form of a formula: `NONLINEAR`, `TANGENT` or `ADJOINT`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, derivatives, wires = (
            data_pointer(context, builder, array_type, array)
            for array_type, array in zip(signature.args, arguments, strict=True)
        )
        _emit_form(
            formula, mode, _Wired(builder, values, wires), _Wired(builder, derivatives, wires)
        )

    @intrinsic
    def form(typing_context: Any, values: Any, derivatives: Any, wires: Any) -> Any:
        return types.void(values, derivatives, wires), emit

    return form


class _Wired:
    """Finds a formula's arguments and results in the array of values, or in that of derivatives.

    The methods compute nothing, but write instructions with llvmlite's builder. Its `gep` ("get
    element pointer") gives the address of an element of an array.
    """

    def __init__(self, builder: Any, array: Any, wires: Any) -> None:
        self._builder = builder
        self._array = builder.bitcast(array, VECTOR.as_pointer())
        self._wires = wires

    def argument(self, number: int) -> Any:
        """The address of one of the formula's arguments."""
        return self._builder.gep(self._array, [self._wire(1 + number)])

    def result(self, number: int) -> Any:
        """The address of one of the formula's results."""
        first = self._wire(0)
        return self._builder.gep(self._array, [self._builder.add(first, first.type(number))])

    def load(self, address: Any) -> Traced:
        return Traced(self._builder, self._builder.load(address, align=_ALIGNMENT))

    def store(self, address: Any, value: Traced) -> None:
        self._builder.store(value.code, address, align=_ALIGNMENT)

    def _wire(self, index: int) -> Any:
        return self._builder.load(self._builder.gep(self._wires, [INT32(index)]))


def _emit_form(formula: Formula, mode: int, values: _Wired, derivatives: _Wired) -> None:
    """Write the instructions of one form of a formula."""
    # Constants are keyword-only, so they come last in the signature, and stay off the tape. Any
    # other argument i is therefore at place i on the tape.
    tape: list[Traced] = []
    arguments = {}
    for number, parameter in enumerate(inspect.signature(formula).parameters.values()):
        argument = values.load(values.argument(number))
        if parameter.kind != parameter.KEYWORD_ONLY:
            argument.record(tape)
        arguments[parameter.name] = argument
    argument_addresses = [derivatives.argument(number) for number in range(len(tape))]

    results = formula(**arguments)

    if mode == NONLINEAR:
        for number, result in enumerate(results):
            values.store(values.result(number), result)
    elif mode == TANGENT:
        of_arguments = [derivatives.load(address) for address in argument_addresses]
        perturbations = _chain_forwards(tape, of_arguments)
        for number, result in enumerate(results):
            values.store(values.result(number), result)
            derivatives.store(derivatives.result(number), perturbations[result.place])
    else:  # the adjoint, which starts from the gradients with respect to the results
        for_results = [
            derivatives.load(derivatives.result(number)) for number in range(len(results))
        ]
        for place, gradient in _chain_backwards(tape, results, for_results).items():
            if place < len(argument_addresses):
                # Added, because other calls use the same value, and this call may use it twice.
                address = argument_addresses[place]
                derivatives.store(address, derivatives.load(address) + gradient)


def _chain_forwards(tape: list[Traced], of_arguments: list[Traced]) -> list[Traced]:
    """The perturbation of every value on a tape, from those of the arguments at its start."""
    perturbations = list(of_arguments)
    for value in tape[len(of_arguments) :]:
        terms = [slope.factor * perturbations[slope.operand] for slope in value.slopes]
        perturbations.append(sum(terms[1:], start=terms[0]))
    return perturbations


def _chain_backwards(
    tape: list[Traced], results: Sequence[Traced], for_results: list[Traced]
) -> dict[int, Traced]:
    """The gradient with respect to each value that the results depend on, by place on the tape."""
    gradients: dict[int, Traced] = {}

    def accumulate(place: int, term: Traced) -> None:
        if place in gradients:
            gradients[place] = gradients[place] + term
        else:
            gradients[place] = term

    for result, gradient in zip(results, for_results, strict=True):
        accumulate(result.place, gradient)
    # A value's gradient is complete once all later values have been passed.
    for value in reversed(tape):
        if value.place in gradients:
            for slope in value.slopes:
                accumulate(slope.operand, slope.factor * gradients[value.place])
    return gradients
