"""Keeping the integrations of a solve on disk, so that an interrupted solve can be resumed.

A solver is deterministic. When it is started again it asks for the same integrations in the same
order, and a *journal* hands it the stored results instead of running the model.

One folder may hold the journals of several problems. To find the right journal, the first
integration is always computed, and its result is compared with what each journal has recorded. That
result depends on the flow, the norms, the region and a user's code alike.

To a solver, a journal is a `Recall`: the function through which it makes every integration.
`afresh` is the `Recall` that stores nothing. To *seal* a file is to give it a checksum.
"""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from xsv._files import PathLike, is_sealed, seal, whole_file, writable_file
from xsv.errors import InputError, warn
from xsv.labelled.conventions.arguments import Seed, whole_number
from xsv.linalg.operators import Array
from xsv.linalg.problem import Recall, afresh

OpenJournal = Callable[[float], Recall]
"""Gives a solver its journal. The argument is the relative rounding error of the integrations."""

_PREFIX = "solve-"
"""How the name of each journal's folder begins."""

_SAME_START = 1e-4
"""The distance within which a stored start vector counts as the one that a solver asks for."""


@contextmanager
def journals(path: PathLike | None, rng: Seed) -> Iterator[OpenJournal]:
    """Keep journals in a folder while the block runs, and remove them if the block succeeds.

    If `path` is None, nothing is kept.
    """
    if path is None:
        with _note_on_interrupt("With checkpoint='a folder', an interrupted solve can be resumed."):
            yield lambda rounding: afresh
        return

    # Only a fixed seed makes a solver ask for the same integrations again.
    whole_number(rng, "rng, so that a solve can be resumed,", 0)
    folder = _usable_folder(path)
    opened: list[_Journal] = []

    def open_journal(rounding: float) -> Recall:
        journal = _Journal(folder, rounding)
        opened.append(journal)
        return journal

    how_to_resume = f"The integrations so far are kept in {path}; run the same again to resume."
    with _note_on_interrupt(how_to_resume):
        yield open_journal

    for journal in opened:
        journal.remove()
    leftovers = list(folder.glob(f"{_PREFIX}*"))
    if leftovers:
        warn(f"{path} holds {len(leftovers)} checkpoints of other problems; they can be deleted")
    with suppress(OSError):  # the folder stays if anything else is in it
        folder.rmdir()


@contextmanager
def _note_on_interrupt(note: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(note)
        raise


def _usable_folder(path: PathLike) -> Path:
    """The folder for the journals, which need not exist yet. It is tested before any work."""
    folder = Path(path).expanduser()
    if folder.is_dir():
        writable_file(folder / "trial")
    elif folder.exists():
        raise InputError(f"checkpoint must name a folder, and {path} is a file")
    else:
        writable_file(folder)
    return folder


class _Journal:
    """The stored integrations of one solver: a folder, with a numbered file for each run."""

    def __init__(self, parent: Path, rounding: float) -> None:
        self._parent = parent
        self._tolerance = 100 * rounding
        self._runs = 0
        # The first run determines these two.
        self._signature = np.empty(0)
        self._folder: Path | None = None

    def __call__(self, start: Array, run: Callable[[Array], list[Array]]) -> list[Array]:
        """The start and the results of the solver's next run, from disk if they are there."""
        file_name = f"{self._runs}.npz"
        self._runs += 1

        if self._folder is None:
            results = run(start)
            self._signature = _signature(results)
            self._folder = self._find_or_make_folder()
        else:
            stored = _read_run(self._folder / file_name, start)
            if stored is not None:
                return stored
            results = run(start)

        with whole_file(self._folder / file_name, replace=True) as scratch:
            np.savez(scratch, start, *results, signature=self._signature, allow_pickle=False)
            seal(scratch)
        return [start, *results]

    def remove(self) -> None:
        """Delete the journal's folder."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _find_or_make_folder(self) -> Path:
        for folder in sorted(self._parent.glob(f"{_PREFIX}*")):
            if self._is_of_this_problem(folder):
                return folder
        self._parent.mkdir(exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._parent))

    def _is_of_this_problem(self, folder: Path) -> bool:
        """Whether the signature in a folder is this journal's, apart from rounding."""
        # Every file repeats the signature, so any undamaged file will do.
        file = next(filter(is_sealed, folder.glob("*.npz")), None)
        if file is None:
            return False
        with np.load(file) as arrays:
            stored_signature = arrays["signature"]
        if stored_signature.shape != self._signature.shape:
            return False
        differences = np.linalg.norm(stored_signature - self._signature, axis=1)
        sizes = np.linalg.norm(self._signature, axis=1)
        return bool((differences <= self._tolerance * sizes).all())


def _signature(results: list[Array]) -> Array:
    """Four random projections of each result. Unlike a hash, they change little with rounding."""
    rng = np.random.default_rng(0)
    return np.array([result.ravel() @ rng.standard_normal((result.size, 4)) for result in results])


def _read_run(file: Path, start: Array) -> list[Array] | None:
    """The stored start and results of a run, or None if the file is of no use for this start.

    The solver goes on from the stored start in place of its own. The two may differ by rounding,
    and that difference would otherwise grow from one iteration to the next.
    """
    if not is_sealed(file):  # missing or damaged
        return None
    with np.load(file) as arrays:
        # NumPy numbers the unnamed arrays. The one named array is the signature.
        stored = [arrays[f"arr_{index}"] for index in range(len(arrays) - 1)]
    stored_start = stored[0]
    if stored_start.shape != start.shape:
        return None
    # The run is linear, so it also serves a start of the opposite sign.
    for sign in (1, -1):
        if np.linalg.norm(sign * stored_start - start) < _SAME_START:
            return [sign * array for array in stored]
    return None
