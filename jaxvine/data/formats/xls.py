"""Workbooks of Excel 97 to 2003, whose format allows a sheet only 65,536 rows and 256 columns."""

import io
from contextlib import suppress
from typing import Any

import xlrd

from jaxvine.data.formats.sheets import Area, fill_sheet
from jaxvine.data.limits import MAX_CELLS, too_large
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError


def read_xls(content: bytes) -> list[Table]:
    """A table for each sheet."""
    try:
        book = xlrd.open_workbook(
            file_contents=content,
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
            tables.append(_table(sheet, book.datemode))
            book.unload_sheet(index)
            check_shape(0, 0, sum(table.size for table in tables))
    return tables


def _table(sheet: Any, datemode: int) -> Table:
    rows = (
        [
            _value(*cell, datemode)
            for cell in zip(sheet.row_types(i), sheet.row_values(i), strict=True)
        ]
        for i in range(sheet.nrows)
    )
    hidden = {row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden}
    merged = [Area(left + 1, top + 1, right, end) for top, end, left, right in sheet.merged_cells]
    return fill_sheet(Table(sheet.name, hidden=bool(sheet.visibility)), rows, hidden, merged)


def _value(kind: int, value: Any, datemode: int) -> Any:
    """Dates, truth values and errors are all stored as numbers, and must not pass for counts."""
    if kind == xlrd.XL_CELL_DATE:
        with suppress(OverflowError, ValueError):
            return xlrd.xldate_as_datetime(value, datemode)
        return "#VALUE!"
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(value, "#VALUE!")
    return bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value
