"""Writing files so that a crash or a full disk never leaves half of one."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from jaxvine.errors import InputError, check_choice

PathLike = str | os.PathLike[str]

_inputs: set[str] = set()


def protect(path: PathLike | None) -> None:
    """Note a file that studies were read from, so that no output of this process replaces it."""
    if path and os.path.isfile(path := os.path.expanduser(path)):
        _inputs.add(os.path.realpath(path))


@contextmanager
def open_atomically(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that replaces `path` in one step when the block ends well, and otherwise vanishes.

    A symbolic link stays, and the file behind it keeps its mode. A pipe or a device cannot be
    replaced, and is written to as it is.
    """
    kind = "b" if binary else ""
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    if old and _is_stream(path, old):
        with open(path, f"a{kind}", **text) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")

    def create(name: str, flags: int) -> int:
        # What replaces a private file must not be open to others even for a moment.
        return os.open(name, flags, 0o600 if old else 0o666)

    try:
        with open(partial, f"x{kind}", opener=create, **text) as file:
            if old:
                _inherit(partial, old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _is_stream(path: PathLike, found: os.stat_result) -> bool:
    """Whether this is a pipe, a device, or a file that the shell has opened for this process."""
    if not stat.S_ISREG(found.st_mode) or os.path.abspath(path).startswith("/dev/fd/"):
        return True
    for descriptor in (1, 2) if os.path.islink(path) else ():
        with suppress(OSError):
            if os.path.samestat(found, os.fstat(descriptor)):
                return True
    return False


def _inherit(path: Path, old: os.stat_result) -> None:
    """Give a file the group, owner and mode of another, as far as the system allows."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def write_atomically(path: PathLike, content: bytes | str) -> None:
    with open_atomically(path, isinstance(content, bytes)) as file:
        file.write(content)


def write_output(path: PathLike, content: bytes | str) -> None:
    """Write a file that the user named, unless studies were read from it."""
    check_output(path)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place, or free some space."
        ) from error


def check_output(path: PathLike) -> None:
    """Refuse an output path that cannot work, before any time is spent on its content."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not target.exists():
        folder = Path(os.path.realpath(path) if target.is_symlink() else path).parent
        if not folder.is_dir():
            raise InputError(f"The folder {folder} does not exist. Create it first.")
    # Comparing the files themselves also catches another spelling, as in a different case.
    elif any(os.path.exists(source) and target.samefile(source) for source in tuple(_inputs)):
        raise InputError(f"{path} is the input file. Choose another name for the output.")


def figure_format(path: PathLike) -> str:
    """The format that a figure's file name asks for."""
    ending = Path(path).suffix[1:].lower()
    return check_choice(
        "figure format", "tiff" if ending == "tif" else ending, ("svg", "pdf", "png", "tiff")
    )
