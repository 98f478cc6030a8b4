"""Compiled programs on disk, so that a new process neither traces nor compiles them.

JAX's own persistent cache is keyed by the traced program, and tracing alone would take longer
than the rest of a repeated command. It is also a global setting. Entries here are keyed by the
source that was loaded, the libraries' versions and the processor. Any failure only costs a
compilation.
"""

import hashlib
import os
import pickle
import platform
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

from jaxvine.files import PathLike, write_atomically
from jaxvine.runtime import source_digest

MAX_BYTES = 256 * 2**20
#: A program whose kernel's `repr` holds this is never stored.
UNNAMED = "<unnamed>"
_SUFFIX = ".program"
_chosen: Path | Literal[False] | None = None


def enable_cache(folder: PathLike | Literal[False] | None = None) -> Path | None:
    """Choose where compiled models are kept, or with False keep none. Returns the folder.

    The cache is on without this call: in $JAXVINE_CACHE, else in the user's cache folder. Setting
    that variable to "off" turns it off. It holds at most 256 MB and may be deleted at any time.
    Its files are executable code: keep it where only you can write.
    """
    global _chosen
    _chosen = folder if folder is False else Path(folder) if folder else None
    return cache_folder()


def cache_folder() -> Path | None:
    """The folder in use, if the cache is on."""
    if _chosen is not None:
        return _chosen or None
    if named := os.environ.get("JAXVINE_CACHE"):
        return None if named.lower() == "off" else Path(named)
    from platformdirs import user_cache_path

    return user_cache_path("jaxvine")


@cache
def _machine() -> str:
    import jax
    import jaxlib
    import numpy

    # Code for one processor can crash another, and clusters share home folders.
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = [library.__version__ for library in (jax, jaxlib, numpy)]
    setting = os.environ.get("XLA_FLAGS"), platform.python_version(), platform.machine()
    return f"{processor} {versions} {setting}"


def identify(program: Callable[..., Any], kernel: Hashable, shapes: Any) -> str | None:
    """What names a program on disk, or None if nothing can."""
    roots = program.__module__, type(kernel).__module__, "jaxvine.runtime.compiler"
    digest = source_digest.digest(roots)
    name = f"{program.__module__}.{program.__name__} {digest} {kernel!r} {shapes}"
    return name if digest and UNNAMED not in name else None


def _entry(folder: Path, name: str, device: Any) -> Path:
    key = f"{_machine()} {name} {device.client.platform_version} {device.device_kind} {device.id}"
    return folder / (hashlib.sha256(key.encode()).hexdigest()[:40] + _SUFFIX)


def load(name: str | None, device: Any) -> Any | None:
    if name is None or (folder := cache_folder()) is None:
        return None
    from jax.experimental.serialize_executable import deserialize_and_load

    with suppress(Exception):
        entry = _entry(folder, name, device)
        content = entry.read_bytes()
        if content[:32] == hashlib.sha256(entry.name.encode() + content[32:]).digest():
            with suppress(OSError):
                entry.touch()
            code, inputs, outputs = pickle.loads(zlib.decompress(content[32:]))
            return deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def store(name: str | None, device: Any, compiled: Any) -> None:
    if name is None or (folder := cache_folder()) is None:
        return
    from jax.experimental.serialize_executable import serialize

    with suppress(Exception):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        entry = _entry(folder, name, device)
        content = zlib.compress(pickle.dumps(serialize(compiled)), 1)
        write_atomically(entry, hashlib.sha256(entry.name.encode() + content).digest() + content)
        _trim(folder)


def _trim(folder: Path) -> None:
    """Drop the entries used longest ago."""
    entries = [(entry.stat(), entry) for entry in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            entry.unlink(missing_ok=True)
