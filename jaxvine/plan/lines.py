"""The line on which a key of a plan stands. No TOML parser says."""

import tomllib
from bisect import bisect_left
from typing import Any, NamedTuple

from jaxvine.plan.keys import Place


class Origin(NamedTuple):
    """The text that a plan was read from."""

    name: str
    text: str

    def locate(self, place: Place) -> str:
        """Such as "review.toml, line 7". A key that is not there gets the line of its table."""
        whole = tomllib.loads(self.text)
        while place and not _holds(whole, place):
            place = place[:-1]
        if not place:
            return self.name
        lines = self.text.split("\n")

        def is_within(count: int) -> bool:
            """Whether the first `count` lines, and the rest of any value, hold the key."""
            for end in range(count, len(lines) + 1):
                try:
                    return _holds(tomllib.loads("\n".join(lines[:end]) + "\n"), place)
                except tomllib.TOMLDecodeError:
                    continue  # A value goes on in the next line.
            return True

        return f"{self.name}, line {bisect_left(range(len(lines) + 1), True, key=is_within)}"


def _holds(table: Any, place: Place) -> bool:
    try:
        for step in place:
            table = table[step]
    except (KeyError, IndexError, TypeError):
        return False
    return True
