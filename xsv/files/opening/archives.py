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

_ZIP, _GZIP = b"PK", b"\x1f\x8b"
MARKS = (_ZIP, _GZIP, b"BZh")


def unpacked(file: Path, title: str, folder: Path) -> list[Path]:
    """The files and zarr stores in an archive, written into a folder."""
    with file.open("rb") as stream:
        mark = stream.read(2)
    try:
        if mark == _ZIP:
            with zipfile.ZipFile(file) as archive:
                size = sum(each.file_size for each in archive.infolist())
                if size > shutil.disk_usage(folder).free:
                    raise InputError(
                        f"{title} unpacks to {size / 1e9:.1f} GB, more than is free in "
                        f"{folder.parent}; set TMPDIR to another folder"
                    )
                archive.extractall(folder)
        else:
            with (
                (gzip if mark == _GZIP else bz2).open(file) as packed,
                (folder / file.stem).open("wb") as plain,
            ):
                shutil.copyfileobj(packed, plain)
    except (zipfile.BadZipFile, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"cannot read {title} ({error}): {DAMAGED}") from error
    except (OSError, RuntimeError) as error:  # a full disk, a password, an unknown method
        raise InputError(f"cannot unpack {title}: {error}") from error
    return _members(folder)


def _members(path: Path) -> list[Path]:
    if path.is_file() or is_zarr(path):
        return [path]
    return [member for each in sorted(path.iterdir()) for member in _members(each)]
