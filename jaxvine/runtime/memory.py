"""How much memory this process holds, and how much more it may take. Only Linux says."""

import ctypes
import re
import sys
from contextlib import suppress
from pathlib import Path

_GROUPS, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
#: For each version of control groups: their folder, and the files of the limit and of the use.
_ACCOUNTS = {
    "": ("", "memory.max", "memory.current"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def _figure(file: str, name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+) kB", Path(file).read_text())[0])


def held() -> int:
    return _figure("/proc/self/status", "VmRSS")


def spare() -> int:
    """In bytes: the machine's, within the limits of any container or batch job."""
    least = _figure("/proc/meminfo", "MemAvailable")
    for line in _MEMBERSHIPS.read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _ACCOUNTS:
            home, *files = _ACCOUNTS[controller]
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    limit, used = (int((_GROUPS / home / folder / f).read_text()) for f in files)
                    least = min(least, limit - used)
    return least


def room_for_copies(count: int) -> bool:
    """Whether so many more processes like this one are known to fit."""
    try:
        return held() * count < spare()
    except (OSError, IndexError):
        return False


def give_back() -> None:
    """glibc keeps what each thread has freed for that thread, so the threads' peaks add up."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
