"""Finding files, writing them whole or not at all, and telling whether they have been damaged."""

import errno
import glob
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xsv.errors import InputError

PathLike = str | os.PathLike[str]

SCRATCH = ".xsv-"
"""How the names of the folders of unfinished files begin."""

_SEAL_BYTES = 64
"""The length of a SHA-256 checksum in hexadecimal digits."""

_READ_BYTES = 2**24
"""How much of a file is held at once to compute its checksum."""


class _UnwritableError(InputError, PermissionError):
    """A folder may not be written to. Programs can catch this as either of its base classes."""


def bundled(name: str) -> Path:
    """A file of `data/`. That folder is inside an installed package, and beside a checkout's."""
    package = Path(__file__).parent
    installed = package / "data" / name
    if installed.exists():
        return installed
    return package.parent / "data" / name


def existing_file(path: PathLike) -> Path:
    """A user's path, which must name a file."""
    file = _read_path(path)
    if not file.is_file():
        raise InputError(f"there is no file {path}")
    return file


def matching(path: PathLike) -> list[Path]:
    """The path itself if it exists, or else all that match it as a pattern such as `era_*.nc`."""
    expanded = _read_path(path)
    if expanded.exists():
        return [expanded]
    # Path.glob takes no absolute patterns.
    matches = sorted(glob.glob(str(expanded), recursive=True))  # noqa: PTH207
    if matches:
        return [Path(match) for match in matches]
    if any(wildcard in str(expanded) for wildcard in "*?["):
        raise InputError(f"there is no file that matches {path}")
    raise InputError(f"there is no file {path}")


def is_zarr(path: Path) -> bool:
    """Whether a path is the folder of a zarr store, of version 3 or 2."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def writable_file(path: PathLike) -> Path:
    """The full path of a file to be written, after a trial has shown that it can be."""
    target = _read_target(path)
    with _scratch_folder(target, path):
        return target


@contextmanager
def whole_file(path: PathLike, *, replace: bool | None = None) -> Iterator[Path]:
    """Yield a scratch path to write to, which is moved to the real path if the block succeeds.

    `replace` says whether a file at the real path may be replaced. By default, a file that was
    there at the start may be, and a file that has appeared since may not. If the new file cannot
    take its place, it is kept under another name, and an error says where.
    """
    target = _read_target(path)
    if replace is None:
        replace = target.exists()
    with _scratch_folder(target, path) as folder:
        scratch = Path(folder) / target.name
        yield scratch

        # The contents reach the disk before the name does, so a crash leaves no partial file.
        _flush(scratch)
        if scratch.is_dir():  # a zarr store
            for member in scratch.rglob("*"):
                _flush(member)
        try:
            if replace:
                _move_replacing(scratch, target)
            else:
                _move_to_free_name(scratch, target)
        except (FileExistsError, PermissionError) as error:
            if isinstance(error, FileExistsError):
                cause = "appeared meanwhile"
            else:
                cause = "is in use or protected"  # Windows replaces no file that is open
            spare = _spare_name(target)
            _move_to_free_name(scratch, spare)
            raise InputError(
                f"{path} {cause}, and is kept; the new result is in {spare}"
            ) from error
        _flush(target.parent)


def seal(file: Path) -> None:
    """Append a checksum of a file's name and contents, which zip and NetCDF readers pass over."""
    checksum = _checksum(file, file.stat().st_size)
    with file.open("ab") as stream:
        stream.write(checksum)


def is_sealed(file: Path) -> bool:
    """Whether a file exists, and is just as it was when it was sealed."""
    try:
        with file.open("rb") as stream:
            content_size = stream.seek(-_SEAL_BYTES, os.SEEK_END)
            return stream.read() == _checksum(file, content_size)
    except OSError:  # the file is missing, or shorter than a seal
        return False


def _read_path(path: PathLike) -> Path:
    """A user's path, with any `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    return Path(path).expanduser()


def _read_target(path: PathLike) -> Path:
    """The full path of a file to be written."""
    target = _read_path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    if target.is_dir() and not _is_replaceable_store(target):
        raise InputError(f"cannot write {path}: it is a folder")
    return target


def _is_replaceable_store(folder: Path) -> bool:
    """Whether a folder is named as a zarr store, and either is one or is empty."""
    if folder.suffix != ".zarr":
        return False
    return is_zarr(folder) or not any(folder.iterdir())


def _scratch_folder(target: Path, users_path: PathLike) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder beside the target: on the same disk, a move is a single step."""
    try:
        return tempfile.TemporaryDirectory(
            dir=target.parent, prefix=SCRATCH, ignore_cleanup_errors=True
        )
    except OSError as error:
        message = f"cannot write {users_path}: {error.strerror}; choose another folder"
        if isinstance(error, PermissionError):
            raise _UnwritableError(message) from error
        raise InputError(message) from error


def _spare_name(target: Path) -> Path:
    """The first of `name.1.nc`, `name.2.nc` and so on that is free."""
    number = 1
    while True:
        spare = target.with_name(f"{target.stem}.{number}{target.suffix}")
        if not spare.exists():
            return spare
        number += 1


def _flush(path: Path) -> None:
    """Have the system write a file, or a folder's list of names, to the disk."""
    if path.is_dir():
        with suppress(OSError):  # Windows flushes no folder
            _open_and_sync(path, os.O_RDONLY)
    else:
        _open_and_sync(path, os.O_RDWR)  # Windows flushes only what is open for writing


def _open_and_sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        is_unsupported = error.errno in (errno.EINVAL, errno.ENOTSUP)  # as on some network disks
        if not is_unsupported:
            raise
    finally:
        os.close(descriptor)


def _move_replacing(scratch: Path, target: Path) -> None:
    """Move a file or a folder into the place of whatever is at the target."""
    if target.exists() and target.is_dir() == scratch.is_dir():
        _copy_permissions(target, scratch)
    if target.exists() and (target.is_dir() or scratch.is_dir()):
        _swap_in_two_steps(scratch, target)
    else:
        scratch.replace(target)


def _copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError, AttributeError):  # the user is not in the group; Windows has no chown
        os.chown(new, uid=-1, gid=old.stat().st_gid)
    with suppress(OSError):  # the disk keeps no permissions
        shutil.copymode(old, new)


def _swap_in_two_steps(scratch: Path, target: Path) -> None:
    """Replace the target where a folder is involved, which no system does in one step.

    The old contents first stand aside, under a name by which they can be found after a crash.
    """
    aside = Path(tempfile.mkdtemp(dir=target.parent, prefix=f"{target.name}.old-"))
    old = aside / target.name
    try:
        target.rename(old)
        scratch.rename(target)
    finally:
        if not target.exists():  # the second step failed
            old.rename(target)
        shutil.rmtree(aside)


def _move_to_free_name(scratch: Path, target: Path) -> None:
    """Give a file or a folder a name that must be free, or raise FileExistsError."""
    try:
        os.link(scratch, target)  # unlike a rename, this tests the name and takes it in one step
    except OSError:
        if target.exists():
            raise FileExistsError(target) from None
        scratch.rename(target)  # a folder cannot be linked, and some disks have no links


def _checksum(file: Path, size: int) -> bytes:
    """The checksum of a file's name and of its first bytes."""
    digest = hashlib.sha256(file.name.encode())
    with file.open("rb") as stream:
        for start in range(0, size, _READ_BYTES):
            digest.update(stream.read(min(_READ_BYTES, size - start)))
    return digest.hexdigest().encode()
