"""The integrations of a solve, kept on disk so that it can be resumed.

A solver is deterministic, so on resuming it asks for the same integrations in the same order, and
is given the stored ones. A problem is known by what its first integration gives, which is always
computed: that covers the flow, the norms, the region and a user's code alike.
"""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np

from xsv._files import PathLike, is_sealed, seal, whole_file, writable_file
from xsv.errors import InputError, warn
from xsv.linalg.operators import Array
from xsv.linalg.problem import Recall

_PREFIX = "solve-"


@contextmanager
def journals(path: PathLike | None) -> Iterator[Callable[[float], Recall] | None]:
    """Yield what makes a journal for each solver, given its rounding. Success removes them all."""
    if path is None:
        try:
            yield None
        except KeyboardInterrupt as error:
            error.add_note("With checkpoint='a folder', an interrupted solve can be resumed.")
            raise
        return
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"checkpoint must name a folder, and {path} is a file")
    writable_file(folder / "trial" if folder.is_dir() else folder)
    made: list[_Journal] = []

    def journal(rounding: float) -> Recall:
        made.append(_Journal(folder, rounding))
        return made[-1]

    try:
        yield journal
    except KeyboardInterrupt as error:
        error.add_note(f"The integrations so far are kept in {path}; run the same again to resume.")
        raise
    for each in made:
        each.remove()
    if others := list(folder.glob(f"{_PREFIX}*")):
        warn(f"{path} holds {len(others)} checkpoints of other problems; they can be deleted")
    with suppress(OSError):
        folder.rmdir()


class _Journal:
    """A `Recall` with a folder of its own, and a file in that for each run."""

    def __init__(self, parent: Path, rounding: float) -> None:
        self._parent, self._tolerance = parent, 100 * rounding
        self._folder: Path | None = None
        self._numbers, self._signature = count(), np.empty(0)

    def __call__(self, start: Array, run: Callable[[Array], list[Array]]) -> list[Array]:
        number = next(self._numbers)
        if self._folder is None:
            results = run(start)
            probe = np.random.default_rng(0).standard_normal
            self._signature = np.array([each.ravel() @ probe((each.size, 4)) for each in results])
            self._folder = self._own_folder()
        elif stored := self._stored(number, start):
            return stored
        else:
            results = run(start)
        with whole_file(self._folder / f"{number}.npz", replace=True) as scratch:
            np.savez(scratch, start, *results, signature=self._signature, allow_pickle=False)
            seal(scratch)
        return [start, *results]

    def _stored(self, number: int, start: Array) -> list[Array]:
        """The stored start replaces the solver's, so other rounding cannot grow."""
        assert self._folder is not None
        if not is_sealed(file := self._folder / f"{number}.npz"):
            return []
        with np.load(file) as arrays:
            stored = [arrays[f"arr_{index}"] for index in range(len(arrays) - 1)]
        if stored[0].shape == start.shape:
            for sign in (1, -1):
                if np.linalg.norm(sign * stored[0] - start) < 1e-4:
                    return [sign * each for each in stored]
        return []

    def _own_folder(self) -> Path:
        for folder in sorted(self._parent.glob(f"{_PREFIX}*")):
            if file := next(filter(is_sealed, folder.glob("*.npz")), None):
                with np.load(file) as arrays:
                    theirs, ours = arrays["signature"], self._signature
                if (
                    theirs.shape == ours.shape
                    and (
                        np.linalg.norm(theirs - ours, axis=1)
                        <= self._tolerance * np.linalg.norm(ours, axis=1)
                    ).all()
                ):
                    return folder
        self._parent.mkdir(exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._parent))

    def remove(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
