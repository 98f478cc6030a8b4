"""Reading studies from a file, a data frame or a mapping of columns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jaxvine.data.arrangement import arrange
from jaxvine.data.columns import lay_out
from jaxvine.data.crossed import read_crossed
from jaxvine.data.extract import extract
from jaxvine.data.formats import load_tables
from jaxvine.data.header import (
    SEARCHED_ROWS,
    count_numbers,
    recognised,
    with_header,
    with_likeliest_header,
)
from jaxvine.data.names import COVARIATE, DESIGN, PAIRED, TEST, THRESHOLD, nearest
from jaxvine.data.options import GIVE_SHEET, Options, refusal
from jaxvine.data.roles import FROM_LAYOUT, QUALITY, Column
from jaxvine.data.studies import Studies
from jaxvine.data.table import Table
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy, routine
from jaxvine.presentation.quoting import listed, quoted

#: An error offers to read so many of a file's tables.
_TABLES_OFFERED = 4
#: One remedy may have to settle so many errors, one behind the other.
_ERRORS_IN_A_ROW = 3


def read_studies(
    source: Any,
    *,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    order: str | Sequence[str] | None = None,
    where: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
    exclude: str | Sequence[str] | None = None,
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
        source: A path or open file (delimited text, xlsx, xls, ods, RevMan 5, RevMan Web's zip, or
            data of R, Stata or SPSS), a pandas or polars frame, or a mapping from column names to
            values.
        columns: Which column holds what, by name or by number from 1: `{"TP": "hits"}`. The keys
            are TP, FN, FP, TN, NEP, NEN, sensitivity and specificity; the totals diseased,
            non_diseased, test_positive, test_negative, non_evaluable and total; the paired counts
            diseased_11 to healthy_00; study, test, threshold and design; a domain of quality such
            as rob_ps; and covariate and unused, which take a list too.
        order: The names of all columns of a table with no header: `"study,TP,FP,FN,TN"`.
        where: The rows to keep: `["risk != high", "year >= 2006"]`, or `{"Test": ["CT", "MRI"]}`.
        exclude: The names of studies to leave out.
        sheet: The sheet, R object or RevMan test to read, by name or by number from 1.
        header_row: The row that has the column names, from 1, if the search misses it.
        encoding: The encoding of a file whose text is not Unicode.
        decimal: The decimal mark, "." or ",", where a count like 1.234 is ambiguous.
        drop_incomplete: Leave out rows with a missing count, with a notice.
        ignore_non_evaluable: Read only the 2x2 tables.
        round_counts: Round counts that were calculated back from rounded figures, with a notice.
        categorical: Covariates whose numbers are codes for groups, to be kept as text.

    Returns:
        The studies. Their `roles` say what each column was taken for, and their `findings` what was
        left out or assumed.

    Raises:
        InputError: Its `finding` has the bad cells, or the options that settle a doubt.
    """
    arguments = {
        "columns": columns,
        "order": order,
        "where": where,
        "exclude": exclude,
        "sheet": sheet,
        "header_row": header_row,
        "encoding": encoding,
        "decimal": decimal,
        "drop_incomplete": drop_incomplete,
        "ignore_non_evaluable": ignore_non_evaluable,
        "round_counts": round_counts,
        "categorical": categorical,
    }
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    kind, tables = load_tables(source, Options.of(arguments))
    known = source._described() if isinstance(source, Studies) else []

    def read(remedy: Mapping[str, Any]) -> Studies:
        options = Options.of(Remedy("", remedy).applied_to(arguments))
        return _read(kind, tables, options, path, [column for column, _ in known])

    try:
        return read({})
    except InputError as error:
        raise InputError(_with_tried_remedies(error.finding, read)) from None


def as_studies(source: Any) -> Studies:
    """`source` itself if it is `Studies`, and else what `read_studies` makes of it."""
    return source if isinstance(source, Studies) else read_studies(source)


class Preview(NamedTuple):
    """A table as the file has it, below its header, and the role of each of its columns."""

    table: Table
    roles: tuple[Column, ...]


def preview(source: Any, **arguments: Any) -> Preview:
    """The role step alone, for the arguments of `read_studies`. Counts may be bad or unnamed."""
    options = Options.of(arguments)
    table = with_likeliest_header(_choose(*load_tables(source, options), options), options)
    arranged = arrange(table, options)
    roles = arranged.file_roles(arranged.columns)
    return Preview(table, tuple(column for column in roles if column.ground != FROM_LAYOUT))


