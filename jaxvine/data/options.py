"""The reading options, checked once, and the templates by which messages point to them."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxvine.data.conditions import Condition, as_list, checked_conditions
from jaxvine.data.names import (
    COUNT_KEYS,
    COVARIATE,
    DESIGN,
    PAIRED,
    STUDY,
    TEST,
    THRESHOLD,
    UNUSED,
    nearest,
    role_of,
    share_of,
)
from jaxvine.data.quality_tools import domain_of
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import quoted

MAP_COLUMNS = Remedy(
    "Say what each column holds, by its name or number. The key is TP, FN, FP or TN for one cell's "
    "own count, diseased or non_diseased for the size of a whole group, or sensitivity or "
    "specificity",
    {"columns": {"KEY": "NAME"}},
)
# A real order given as an example would be copied, and is wrong for most files.
GIVE_ORDER = Remedy(
    "For a table with no header, name every column in the file's own order, with TP, FN, FP and TN "
    "in place of the letters",
    {"order": "A,B,C,D"},
)
GIVE_HEADER_ROW = Remedy("Give the number of the row that has the names", {"header_row": 3})
GIVE_SHEET = Remedy("Choose any one by its name, or its number from 1", {"sheet": "NAME"})
GIVE_ENCODING = Remedy("If names look wrong, give the file's encoding", {"encoding": "cp1250"})
SELECT_ROWS = Remedy("To read only some, select rows", {"where": {"COLUMN": "VALUE"}})

_OTHER_KEYS = (STUDY, TEST, THRESHOLD, DESIGN, COVARIATE, UNUSED, *PAIRED)
#: The keys that several columns can have. Thresholds can stand side by side.
_REPEATABLE = (THRESHOLD, COVARIATE, UNUSED)


def refusal(code: str, text: str, *templates: Remedy) -> InputError:
    """An error that only the user can settle, by filling in one of the templates."""
    return InputError(Finding(code, text, templates=templates))


@dataclass(frozen=True)
class Options:
    """The arguments of `read_studies`, each in one form."""

    #: By key, the names or numbers of the columns that the user gave it.
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    exclude: tuple[str, ...] = ()
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    drop_incomplete: bool = False
    ignore_non_evaluable: bool = False
    round_counts: bool = False
    categorical: tuple[str, ...] = ()

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From the arguments as a user gives them."""
        checks: dict[str, Any] = {
            "columns": _checked_columns,
            "order": _checked_order,
            "where": checked_conditions,
            "exclude": _texts,
            "categorical": _texts,
        }
        checked = {name: check(arguments.get(name)) for name, check in checks.items()}
        return cls(**{**arguments, **checked})

    def __post_init__(self) -> None:
        row = self.header_row
        if row is not None and not (isinstance(row, numbers.Integral) and row >= 1):
            text = f"The header's row is a number from 1 on, not {quoted(row)}."
            raise refusal("bad-option", text, GIVE_HEADER_ROW)
        if row is not None and self.order:
            text = "Both a header's row and an order of columns were given. Give only one."
            raise refusal("bad-option", text, GIVE_HEADER_ROW, GIVE_ORDER)
        if self.decimal not in (None, ".", ","):
            text = f"Unknown decimal mark {quoted(self.decimal)}."
            raise refusal("bad-option", text, Remedy("Give a point or a comma", {"decimal": ","}))

    def conditions_on(self, column: str) -> list[Condition]:
        return [one for one in self.where if one.column.casefold() == column.casefold()]


def _checked_columns(columns: object) -> dict[str, tuple[str, ...]]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        text = "The roles of columns are given as a mapping."
        raise refusal("bad-option", text, MAP_COLUMNS, GIVE_ORDER)
    checked: dict[str, tuple[str, ...]] = {}
    for given, names in columns.items():
        key = _checked_key(str(given))
        checked[key] = tuple(dict.fromkeys(checked.get(key, ()) + _texts(names)))
        if len(checked[key]) != 1 and key not in _REPEATABLE:
            text = f"{key} is given {len(checked[key])} columns."
            raise refusal("bad-option", text, Remedy("Give it one", {"columns": {key: "NAME"}}))
    return checked


def _checked_key(given: str) -> str:
    """A key of `columns` in its own spelling."""
    lowered = given.strip().lower().replace("non_diseased_", "healthy_")
    if lowered in _OTHER_KEYS:
        return lowered
    if domain := domain_of(given):
        return domain.key
    if key := role_of(given) or share_of(given):
        return key
    keys = (*COUNT_KEYS, *_OTHER_KEYS)
    text = (
        f"{quoted(given)} is not a role that a column can have.{nearest(given, keys)} Choose from: "
        f"{', '.join(keys)}, or a domain of quality such as rob_ps."
    )
    raise refusal("bad-option", text, Remedy("Put the role first", {"columns": {"TP": "NAME"}}))


def _checked_order(order: object) -> tuple[str, ...]:
    if order is None:
        return ()
    names = order.split(",") if isinstance(order, str) else order
    if not isinstance(names, Iterable):
        raise refusal("bad-option", "The order of the columns is a list of names.", GIVE_ORDER)
    return tuple(str(name).strip() for name in names)


def _texts(values: object) -> tuple[str, ...]:
    return () if values is None else tuple(map(str, as_list(values)))


def checked_where(where: object) -> dict[str, list[Any]]:
    """A mapping from columns to one value or several, with a list for each column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise InputError('Give a mapping from columns to values, such as {"setting": "hospital"}.')
    return {str(name): as_list(values) for name, values in where.items()}
