"""A digest of the code that this process has loaded.

Python reads each module when it is first used, and keeps no source. So the files' states are
noted when the package is imported. While they stay so, what is on disk is what was loaded. After
an upgrade under a running process they do not, and there is no digest.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from (jaxvine[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _state(file: Path) -> tuple[int, ...]:
    status = os.stat(file)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


_AT_IMPORT = {file: _state(file) for file in _PACKAGE.rglob("*.py")}


def _file(module: str) -> Path | None:
    first, *rest = module.split(".")
    path = _PACKAGE.joinpath(*rest)
    options = (path.with_suffix(".py"), path / "__init__.py") if first == "jaxvine" and rest else ()
    return next((file for file in options if file in _AT_IMPORT), None)


def digest(modules: Iterable[str]) -> str | None:
    """Of these modules of the package, and all that they import from it."""
    texts: dict[Path, bytes] = {}
    waiting = list(modules)
    try:
        while waiting:
            file = _file(waiting.pop())
            if file and file not in texts:
                texts[file] = file.read_bytes()
                if _state(file) != _AT_IMPORT[file]:
                    return None
                for home, names in _IMPORT.findall(texts[file]):
                    ends = ["", *(f".{name}" for name in re.findall(r"\w+", names.decode()))]
                    waiting += [home.decode() + end for end in ends]
    except OSError:
        return None
    return (
        hashlib.sha256(b"".join(texts[file] for file in sorted(texts))).hexdigest()
        if texts
        else None
    )