def _read(
    kind: str, tables: list[Table], options: Options, path: str | None, known: list[Column]
) -> Studies:
    """`known` has the roles of the covariates, if the source is itself studies."""
    table = _choose(kind, tables, options)
    try:
        arranged = arrange(with_header(table, options), options)
        if known:
            arranged = replace(arranged, columns=_with_known(arranged.columns, known, options))
        if any(column.key in PAIRED for column in arranged.columns):
            return read_crossed(arranged, options, path)
        return extract(arranged, lay_out(arranged.table, arranged.columns, options), options, path)
    except InputError as error:
        if len(tables) == 1:
            raise
        text = f"In the {kind} {quoted(table.name)}: {error.finding.text}"
        raise InputError(replace(error.finding, text=text)) from None


def _with_known(columns: list[Column], known: list[Column], options: Options) -> list[Column]:
    """Studies that are read again keep their columns' roles, unless the user states others."""
    kept = {
        column.name: column
        for column in known
        if column.role in (TEST, THRESHOLD, DESIGN, QUALITY, COVARIATE)
        and (column.key == COVARIATE or column.key not in options.columns)
    }
    return [c if c.key in options.columns else kept.get(c.name, c) for c in columns]


def _with_tried_remedies(finding: Finding, read: Callable[[Mapping[str, Any]], Studies]) -> Finding:
    """The finding with only the remedies that work. Those that are not enough become templates."""
    working, partial = [], []
    for remedy in finding.remedies:
        if whole := _completed(remedy, read):
            working.append(whole)
        else:
            partial.append(remedy)
    return replace(finding, remedies=tuple(working), templates=(*partial, *finding.templates))


def _completed(remedy: Remedy, read: Callable[[Mapping[str, Any]], Studies]) -> Remedy | None:
    """The remedy, joined with the only remedy of each error that stands behind it."""
    for _ in range(_ERRORS_IN_A_ROW):
        try:
            read(remedy.options)
        except InputError as error:
            if len(error.finding.remedies) != 1:
                return None
            (further,) = error.finding.remedies
            action = f"{remedy.action}, and {further.action[0].lower()}{further.action[1:]}"
            remedy = Remedy(action, further.applied_to(remedy.options))
        else:
            return remedy
    return None


def _choose(kind: str, tables: list[Table], options: Options) -> Table:
    """The table that the user named, or the only one that looks like studies."""
    if options.sheet is not None:
        return _named(kind, tables, options.sheet)
    if len(tables) == 1:
        return tables[0]
    scores = [_likeness(table, options) for table in tables]
    best = [table for table, score in zip(tables, scores, strict=True) if score == max(scores)]
    best = [table for table in best if not table.hidden] or best
    if len(best) > 1 and max(scores) <= 2:
        text = f"None of the {kind}s has a header that names the counts of studies: {_names(best)}."
        raise refusal("no-counts", text, GIVE_SHEET)
    if len(best) > 1:
        text = f"Several of the {kind}s hold the counts of studies: {_names(best)}."
        offered = best[:_TABLES_OFFERED]
        remedies = tuple(Remedy(f"Read {quoted(t.name)}", {"sheet": t.name}) for t in offered)
        templates = (GIVE_SHEET,) if len(best) > len(offered) else ()
        raise InputError(Finding("several-tables", text, remedies, templates=templates))
    (chosen,) = best
    others = [table for table in tables if table is not chosen and table.rows]
    if not others:
        return chosen
    notice = routine(
        "chosen-table", f"Read the {kind} {quoted(chosen.name)}, not {_names(others)}."
    )
    return replace(chosen, notices=[notice, *chosen.notices])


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
        raise refusal("unknown-table", "This source holds a single table. Choose no sheet.")
    wanted = str(sheet).strip()
    for form in (str, str.casefold) if isinstance(sheet, str) else ():
        matches = [table for table in tables if form(table.name.strip()) == form(wanted)]
        if len(matches) == 1:
            return matches[0]
    if wanted in (str(number + 1) for number in range(len(tables))):
        return tables[int(wanted) - 1]
    hint = nearest(wanted, [table.name for table in tables])
    text = f"There is no single {kind} {quoted(sheet)}.{hint} The file has {_names(tables)}."
    raise refusal("unknown-table", text, GIVE_SHEET)


def _names(tables: list[Table]) -> str:
    return listed((quoted(table.name) for table in tables), 40)
