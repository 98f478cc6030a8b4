"""From a source to its tables. A file's format is told by its content, not by its name."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any, cast

from jaxvine.data.formats.decoding import check_encoding, decode
from jaxvine.data.formats.delimited import read_text, unwrapped
from jaxvine.data.formats.frames import read_frame
from jaxvine.data.formats.statistical import read_spss, read_stata
from jaxvine.data.limits import MAX_BYTES, too_large
from jaxvine.data.options import Options
from jaxvine.data.table import Table
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import printable, quoted

_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_R_DATA = rb"RD[XAB][23]\r?\n|[XB]\n[\x00\x02\x03]|A\r?\n[23]\r?\n"
# Up to version 12, Stata starts a file with the format's number, the byte order and a 1.
_STATA = rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01"
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_UNSUPPORTED = {
    rb"%PDF-": "a PDF document",
    rb"PAR1": "a Parquet file",
}
_SAVE_AGAIN = "It may be damaged or cut short. Save it again, or save the table as CSV."
_SAVE_ALONE = (
    "It may hold an object that only R can read, or be cut short. In R, save the data frame "
    'alone, as in saveRDS(studies, "studies.rds").'
)


def load_tables(source: Any, options: Options) -> tuple[str, list[Table]]:
    """What the source calls its tables ("" if it can hold only one), and the tables."""
    if not isinstance(source, str | os.PathLike | io.IOBase):
        return "", [read_frame(source)]
    content = _content(source)
    if isinstance(content, str):
        return "", [read_text(content, options)]
    content = _unpacked(content)
    check_encoding(options.encoding, content)
    for signature, description in _UNSUPPORTED.items():
        if re.match(signature, content):
            raise InputError(f"This is {description}. Save the table as plain xlsx or as CSV.")
    if content.startswith(b"PK\x03\x04") and (tests := _revman_package(content, options)):
        return "test", tests
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _parsing("a workbook (xlsx, xls or ods)"):
            tables = _sheets(content, options)
        if not tables:
            raise InputError(
                "The workbook has no sheet of cells. Give one with a table of studies."
            )
        return "sheet", [unwrapped(table, options) for table in tables]
    if re.match(_R_DATA, content):
        from jaxvine.data.formats.r_data import read_r_data

        with _parsing("R data", _SAVE_ALONE):
            return "object", read_r_data(content)
    if re.match(_STATA, content):
        with _parsing("Stata data"):
            return "", [read_stata(content, options)]
    if re.match(rb"\$FL[23]", content):
        with _parsing("SPSS data"):
            return "", [read_spss(content, options)]
    if re.match(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!|COCHRANE|html|table)", _start(content)):
        from jaxvine.data.formats.revman import read_revman

        with _parsing("a RevMan 5 review"):
            return "test", read_revman(content, options)
    text, notices = decode(content, options.encoding)
    del content
    table = read_text(text, options)
    table.notices += notices
    return "", [table]


def _revman_package(content: bytes, options: Options) -> list[Table]:
    """The tests in RevMan Web's data package, or none if this zip archive is something else."""
    from jaxvine.data.formats.archive import open_archive
    from jaxvine.data.formats.revman_web import is_package, read_package

    with _parsing("a workbook or another zip archive"), open_archive(content) as archive:
        return read_package(archive, options) if is_package(archive) else []


def _sheets(content: bytes, options: Options) -> list[Table]:
    if not content.startswith(b"PK"):
        from jaxvine.data.formats.xls import read_xls

        return read_xls(content, options.encoding)
    from jaxvine.data.formats.archive import open_archive, parts

    with open_archive(content) as archive:
        if "mimetype" in archive.namelist() and dict(parts(archive))["mimetype"].startswith(_ODS):
            from jaxvine.data.formats.ods import read_ods

            return read_ods(archive)
        from jaxvine.data.formats.workbook import read_workbook

        return read_workbook(content, archive, options)


def _start(content: bytes) -> bytes:
    """The first characters, whether they take one byte each or more."""
    return content[:400].replace(b"\0", b"")


def _content(source: Any) -> bytes | str:
    excess = f"more than {MAX_BYTES // 10**6} MB"
    try:
        if isinstance(source, io.IOBase):
            content = cast(IO[Any], source).read(MAX_BYTES + 1)
        else:
            with open(os.path.expanduser(source), "rb") as file:
                if os.fstat(file.fileno()).st_size > MAX_BYTES:
                    raise too_large(excess)
                content = file.read(MAX_BYTES + 1)  # a pipe has no size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = printable(str(getattr(error, "strerror", None) or error))
        raise InputError(
            f"Cannot read {quoted(source, 300)}: {reason}. Give the path of a data file."
        ) from error
    if len(content) > MAX_BYTES:
        raise too_large(excess)
    return content


def _unpacked(content: bytes) -> bytes:
    for signature, module in _PACKED.items():
        if re.match(signature, content):
            unpacked = io.BytesIO()
            with (
                _parsing("a compressed file"),
                import_module(module).open(io.BytesIO(content)) as file,
            ):
                while chunk := file.read(2**20):
                    if unpacked.tell() + len(chunk) > MAX_BYTES:
                        raise too_large(f"more than {MAX_BYTES // 10**6} MB once unpacked")
                    unpacked.write(chunk)
            return unpacked.getvalue()
    return content


@contextmanager
def _parsing(description: str, remedy: str = _SAVE_AGAIN) -> Iterator[None]:
    """On a damaged file, other libraries' parsers raise errors of every kind."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The file starts like {description}, but cannot be read as such: "
            f"{quoted(str(error) or type(error).__name__, 120)}. {remedy}"
        ) from error
