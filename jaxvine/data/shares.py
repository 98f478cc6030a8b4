"""Counts from a sensitivity or a specificity, and the size of its group."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxvine.data.numerals import MISSING, is_missing, number
from jaxvine.data.table import Cell

# A number, perhaps in per cent, and perhaps with its interval in brackets.
_SHARE = re.compile(r"([^%(\[]+?) ?(%?) ?(?:[(\[].*)?")
# Spreadsheets save 0.80 as 0.8, so a share is taken to be good to two decimals at least.
_FEWEST_DECIMALS = 2
_SLACK = 1e-7


class Share(NamedTuple):
    """A proportion, and how far rounding may have moved it."""

    value: float
    error: float

    def nearest(self, size: float) -> int:
        return round(self.value * size)

    def counts(self, size: float) -> range:
        """The counts out of `size` that round to this share."""
        low, high = (size * (self.value + sign * (self.error + _SLACK)) for sign in (-1, 1))
        return range(max(math.ceil(low), 0), math.floor(min(high, size)) + 1)


class ShareReader:
    """Reads one column, which is in per cent if any of its plain numbers is above 1."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        parsed = filter(None, map(_parse, cells))
        self.in_per_cent = any(value > 1 and not sign for value, _, sign in parsed)

    def read(self, cell: Cell) -> Share | str:
        """The share in a cell, or what is wrong with it."""
        if not (parsed := _parse(cell)):
            return MISSING if is_missing(cell) else "is not a share or a percentage"
        value, decimals, has_sign = parsed
        if self.in_per_cent and not has_sign and 0 < value <= 1:
            return "may be a share in a column of percentages (write it with %)"
        if has_sign or self.in_per_cent:
            value, decimals = value / 100, decimals + 2
        if value > 1:
            return "is above 100%"
        return Share(value, 0.5 * 10.0 ** -max(decimals, _FEWEST_DECIMALS))


def _parse(cell: Cell) -> tuple[float, int, bool] | None:
    """A cell's number, its decimals, and whether it has a per cent sign."""
    text = cell if isinstance(cell, str) else f"{cell:.9f}".rstrip("0").rstrip(".")
    match = _SHARE.fullmatch(text[:80])
    if not match or (value := number(digits := match[1].replace(",", "."), ".")) is None:
        return None
    mantissa, _, exponent = digits.lower().strip("'=\"").partition("e")
    decimals = len(re.split("[.．，]", f"{mantissa}.")[1]) - int(exponent or 0)
    return (value, decimals, bool(match[2])) if value >= 0 else None
