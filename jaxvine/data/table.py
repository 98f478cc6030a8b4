"""A grid of values as a file holds it, before anything is known of their meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxvine.data.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_STUDIES, too_large
from jaxvine.data.options import SELECT_ROWS, Options, refusal
from jaxvine.data.values import plain_value
from jaxvine.errors import InputError
from jaxvine.findings import Finding

# An empty cell is "". Numbers that a file stores as numbers stay so: they are never ambiguous.
Cell = str | int | float

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
# Workbooks store a line break as _x000D_, and other programs pass that on.
_ESCAPE = re.compile("_x(00[0-2][0-9A-Fa-f])_")

# In place of a formula whose result the file does not hold.
NOT_CALCULATED = "=formula with no saved result"


class Merged(str):
    """The text of a cell that a workbook has merged with others, and which those are: "G2:G3"."""

    area: str

    def __new__(cls, text: str, area: str) -> "Merged":
        cell = super().__new__(cls, text)
        cell.area = area
        return cell


class Row(NamedTuple):
    """A row that is not empty, with the number by which its user knows it."""

    number: int
    cells: list[Cell]
    fields: int = 0  # in a text file, how many values the line had, empty ones included

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Table:
    """One text file, sheet, R object, RevMan test or data frame."""

    name: str = ""
    rows: list[Row] = field(default_factory=list)
    header: list[str] | None = None  # given only by formats that name their columns
    separator: str | None = None
    unit: str = "row"
    hidden: bool = False
    free_form: bool = True  # whether rows can be notes, as they cannot in a data frame
    notices: list[Finding] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)  # the upper row of a two-row header
    has_row_for_each_study: bool = False  # so that namesakes in the file are different studies
    # Once sets of counts that stood side by side are stacked: the column that names each row's set,
    # the header as it was, and for each set the file's column behind each of the table's.
    set_column: int | None = None
    file_header: list[str] = field(default_factory=list)
    origins: dict[str, dict[int, int]] = field(default_factory=dict)
    size: int = 0
    characters: int = 0

    def add(self, number: int, values: Sequence[Any]) -> None:
        """Append a row unless it is empty, within the limits."""
        if values.count("") + values.count(None) == len(values):
            return
        end = len(values)
        while values[end - 1] is None or values[end - 1] == "":
            end -= 1
        self.size += end
        check_shape(len(self.rows) + 1, end, self.size)
        # A file can store one long text, and refer to it from every cell.
        self.characters += sum(len(value) for value in values[:end] if type(value) is str)
        if self.characters > MAX_BYTES:
            raise too_large(f"more than {MAX_BYTES // 10**6} MB once unpacked")
        cells = [clean(value) for value in values[:end]]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            self.rows.append(Row(number, cells, len(values) if self.separator else 0))

    def origin(self, row: Row, column: int) -> int:
        """The column of the file that a cell came from."""
        if self.set_column is None:
            return column
        return self.origins[str(row.at(self.set_column))].get(column, column)

    @classmethod
    def of_columns(cls, name: str, header: Iterable[Any], columns: Sequence[list[Any]]) -> "Table":
        table = cls(name, header=[as_text(clean(title)) for title in header], free_form=False)
        for number, values in enumerate(zip(*columns, strict=True), 1):
            # `add` looks for blanks before it cleans, and a value such as pandas' NA cannot be
            # compared with a blank. Text is left to `add`, which checks its size first.
            table.add(number, [x if type(x) is str else clean(x) for x in values])
        return table


def check_shape(rows: int, columns: int, cells: int | None = None) -> None:
    """Refuse a table that is too large to be worth reading."""
    if rows > MAX_ROWS:
        raise too_large(f"more than {MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise too_large(f"more than {MAX_COLUMNS:,} columns")
    if (rows * columns if cells is None else cells) > MAX_CELLS:
        raise too_large(f"more than {MAX_CELLS:,} cells")


def check_rows_early(rows: int, options: Options) -> None:
    """Refuse, before reading them, more rows than studies with their totals and notes can fill."""
    if rows > 2 * MAX_STUDIES and not (options.where or options.drop_incomplete):
        raise too_many_rows(rows)


def too_many_rows(rows: int) -> InputError:
    return refusal("too-many-rows", too_large(f"{rows:,} rows").finding.text, SELECT_ROWS)


def clean(value: Any) -> Cell:
    """A value as a cell: a number, or text on one line without stray or invisible spaces."""
    if type(value) is int:  # Most cells are counts, which need none of the slow checks below.
        return value
    if type(value) is not str:
        if isinstance(value, Merged):
            return value
        if isinstance(value, float) and abs(value) == float("inf"):
            return str(value)
        value = plain_value(value)
        if not isinstance(value, str):
            return "" if value is None else value
    if "_x00" in value:
        value = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
    if not value.isascii():
        value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
    return " ".join(value.strip("\0").split())


def as_text(cell: Cell) -> str:
    """A cell as its user sees it: 2001.0 is "2001"."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
