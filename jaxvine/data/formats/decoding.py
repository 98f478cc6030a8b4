"""From the bytes of a text file to its characters."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from jaxvine.data.options import GIVE_ENCODING
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import quoted

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1251", "gbk", "cp932", "cp949", "cp950", "cp1250", "cp1252", "cp1253", "cp1256")
_SAMPLE = 100_000
_WORD = rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*"  # one with a byte that is not ASCII


def check_encoding(encoding: str | None, content: bytes) -> None:
    """Refuse a name that is no encoding of text, whatever the file's format is."""
    if encoding is None:
        return
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError) as error:
        text = f"Unknown encoding {quoted(encoding)}."
        if not (remedies := _readable_as(content)):
            text += " Give one such as cp1252, or none."
        raise InputError(Finding("unknown-encoding", text, remedies)) from error


def decode(content: bytes, encoding: str | None) -> tuple[str, list[Finding]]:
    """The text, and a notice if its encoding had to be guessed."""
    text, notices = _decoded(content, encoding or _unicode_form(content))
    # Old programs pad a file, or end it with Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if re.search(r"[\0-\x08][^\n]{0,200}[\x01-\x08]", text[:_SAMPLE]):
        raise InputError(
            "The file is not text, a workbook, a RevMan 5 review, or data of R, Stata or SPSS. "
            "Save the table as CSV or xlsx."
        )
    return text, notices


def decode_each(texts: Sequence[bytes], encoding: str | None) -> tuple[list[str], list[Finding]]:
    """The texts of a file that does not name its encoding, and a notice if it was guessed."""
    # Together they give a better guess. A line break in a cell becomes a space in any case.
    text, notices = _decoded(b"\n".join(x.replace(b"\n", b" ") for x in texts), encoding)
    return text.split("\n"), notices


def _decoded(content: bytes, encoding: str | None) -> tuple[str, list[Finding]]:
    try:
        return content.decode(encoding or "utf-8"), []
    except UnicodeError as error:
        if encoding:
            text = f"The file is not valid {quoted(encoding)} text, or is cut short."
            if not (remedies := _readable_as(content)):
                text += " Save it again as UTF-8."
            raise InputError(Finding("wrong-encoding", text, remedies)) from error
        text, notice = _guessed(content, getattr(error, "start", 0))
        return text, [
            Finding(
                "guessed-encoding", notice, bears_on_conclusion=False, templates=(GIVE_ENCODING,)
            )
        ]


def _readable_as(content: bytes) -> tuple[Remedy, ...]:
    """The likeliest encoding in which the whole content is valid, if there is one."""
    if form := _unicode_form(content):
        candidates = [form]
    elif b"\0" in content.rstrip(b"\0"):  # not text, so its bytes tell nothing
        candidates = []
    else:
        words = re.findall(_WORD, content[:_SAMPLE])
        candidates = ["utf-8", _code_page(b" ".join(words)), "cp1252", "latin-1"]
    for encoding in candidates:
        with suppress(UnicodeError):
            content.decode(encoding)
            return (Remedy(f"Read it as {encoding}", {"encoding": encoding}),)
    return ()


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of digits and separators show the width and the order.
    sample = content[:4000].rstrip(b"\0")
    zeros = [sample[offset::4].count(0) > len(sample) / 10 for offset in range(4)]
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _guessed(content: bytes, position: int) -> tuple[str, str]:
    """The text of a file that stops being UTF-8 at `position`, and a sentence on the guess.

    Digits and separators are the same in all these encodings, so a wrong guess spoils only names.
    """
    sample = content[max(position - _SAMPLE, 0) : position + _SAMPLE]
    stray = sample.decode("utf-8", "replace").count("\ufffd")
    valid = len(re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "ignore")))
    # Two-byte encodings give valid UTF-8 by chance, but have their other bytes in runs too.
    if valid >= stray and "\ufffd\ufffd" not in sample.decode("utf-8", "replace"):
        text = content.decode("utf-8", "surrogateescape")
        table = {
            0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
        }
        return text.translate(table), "The file is UTF-8 but for a few bytes, read as cp1252."
    words = re.findall(_WORD, sample)
    encoding = _code_page(b" ".join(words))
    example = quoted(words[0].decode(encoding, "replace"), 30)
    notice = f"The file is not UTF-8. It was read as {encoding}, which gives {example}."
    return content.decode(encoding, "replace"), notice


def _code_page(words: bytes) -> str:
    # A few accents are too little for a detector, which then names unlikely code pages. Other
    # scripts show as runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    matches = from_bytes(words, cp_isolation=list(_CODE_PAGES))
    if not (best := matches.best()):
        return "cp1252"
    # A name or two seldom tells code pages apart. Of equally good ones, take the most used.
    tied = {
        name
        for match in matches
        if match.chaos <= best.chaos + 0.01 and (len(words) < 200 or match is best)
        for name in match.could_be_from_charset
    }
    return next((page for page in _CODE_PAGES if page in tied), best.encoding)
