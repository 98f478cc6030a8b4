"""The limits that a container or a batch job puts on this process, through Linux's cgroups.

A group is also bound by every group that encloses it, so the tightest limit counts. Both versions
of cgroups are read. Where there is no limit, or the system does not say, the result is infinite.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MOUNT, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
#: By version: the files of the limit and of the use, and the line of memory.stat that counts
#: cached files. Those are part of the use, and are given up when memory is wanted.
_MEMORY_FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    2: ("memory.max", "memory.current", "inactive_file"),
}


def _enclosing_groups(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of this process's group, and of each group around it."""
    try:
        memberships = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            version, mount = 2, _MOUNT
        elif controller in controllers.split(","):
            version, mount = 1, _MOUNT / controller
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            yield version, mount / folder


def cpu_quota() -> float:
    """How many cores' worth of time this process may use, which need not be a whole number."""
    least = math.inf
    for version, folder in _enclosing_groups("cpu"):
        # A group with no limit has no such file, or says "max" (version 2) or -1 (version 1).
        with suppress(OSError, ValueError):
            if version == 2:
                quota, period = (folder / "cpu.max").read_text().split()
            else:
                quota = (folder / "cpu.cfs_quota_us").read_text()
                period = (folder / "cpu.cfs_period_us").read_text()
            if int(quota) > 0:
                least = min(least, int(quota) / int(period))
    return least


def spare_memory() -> float:
    """How many more bytes this process may take."""
    least = math.inf
    for version, folder in _enclosing_groups("memory"):
        limit_file, use_file, cached_line = _MEMORY_FILES[version]
        with suppress(OSError, ValueError):
            limit = int((folder / limit_file).read_text())
            used = int((folder / use_file).read_text())
            with suppress(OSError, IndexError):
                statistics = (folder / "memory.stat").read_text()
                used -= int(re.findall(rf"^{cached_line} (\d+)", statistics, re.MULTILINE)[0])
            least = min(least, limit - used)
    return least
