"""What xsv needs from the machine: memory, files and a terminal."""

import glob
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from xsv.errors import InputError

PathLike = str | os.PathLike[str]


def bundled(name: str) -> Path:
    """A file of `data/`, which lies inside an installed package and beside a checkout's."""
    package = Path(__file__).parent
    installed = package / "data" / name
    return installed if installed.exists() else package.parent / "data" / name


def existing_file(path: PathLike) -> Path:
    """A path that names a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"there is no file {path}")
    return file


def matching(path: PathLike) -> list[Path]:
    """A path that exists, or else all that match it as a pattern such as `era_*.nc`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    given = Path(path).expanduser()
    if given.exists():
        return [given]
    if not (found := sorted(glob.glob(str(given), recursive=True))):  # noqa: PTH207
        raise InputError(f"there is no file {'that matches ' * glob.has_magic(str(given))}{path}")
    return [Path(each) for each in found]


def is_zarr(path: Path) -> bool:
    """Whether a path is the folder of a zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def require_memory(numbers: float, *, task: str, remedy: str) -> None:
    """Refuse a task that holds more double-precision numbers than the machine can."""
    needed = 8 * numbers
    if needed < 2**28:
        return
    import psutil

    total = psutil.virtual_memory().total
    if needed > total:
        raise InputError(
            f"{task} needs about {needed / 1e9:,.0f} GB of memory and this machine has "
            f"{total / 1e9:.0f} GB; {remedy}"
        )


def writable_file(path: PathLike) -> Path:
    """A path at which a file can be made."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    return target


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    target = writable_file(path)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xsv-") as folder:
        scratch = Path(folder) / target.name
        yield scratch
        scratch.replace(target)


@contextmanager
def progress(
    task: str, unit: str, total: int | None = None, *, is_guess: bool = False
) -> Iterator[Callable[[int], object]]:
    """Yield a counter that shows on a terminal or in a notebook once a second has passed.

    It gives the time left if there is a `total`. One that `is_guess` grows when it is reached.
    """
    if not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc=task, unit=f" {unit}", total=total, delay=1, leave=False) as bar:

        def tick(count: int) -> None:
            if is_guess and bar.total and bar.n + count >= bar.total:
                bar.total = bar.n + count + max(1, bar.total // 10)
            bar.update(count)

        yield tick
