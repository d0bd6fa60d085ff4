"""Refusing, before it starts, work that cannot fit or cannot end."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from xsv.errors import InputError

MOST = {"STEPS": 50_000, "SAMPLES": 1_000_000, "POINTS": 100_000, "SONDES": 200}
"""The environment variable XSV_MAX_ and the name changes each."""

_PROCESS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def require_at_most(count: float, kind: str, *, task: str, remedy: str) -> None:
    """Refuse more of something than could ever be waited for."""
    if count > (most := _setting(f"XSV_MAX_{kind}") or MOST[kind]):
        raise InputError(
            f"{task} has {count:,.0f} {kind.lower()}, and the limit is {most:,.0f}; {remedy}, or "
            f"raise it with the environment variable XSV_MAX_{kind}"
        )


def require_memory(numbers: float, *, task: str, remedy: str) -> None:
    """Refuse a task that holds more double-precision numbers than this process may."""
    needed, given = 8 * numbers, _setting("XSV_MAX_MEMORY_GB")
    if needed < 2**28 and not given:
        return
    allowed, source = (1e9 * given, "XSV_MAX_MEMORY_GB allows") if given else min(_memory_limits())
    if needed > allowed:
        raise InputError(
            f"{task} needs about {_gigabytes(needed)} of memory and {source} "
            f"{_gigabytes(allowed)}; {remedy}, or get more (the environment variable "
            "XSV_MAX_MEMORY_GB overrides this check)"
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{int(size < 1e10)}f} GB"


def _setting(name: str) -> float | None:
    if not (text := os.environ.get(name, "").strip()):
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"the environment variable {name} must be a positive number, not {text!r}")


def _memory_limits() -> Iterator[tuple[float, str]]:
    """Each limit in bytes, with who sets it."""
    import psutil

    yield psutil.virtual_memory().total, "this machine has"
    with suppress(ImportError):  # Windows has no `resource`
        import resource

        used = psutil.Process().memory_info()
        for kind, flag, part in (
            (resource.RLIMIT_AS, "v", "vms"),
            (resource.RLIMIT_DATA, "d", "data"),
        ):
            if 0 < (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - getattr(used, part, 0), 0), f"`ulimit -{flag}` leaves"
    for file in _group_files():
        with suppress(OSError, ValueError):  # "max" is no limit
            yield int(file.read_text()), "the job or container (its cgroup) has"


def _group_files() -> Iterator[Path]:
    """The limits of this process's control group and of those above it, in either version."""
    try:
        lines = _PROCESS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, own in (line.split(":", 2) for line in lines):
        if not controllers or "memory" in controllers.split(","):
            root = _GROUPS / "memory" if controllers else _GROUPS
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(own.lstrip("/"))
            yield from (root / each / name for each in (group, *group.parents))
