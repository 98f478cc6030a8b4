"""Turning a table whose columns are known into checked studies."""

from dataclasses import replace

from jaxvine.data.arrangement import Arrangement
from jaxvine.data.checks import repeats_finding, text_among_numbers
from jaxvine.data.columns import Layout
from jaxvine.data.counts import RowCounts
from jaxvine.data.limits import MAX_STUDIES
from jaxvine.data.names import (
    COVARIATE,
    NON_EVALUABLE,
    STUDY,
    TOTALS,
    find_column,
    role_of,
    spelling,
)
from jaxvine.data.numerals import CountReader, category_values, covariate_values, is_number
from jaxvine.data.options import Options
from jaxvine.data.repeats import find_repeats, grouped
from jaxvine.data.roles import BY_NAME, Column
from jaxvine.data.rows import locate, study_rows
from jaxvine.data.selection import column_of_condition, numbers_named, rows_where, rows_without
from jaxvine.data.studies import Studies
from jaxvine.data.table import Row, Table, check_rows_early, too_many_rows
from jaxvine.data.values import CELLS, Covariates
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy, sentences
from jaxvine.presentation.quoting import listed, quoted


def extract(arranged: Arrangement, layout: Layout, options: Options, source: str | None) -> Studies:
    """The studies of a table, or one error that lists everything wrong with their counts."""
    table = arranged.table
    check_rows_early(len(table.rows), options)
    notices = [*table.notices, *layout.notices]
    whole = [column for column in layout.counted if column not in layout.shares]
    cells = (row.at(column) for row in table.rows for column in whole)
    reader = CountReader(cells, options.decimal, table.separator)
    rows = study_rows(table, layout, reader, notices)
    counter = RowCounts(replace(table, rows=rows), layout, reader, options)

    # Studies are named before any is left out, so that a name means the same in every selection.
    written = _written_names(layout, rows)
    names = _told_apart(written) if table.has_row_for_each_study else written
    excluded = numbers_named(options.exclude, names, written)
    rows, selected = rows_where(rows, layout, written, options.where, reader.mark)
    rows, left_out = rows_without(rows, names, excluded)
    notices += selected + left_out

    rows, counts = counter.read(rows, notices)
    if not rows:
        reasons = (notice.text for notice in notices[-2:])
        text = " ".join(["No row is left that holds a study's counts.", *reasons])
        raise InputError(Finding("no-studies", text))
    if len(rows) > MAX_STUDIES:
        raise too_many_rows(len(rows))
    if reader.example:
        notices.append(_thousands_separator(reader))
    if options.ignore_non_evaluable:
        notices += _ignored_non_evaluable(layout, rows)
    notices += _check_totals(table, layout, rows, counts, reader, options)
    covariates = _covariates(table, layout, rows, options, reader.mark, notices)
    notices += _check_labels(table, layout, rows)
    described = [(cell, layout.describe(cell)) for cell in layout.formulas]
    if layout.label:
        described.insert(0, (STUDY, " + ".join(layout.names[column] for column in layout.label)))
    studies = Studies(
        counts,  # type: ignore[arg-type]
        tuple(names[row.number] for row in rows),
        source=source,
        _covariates=covariates,
        _columns=tuple(described),
        _roles=arranged.file_roles(_with_selection(layout, options)),
    )
    repeats = find_repeats(studies)
    if finding := repeats_finding(studies, repeats):
        notices.append(finding)
    # Only the counts can show that a column with no telling name joins the rows of one study.
    roles = tuple(
        replace(column, proposal=STUDY) if repeats and column.name == repeats.column else column
        for column in studies._roles
    )
    return replace(studies, notices=sentences(notices), _findings=tuple(notices), _roles=roles)


def _written_names(layout: Layout, rows: list[Row]) -> dict[int, str]:
    """By row number, the study's name in the file, or else one from its position."""
    labels = {row.number: layout.label_of(row) for row in rows}
    return {number: labels[number] or f"Study {i}" for i, number in enumerate(sorted(labels), 1)}


def _told_apart(names: dict[int, str]) -> dict[int, str]:
    """The names with namesakes numbered, since models join the rows that have one name."""
    numbers, apart = list(names), dict(names)
    for namesakes in grouped(map(spelling, names.values())):
        for count, place in enumerate(namesakes, 1):
            apart[numbers[place]] += f" ({count} of {len(namesakes)})"
    return apart


