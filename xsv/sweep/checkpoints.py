"""The results of finished tasks, kept beside the output until it is written.

A file's name is the fingerprint of all that went into it, so one made with other settings or data
is never asked for. Only the client touches these files.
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
    """The folder of one output file."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f"{output.name}.parts")

    def keys(self) -> set[str]:
        """The tasks that have a file."""
        return {path.stem for path in self.folder.glob("[!.]*")}

    def require_writable(self) -> None:
        """Refuse a folder that is in the way, or that cannot be added to."""
        if self.folder.is_dir():
            writable_file(self.folder / "trial")
        elif self.folder.exists():
            raise InputError(
                f"the sweep needs the name {self.folder} for its checkpoints; move that file"
            )

    def is_sound(self, key: str) -> bool:
        """Whether a task's arrays are there, and pass their checksum."""
        return is_sealed(self.folder / f"{key}.npz")

    def put(self, key: str, result: Arrays | xr.Dataset) -> None:
        """Keep a result."""
        self.folder.mkdir(exist_ok=True)
        suffix = "nc" if isinstance(result, xr.Dataset) else "npz"
        with whole_file(self.folder / f"{key}.{suffix}", replace=True) as scratch:
            if isinstance(result, xr.Dataset):
                write(result, scratch)
            else:
                np.savez(scratch, allow_pickle=False, **result)
            seal(scratch)

    def array(self, key: str, name: str) -> Arrays:
        """One of a task's arrays."""
        with np.load(self.folder / f"{key}.npz") as arrays:
            return {name: arrays[name]}

    def vectors(self, key: str) -> xr.Dataset | None:
        """A set of singular vectors, if it is there and passes its checksum."""
        file = self.folder / f"{key}.nc"
        return xr.load_dataset(file, engine="netcdf4") if is_sealed(file) else None

    def remove(self, keys: set[str]) -> None:
        """Delete some results and any unfinished ones, and the folder if nothing else is in it."""
        for path in self.folder.glob("*"):
            if path.name.startswith(SCRATCH):
                shutil.rmtree(path)
            elif path.stem in keys:
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
