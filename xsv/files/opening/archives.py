"""Zip archives and compressed files, known by their first bytes."""

import bz2
import gzip
import shutil
import zipfile
import zlib
from pathlib import Path

from xsv._files import is_zarr
from xsv.errors import InputError

DAMAGED = "it is truncated or damaged; download or write it again"
"""The end of a message about a file that cannot be read."""

_ZIP_MARK = b"PK"
_GZIP_MARK = b"\x1f\x8b"
_BZIP2_MARK = b"BZh"
ARCHIVE_MARKS = (_ZIP_MARK, _GZIP_MARK, _BZIP2_MARK)


def unpack(file: Path, title: str, folder: Path) -> list[Path]:
    """Unpack an archive into a folder, and list the files and zarr stores that it held.

    `title` is what an error calls the archive.
    """
    with file.open("rb") as stream:
        mark = stream.read(2)
    try:
        if mark == _ZIP_MARK:
            _unzip(file, title, folder)
        else:  # one compressed file, such as winds.nc.gz
            compression = gzip if mark == _GZIP_MARK else bz2
            with compression.open(file) as packed, (folder / file.stem).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
    except (zipfile.BadZipFile, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"cannot read {title} ({error}): {DAMAGED}") from error
    except (OSError, RuntimeError) as error:  # a full disk, a password, an unknown method
        raise InputError(f"cannot unpack {title}: {error}") from error
    return _files_and_stores(folder)


def _unzip(file: Path, title: str, folder: Path) -> None:
    with zipfile.ZipFile(file) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
        if unpacked_size > shutil.disk_usage(folder).free:
            raise InputError(
                f"{title} unpacks to {unpacked_size / 1e9:.1f} GB, more than is free in "
                f"{folder.parent}; set TMPDIR to another folder"
            )
        archive.extractall(folder)


def _files_and_stores(path: Path) -> list[Path]:
    """All files at or below a path. A zarr store is a folder, but counts as one file."""
    if path.is_file() or is_zarr(path):
        return [path]
    members = []
    for child in sorted(path.iterdir()):
        members += _files_and_stores(child)
    return members
