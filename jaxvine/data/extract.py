"""Turning a table whose columns are known into checked studies."""

from dataclasses import replace

from jaxvine.data import options as remedy
from jaxvine.data.columns import Layout, find_column
from jaxvine.data.counts import RowCounts
from jaxvine.data.doubts import repeats_notice
from jaxvine.data.limits import MAX_STUDIES
from jaxvine.data.names import NON_EVALUABLE, STUDY, TOTALS, role_of
from jaxvine.data.numerals import (
    CountReader,
    category_values,
    covariate_values,
    is_missing,
    is_number,
)
from jaxvine.data.options import Options
from jaxvine.data.rows import locate, select, study_rows
from jaxvine.data.studies import CELLS, Covariates, Studies, Value
from jaxvine.data.table import Row, Table, check_rows_early, too_many_rows
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted


def extract(table: Table, layout: Layout, options: Options, source: str | None) -> Studies:
    """The studies of a table, or one error that lists everything wrong with their counts."""
    check_rows_early(len(table.rows), options)
    notices = [*table.notices, *layout.notices]
    whole = [column for column in layout.counted if column not in layout.shares]
    cells = (row.at(column) for row in table.rows for column in whole)
    reader = CountReader(cells, options.decimal, table.separator)
    rows = study_rows(table, layout, reader, notices)
    counter = RowCounts(replace(table, rows=rows), layout, reader, options)
    rows = select(rows, layout, options.where, reader.mark, notices)
    rows, counts = counter.read(rows, notices)
    if not rows:
        raise InputError(" ".join(["No row is left that holds a study's counts.", *notices[-2:]]))
    if len(rows) > MAX_STUDIES:
        raise too_many_rows(len(rows))
    if reader.example:
        notices.append(
            f"Read {reader.example}, with a thousands separator. If that is wrong, give "
            f"{remedy.DECIMAL}."
        )
    if options.ignore_non_evaluable:
        ignored = [
            quoted(name)
            for column, name in enumerate(layout.names)
            if role_of(name) in (NON_EVALUABLE, *CELLS[4:])
            and any(is_number(row.at(column)) for row in rows)
        ]
        if ignored:
            notices.append(
                f"The non-evaluable results in {listed(ignored)} were not counted. Report how "
                "many there were, since the estimates are for evaluable results only."
            )
    notices += _check_totals(table, layout, rows, counts, reader, options)
    labels = [layout.label_of(row) for row in rows]
    covariates = _covariates(table, layout, rows, options, reader.mark, notices)
    described = [(cell, layout.describe(cell)) for cell in layout.formulas]
    if layout.label:
        described.insert(0, (STUDY, " + ".join(layout.names[column] for column in layout.label)))
    # A row that held several tests is one study.
    places = {number: i for i, number in enumerate(sorted({row.number for row in rows}), 1)}
    studies = Studies(
        counts,  # type: ignore[arg-type]
        tuple(
            label or f"Study {places[row.number]}" for row, label in zip(rows, labels, strict=True)
        ),
        source=source,
        _covariates=covariates,
        _columns=tuple(described),
    )
    notices += _check_labels(table, layout, rows, labels, studies)
    return replace(studies, notices=tuple(notices))


def _covariates(
    table: Table, layout: Layout, rows: list[Row], options: Options, mark: str, notices: list[str]
) -> Covariates:
    categorical = {find_column(layout.names, name) for name in options.categorical}
    if wrong := [quoted(layout.names[c]) for c in sorted(categorical - set(layout.covariates))]:
        raise InputError(
            f"categorical (--categorical) takes covariates, and not {listed(wrong)}, which the "
            "counts or the labels are read from. Leave it out."
        )
    covariates = []
    for column in layout.covariates:
        name, cells = layout.names[column], [row.at(column) for row in rows]
        if not any((table.header or [])[column : column + 1]) and not any(c != "" for c in cells):
            continue
        values = covariate_values(cells, mark)
        if column not in categorical:
            notices += _check_covariate(name, values)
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
) -> list[str]:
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
            notices.append(
                f"{quoted(layout.names[column])} differs from {cells}: {listed(wrong, 5)}. "
                "The cells were used; check them."
            )
    return notices


def _check_covariate(name: str, values: tuple[Value, ...]) -> list[str]:
    """Point out a column of numbers that a slip or two has turned into categories."""
    texts = [value for value in values if isinstance(value, str) and not is_missing(value)]
    words = [text for text in texts if not is_number(text)]
    if not 0 < len(words) <= len(texts) / 5:
        return []
    return [
        f"The column {quoted(name)} was kept as text, since among its numbers it has "
        f"{listed(map(quoted, dict.fromkeys(words)), 3)}. Correct that to use it as a number."
    ]


def _check_labels(
    table: Table, layout: Layout, rows: list[Row], labels: list[str], studies: Studies
) -> list[str]:
    notices = []
    blank = [str(row.number) for row, label in zip(rows, labels, strict=True) if not label]
    if blank and layout.label:
        notices.append(
            f"There is no study name in {table.unit} {listed(blank)}. Each was counted as a study "
            "of its own, and named by its position. Name any that belong to the study above."
        )
    repeats = repeats_notice(studies)
    return [*notices, repeats] if repeats else notices
