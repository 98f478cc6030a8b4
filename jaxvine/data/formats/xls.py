"""Workbooks of Excel 97 to 2003, whose format allows a sheet only 65,536 rows and 256 columns."""

import datetime
import io
import re
from contextlib import suppress
from typing import Any

import xlrd

from jaxvine.data.formats.sheets import Area, fill_sheet
from jaxvine.data.limits import MAX_CELLS, too_large
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError


def read_xls(content: bytes, encoding: str | None) -> list[Table]:
    """A table for each sheet."""
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            encoding_override=encoding,  # only Excel 95 and earlier have code pages
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
    except xlrd.XLRDError as error:
        if "encrypted" not in str(error) and "Can't find workbook" not in str(error):
            raise
        raise InputError(
            "This is a workbook with a password, or an Office file that is no workbook. Save the "
            "table as xlsx with no password, or as CSV."
        ) from error
    tables: list[Table] = []
    visited = 0
    with book:
        for index in range(book.nsheets):
            sheet = book.sheet_by_index(index)
            # Formatted cells with nothing in them cost time too.
            visited += sheet.nrows + sum(map(sheet.row_len, range(sheet.nrows)))
            if visited > 4 * MAX_CELLS:
                raise too_large(f"more than {MAX_CELLS:,} cells")
            tables.append(_table(sheet, book))
            book.unload_sheet(index)
            check_shape(0, 0, sum(table.size for table in tables))
    return tables


def _table(sheet: Any, book: Any) -> Table:
    rows = ([_value(cell, book) for cell in sheet.row(i)] for i in range(sheet.nrows))
    hidden = {row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden}
    merged = [Area(left + 1, top + 1, right, end) for top, end, left, right in sheet.merged_cells]
    return fill_sheet(Table(sheet.name, hidden=bool(sheet.visibility)), rows, hidden, merged)


def _value(cell: Any, book: Any) -> Any:
    """Dates, truth values and errors are all stored as numbers, and must not pass for counts."""
    kind, value = cell.ctype, cell.value
    if kind == xlrd.XL_CELL_DATE:
        form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        with suppress(OverflowError, ValueError):
            # A time of day has no date, and a format such as [h]:mm marks a duration.
            if 0 <= value < 1 or re.search(r"(?i)\[(h+|m+|s+)\]", form):
                return datetime.timedelta(days=value)
            return xlrd.xldate_as_datetime(value, book.datemode)
        return "#VALUE!"
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value, "#VALUE!")
    return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value
