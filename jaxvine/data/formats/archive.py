"""The zip archives that xlsx, ods and RevMan Web's files are, checked against the limits first."""

import io
import zipfile
from collections.abc import Iterator

from jaxvine.data.limits import MAX_BYTES, too_large

_MAX_PARTS = 5_000


def open_archive(content: bytes) -> zipfile.ZipFile:
    if content.count(b"PK\x01\x02") > _MAX_PARTS:
        raise too_large(f"more than {_MAX_PARTS:,} parts")
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile stops at a part's declared size, so a false one cannot get past this.
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise too_large(f"more than {MAX_BYTES // 10**6} MB once unpacked")
    return archive


def parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each part."""
    for part in archive.infolist():
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("a compression method that is not supported")
        with archive.open(part) as file:
            yield part.filename, file.read(part.file_size)
