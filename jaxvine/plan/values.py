"""The values that a plan holds: those of a TOML file, made so that they cannot be changed."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from jaxvine.errors import InputError
from jaxvine.kinds import Kind
from jaxvine.presentation.quoting import quoted


class Frozen(Mapping[str, Any]):
    """A read-only mapping that can be hashed and pickled, as `MappingProxyType` cannot."""

    def __init__(self, items: Iterable[tuple[str, Any]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(thawed(self))


def frozen(value: Any) -> Any:
    """With mappings as `Frozen`, lists as tuples, and a model such as `Clustered()` as a mapping.

    TOML has no None. Inside a value it means a blank cell, for which "" stands.
    """
    if isinstance(value, Kind):
        value = _stated(value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return ""
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if hasattr(value, "items"):
        return Frozen((str(key), frozen(item)) for key, item in value.items())
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(map(frozen, value))
    raise InputError(
        f"A plan cannot hold {quoted(value)}. Give text, a finite number, true or false, or a list "
        "or a table of these."
    )


def _stated(kind: Kind) -> dict[str, Any]:
    """A model's options, less those at their defaults. Its column is always named."""
    defaults = {field.name: field.default for field in fields(kind) if field.name != "column"}
    return {
        name: value
        for name, value in kind.to_dict().items()
        if name not in defaults or value != defaults[name]
    }


def thawed(value: Any) -> Any:
    """A copy made of dicts and lists."""
    if isinstance(value, Mapping):
        return {key: thawed(item) for key, item in value.items()}
    return list(map(thawed, value)) if isinstance(value, list | tuple) else value
