"""The cores and the memory that this process may use, within its container's or job's quota."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_ASSUMED_MEMORY = 1 << 36  # Where the system does not say, as on Windows.


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's Linux control groups and all above them, since each may set a limit."""
    try:
        lines = _MEMBERSHIP.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, place = line.partition(":")[2].partition(":")
        # Version 2 has one tree and names no controller; version 1 has a tree for each.
        if not controllers or controller in controllers.split(","):
            root = _CGROUPS / controller if controllers else _CGROUPS
            group = PurePosixPath(place.lstrip("/"))
            yield from (root / level for level in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """The numbers in these files, or none if one is absent or says that there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


@functools.cache  # Every call of a filter asks, and the files are slow to read.
def _quota_of_cores() -> int | None:
    limits = []
    for group in _control_groups("cpu"):
        share = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(share) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return min(limits, default=None)


def available_cores() -> int:
    """How many threads can run at once. A fraction of a core counts as one."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (allowed, _quota_of_cores())), default=1)


def available_memory() -> int:
    """The most bytes that this process could hold, whatever is in use at the moment."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _control_groups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            limits += _numbers(group / name)
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)


def return_freed_memory() -> None:
    """Hand freed blocks back to the system. glibc keeps them, and they count against a budget."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
