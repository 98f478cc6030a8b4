"""Keeping the rows that meet the conditions of `where`, and are not named in `exclude`."""

import operator
from collections.abc import Mapping, Sequence

from jaxvine.data.columns import Layout
from jaxvine.data.conditions import Condition
from jaxvine.data.names import STUDY, find_column, nearest, spelling
from jaxvine.data.numerals import covariate_values, is_missing, number
from jaxvine.data.table import Cell, Row, as_text, clean
from jaxvine.errors import InputError
from jaxvine.findings import Finding, routine
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.words import counted

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

#: By row number, the study's name.
Names = Mapping[int, str]


def column_of_condition(condition: Condition, layout: Layout) -> int | None:
    """None stands for the studies' names, which "study" means whatever their column is called."""
    if condition.column == STUDY and STUDY not in map(str.casefold, layout.names):
        return None
    return find_column(layout.names, condition.column)


def rows_where(
    rows: list[Row], layout: Layout, names: Names, where: Sequence[Condition], mark: str
) -> tuple[list[Row], list[Finding]]:
    """The rows that meet every condition, and what to say of the others."""
    if not where:
        return rows, []
    verdicts = []
    for condition in where:
        column = column_of_condition(condition, layout)
        cells = [names[row.number] if column is None else row.at(column) for row in rows]
        verdicts.append(meets(condition, cells, mark))
    by_row = list(zip(*verdicts, strict=True))
    kept = [row for row, own in zip(rows, by_row, strict=True) if all(own)]
    conditions = " and ".join(map(str, where))
    if not kept:
        text = f"There is no row where {conditions}. Loosen the conditions."
        raise InputError(Finding("no-rows-selected", text))
    text = f"Kept the {len(kept):,} of {len(rows):,} rows where {conditions}."
    findings = [routine("selected-rows", text)]
    for condition, own in zip(where, verdicts, strict=True):
        # Only the rows that nothing but a blank has cost their place.
        blank = [
            quoted(names[row.number], 40)
            for row, verdict, others in zip(rows, own, by_row, strict=True)
            if verdict is None and False not in others
        ]
        if blank:
            text = (
                f"Left out {counted(len(blank), 'row', 'rows')} with no value to show whether "
                f"{condition}: {listed(dict.fromkeys(blank), 5)}. Fill in any that belong."
            )
            findings.append(Finding("blanks-left-out", text))
    return kept, findings


def meets(condition: Condition, cells: list[Cell], mark: str) -> list[bool | None]:
    """For each cell whether it meets the condition, or None if it is blank and so cannot tell."""
    compare = _by_order if condition.operator in _ORDERS else _by_equality
    return compare(condition, cells, mark)


def _number(cell: Cell, mark: str) -> float | None:
    value = number(cell, mark)
    return number(cell, "," if mark == "." else ".") if value is None else value


def _by_equality(condition: Condition, cells: list[Cell], mark: str) -> list[bool | None]:
    """For "=" and "!=". Text is compared without case, and numbers by value."""

    def key(cell: Cell, mark: str) -> Cell:
        value = _number(cell, mark)
        return str(cell).casefold() if value is None else value

    keys = [key(cell, mark) for cell in cells]
    blanks = [value is None for value in covariate_values(cells, mark)]
    asked = {key(clean(value), "."): value for value in condition.values}
    present = set(keys) | ({""} if any(blanks) or condition.operator == "!=" else set())
    if absent := [value for found, value in asked.items() if found not in present]:
        levels = [as_text(cell) for cell in dict.fromkeys(cells)]
        text = (
            f"No row has {listed(map(quoted, absent))} in the column {quoted(condition.column)}."
            f"{nearest(str(absent[0]), levels)} Its values are "
            f"{listed((quoted(level, 30) for level in levels), 20)}."
        )
        raise InputError(Finding("unknown-value", text))
    equal = [k in asked or (blank and "" in asked) for k, blank in zip(keys, blanks, strict=True)]
    if condition.operator == "=":
        return list(equal)
    return [
        None if blank and not same else not same for same, blank in zip(equal, blanks, strict=True)
    ]


def _by_order(condition: Condition, cells: list[Cell], mark: str) -> list[bool | None]:
    """For "<", "<=", ">" and ">=", which compare numbers."""
    bound = _number(clean(condition.values[0]), ".")
    if bound is None:
        text = f"Cannot tell whether {condition}, which is not a number. Give a number."
        raise InputError(Finding("bad-condition", text))
    values = [_number(cell, mark) for cell in cells]
    words = [
        c for c, value in zip(cells, values, strict=True) if value is None and not is_missing(c)
    ]
    if words:
        text = (
            f"Cannot tell whether {condition}, since it holds "
            f"{listed((quoted(word, 30) for word in dict.fromkeys(words)), 5)}. Make each a number "
            "or a blank, or select by naming the values to keep."
        )
        raise InputError(Finding("bad-condition", text))
    holds = _ORDERS[condition.operator]
    return [None if value is None else holds(value, bound) for value in values]


def numbers_named(exclude: Sequence[str], *namings: Names) -> set[int]:
    """The numbers of the rows that have one of these names, in any of the ways to name them."""
    pairs = [pair for names in namings for pair in names.items()]
    numbers = set()
    for wanted in exclude:
        found = [number for number, name in pairs if name == wanted] or [
            number for number, name in pairs if spelling(name) == spelling(wanted)
        ]
        if not found:
            known = list(dict.fromkeys(name for _, name in pairs))
            hint = nearest(wanted, known, 3) or f" They are {listed(map(quoted, known), 20)}."
            text = f"No study to leave out is named {quoted(wanted)}.{hint}"
            raise InputError(Finding("unknown-study", text))
        numbers.update(found)
    return numbers


def rows_without(
    rows: list[Row], names: Names, numbers: set[int]
) -> tuple[list[Row], list[Finding]]:
    """The rows but those with these numbers, and a notice that names the studies left out."""
    gone = [quoted(names[row.number], 40) for row in rows if row.number in numbers]
    if not gone:
        return rows, []
    text = (
        f"Left out {listed(dict.fromkeys(gone), 20)} as asked: {counted(len(gone), 'row', 'rows')}."
    )
    return [row for row in rows if row.number not in numbers], [routine("excluded-studies", text)]
