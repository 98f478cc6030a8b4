"""What the sheets of xlsx, xls and ods files have in common: hidden rows and merged cells."""

import datetime
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from jaxvine.data.header import count_numbers
from jaxvine.data.numerals import is_number
from jaxvine.data.table import Merged, Row, Table, as_text, check_shape
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed


class Area(NamedTuple):
    """A block of cells. Rows and columns count from 1, and the last of each is inside."""

    left: int
    top: int
    right: int
    bottom: int

    def __str__(self) -> str:
        return f"{_letters(self.left)}{self.top}:{_letters(self.right)}{self.bottom}"


def fill_sheet(
    table: Table, rows: Iterable[Sequence[Any]], hidden: Collection[int], merged: Sequence[Area]
) -> Table:
    """Give an empty table the rows of a sheet, from its first on."""
    for number, values in enumerate(rows, 1):
        if values.count(None) + values.count("") < len(values):
            table.add(number, [_in_one_form(value) for value in values])
    if merged:
        _spread(table, merged)
    if unseen := [str(row.number) for row in table.rows if row.number in hidden]:
        text = (
            f"Hidden or filtered rows were read too: {listed(unseen)}. Delete any that do not "
            "belong to the review."
        )
        table.notices.append(Finding("hidden-rows", text))
    return table


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column > 0 else ""


def _in_one_form(value: Any) -> Any:
    """A value that does not depend on the format, or on the library that read it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value


def _spread(table: Table, areas: Sequence[Area]) -> None:
    """Repeat a value merged down over rows of counts, marked so that no count is read twice."""
    position = {row.number: index for index, row in enumerate(table.rows)}
    has_counts = [count_numbers(row) >= 2 for row in table.rows]
    visited = 0
    for area in areas:
        if area.top not in position or not has_counts[position[area.top]]:
            continue
        first = table.rows[position[area.top]]
        if (value := first.at(area.left - 1)) == "":
            continue
        below = range(position[area.top] + 1, len(table.rows))[: area.bottom - area.top]
        visited += len(below) + area.right - area.left
        check_shape(0, 0, visited)
        rows = [
            table.rows[i] for i in below if has_counts[i] and table.rows[i].number <= area.bottom
        ]
        for row in [first, *rows] if rows else ():
            _put(row, area.left, Merged(as_text(value), str(area)))
        # A number merged across leaves the next columns empty, which is not a missing count.
        for column in range(area.left, min(area.right, len(first.cells) + 1)):
            if is_number(value):
                _put(first, column + 1, Merged("", str(area)))


def _put(row: Row, column: int, cell: Merged) -> None:
    row.cells.extend([""] * (column - len(row.cells)))
    row.cells[column - 1] = cell
