"""The results of finished tasks, kept beside the output until it is written.

A file is named by the key of its task, which is a fingerprint of all that went into the result. So
a file that was made with other settings or data is never asked for. Only the process that started
the sweep touches these files, and no worker does.

A *task* is a node of the sweep's dask graph; `tasks.py` lists them. To *seal* a file is to give it
a checksum, by which a damaged file is recognised.
"""

import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from xsv._files import SCRATCH, is_sealed, seal, whole_file, writable_file
from xsv.errors import InputError
from xsv.labelled.conventions.saving import write
from xsv.sweep.tasks import Arrays


class Checkpoints:
    """The folder of checkpoints of one output file.

    A set of vectors is kept as `<key>.nc`, and the arrays of any other task as `<key>.npz`.
    """

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f"{output.name}.parts")

    def keys(self) -> set[str]:
        """The keys of the tasks that have a file."""
        visible_files = self.folder.glob("[!.]*")  # unfinished files are in hidden folders
        return {path.stem for path in visible_files}

    def require_writable(self) -> None:
        """Refuse a folder that cannot be written to, or a file that has the folder's name."""
        if self.folder.is_dir():
            writable_file(self.folder / "trial")
        elif self.folder.exists():
            raise InputError(
                f"the sweep needs the name {self.folder} for its checkpoints; move that file"
            )

    def is_sound(self, key: str) -> bool:
        """Whether a task's arrays are there, and pass their checksum."""
        return is_sealed(self._arrays_file(key))

    def put(self, key: str, result: Arrays | xr.Dataset) -> None:
        """Keep the result of a task."""
        self.folder.mkdir(exist_ok=True)
        if isinstance(result, xr.Dataset):
            with whole_file(self._vectors_file(key), replace=True) as scratch:
                write(result, scratch)
                seal(scratch)
        else:
            with whole_file(self._arrays_file(key), replace=True) as scratch:
                np.savez(scratch, allow_pickle=False, **result)
                seal(scratch)

    def array(self, key: str, name: str) -> Arrays:
        """One of a task's arrays, in a dictionary as the task returned it."""
        with np.load(self._arrays_file(key)) as arrays:
            return {name: arrays[name]}

    def vectors(self, key: str) -> xr.Dataset | None:
        """A set of singular vectors, if it is there and passes its checksum."""
        file = self._vectors_file(key)
        if not is_sealed(file):
            return None
        return xr.load_dataset(file, engine="netcdf4")

    def remove(self, keys: set[str]) -> None:
        """Delete some results and any unfinished ones, and the folder if nothing else is in it."""
        for path in self.folder.glob("*"):
            if path.name.startswith(SCRATCH):
                shutil.rmtree(path)
            elif path.stem in keys:
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _arrays_file(self, key: str) -> Path:
        return self.folder / f"{key}.npz"

    def _vectors_file(self, key: str) -> Path:
        return self.folder / f"{key}.nc"
