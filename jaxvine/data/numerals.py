"""Reading numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

from jaxvine.data.limits import MAX_COUNT
from jaxvine.data.table import Cell, as_text
from jaxvine.data.values import Value

MISSING = "is missing"
AMBIGUOUS = "can be a decimal or have a thousands separator"
FRACTIONAL = "is not a whole number"

_OTHER = {".": ",", ",": "."}
_PLAIN_SIGNS = str.maketrans("−．，", "-.,")
_SPREADSHEET_ERROR = r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"
_MISSING_WORDS = frozenset(
    [
        "",
        "na",
        "nr",
        "nan",
        "nd",
        "ns",
        "nk",
        "null",
        "missing",
        "unknown",
        "unclear",
        "notreported",
        "notavailable",
        "notstated",
        "notapplicable",
        "nodata",
    ]
)
_NUMERALS = {
    mark: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}([{other} '’_])\d{{3}}(?:\3\d{{3}})*"
        rf"|[1-9]\d?(?:{re.escape(other)}\d\d)+{re.escape(other)}\d{{3}})"  # lakh and crore
        rf"(?:[{mark}](\d*))?([eE][+-]?\d{{1,3}})?"
    )
    for mark, other in _OTHER.items()
}
# Spreadsheet formulas leave errors such as 28.999999999999996.
_ROUNDING = 1e-7


def number(cell: Cell, mark: str) -> float | None:
    """The value of a cell when `mark` is the decimal mark, or None if it is no number."""
    if not isinstance(cell, str):
        return cell if abs(cell) < 1e300 else None
    if len(cell) > 40:
        return None
    if cell.isdecimal():
        return int(cell)
    # '12 and ="12" are how spreadsheets keep a number as text.
    text = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")
    match = _NUMERALS[mark].fullmatch(text.translate(_PLAIN_SIGNS))
    if not match or not (match[2] or match[4]):
        return None
    whole = match[1] + (re.sub(r"\D", "", match[2]) or "0")
    if match[4] is None and match[5] is None:
        return int(whole)
    value = float(f"{whole}.{match[4] or 0}{match[5] or ''}")
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or says so: NA, NR, n/a, a dash, "not reported"."""
    if not isinstance(cell, str) or len(cell) > 40:
        return False
    bare = re.sub(r"[-–—−./?#_<> ]", "", cell).lower()
    return bare in _MISSING_WORDS or bool(re.fullmatch(_SPREADSHEET_ERROR, cell))


class CountReader:
    """Reads the counts of one table, all by one convention.

    Only a value like 1,234 or 12.000 depends on the convention. The user's `decimal` settles it,
    or else the table's other counts. Failing both, the mark that such a file does not use for
    decimals separates thousands, and anything more doubtful is refused.
    """

    def __init__(self, cells: Iterable[Cell], decimal: str | None, separator: str | None) -> None:
        self.mark = decimal or ("," if separator == ";" else ".")
        self.example: str | None = None  # a value that was read on an assumption
        self._told = decimal is not None
        self._settled = self._thousands = self._told
        if not self._told:
            self._infer({cell for cell in cells if isinstance(cell, str)}, separator)

    def _infer(self, texts: set[str], separator: str | None) -> None:
        marked = {text for text in texts if "." in text or "," in text}
        readings = {text: [m for m in ".," if number(text, m) is not None] for text in marked}
        proven = {marks[0] for marks in readings.values() if len(marks) == 1}
        doubtful = [text for text, marks in readings.items() if len(marks) == 2]
        endings = {text[-4:] for text in doubtful}
        plain = any(text.isdecimal() for text in texts)
        if not proven and not plain and len(doubtful) > 3 and endings in ({".000"}, {",000"}):
            proven = {endings.pop()[0]}
        if len(proven) == 1:
            self.mark, self._settled = proven.pop(), True
        # Whole counts with three decimals would all end in 000.
        other = _OTHER[self.mark]
        self._thousands = (
            self._settled
            or separator == other
            or any(other in text and not text.endswith("000") for text in doubtful)
        )
        # 12.000 beside a plain 13 stays doubtful, even if some 14.0 shows the decimal mark.
        self._settled = self._settled and not plain

    def read(self, cell: Cell) -> int | str:
        """The count in a cell, or what is wrong with it."""
        value = self.value(cell)
        return FRACTIONAL if isinstance(value, float) else value

    def value(self, cell: Cell) -> int | float | str:
        """The same, but a count that is not whole is given as it is."""
        value = number(cell, self.mark)
        if isinstance(cell, str) and not cell.isdecimal() and not self._told:
            other = number(cell, _OTHER[self.mark])
            if value is None:
                value = other
            elif other is not None and other != value:
                if not (self._settled if self.mark in cell else self._thousands):
                    return AMBIGUOUS
                if self.mark not in cell:
                    self.example = self.example or f"'{cell}' as {value}"
        if value is None:
            return MISSING if is_missing(cell) else "is not a number"
        if value < 0:
            return "is negative"
        if value > MAX_COUNT:
            return f"is above the limit of {MAX_COUNT:,}"
        return round(value) if abs(value - round(value)) < _ROUNDING else value


def covariate_values(cells: Sequence[Cell], mark: str) -> tuple[Value, ...]:
    """A column as numbers if all that it holds are numbers, and else as text."""
    present = {cell for cell in cells if not is_missing(cell)}
    # Leading zeros mark a code, which a number would lose.
    if present and not any(isinstance(cell, str) and re.match(r"0\d", cell) for cell in present):
        for candidate in (mark, _OTHER[mark]):
            values = {cell: number(cell, candidate) for cell in present}
            found = {cell: value for cell, value in values.items() if value is not None}
            if len(found) == len(values):
                whole = all(value == int(value) and abs(value) < 2**53 for value in found.values())
                kind = int if whole else float
                return tuple(kind(found[cell]) if cell in found else None for cell in cells)
    return category_values(cells)


def category_values(cells: Sequence[Cell]) -> tuple[Value, ...]:
    # In text, "unclear" or "NR" is a category of its own. Only R's NA stands for no value.
    return tuple(None if cell in ("", "NA") else as_text(cell) for cell in cells)
