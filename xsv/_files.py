"""Finding files, and writing them whole or not at all."""

import errno
import glob
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path

from xsv.errors import InputError

PathLike = str | os.PathLike[str]

SCRATCH = ".xsv-"
"""How the folders of unfinished files begin."""

_SEAL = 64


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


def writable_file(path: PathLike) -> Path:
    """A path at which a file can be made, as a trial shows."""
    with _scratch_folder(target := _target(path), path):
        return target


def _target(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if target.is_dir() and not (
        target.suffix == ".zarr" and (is_zarr(target) or not any(target.iterdir()))
    ):
        raise InputError(f"cannot write {path}: it is a folder")
    return target


def _scratch_folder(target: Path, path: PathLike) -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(
            dir=target.parent, prefix=SCRATCH, ignore_cleanup_errors=True
        )
    except OSError as error:
        kind = _UnwritableError if isinstance(error, PermissionError) else InputError
        raise kind(f"cannot write {path}: {error.strerror}; choose another folder") from error


class _UnwritableError(InputError, PermissionError):
    """Programs may catch either."""


@contextmanager
def whole_file(path: PathLike, *, replace: bool | None = None) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds.

    By default it may `replace` what was there at the start, and nothing that appeared since. What
    cannot take its place is kept beside it, and an error says so.
    """
    target = _target(path)
    replace = target.exists() if replace is None else replace
    with _scratch_folder(target, path) as folder:
        scratch = Path(folder) / target.name
        yield scratch
        for each in [scratch, *scratch.rglob("*")] if scratch.is_dir() else [scratch]:
            _flush(each)
        try:
            (_replace if replace else _add)(scratch, target)
        except (FileExistsError, PermissionError) as error:  # Windows replaces no open file
            names = (target.with_name(f"{target.stem}.{n}{target.suffix}") for n in count(1))
            _add(scratch, spare := next(name for name in names if not name.exists()))
            cause = (
                "appeared meanwhile"
                if isinstance(error, FileExistsError)
                else "is in use or protected"
            )
            raise InputError(
                f"{path} {cause}, and is kept; the new result is in {spare}"
            ) from error
        _flush(target.parent)


def _flush(path: Path) -> None:
    # Windows flushes only what is open for writing, and no folder; some network disks, nothing.
    with suppress(OSError) if path.is_dir() else nullcontext():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)


def _replace(scratch: Path, target: Path) -> None:
    if target.exists() and target.is_dir() == scratch.is_dir():
        with suppress(OSError, AttributeError):  # a group that is not ours; Windows has none
            os.chown(scratch, -1, target.stat().st_gid)
        with suppress(OSError):  # a disk that keeps no permissions
            shutil.copymode(target, scratch)
    if not (target.exists() and (target.is_dir() or scratch.is_dir())):
        scratch.replace(target)
        return
    # No system swaps folders in one step, so the old one stands aside where it can be found.
    earlier = Path(tempfile.mkdtemp(dir=target.parent, prefix=f"{target.name}.old-")) / target.name
    try:
        target.rename(earlier)
        scratch.rename(target)
    finally:
        if not target.exists():
            earlier.rename(target)
        shutil.rmtree(earlier.parent)


def _add(scratch: Path, target: Path) -> None:
    """Move to a name that must be free. A link tests and takes it in one step."""
    try:
        os.link(scratch, target)
    except OSError:  # taken; or a folder, or a disk without links
        if target.exists():
            raise FileExistsError(target) from None
        scratch.rename(target)


def seal(file: Path) -> None:
    """Append a checksum of a file's name and contents, which zip and NetCDF readers pass over."""
    digest = _digest(file, file.stat().st_size)
    with file.open("ab") as stream:
        stream.write(digest)


def is_sealed(file: Path) -> bool:
    """Whether a file is there, and just as it was sealed."""
    try:
        with file.open("rb") as stream:
            size = stream.seek(-_SEAL, os.SEEK_END)
            return stream.read() == _digest(file, size)
    except OSError:
        return False


def _digest(file: Path, size: int) -> bytes:
    digest = hashlib.sha256(file.name.encode())
    with file.open("rb") as stream:
        for start in range(0, size, 2**24):
            digest.update(stream.read(min(2**24, size - start)))
    return digest.hexdigest().encode()
