"""How the inner loops are compiled, and when what is kept on disk is compiled again."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

# The callers own every array, so counting references (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "fastmath": {"contract"},
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that releases Python's lock, and keep it on disk if that is possible."""
    # numba watches only the function's own file, but names its cache after the function.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return njit(**_OPTIONS)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled ones call, which is quicker."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into its callers."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )


@cache
def _digest(folder: Path) -> str:
    """A hash of all that a kernel may import: its own folder, and this one."""
    files = [file for each in (folder, Path(__file__).parent) for file in sorted(each.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
