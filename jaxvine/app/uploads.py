"""The only files that the app reads: copies, in its own folder, of those that it was given."""

import re
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from jaxvine.data.limits import MAX_BYTES, too_large
from jaxvine.errors import InputError

TOO_LARGE = too_large(f"more than {MAX_BYTES // 10**6} MB").finding
#: Most file systems allow 255 bytes, and a character can take four.
_LONGEST_NAME = 60


class Uploads:
    """Each file has a folder of its own, so that it keeps its name and replaces no other."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def place_for(self, name: str) -> Path:
        """Where to keep a file. A name that a browser gave is never taken as a path."""
        last_part = re.split(r"[/\\]", name)[-1]
        plain = "".join(c if c.isprintable() and c not in '<>:"|?*' else "_" for c in last_part)
        return self.new_folder() / (plain[-_LONGEST_NAME:].strip(". ~") or "studies")

    def copy(self, path: Path) -> Path:
        """Keep the file as it is now, whatever is done to the original later."""
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Give the path of a data file or a project."
            ) from error
        if len(content) > MAX_BYTES:
            raise InputError(TOO_LARGE)
        place = self.place_for(path.name)
        place.write_bytes(content)
        return place

    async def receive(self, name: str, declared_size: int, chunks: AsyncIterator[bytes]) -> Path:
        """Write a request's body to the disk as it comes, and stop at the readers' limit."""
        if declared_size > MAX_BYTES:
            raise InputError(TOO_LARGE)
        place = self.place_for(name)
        try:
            with open(place, "xb") as file:
                async for chunk in chunks:
                    if file.tell() + len(chunk) > MAX_BYTES:
                        raise InputError(TOO_LARGE)
                    file.write(chunk)
        except BaseException:
            place.unlink(missing_ok=True)
            raise
        return place

    def holds(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self.folder)
