"""The error raised for anything a user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches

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
