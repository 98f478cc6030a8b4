"""The data as the page shows them: the file's own cells, and the table of studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxvine.app.reading import Reading
from jaxvine.data import CELLS, Studies
from jaxvine.data.names import TEST, THRESHOLD
from jaxvine.data.roles import Column
from jaxvine.data.table import as_text
from jaxvine.presentation.quoting import printable

#: A browser is slow with more. The rows with bad cells are shown first of all.
_MOST_ROWS, _MOST_CELLS = 1000, 20_000
_LONGEST_CELL = 200


class Grid(NamedTuple):
    columns: Sequence[Column]
    #: What the file calls a study's place: "row", or in a transposed table "column".
    unit: str
    #: Each row's number, and for each cell its text and what is wrong with it, or "".
    rows: list[tuple[int, list[tuple[str, str]]]]
    left_off: str


def grid_of(reading: Reading) -> Grid | None:
    if reading.preview is None:
        return None
    table, columns = reading.preview
    if reading.studies:
        # Only the counts can show that a column joins the rows of one study.
        proposals = {column.name: column.proposal for column in reading.studies._file_roles()}
        columns = tuple(replace(c, proposal=c.proposal or proposals.get(c.name)) for c in columns)
    cells = reading.refusal.cells if reading.refusal else ()
    causes, bad_rows = {(c.row, c.column): c.cause for c in cells}, {c.row for c in cells}
    most = min(_MOST_ROWS, _MOST_CELLS // max(len(columns), 1))
    shown = sorted(table.rows, key=lambda row: row.number not in bad_rows)[:most]
    rows = [
        (
            row.number,
            [
                (_shown(as_text(row.at(j))), causes.get((row.number, j + 1), ""))
                for j in range(len(columns))
            ],
        )
        for row in sorted(shown, key=lambda row: row.number)
    ]
    return Grid(columns, table.unit, rows, _left_off(len(rows), len(table.rows)))


class StudyTable(NamedTuple):
    header: list[str]
    #: Each row's study, and its cells.
    rows: list[tuple[str, list[str]]]
    left_off: str


def study_table(studies: Studies) -> StudyTable:
    cells = CELLS if studies.has_non_evaluable else CELLS[:4]
    settings = {c.name: values for c, values in studies._described() if c.key in (TEST, THRESHOLD)}
    rows = []
    for i, label in enumerate(studies.labels[:_MOST_ROWS]):
        values = [*(column[i] for column in settings.values()), *studies.counts[i, : len(cells)]]
        rows.append((label, ["" if value is None else as_text(value) for value in values]))
    return StudyTable([*settings, *cells], rows, _left_off(len(rows), len(studies)))


def _shown(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…")


def _left_off(shown: int, total: int) -> str:
    return f"{shown:,} of the {total:,} rows are shown. All are read." if shown < total else ""
