"""The conditions of `where`, from mappings and from texts such as "year >= 2006"."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import quoted

_WORDS = {
    "=": "is",
    "!=": "is not",
    "<": "is below",
    "<=": "is at most",
    ">": "is above",
    ">=": "is at least",
}
_EQUALITY = re.compile(r"(.*?)(!=|(?<![<>])==?)(.*)", re.DOTALL)
_ORDER = re.compile(r"(.*?)([<>]=?)(.*)", re.DOTALL)
_EXAMPLE = Remedy("Give a column, one of = != < <= > >=, and a value", {"where": ["year>=2006"]})


class Condition(NamedTuple):
    """A column compared with values. Only "=" takes several, of which a row needs one."""

    column: str
    operator: str
    values: tuple[Any, ...]

    def __str__(self) -> str:
        shown = ["blank" if value in ("", None) else quoted(value) for value in self.values[:12]]
        if len(self.values) > len(shown):
            shown.append("...")
        return f"{quoted(self.column)} {_WORDS[self.operator]} {' or '.join(shown)}"


def as_list(values: object) -> list[Any]:
    """One value or several, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
        return list(values)
    return [values]


def checked_conditions(where: object) -> tuple[Condition, ...]:
    """The conditions that a row must all meet.

    `where` is a mapping from columns to the values to keep, a text, or a list of either.
    """
    if where is None:
        return ()
    conditions = []
    # Texts that equate one column with several values are alternatives, as repeated flags are.
    alternatives: dict[str, Condition] = {}
    for item in as_list(where):
        if isinstance(item, Mapping):
            conditions += [Condition(str(k), "=", tuple(as_list(v))) for k, v in item.items()]
            continue
        condition = _parsed(item)
        if condition.operator != "=":
            conditions.append(condition)
            continue
        key = condition.column.casefold()
        earlier = alternatives[key].values if key in alternatives else ()
        alternatives[key] = condition._replace(values=earlier + condition.values)
    return (*alternatives.values(), *conditions)


def _parsed(text: object) -> Condition:
    # Equality is tried first, since its column or value can hold a sign: "cutoff=>=10".
    match = isinstance(text, str) and (_EQUALITY.fullmatch(text) or _ORDER.fullmatch(text))
    if not match or not match[1].strip():
        message = f"{quoted(text)} is not a condition on rows."
        raise InputError(Finding("bad-condition", message, templates=(_EXAMPLE,)))
    return Condition(match[1].strip(), match[2].replace("==", "="), (match[3].strip(),))
