"""Tables as CSV, xlsx or LaTeX files, in which a label is only ever text."""

import csv
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike, write_output
from jaxvine.fitting.result import Fit
from jaxvine.tables import Tables, cells, flatten
from jaxvine.text import inert, printable

_LATEX: dict[str, str | int | None] = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def export(tables: Any, path: PathLike) -> None:
    """Write tables to a .csv, .xlsx or .tex file. CSV and xlsx keep every digit.

    Args:
        tables: A data frame, studies, a fit, any other result, or a mapping from titles to these.
            Several tables become sheets of a workbook, or follow each other under their titles.
        path: It may not be a file that studies were read from.
    """
    write_output(path, _WRITERS[export_format(path)](by_title(tables)))


def export_format(path: PathLike) -> str:
    return check_choice("table format", Path(path).suffix[1:].lower(), _WRITERS)


def by_title(source: Any, title: str = "Table") -> dict[str, pd.DataFrame]:
    if isinstance(source, Mapping) and source:
        parts = (by_title(item, str(name)) for name, item in source.items())
        return {name: table for part in parts for name, table in part.items()}
    if isinstance(source, Fit):
        return {
            "Estimates" if title == "Table" else title: source.estimates.assign(
                status=source.status
            )
        }
    if isinstance(source, Tables):
        return source._tables
    if isinstance(source, Studies | pd.Series):
        source = source.to_frame()
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"export takes a data frame or a result; got {type(source).__name__}.")
    return {title: source}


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
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, table in tables.items():
        sheet = book.create_sheet(
            re.sub(r"[\\/?*\[\]:']", " ", printable(title))[:28].strip() or "Table"
        )
        for row in _rows(table):
            sheet.append(row)
        for column in sheet.columns:
            column[0].font = Font(bold=True)
            texts = [cell for cell in column if isinstance(cell.value, str)]
            for cell in texts:
                cell.data_type = "s"  # openpyxl takes a leading "=" for a formula.
            longest = max((len(cell.value) for cell in texts), default=0)
            sheet.column_dimensions[column[0].column_letter].width = min(max(longest + 2, 12), 60)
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
                re.sub(r"^-(?=\d)", "$-$", text)
                if right and i
                else text.translate(str.maketrans(_LATEX))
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


_WRITERS: dict[str, Any] = {"csv": _csv, "xlsx": _xlsx, "tex": _latex}
