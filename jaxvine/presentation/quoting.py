"""Putting text from a user's file into messages and onto a terminal."""

import re
from collections.abc import Iterable
from itertools import accumulate

# C0 and C1 controls drive a terminal, the direction overrides reorder what follows them, and a
# lone surrogate cannot be encoded at all.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Where a cell can start: many spreadsheets split a CSV file on semicolons, whatever its quotes.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@＝＋－＠])""")
# A list in a message stops at about this many characters.
_LONGEST_LIST = 800


def printable(text: str) -> str:
    """`text` on one line, with each control character written as its escape, such as \\x1b."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(value: object, width: int = 60) -> str:
    """A value for a message: in quotes, printable, and cut short if it is long."""
    text = str(value)
    return f"'{printable(text if len(text) <= width else text[: width - 3] + '...')}'"


def inert(text: str) -> str:
    """Text for a CSV file, which a spreadsheet will not take for a formula."""
    return _FORMULA.sub(r"\1'", printable(text))


def listed(items: Iterable[str], limit: int = 12) -> str:
    """'a, b and c', or the first `limit` items and how many more there are."""
    words = list(items)
    lengths = accumulate(len(word) + 2 for word in words[:limit])
    limit = max(sum(length <= _LONGEST_LIST for length in lengths), 1)
    if len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
