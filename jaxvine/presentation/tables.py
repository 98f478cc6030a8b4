"""Data frames as text and HTML, and a base for results that are a few tables and some notes."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.presentation.quoting import printable

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100
Rows = Sequence[Sequence[str]]


def frame(values: Any, index: Iterable[Any], columns: Any, name: str | None = None) -> pd.DataFrame:
    """pandas is imported on first use, since `jaxvine fit` does without it."""
    import pandas as pd

    return pd.DataFrame(values, pd.Index(list(index), name=name), list(columns), copy=True)


def records(
    rows: Iterable[Sequence[Any]], keys: Sequence[str], columns: Sequence[str]
) -> pd.DataFrame:
    """From rows that begin with their `keys`."""
    import pandas as pd

    return pd.DataFrame(list(rows), columns=[*keys, *columns]).set_index(list(keys))


def number(value: float, precision: float = 1.0) -> str:
    """Three decimals, or as many more as show two digits of a small `precision`."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    decimals = 1 - math.floor(math.log10(precision)) if 0 < precision < 0.01 else 3
    return f"{value:z.{min(decimals, 8)}f}"


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "-" if value is None else printable(str(value))
    size = abs(float(value))
    if 1e6 <= size < math.inf or 0 < size < 1e-5:
        return f"{value:.2g}"
    # A proportion near 0 or 1 needs more decimals to be told from it.
    return (
        f"{value:.1f}"
        if size >= 100
        else number(float(value), abs(min(size, 1 - size)) if 0 < size < 1 else 1)
    )


def cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and the rows as text, and for each column whether it holds numbers."""
    flat = flatten(table)
    columns = [flat.iloc[:, i] for i in range(flat.shape[1])]
    rows = zip(*([cell(value) for value in column.tolist()] for column in columns), strict=True)
    header = [printable(str(name)) for name in flat.columns]
    return [header, *map(list, rows)], [column.dtype.kind in "iuf" for column in columns]


def flatten(table: pd.DataFrame) -> pd.DataFrame:
    """With the index as columns, unless it only counts the rows."""
    counting = table.index.names == [None] and table.index.dtype.kind in "iu"
    if counting:
        return table.reset_index(drop=True)
    return table.reset_index(
        names=[name or "" for name in table.index.names], allow_duplicates=True
    )


def aligned(rows: Rows, numeric: Sequence[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]


def wrapped(note: str) -> str:
    return textwrap.fill(printable(note), WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def html_table(rows: Rows, numeric: Sequence[bool]) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        parts = (
            f'<{tag} style="text-align:{"right" if right else "left"}">{html.escape(text)}</{tag}>'
            for text, right in zip(row, numeric, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"


def as_html(tables: dict[str, str], notes: Iterable[str]) -> str:
    """`tables` maps each title to its markup."""
    parts = [f"<p><strong>{html.escape(title)}</strong></p>{t}" for title, t in tables.items()]
    parts += [f"<p>{html.escape(note)}</p>" for note in notes]
    # The class keeps a notebook from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def as_text(tables: dict[str, pd.DataFrame], notes: Iterable[str] = ()) -> str:
    blocks = ["\n".join([printable(title), *aligned(*cells(t))]) for title, t in tables.items()]
    return "\n\n".join(filter(None, [*blocks, "\n".join(map(wrapped, notes))]))


class Tables:
    """A result that prints as its tables, by title, and then its notes."""

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError

    @property
    def _notes(self) -> Sequence[str]:
        return getattr(self, "notes", ())

    def __repr__(self) -> str:
        return as_text(self._tables, self._notes)

    def _repr_html_(self) -> str:
        tables = {title: html_table(*cells(table)) for title, table in self._tables.items()}
        return as_html(tables, self._notes)
