"""Refusing, before it starts, work that cannot fit in memory or would never end."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from xsv.errors import InputError

MOST = {"STEPS": 50_000, "SAMPLES": 1_000_000, "POINTS": 100_000, "SONDES": 200}
"""The default limits. An environment variable such as XSV_MAX_STEPS changes one."""

_BYTES_PER_NUMBER = 8

_ALWAYS_FITS = 2**28
"""For fewer bytes than this, the system is not asked how much memory there is."""

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class _MemoryLimit(NamedTuple):
    """A number of bytes, and who sets it, in words that an amount can follow."""

    size: float
    source: str


def require_at_most(count: float, kind: str, *, task: str, remedy: str) -> None:
    """Refuse more of something than anyone would wait for. `kind` is a key of `MOST`."""
    variable = f"XSV_MAX_{kind}"
    limit = _setting(variable) or MOST[kind]
    if count > limit:
        raise InputError(
            f"{task} has {count:,.0f} {kind.lower()}, and the limit is {limit:,.0f}; {remedy}, or "
            f"raise it with the environment variable {variable}"
        )


def require_memory(numbers: float, *, task: str, remedy: str) -> None:
    """Refuse a task that holds more double-precision numbers than this process has room for."""
    needed = _BYTES_PER_NUMBER * numbers
    allowed_gigabytes = _setting("XSV_MAX_MEMORY_GB")
    if allowed_gigabytes:
        limit = _MemoryLimit(1e9 * allowed_gigabytes, "XSV_MAX_MEMORY_GB allows")
    elif needed < _ALWAYS_FITS:
        return
    else:
        limit = min(_system_limits())
    if needed > limit.size:
        raise InputError(
            f"{task} needs about {_in_gigabytes(needed)} of memory and {limit.source} "
            f"{_in_gigabytes(limit.size)}; {remedy}, or get more (the environment variable "
            "XSV_MAX_MEMORY_GB overrides this check)"
        )


def _in_gigabytes(size: float) -> str:
    gigabytes = size / 1e9
    if gigabytes < 10:
        return f"{gigabytes:,.1f} GB"
    return f"{gigabytes:,.0f} GB"


def _setting(variable: str) -> float | None:
    """The positive number in an environment variable, or None if the variable is not set."""
    text = os.environ.get(variable, "").strip()
    if not text:
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"the environment variable {variable} must be a positive number, not {text!r}")


def _system_limits() -> Iterator[_MemoryLimit]:
    """Every limit that the machine, the shell or a batch system puts on this process's memory."""
    import psutil

    yield _MemoryLimit(psutil.virtual_memory().total, "this machine has")
    yield from _ulimits()
    for file in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # the file is missing, or says "max" for no limit
            yield _MemoryLimit(int(file.read_text()), "the job or container (its cgroup) has")


def _ulimits() -> Iterator[_MemoryLimit]:
    """What the limits of the shell's `ulimit` leave, beyond what the process already uses."""
    import psutil

    try:
        import resource
    except ImportError:  # on Windows
        return

    usage = psutil.Process().memory_info()
    used_for_data = getattr(usage, "data", 0)  # macOS does not report this
    for kind, command, used in (
        (resource.RLIMIT_AS, "ulimit -v", usage.vms),
        (resource.RLIMIT_DATA, "ulimit -d", used_for_data),
    ):
        soft_limit, _ = resource.getrlimit(kind)
        if soft_limit > 0 and soft_limit != resource.RLIM_INFINITY:
            yield _MemoryLimit(max(soft_limit - used, 0), f"`{command}` leaves")


def _cgroup_limit_files() -> Iterator[Path]:
    """The files that may hold the memory limits of this process's Linux control groups."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        # A line is "0::/job" in version 2 of control groups, and "4:memory:/job" in version 1.
        _, controllers, group_name = line.split(":", 2)
        if not controllers:
            root, file_name = _CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            root, file_name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        # The limits of the groups above a group apply to it too.
        group = Path(group_name.lstrip("/"))
        for folder in (group, *group.parents):
            yield root / folder / file_name
