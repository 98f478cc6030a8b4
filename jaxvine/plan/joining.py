"""How an analysis's options join those that it starts from."""

from collections.abc import Mapping
from typing import Any

from jaxvine.data.conditions import Condition, as_list, checked_conditions
from jaxvine.findings import Remedy


def joined(earlier: Mapping[str, Any], later: Mapping[str, Any], fixed: bool) -> dict[str, Any]:
    """Conditions, exclusions and columns add to the `earlier` ones. Other options replace them.

    Where both name values of one column to keep, a row must have both if the earlier are `fixed`.
    Otherwise the later replace them, so that "test = MRI" can follow "test = CT".
    """
    merged = {**earlier, **later}
    for key in ("columns", "categorical"):
        if key in earlier and key in later:
            merged[key] = Remedy("", {key: later[key]}).applied_to(earlier)[key]
    if "exclude" in earlier and "exclude" in later:
        merged["exclude"] = exclusions(
            reasons_of(earlier["exclude"]) | reasons_of(later["exclude"])
        )
    if earlier.get("where") and "where" in later:
        equated = set() if fixed else set(map(_equated, checked_conditions(later["where"])))
        kept = [
            _as_given(condition)
            for condition in checked_conditions(earlier["where"])
            if _equated(condition) not in equated - {None}
        ]
        merged["where"] = [*kept, *as_list(later["where"])]
    return merged


def _equated(condition: Condition) -> str | None:
    return condition.column.casefold() if condition.operator == "=" else None


def _as_given(condition: Condition) -> Any:
    """As `where` takes it. Unlike a text, a mapping is no alternative to a later equality."""
    if condition.operator == "=":
        return {condition.column: list(condition.values)}
    return f"{condition.column} {condition.operator} {condition.values[0]}"


def reasons_of(exclude: Any) -> dict[str, str]:
    """Each study that is left out, with the reason or "". `exclude` may be None."""
    if isinstance(exclude, Mapping):
        return {name: str(reason) for name, reason in exclude.items()}
    return {} if exclude is None else dict.fromkeys(map(str, as_list(exclude)), "")


def exclusions(reasons: Mapping[str, str]) -> Any:
    """The inverse of `reasons_of`: a plain list if no study has a reason."""
    return dict(reasons) if any(reasons.values()) else list(reasons)
