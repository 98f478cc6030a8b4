"""A table with its header, brought to one row for each 2x2 table and given its columns' roles."""

from dataclasses import dataclass, replace

from jaxvine.data.names import PAIRED, UNUSED, crossed_columns, find_column, role_of
from jaxvine.data.options import Options
from jaxvine.data.roles import BY_NAME, FROM_LAYOUT, STATED, Column, assign_roles, distinct_names
from jaxvine.data.side_by_side import stacked
from jaxvine.data.table import Table, check_shape
from jaxvine.data.values import CELLS
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import quoted


@dataclass(frozen=True)
class Arrangement:
    """A table whose side-by-side sets, if it had any, stand one below the other."""

    table: Table
    columns: list[Column]
    #: The names of the file's own columns, which keep their places in `table`.
    file_names: list[str]

    def file_roles(self, columns: list[Column]) -> tuple[Column, ...]:
        """From the roles of the table's columns, those of the file's and then of any added ones."""
        roles = list(columns)
        added = roles[len(self.file_names) :]
        for part, origins in self.table.origins.items():
            for place, origin in origins.items():
                roles[origin] = replace(columns[place], name=self.file_names[origin], part=part)
        merged = {place for origins in self.table.origins.values() for place in origins}
        added += [
            replace(columns[place], ground=FROM_LAYOUT)
            for place in sorted(merged)
            if columns[place].key not in CELLS
        ]
        return (*roles[: len(self.file_names)], *(c for c in added if c.key != UNUSED))


def arrange(table: Table, options: Options) -> Arrangement:
    """It fails only if the options name a column that is not there, or one column twice."""
    width = max([len(table.header or []), *(len(row.cells) for row in table.rows)])
    check_shape(len(table.rows), width)
    header = _padded(table.header or [], width)
    names = distinct_names(header, _padded(table.headings, width))
    stated = _stated(header, names, options)
    settled = {place: (key, STATED) for place, key in stated.items()}
    table = replace(table, header=header, notices=list(table.notices))
    if paired := _paired(header, stated):
        settled = {place: (key, BY_NAME) for place, key in paired.items()} | settled
    else:
        table, from_layout = stacked(table, stated, options)
        settled |= from_layout
    header = table.header or []
    cells = [[row.at(place) for row in table.rows] for place in range(len(header))]
    columns = assign_roles(header, cells, settled, _padded(table.headings, len(header)))
    return Arrangement(table, columns, names)


def _padded(texts: list[str], width: int) -> list[str]:
    return (texts + [""] * width)[:width]


def _stated(header: list[str], names: list[str], options: Options) -> dict[int, str]:
    """By position, the keys that the user gave."""
    stated: dict[int, str] = {}
    for key, given in options.columns.items():
        for name in given:
            place = names.index(name) if name in names else find_column(header, name)
            if stated.setdefault(place, key) != key:
                raise InputError(
                    f"The column {quoted(names[place])} is given for two things, {stated[place]} "
                    f"and {key}. Give it one role."
                )
    return stated


def _paired(header: list[str], stated: dict[int, str]) -> dict[int, str]:
    """The columns of two cross-classified tests, unless the table has one test's own counts."""
    keys = set(stated.values())
    has_own_counts = not keys.isdisjoint(CELLS) or set(CELLS[:4]) <= set(map(role_of, header))
    if has_own_counts and keys.isdisjoint(PAIRED):
        return {}
    named = {place: key for key, place in crossed_columns(header).items() if key not in keys}
    return named | {place: key for place, key in stated.items() if key in PAIRED}
