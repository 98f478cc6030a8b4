"""A digest of the code that this process has loaded.

Python reads each module when it is first used, and keeps no source. So the files' states are
noted when the package is imported. While they stay so, what is on disk is what was loaded. After
an upgrade under a running process they do not, and there is no digest.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from (jaxvine[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _state(file: Path) -> tuple[int, ...]:
    """What changes when a file is edited or replaced."""
    status = os.stat(file)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


_AT_IMPORT = {file: _state(file) for file in _PACKAGE.rglob("*.py")}


def _file_of(module: str) -> Path | None:
    """The source of a module of this package. None for any other name."""
    package, *rest = module.split(".")
    if package != "jaxvine" or not rest:
        return None
    path = _PACKAGE.joinpath(*rest)
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file in _AT_IMPORT:
            return file
    return None


def _imported_by(source: bytes) -> Iterator[str]:
    """What may be modules that `source` imports: for `from a import b`, both a and a.b."""
    for module, names in _IMPORT.findall(source):
        yield module.decode()
        for name in re.findall(r"\w+", names.decode()):
            yield f"{module.decode()}.{name}"


def digest(modules: Iterable[str]) -> str | None:
    """A hash of these modules of the package, and of all that they import from it.

    None if any has changed on disk since the package was imported, or cannot be read.
    """
    sources: dict[Path, bytes] = {}
    waiting = list(modules)
    try:
        while waiting:
            file = _file_of(waiting.pop())
            if file and file not in sources:
                sources[file] = file.read_bytes()
                if _state(file) != _AT_IMPORT[file]:
                    return None
                waiting.extend(_imported_by(sources[file]))
    except OSError:
        return None
    if not sources:
        return None
    return hashlib.sha256(b"".join(sources[file] for file in sorted(sources))).hexdigest()
