"""A project: a plan and its data in one zip file, which names nothing outside itself."""

import atexit
import io
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path

from jaxvine.data.formats.archive import open_archive, parts
from jaxvine.data.limits import MAX_BYTES, too_large
from jaxvine.errors import InputError
from jaxvine.files import PathLike, protect
from jaxvine.plan import storage
from jaxvine.plan.contents import Contents
from jaxvine.plan.storage import AnyPlan
from jaxvine.presentation.quoting import quoted

VERSION = 1
SUFFIX = ".jaxvine"
#: The first part holds the version. The data file follows these two, under its own name.
_MARK, _PLAN = "jaxvine-project", "plan.toml"
#: Where a zip file has the name of its first part.
_FIRST_NAME = slice(30, 30 + len(_MARK))
_DAMAGED = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError)


def as_project(plan: Contents) -> bytes:
    """The same plan and data always give the same bytes."""
    name = f"data-{plan.file.name}" if plan.file.name in (_MARK, _PLAN) else plan.file.name
    text = storage.to_toml(plan.changed(file=plan.file.with_name(name)), None)
    contents = {_MARK: f"{VERSION}\n".encode(), _PLAN: text.encode(), name: plan.file.read_bytes()}
    return zipped(contents)


def zipped(contents: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in contents.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def is_project(path: PathLike) -> bool:
    """By its ending or, since mail and browsers rename files, by its start."""
    if Path(path).suffix.lower() == SUFFIX:
        return True
    if not os.path.isfile(path := os.path.expanduser(path)) or not os.access(path, os.R_OK):
        return False  # Looking into a pipe would use it up.
    with open(path, "rb") as file:
        start = file.read(_FIRST_NAME.stop)
    return start.startswith(b"PK") and start[_FIRST_NAME] == _MARK.encode()


def open_project(cls: type[AnyPlan], path: PathLike, folder: Path | None = None) -> AnyPlan:
    """Its plan. The data go into an empty `folder`, by default one that lasts until Python ends."""
    protect(path)
    name, contents = Path(path).name, _contents(Path(path).expanduser())
    if folder is None:
        folder = Path(tempfile.mkdtemp(prefix="jaxvine-project-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    text = contents.pop(_PLAN).decode(errors="replace")
    plan = storage.from_toml(cls, text, folder, f"{name}, {_PLAN}")
    if plan.file.parent != Path(os.path.abspath(folder)) or plan.file.name not in contents:
        raise InputError(
            f"The plan in {quoted(name)} names a data file that is not in the project, and a "
            "project may read no other. Save the project again from the app."
        )
    try:
        plan.file.write_bytes(contents[plan.file.name])
    except OSError as error:
        raise InputError(f"Cannot unpack {quoted(name)}: {error.strerror}.") from error
    return plan


def _contents(path: Path) -> dict[str, bytes]:
    """The plan and whatever stands beside it, by name."""
    try:
        with open(path, "rb") as file:
            packed = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from error
    if len(packed) > MAX_BYTES:
        raise too_large(f"more than {MAX_BYTES // 10**6} MB")
    damaged = InputError(
        f"{quoted(path.name)} is not a whole project. It may be damaged or cut short. Save it "
        "again from the app."
    )
    try:
        with open_archive(packed) as archive:
            contents = dict(parts(archive))
    except InputError:
        raise
    except _DAMAGED as error:
        raise damaged from error
    version = re.fullmatch(rb"([1-9]\d{0,5})\s*", contents.pop(_MARK, b""))
    if version and int(version[1]) > VERSION:
        raise InputError(
            f"{quoted(path.name)} has version {int(version[1])}, and this jaxvine reads projects "
            f"up to version {VERSION}. Upgrade jaxvine."
        )
    if not version or _PLAN not in contents:
        raise damaged
    return contents
