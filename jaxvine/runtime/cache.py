"""Compiled programs on disk, so that a new process neither traces nor compiles them.

JAX's own persistent cache is keyed by the traced program, and tracing alone would take longer
than the rest of a repeated command. It is also a global setting. Entries here are keyed by the
source that was loaded, the libraries' versions, JAX's settings and the processor. Any failure
only costs a compilation.

An entry is a pickle of machine code, so loading one runs whatever its writer chose. Only what no
other user could have written is loaded.
"""

import hashlib
import logging
import os
import pickle
import platform
import shlex
import stat
import tempfile
import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

from jaxvine.files import PathLike
from jaxvine.runtime import source_digest

MAX_BYTES = 256 * 2**20
#: A program whose kernel's `repr` holds this is never stored.
UNNAMED = "<unnamed>"
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32
#: JAX's settings that change a program's results: its random numbers, or its rounding.
_RESULT_SETTINGS = (
    "jax_default_prng_impl",
    "jax_enable_custom_prng",
    "jax_high_dynamic_range_gumbel",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
    "jax_disable_most_optimizations",
    "jax_exec_time_optimization_effort",
    "jax_optimization_level",
    "jax_softmax_custom_jvp",
)

_chosen: Path | Literal[False] | None = None
#: The folders of which the user has been warned.
_warned: set[Path] = set()
_warned_lock = threading.Lock()


def enable_cache(folder: PathLike | Literal[False] | None = None) -> Path | None:
    """Choose where compiled models are kept, or with False keep none. Returns the folder.

    The cache is on without this call: in $JAXVINE_CACHE, else in the user's cache folder. Setting
    that variable to "off" turns it off. It holds at most 256 MB and may be deleted at any time.
    Its files are executable code, so a folder that another user can write to is not used.
    """
    global _chosen
    if folder is False:
        _chosen = False
    elif folder:
        _chosen = Path(os.path.expanduser(folder))
    else:
        _chosen = None
    return cache_folder()


def cache_folder() -> Path | None:
    """The folder in use. None if the cache is off, or if its folder is open to other users."""
    folder = _named_folder()
    with suppress(OSError):  # It need not exist yet.
        if folder is not None and _others_can_write(folder.stat()):
            _warn_once(
                folder,
                f"jaxvine is not using its cache in {folder}, because another user could put code "
                "there. Every run will compile its models again. Set JAXVINE_CACHE to a folder of "
                f"your own or, if this one is yours, run: chmod go-w {shlex.quote(str(folder))}",
            )
            return None
    return folder


def _named_folder() -> Path | None:
    if _chosen is not None:
        return _chosen or None
    if named := os.environ.get("JAXVINE_CACHE"):
        return None if named.lower() == "off" else Path(os.path.expanduser(named))
    from platformdirs import user_cache_path

    return user_cache_path("jaxvine")


def _others_can_write(status: os.stat_result) -> bool:
    """Whether anyone but this user and root can. Windows does not say so in a file's status."""
    if os.name != "posix":
        return False
    foreign = status.st_uid not in (os.geteuid(), 0)
    return foreign or bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _warn_once(folder: Path, message: str) -> None:
    # Logged, since a filter could turn a Python warning into an error that ends the fit.
    with _warned_lock:
        if folder not in _warned:
            _warned.add(folder)
            logging.getLogger("jaxvine").warning(message)


def result_settings() -> tuple[str, ...]:
    """The present values of those of JAX's settings that change what a program computes."""
    import jax

    values = jax.config.values
    return tuple(str(values.get(name)) for name in _RESULT_SETTINGS)


@cache
def _machine() -> str:
    """What compiled code depends on in this installation: processor, versions, XLA's flags."""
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
    """The name of `program` on disk, for this kernel and these shapes of its arguments.

    None if it cannot be named reliably, and so must not be stored.
    """
    roots = program.__module__, type(kernel).__module__, "jaxvine.runtime.compiler"
    digest = source_digest.digest(roots)
    name = f"{program.__module__}.{program.__name__} {digest} {kernel!r} {shapes}"
    name += f" {result_settings()}"
    return name if digest and UNNAMED not in name else None


def _entry(folder: Path, name: str, device: Any) -> Path:
    key = f"{_machine()} {name} {device.client.platform_version} {device.device_kind} {device.id}"
    return folder / (hashlib.sha256(key.encode()).hexdigest()[:40] + _SUFFIX)


def _checksum(entry: Path, content: bytes) -> bytes:
    """It covers the name too, so a whole entry under another's name fails."""
    return hashlib.sha256(entry.name.encode() + content).digest()


def has(name: str | None, device: Any) -> bool:
    """Whether there is an entry of this name, sound or not."""
    if name is None or (folder := cache_folder()) is None:
        return False
    return os.path.exists(_entry(folder, name, device))


def load(name: str | None, device: Any) -> Any | None:
    """The stored program of this name, or None if there is no sound one."""
    if name is None or (folder := cache_folder()) is None:
        return None
    from jax.experimental.serialize_executable import deserialize_and_load

    with suppress(Exception):
        entry = _entry(folder, name, device)
        with entry.open("rb") as file:
            # Asked of the open file, which cannot be exchanged between the check and the reading.
            if _others_can_write(os.fstat(file.fileno())):
                _warn_once(
                    folder,
                    f"jaxvine did not load a compiled model from {folder}, because another user "
                    "could have written it. It is compiled again and replaced.",
                )
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if checksum == _checksum(entry, content):
            with suppress(OSError):
                entry.touch()  # `_trim` goes by the time of last use.
            code, inputs, outputs = pickle.loads(zlib.decompress(content))
            return deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def store(name: str | None, device: Any, compiled: Any) -> None:
    """Keep a program that XLA has just compiled. One that was loaded must not be stored again."""
    if name is None or (folder := cache_folder()) is None:
        return
    from jax.experimental.serialize_executable import serialize

    with suppress(Exception):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        entry = _entry(folder, name, device)
        content = zlib.compress(pickle.dumps(serialize(compiled)), 1)
        # The new file is private, whatever the umask or the mode of the one that it replaces.
        handle, partial = tempfile.mkstemp(".partial", ".", folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(entry, content) + content)
            os.replace(partial, entry)
        finally:
            Path(partial).unlink(missing_ok=True)
        _trim(folder)


def discard(name: str | None, device: Any) -> None:
    if name is not None and (folder := cache_folder()) is not None:
        with suppress(OSError):
            _entry(folder, name, device).unlink()


def _trim(folder: Path) -> None:
    """Drop the entries used longest ago, until the rest fit in `MAX_BYTES`."""
    entries = [(entry.stat(), entry) for entry in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            entry.unlink(missing_ok=True)
