"""Reading studies from a file, a data frame or a mapping of columns."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxvine.data import options as remedy
from jaxvine.data.columns import lay_out
from jaxvine.data.crossed import read_crossed
from jaxvine.data.extract import extract
from jaxvine.data.formats import load_tables
from jaxvine.data.header import SEARCHED_ROWS, count_numbers, recognised, with_header
from jaxvine.data.options import (
    Options,
    checked_categorical,
    checked_columns,
    checked_order,
    checked_where,
)
from jaxvine.data.side_by_side import stacked
from jaxvine.data.studies import Studies
from jaxvine.data.table import Table
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted


def read_studies(
    source: Any,
    *,
    columns: Mapping[str, str | int] | None = None,
    order: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    drop_incomplete: bool = False,
    ignore_non_evaluable: bool = False,
    round_counts: bool = False,
    categorical: str | int | Sequence[str | int] | None = None,
) -> Studies:
    """Read one 2x2 or 3x2 table a study. Columns are matched by name, never by position.

    Args:
        source: A path or open file (delimited text, xlsx, xls, ods, RevMan 5, or data of R, Stata
            or SPSS), a pandas or polars frame, or a mapping from column names to values.
        columns: Which column holds what, by name or by number from 1: `{"TP": "hits"}`. The keys
            are TP, FN, FP, TN, NEP, NEN, study, sensitivity, specificity, and the totals diseased,
            non_diseased, test_positive, test_negative, non_evaluable and total.
        order: The names of all columns of a table with no header: `"study,TP,FP,FN,TN"`.
        where: The rows to keep: `{"Test": "CT", "year": [2019, 2020]}`.
        sheet: The sheet, R object or RevMan test to read, by name or by number from 1.
        header_row: The row that has the column names, from 1, if the search misses it.
        encoding: The encoding of a text file that is not Unicode.
        decimal: The decimal mark, "." or ",", where a count like 1.234 is ambiguous.
        drop_incomplete: Leave out rows with a missing count, with a notice.
        ignore_non_evaluable: Read only the 2x2 tables.
        round_counts: Round counts that were calculated back from rounded figures, with a notice.
        categorical: Covariates whose numbers are codes for groups, to be kept as text.

    Returns:
        The studies. Their `columns` say what was read as what, and their `notices` what was left
        out or assumed.

    Raises:
        InputError: With the bad counts listed, or with the option that settles a doubt.
    """
    options = Options(
        checked_columns(columns),
        checked_order(order),
        checked_where(where),
        sheet,
        header_row,
        encoding,
        decimal,
        drop_incomplete,
        ignore_non_evaluable,
        round_counts,
        checked_categorical(categorical),
    )
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    kind, tables = load_tables(source, options)
    table = _choose(kind, tables, options)
    try:
        table = with_header(table, options)
        if paired := read_crossed(table, options, path):
            return paired
        table = stacked(table, options)
        return extract(table, lay_out(table, options), options, path)
    except InputError as error:
        if len(tables) == 1:
            raise
        raise InputError(f"In the {kind} {quoted(table.name)}: {error}") from None


def as_studies(source: Any) -> Studies:
    """`source` itself if it is `Studies`, and else what `read_studies` makes of it."""
    return source if isinstance(source, Studies) else read_studies(source)


def _choose(kind: str, tables: list[Table], options: Options) -> Table:
    """The table that the user named, or the only one that looks like studies."""
    if options.sheet is not None:
        return _named(kind, tables, options.sheet)
    if len(tables) == 1:
        return tables[0]
    scores = [_likeness(table, options) for table in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    best = [table for table in best if not table.hidden] or best
    if len(best) > 1:
        raise InputError(
            f"{'Several' if max(scores) > 2 else 'None'} of the {kind}s "
            f"{'hold' if max(scores) > 2 else 'has a header that names'} the counts of studies: "
            f"{_names(best)}. Choose one with {remedy.SHEET}."
        )
    others = [table for table in tables if table is not best[0] and table.rows]
    if others:
        best[0].notices.insert(0, f"Read the {kind} {quoted(best[0].name)}, not {_names(others)}.")
    return best[0]


def _likeness(table: Table, options: Options) -> int:
    """From 0 for an empty table to 4 for one with numbers and names for all the counts."""
    top = table.rows[:SEARCHED_ROWS]
    if not any(count_numbers(row) >= 2 for row in top):
        return 1 if top else 0
    try:
        header = with_header(table, options).header or []
    except InputError:
        header = max((list(map(str, r.cells)) for r in top), key=lambda c: recognised(c, options))
    return min(max(recognised(header, options), 2), 4)


def _named(kind: str, tables: list[Table], sheet: str | int) -> Table:
    if not kind:
        raise InputError("This source holds a single table. Leave out sheet (--sheet).")
    wanted = str(sheet).strip()
    for form in (str, str.casefold) if isinstance(sheet, str) else ():
        matches = [table for table in tables if form(table.name.strip()) == form(wanted)]
        if len(matches) == 1:
            return matches[0]
    if wanted in (str(number + 1) for number in range(len(tables))):
        return tables[int(wanted) - 1]
    raise InputError(
        f"There is no single {kind} {quoted(sheet)}. In sheet (--sheet), give one of "
        f"{_names(tables)}, or its number from 1."
    )


def _names(tables: list[Table]) -> str:
    return listed((quoted(table.name) for table in tables), 40)
