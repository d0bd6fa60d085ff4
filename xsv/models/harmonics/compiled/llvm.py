"""Helpers for the few operations that are written as LLVM instructions, and not in Python.

numba calls such an operation an intrinsic. An intrinsic has two parts, which both run while a
kernel is being compiled:

- The decorated function receives the *types* of the arguments. It returns a signature, written
  `result_type(argument_types)`, and a function `emit`.
- `emit(context, builder, signature, arguments)` adds instructions to the kernel through
  llvmlite's `builder`. Its `arguments` stand for the *values* that the kernel will have.
"""

from typing import Any

from llvmlite import ir

INT32 = ir.IntType(32)


def data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """A pointer to the first number of an array."""
    return context.make_array(array_type)(context, builder, array).data


def call_function(builder: Any, name: str, result_type: Any, arguments: list[Any]) -> Any:
    """Call a function of LLVM or of the operating system, by its name."""
    function = builder.module.globals.get(name)
    if function is None:  # a module may declare each name only once
        function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
        function = ir.Function(builder.module, function_type, name)
    return builder.call(function, arguments)
