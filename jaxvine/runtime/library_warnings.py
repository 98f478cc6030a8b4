"""Silencing one library's warnings while other threads go on."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def quietly(package: str, category: type[Warning] = UserWarning) -> Iterator[None]:
    """Ignore the warnings of this `category` that arise in `package`.

    `catch_warnings` swaps the whole list of filters, so two threads can restore each other's. Here
    each thread adds one narrow filter, and takes only that away.
    """
    filters: Any = warnings.filters
    entry = "ignore", None, category, re.compile(rf"{package}\b"), 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)
