"""The decorators that compile the kernels, and the cache that keeps the machine code on disk.

    @compiled   a kernel that Python calls; its machine code is kept on disk
    @internal   a kernel that only other kernels call
    @inlined    a few lines of an inner loop, whose machine code is copied into each caller
    @spliced    a named step of a longer kernel, whose source is copied into that kernel

Three improvements here reach into numba's internals: `_accepted`, `_ignore_constants` and
`_guard_cache`. Each looks first for what it needs, and does nothing if numba has changed. A kernel
is then a plain `njit` function, which gives the same results but compiles or runs more slowly.

A **kernel** is any function that numba compiles.
"""

import glob
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit, types

from xsv.errors import InputError

if config.DISABLE_JIT:
    raise InputError(
        "the models on the sphere are written for the processor's vectors, and cannot run "
        "uncompiled; unset NUMBA_DISABLE_JIT"
    )

_OPTIONS: dict[str, Any] = {
    "nogil": True,  # so that threads run side by side
    "error_model": "numpy",  # a division by zero gives inf, and needs no test
    "fastmath": {"contract"},  # a product and a sum may fuse, but nothing may be reordered
}
"""The documented options of `njit` that every kernel has."""

_SHORTCUTS = {
    "_nrt": False,  # the callers own every array, so counting references would only cost time
    "no_cfunc_wrapper": True,  # no C code calls a kernel
}
"""Undocumented options of `njit`, which save time and change no result."""

_INTERNAL_SHORTCUTS = _SHORTCUTS | {"no_cpython_wrapper": True}
"""The same for a kernel that needs no entry point for Python."""


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel that Python calls, and keep its machine code on disk if that is possible."""
    # numba notices edits only in the function's own file, but names its cache after the function.
    # With a hash in the name, an edit of anything that the kernel imports starts a new cache.
    folder = Path(inspect.getfile(function)).parent
    function.__qualname__ += "_" + _hash_of_sources(folder)
    try:
        kernel = _jit(function, _SHORTCUTS, cache=True)
    except (RuntimeError, OSError):  # there is nowhere to write
        return _jit(function, _SHORTCUTS)
    _guard_cache(kernel)
    return kernel


def internal(function: Callable[..., Any]) -> Any:
    """Compile a kernel that only other kernels call."""
    return _jit(function, _INTERNAL_SHORTCUTS)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function, and copy its machine code into each caller."""
    return _jit(function, _INTERNAL_SHORTCUTS, forceinline=True)


def spliced(function: Callable[..., Any]) -> Any:
    """Copy a function's source into its caller, before the caller is compiled.

    numba optimises every kernel together with all that the kernel calls, so each further level of
    calls makes compiling slower. A spliced function adds no level. It is compiled again wherever
    it is called, and so suits a step that is short or has one caller.
    """
    return _jit(function, _INTERNAL_SHORTCUTS, inline="always")


def _jit(function: Callable[..., Any], shortcuts: dict[str, bool], **options: Any) -> Any:
    kernel = njit(**_OPTIONS, **_accepted(shortcuts), **options)(function)
    _ignore_constants(kernel)
    return kernel


def _accepted(shortcuts: dict[str, bool]) -> dict[str, bool]:
    """Those of some undocumented options that this version of numba has.

    numba objects to an unknown option only once it compiles, which is too late to try again.
    """
    known = _known_options()
    return {name: value for name, value in shortcuts.items() if name in known}


@cache
def _known_options() -> frozenset[str]:
    """The names in numba's table of options, or none if the table cannot be found."""
    never_compiled = njit(lambda: None)
    try:
        return frozenset(dir(never_compiled.targetdescr.options))
    except AttributeError:
        return frozenset()


def _ignore_constants(kernel: Any) -> None:
    """Make one compilation of a kernel serve all calls whose arguments have the same types.

    To numba each constant integer has a type of its own, so `get(grids, 0)` and `get(grids, 1)`
    would compile `get` twice.
    """
    find_template = getattr(kernel, "get_call_template", None)
    if find_template is None:
        return

    def find_general_template(argument_types: Any, *others: Any, **named: Any) -> Any:
        general_types = tuple(map(types.unliteral, argument_types))
        return find_template(general_types, *others, **named)

    kernel.get_call_template = find_general_template


def _guard_cache(kernel: Any) -> None:
    """Put a `_GuardedCache` round numba's cache of a kernel, or else leave that cache as it is."""
    with suppress(AttributeError):
        numba_cache = kernel._cache
        folder = Path(numba_cache.cache_path)
        kernel._cache = _GuardedCache(numba_cache, folder, numba_cache._impl.filename_base)


class _GuardedCache:
    """numba's cache of one kernel, such that a damaged file or a full disk costs a compilation.

    numba checks none of its files, and would run damaged machine code. So a checksum of all the
    kernel's files is kept beside them. Their names begin with `stem`.
    """

    def __init__(self, numba_cache: Any, folder: Path, stem: str) -> None:
        self._numba_cache = numba_cache
        self._folder = folder
        self._pattern = f"{glob.escape(stem)}*.nb[ic]"  # numba's index and its code
        self._checksum_file = folder / f"{stem}.sum"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numba_cache, name)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        """The stored machine code for some types of argument, or None to have it compiled."""
        with suppress(Exception):  # unpickling raises many kinds
            if self._is_intact():
                return self._numba_cache.load_overload(*arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        """Store new machine code, if that is possible."""
        with suppress(Exception):
            if not self._is_intact():
                # The new checksum must not vouch for a damaged file.
                for file in self._files():
                    file.unlink()
            self._numba_cache.save_overload(*arguments, **named)
            self._checksum_file.write_bytes(self._checksum())

    def _is_intact(self) -> bool:
        if not self._checksum_file.is_file():
            return False
        return self._checksum_file.read_bytes() == self._checksum()

    def _checksum(self) -> bytes:
        return _hash_of_files(self._files()).digest()

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(self._pattern))


@cache
def _hash_of_sources(folder: Path) -> str:
    """A hash of all that a kernel may import: its folder, this folder, and physical constants."""
    shared_folder = Path(__file__).parent
    constants = shared_folder.parents[1] / "quantities.py"
    files = [*sorted(folder.glob("*.py")), *sorted(shared_folder.glob("*.py")), constants]
    return _hash_of_files(files).hexdigest()[:12]


def _hash_of_files(files: list[Path]) -> Any:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files))
