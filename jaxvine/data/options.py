"""The reading options, checked once, and how messages refer to them."""

import json
import numbers
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxvine.data.names import ROLES, STUDY, role_of, share_of
from jaxvine.errors import InputError, check_choice
from jaxvine.presentation.quoting import printable, quoted

# The same message reaches Python and the command line, so a remedy is spelled both ways.
COLUMNS = 'columns={"TP": "its name"} (--column "TP=its name")'
MAPPING = (
    'columns={"KEY": "its name"} (--column "KEY=its name"). The key is TP, FN, FP or TN for one '
    "cell's own count, diseased or non_diseased for the size of a whole group, or sensitivity or "
    "specificity"
)
# An order given as an example would be copied, and is wrong for most files.
ORDER = 'order="A,B,C,D" (--order A,B,C,D)'
WHERE = 'where={"column": "value"} (--where column=value)'
SHEET = 'sheet="name" (--sheet name)'
HEADER_ROW = "header_row=N (--header-row N)"
ENCODING = 'encoding="cp1250" (--encoding cp1250)'
DECIMAL = 'decimal="." or "," (--decimal . or --decimal ,)'
DROP_INCOMPLETE = "drop_incomplete=True (--drop-incomplete)"
ROUND_COUNTS = "round_counts=True (--round-counts)"
IGNORE_NON_EVALUABLE = "ignore_non_evaluable=True (--ignore-non-evaluable)"


def literal(value: object) -> str:
    """A text, or a mapping of texts, as it is typed in Python."""
    return printable(
        json.dumps(value[:80] if isinstance(value, str) else value, ensure_ascii=False)
    )


def where_example(column: str, value: str) -> str:
    """The option that selects these rows, spelled both ways."""
    pair = shlex.quote(printable(f"{column[:80]}={value[:80]}"))
    return f"where={{{literal(column)}: {literal(value)}}} (--where {pair})"


@dataclass(frozen=True)
class Options:
    """The arguments of `read_studies`, each in one form."""

    columns: dict[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    where: dict[str, list[Any]] = field(default_factory=dict)
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    drop_incomplete: bool = False
    ignore_non_evaluable: bool = False
    round_counts: bool = False
    categorical: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        row = self.header_row
        if row is not None and not (isinstance(row, numbers.Integral) and row >= 1):
            raise InputError(f"{HEADER_ROW} takes a row number from 1 on, not {quoted(row)}.")
        if row is not None and self.order:
            raise InputError(f"Give {HEADER_ROW} or, for a table with no header, {ORDER}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"Unknown decimal mark {quoted(self.decimal)}. Give {DECIMAL}.")


def checked_columns(columns: object) -> dict[str, str]:
    """The user's mapping, keyed by role."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(f"Map columns as {COLUMNS}. For a table with no header, give {ORDER}.")
    checked = {}
    for key, name in columns.items():
        role = STUDY if str(key).lower() == STUDY else role_of(str(key)) or share_of(str(key))
        role = role or check_choice("cell in columns (--column CELL=NAME)", key, (*ROLES, STUDY))
        if role in checked:
            raise InputError(f"{role} is given twice in columns (--column). Give it once.")
        checked[role] = str(name)
    return checked


def checked_order(order: object) -> tuple[str, ...]:
    """The names of a headerless table's columns."""
    if order is None:
        return ()
    names = order.split(",") if isinstance(order, str) else order
    if not isinstance(names, Iterable):
        raise InputError(f"Give the order of the columns as {ORDER}.")
    return tuple(str(name).strip() for name in names)


def checked_categorical(categorical: object) -> tuple[str, ...]:
    """The names or numbers of the columns to keep as text."""
    if categorical is None:
        return ()
    if isinstance(categorical, Iterable) and not isinstance(categorical, str):
        return tuple(map(str, categorical))
    return (str(categorical),)


def checked_where(where: object) -> dict[str, list[Any]]:
    """The values to keep, as a list for each column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise InputError(f"Select rows as {WHERE}.")
    return {
        str(name): list(values)
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
        for name, values in where.items()
    }