def _with_selection(layout: Layout, options: Options) -> list[Column]:
    places = {column_of_condition(one, layout) for one in options.where if one.operator == "="}
    return [replace(column, selects=place in places) for place, column in enumerate(layout.columns)]


def _thousands_separator(reader: CountReader) -> Finding:
    text = f"Read {reader.example}, with a thousands separator."
    confirm = Remedy("If that is right, state the decimal mark", {"decimal": reader.mark})
    other = Remedy(
        "If it is wrong, state the other", {"decimal": "," if reader.mark == "." else "."}
    )
    return Finding("thousands-separator", text, (confirm,), templates=(other,))


def _ignored_non_evaluable(layout: Layout, rows: list[Row]) -> list[Finding]:
    ignored = [
        quoted(column.name)
        for place, column in enumerate(layout.columns)
        if {column.key, column.proposal, role_of(column.name)} & {NON_EVALUABLE, *CELLS[4:]}
        and any(is_number(row.at(place)) for row in rows)
    ]
    if not ignored:
        return []
    text = (
        f"The non-evaluable results in {listed(ignored)} were not counted. Report how many there "
        "were, since the estimates are for evaluable results only."
    )
    return [Finding("ignored-non-evaluable", text)]


def _covariates(
    table: Table,
    layout: Layout,
    rows: list[Row],
    options: Options,
    mark: str,
    notices: list[Finding],
) -> Covariates:
    categorical = {find_column(layout.names, name) for name in options.categorical}
    if wrong := [quoted(layout.names[c]) for c in sorted(categorical - set(layout.covariates))]:
        raise InputError(
            f"Only covariates can be categorical, and not {listed(wrong)}. Leave it out."
        )
    covariates = []
    for column in layout.covariates:
        name, cells = layout.names[column], [row.at(column) for row in rows]
        if not (table.header or [])[column] and all(cell == "" for cell in cells):
            continue  # nameless, and filled only in rows that were left out
        values = covariate_values(cells, mark)
        if column not in categorical:
            notices += text_among_numbers(name, values)
        elif not any(isinstance(value, str) for value in values):
            # By way of numbers, 1 and 1.0 are one category. "Unclear" beside them is another.
            values = category_values(
                [c if v is None else v for c, v in zip(cells, values, strict=True)]
            )
        covariates.append((name, values))
    return tuple(covariates)


def _check_totals(
    table: Table,
    layout: Layout,
    rows: list[Row],
    counts: list[list[int]],
    reader: CountReader,
    options: Options,
) -> list[Finding]:
    """Compare the cells with any totals beside them, which shows slips and swapped columns."""
    notices = []
    for role, column in layout.spare_totals.items():
        if role == NON_EVALUABLE and "NEP" not in layout.formulas:
            continue
        parts = [CELLS.index(cell) for cell in TOTALS[role]]
        wrong = []
        for row, study in zip(rows, counts, strict=True):
            stated, full = reader.read(row.at(column)), sum(study[part] for part in parts)
            evaluable = sum(study[part] for part in parts if part < 4 or role == NON_EVALUABLE)
            if not isinstance(stated, int) or stated in (full, evaluable):
                continue
            if stated < full or not options.ignore_non_evaluable:
                wrong.append(f"{locate(table, layout, row)} has {stated} against {full}")
        if wrong:
            cells = " + ".join(cell for cell in TOTALS[role] if cell in layout.formulas)
            text = (
                f"{quoted(layout.names[column])} differs from {cells}: {listed(wrong, 5)}. "
                "The cells were used; check them."
            )
            remedies: tuple[Remedy, ...] = ()
            if layout.columns[column].ground == BY_NAME and not table.origins:
                stating = {"columns": {COVARIATE: [layout.names[column]]}}
                remedies = (Remedy("If it counts something else, say so", stating),)
            notices.append(Finding("totals-differ", text, remedies))
    return notices


def _check_labels(table: Table, layout: Layout, rows: list[Row]) -> list[Finding]:
    blank = dict.fromkeys(str(row.number) for row in rows if not layout.label_of(row))
    if not blank or not layout.label:
        return []
    text = (
        f"There is no study name in {table.unit} {listed(blank)}. Each was counted as a study of "
        "its own, and named by its position. Name any that belong to the study above."
    )
    return [Finding("unnamed-studies", text)]
