"""How much memory this process holds, and how much more it may take. Only Linux says."""

import ctypes
import re
import sys
from pathlib import Path

from jaxvine.runtime import control_groups

_MACHINE, _PROCESS = Path("/proc/meminfo"), Path("/proc/self/status")
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def _read_bytes(file: Path, name: str) -> int | None:
    """The figure on a line such as "MemAvailable: 123 kB", or None if there is none."""
    try:
        return 1024 * int(re.findall(rf"{name}:\s*(\d+) kB", file.read_text())[0])
    except (OSError, IndexError):
        return None


def held() -> int | None:
    """The bytes that this process holds. None if that is not known."""
    return _read_bytes(_PROCESS, "VmRSS")


def spare() -> float | None:
    """Free bytes, within the limits of any container or batch job. None if that is not known."""
    available = _read_bytes(_MACHINE, "MemAvailable")
    return None if available is None else min(available, control_groups.spare_memory())


def room_for_copies(count: int) -> bool:
    """Whether `count` more processes like this one are known to fit."""
    own, free = held(), spare()
    return own is not None and free is not None and own * count < free


def share_of_mappings() -> float:
    """How many regions of memory this process has mapped, over the most it may. 0 if unknown."""
    try:
        return _MAPPINGS.read_bytes().count(b"\n") / int(_MOST_MAPPINGS.read_text())
    except (OSError, ValueError):
        return 0.0


def give_back() -> None:
    """Return freed memory to the system.

    glibc keeps what each thread has freed for that thread, so the threads' peaks would add up.
    """
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
