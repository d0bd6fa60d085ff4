"""The results of finished tasks, kept beside the output until it is written.

A file's name is the fingerprint of all that went into it, so one made with other settings or data
is never asked for. Only the client touches these files.
"""

import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from xsv._files import whole_file
from xsv.labelled.cf import save
from xsv.sweep.tasks import Arrays


class Checkpoints:
    """The folder of one output file."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f"{output.name}.parts")

    def keys(self) -> set[str]:
        """The tasks that have a file."""
        return {path.stem for path in self.folder.glob("[!.]*")}

    def is_sound(self, key: str) -> bool:
        """Whether a task's arrays are there, and pass their checksums."""
        try:
            with zipfile.ZipFile(self.folder / f"{key}.npz") as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def put(self, key: str, result: Arrays | xr.Dataset) -> None:
        """Keep a result."""
        self.folder.mkdir(exist_ok=True)
        if isinstance(result, xr.Dataset):
            save(result, self.folder / f"{key}.nc")
            return
        with whole_file(self.folder / f"{key}.npz") as scratch:
            np.savez(scratch, allow_pickle=False, **result)

    def array(self, key: str, name: str) -> Arrays:
        """One of a task's arrays."""
        with np.load(self.folder / f"{key}.npz") as arrays:
            return {name: arrays[name]}

    def vectors(self, key: str) -> xr.Dataset | None:
        """A set of singular vectors, if it is there and readable."""
        try:
            return xr.load_dataset(self.folder / f"{key}.nc", engine="netcdf4")
        except (OSError, ValueError):
            return None

    def remove(self, keys: set[str]) -> None:
        """Delete some results and any unfinished ones, and the folder if nothing else is in it."""
        for path in self.folder.glob("*"):
            if path.name.startswith(".xsv-"):
                shutil.rmtree(path)
            elif path.stem in keys:
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
