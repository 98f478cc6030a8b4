"""Text with commas, semicolons, tabs, bars or spaces between its values."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from jaxvine.data.header import SEARCHED_ROWS, count_numbers, recognised
from jaxvine.data.limits import MAX_LINES, too_large
from jaxvine.data.options import Options
from jaxvine.data.table import Table
from jaxvine.errors import InputError

# Runs of spaces come before single ones, which also occur inside names.
_ALIGNED = "  "
_SEPARATORS = (",", "\t", ";", "|", _ALIGNED, " ")
_SAMPLE = 200_000
_LONGEST_ROW = 1_000_000


def read_text(
    text: str, options: Options, *, unwrap: bool = True, separators: Sequence[str] = _SEPARATORS
) -> Table:
    """The grid of a text, cut at whichever separator gives a header and numbers."""
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise too_large(f"more than {MAX_LINES:,} lines")
    text = text.lstrip("\ufeff")
    # Excel's hint. Its line stays, empty, so that rows keep their numbers.
    if hint := re.match(r'(?i)"?sep=([^\w\r\n"])"?[,;\t]*(?=[\r\n])', text):
        return _parse(text[hint.end() :], hint[1])
    best, separator = (-1, False), ","
    is_grid = False
    for candidate in separators:
        # Spaces also cut up notes, in which "TP 40 FP 10" would then pass for a header.
        if is_grid and not candidate.strip(" "):
            break
        sample = _sample(text[:_SAMPLE], candidate)
        score = _score(sample, candidate, options)
        if score > best:
            best, separator, is_grid = score, candidate, _is_grid(sample)
        if best == (4, True):
            break
    table = _parse(text, separator)
    return unwrapped(table, options) if unwrap else table


def unwrapped(table: Table, options: Options) -> Table:
    """Split a table whose every line went whole into one cell, as in a CSV opened wrongly."""
    if len(table.rows) < 2 or any(len(row.cells) > 1 for row in table.rows):
        return table
    lines, previous = [], 1
    for row in table.rows:
        lines.append("\n" * (row.number - previous) + str(row.cells[0]))
        previous = row.number
    with suppress(InputError):
        inner = read_text("".join(lines), options, unwrap=False)
        if any(count_numbers(row) >= 4 for row in inner.rows[:SEARCHED_ROWS]):
            inner.name, inner.hidden, inner.notices = table.name, table.hidden, table.notices
            return inner
    return table


def _sample(text: str, separator: str) -> Table:
    table = Table(separator=separator)
    with suppress(InputError):  # reported when the chosen separator reads the whole text
        filled = (record for record in _records(text, separator) if any(record[1]))
        for number, values in islice(filled, SEARCHED_ROWS):
            table.add(number, values)
    return table


def _is_grid(table: Table) -> bool:
    """Whether most rows hold numbers, under a row of as many names."""
    widths = [row.fields for row in table.rows if count_numbers(row) >= 3]
    names = {row.fields for row in table.rows if count_numbers(row) < 3}
    return 2 * len(widths) >= len(table.rows) and bool(names.intersection(widths))


def _score(table: Table, separator: str, options: Options) -> tuple[int, bool]:
    names = max((recognised(row.cells, options) for row in table.rows), default=0)
    numbers = any(count_numbers(row) >= 3 for row in table.rows)
    return min(names, 4) if numbers or separator.strip(" ") else 0, numbers


def _parse(text: str, separator: str) -> Table:
    table = Table(separator=" " if separator == _ALIGNED else separator)
    for number, values in _records(text, separator):
        table.add(number, values)
    return table


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The values of each row, with the number of the line on which it starts."""
    length = 0

    def lines() -> Iterator[str]:
        nonlocal length
        for match in re.finditer(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n|$)", text):
            length += match.end() - match.start()
            if length > _LONGEST_ROW:
                raise too_large(f"a row of more than {_LONGEST_ROW:,} characters")
            line = match[0].rstrip("\r\n")
            if separator == _ALIGNED:
                line = re.sub(r"\s{2,}|\t", "\t", line.strip())
            elif separator == " ":
                line = line.strip().replace("\t", " ")
            yield line + "\n"

    delimiter = "\t" if separator == _ALIGNED else separator
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    swallowed = re.compile(rf"\n.*?\d({re.escape(delimiter)} ?\d+){{3}}")
    number = 1
    try:
        for values in reader:
            # A quote that is never closed takes in the studies below it.
            if reader.line_num > number and any(map(swallowed.search, values)):
                raise csv.Error
            yield number, values
            number, length = reader.line_num + 1, 0
    except csv.Error as error:
        raise InputError(
            f'Row {number} has a quote (") that is not closed, or a value far too long for a '
            "table. Close the quote or remove it."
        ) from error
