"""Results to standard output, and warnings to standard error."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from jaxvine.cli.remedies import for_terminal
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.tables import flatten, wrapped


def print_json(content: Any) -> None:
    from jaxvine.fitting.storage import plain

    print(json.dumps(plain(content), indent=2, allow_nan=False))


def as_rows(table: Any) -> list[dict[str, Any]]:
    """A data frame as one object a row."""
    return flatten(table).to_dict("records")


def print_warnings(warnings: Iterable[Finding | str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        if isinstance(warning, Finding):
            warning = for_terminal(warning)
        fold = wrapped if sys.stderr.isatty() else printable
        print(fold(f"Warning: {warning}"), file=sys.stderr)
