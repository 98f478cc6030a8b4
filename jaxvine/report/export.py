"""Tables as CSV, xlsx or LaTeX files, in which a label is only ever text."""

import csv
import io
import math
import re
from collections.abc import Callable, Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, write_output
from jaxvine.fitting.result import Fit
from jaxvine.presentation.quoting import inert, printable
from jaxvine.presentation.tables import Tables, cells, flatten
from jaxvine.report.latex import escaped

_LONGEST_SHEET_NAME = 31


def export(tables: Any, path: PathLike) -> None:
    """Write tables to a .csv, .xlsx, .docx or .tex file. CSV and xlsx keep every digit.

    Args:
        tables: A data frame, studies, a fit, any other result, or a mapping from titles to these.
            Several tables become sheets of a workbook, or follow each other under their titles.
            A result of several tables gives each the title "your title: its own".
        path: It may not be a file that studies were read from.
    """
    write_output(path, _WRITERS[export_format(path)](by_title(tables)))


def export_format(path: PathLike) -> str:
    return check_choice("table format", Path(path).suffix[1:].lower(), _WRITERS)


def by_title(source: Any) -> dict[str, pd.DataFrame]:
    """Every table in `source`, each under a title of its own."""
    tables: dict[str, pd.DataFrame] = {}
    for titles, table in _titled(source, ()):
        tables[_unused(": ".join(titles), tables)] = table
    return tables


def _titled(source: Any, titles: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    """Each table, with the titles that lead to it."""
    if isinstance(source, Mapping) and source:
        for title, item in source.items():
            yield from _titled(item, (*titles, str(title)))
    elif isinstance(source, Fit):
        yield titles or ("Estimates",), source.estimates.assign(status=source.status)
    elif isinstance(source, Tables):
        tables = source._tables
        for own, table in tables.items():
            named = titles and (len(tables) == 1 or own == titles[-1])
            yield titles if named else (*titles, own), table
    elif isinstance(source, Studies | pd.Series):
        yield titles or ("Table",), source.to_frame()
    elif isinstance(source, pd.DataFrame):
        yield titles or ("Table",), source
    else:
        raise InputError(f"export takes a data frame or a result; got {type(source).__name__}.")


def _unused(title: str, taken: Container[str], form: Callable[[str], str] = str) -> str:
    """`title`, with a number after it if its `form` is taken."""
    name, number = title, 1
    while form(name) in taken:
        number += 1
        name = f"{title} ({number})"
    return name


def _sheet_name(title: str) -> str:
    """A title as Excel allows it. A long one keeps both ends, since either may tell it apart."""
    name = " ".join(re.sub(r"[\\/?*\[\]:]", " ", printable(title)).split()).strip("' ") or "Table"
    half = _LONGEST_SHEET_NAME // 2
    return name if len(name) <= _LONGEST_SHEET_NAME else f"{name[:half]}…{name[-half:]}"


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    """The header and the values, with None for what is missing and text for what is no number."""

    def value(item: Any) -> Any:
        if pd.isna(item):
            return None
        number = isinstance(item, int | float) and math.isfinite(item)
        return item if number else printable(str(item))

    flat = flatten(table)
    return [[value(item) for item in row] for row in [flat.columns, *flat.to_dict("split")["data"]]]


def _csv(tables: Mapping[str, pd.DataFrame]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for i, (title, table) in enumerate(tables.items()):
        rows: list[list[Any]] = [[]] * (i > 0) + [[title]] * (len(tables) > 1) + _rows(table)
        writer.writerows([inert(x) if isinstance(x, str) else x for x in row] for row in rows)
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    return text if text.isascii() else f"\ufeff{text}"


def _xlsx(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.comments import Comment
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, table in tables.items():
        taken = {name.lower() for name in book.sheetnames}
        name = _sheet_name(_unused(title, taken, lambda text: _sheet_name(text).lower()))
        sheet = book.create_sheet(name)
        for row in _rows(table):
            sheet.append(row)
        for column in sheet.columns:
            column[0].font = Font(bold=True)
            texts = [cell for cell in column if isinstance(cell.value, str)]
            for cell in texts:
                cell.data_type = "s"  # openpyxl takes a leading "=" for a formula.
            longest = max((len(cell.value) for cell in texts), default=0)
            sheet.column_dimensions[column[0].column_letter].width = min(max(longest + 2, 12), 60)
        if name != title:
            sheet["A1"].comment = Comment(printable(title), "jaxvine")
        sheet.freeze_panes = "B2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _latex(tables: Mapping[str, pd.DataFrame]) -> str:
    blocks = []
    for title, table in tables.items():
        rows, numeric = cells(table)
        header, *lines = (
            " & ".join(
                re.sub(r"^-(?=\d)", "$-$", text) if right and i else escaped(text)
                for text, right in zip(row, numeric, strict=True)
            )
            + r" \\"
            for i, row in enumerate(rows)
        )
        columns = "".join("r" if right else "l" for right in numeric)
        start = [
            f"% {printable(title)}",
            f"\\begin{{tabular}}{{{columns}}}",
            r"\hline",
            header,
            r"\hline",
        ]
        blocks.append("\n".join([*start, *lines, r"\hline", "\\end{tabular}\n"]))
    return "\n".join(blocks)


def _docx(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from jaxvine.report.word import tables_as_word

    return tables_as_word(tables)


_WRITERS: dict[str, Any] = {"csv": _csv, "xlsx": _xlsx, "docx": _docx, "tex": _latex}
