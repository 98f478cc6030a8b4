"""The error raised for anything a user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np

from jaxvine.findings import Finding


class InputError(ValueError):
    """Bad data or a bad option. The message names the cause and the remedy.

    Attributes:
        finding: The same as a `Finding`, with any remedies as options.
    """

    def __init__(self, finding: Finding | str) -> None:
        self.finding = Finding("bad-input", finding) if isinstance(finding, str) else finding
        super().__init__(str(self.finding))

    def __reduce__(self) -> tuple[type, tuple[Finding]]:
        return type(self), (self.finding,)


def check_choice(option: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`, else say what the option accepts."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = get_close_matches(str(value).lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {option} {value!r}. Choose from: {', '.join(known)}.{hint}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")


def check_whole(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        reach = f"of {lowest} or more" if highest is None else f"from {lowest} to {highest:,}"
        raise InputError(f"{name} must be a whole number {reach}; got {value!r}.")
    return int(value)
