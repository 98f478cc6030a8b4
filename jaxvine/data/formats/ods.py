"""OpenDocument spreadsheets. calamine reads the values, once a survey has found them bounded."""

import datetime
import io
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from jaxvine.data.formats.archive import parts
from jaxvine.data.formats.markup import scan
from jaxvine.data.formats.sheets import Area, fill_sheet
from jaxvine.data.limits import MAX_BYTES, MAX_CELLS, MAX_LINES, SHEET_WIDTH, too_large
from jaxvine.data.table import NOT_CALCULATED, Table, check_shape
from jaxvine.errors import InputError

_CELLS = ("table-cell", "covered-table-cell")
_VALUES = ("value", "string-value", "date-value", "time-value", "boolean-value", "value-type")
_LONGEST_SHOWN = 1_000
_EXCEL_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
#: An error as any language shows it: #N/A, #WERT!, Err:502.
_ERROR = r"#[^\W\d_][\w/]*[!?]?|[^\W\d_]+ ?: ?\d{3}"


@dataclass
class _Special:
    """A cell whose stored value may not be what it holds. What it shows then tells."""

    rows: range
    columns: range
    attributes: dict[str, str]
    shown: str | None = None  # None if the cell has no paragraph

    def value(self) -> Any:
        """What Excel would hold, or None if the stored value is right."""
        stored, shown = self.attributes, (self.shown or "").strip()
        is_formula, number = "formula" in stored, stored.get("value")
        # An error is stored as an empty text, or by older programs as 0.
        is_empty = not stored.get("string-value") and number in (None, "0")
        if stored.get("value-type") == "error" or (is_empty and re.fullmatch(_ERROR, shown)):
            return shown if shown in _EXCEL_ERRORS else "#VALUE!"
        if not any(name in stored for name in _VALUES):
            # A formula that gives a blank has an empty paragraph, unlike one never calculated.
            return "" if self.shown == "" else NOT_CALCULATED
        # TRUE, in whatever language, is stored as the number 1 unless its cell is formatted.
        is_word = shown.isalpha() if is_formula else shown in ("TRUE", "FALSE")
        if number in ("0", "1") and is_word:
            return number == "1"
        if time := re.fullmatch(
            r"PT(\d{1,6})H(\d\d?)M(\d\d?(\.\d+)?)S", stored.get("time-value", "")
        ):
            return datetime.timedelta(
                hours=int(time[1]), minutes=int(time[2]), seconds=float(time[3])
            )
        return None


@dataclass
class _Sheet:
    """What calamine does not tell of a sheet."""

    name: str
    height: int = 0
    width: int = 0
    hidden: set[int] = field(default_factory=set)
    merged: list[Area] = field(default_factory=list)
    special: list[tuple[range, range, Any]] = field(default_factory=list)  # rows, columns, value


def read_ods(archive: zipfile.ZipFile) -> list[Table]:
    """A table for each sheet."""
    wanted = "mimetype", "META-INF/manifest.xml", "content.xml"
    found = {name: data for name, data in parts(archive) if name in wanted}
    if b"encryption-data" in found.get(wanted[1], b""):
        raise InputError("This spreadsheet has a password. Save it with none, or as CSV.")
    sheets = _Surveyor().survey(found["content.xml"])
    # calamine is given only what was surveyed, since it trusts the sizes that an archive declares.
    with zipfile.ZipFile(checked := io.BytesIO(), "w") as copy:
        for name, data in found.items():
            copy.writestr(name, data)
    checked.seek(0)
    tables = []
    with CalamineWorkbook.from_filelike(checked) as book:
        shown = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
        for sheet in sheets:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for down, across, value in sheet.special:
                rows += [[] for _ in range(down[-1] - len(rows))]
                for row in rows[down[0] - 1 : down[-1]]:
                    row += [""] * (across[-1] - len(row))
                    row[across[0] - 1 : across[-1]] = [value] * len(across)
            table = Table(sheet.name, hidden=sheet.name not in shown)
            tables.append(fill_sheet(table, rows, sheet.hidden, sheet.merged))
    return tables


class _Surveyor:
    """A few bytes can repeat a row, a cell or a space any number of times."""

    def __init__(self) -> None:
        self.sheets: list[_Sheet] = []
        self.rows = self.columns = range(0)  # where the element that is open stands
        self.is_hidden = False
        self.open: _Special | None = None
        self.area = self.cells = self.characters = 0

    def survey(self, data: bytes) -> list[_Sheet]:
        if data.count(b"<") > 4 * MAX_CELLS:
            raise too_large(f"more than {MAX_CELLS:,} cells")
        scan(data, self._start, self._text)
        self._close()
        if len({sheet.name for sheet in self.sheets}) < len(self.sheets):
            raise ValueError("two sheets have one name")
        return self.sheets

    def _start(self, path: list[str], given: dict[str, str]) -> None:
        attributes = {name.rpartition(":")[2]: value for name, value in given.items()}

        def times(name: str) -> int:
            if (value := int(attributes.get(name, 1))) < 1:
                raise ValueError(f"{name} is {value}")
            return value

        if path[-1] in ("table", *_CELLS):
            self._close()
        if path[-2:] == ["spreadsheet", "table"]:
            self.sheets.append(_Sheet(attributes["name"]))
            self.rows = range(1, 1)
        elif path[-1] == "table-row":
            self.rows = range(self.rows.stop, self.rows.stop + times("number-rows-repeated"))
            self.columns = range(1, 1)
            self.is_hidden = attributes.get("visibility", "visible") != "visible"
            if self.rows.stop > 16 * MAX_LINES:
                raise too_large("more rows than a sheet")
        elif path[-1] in _CELLS:
            first = self.columns.stop
            self.columns = range(first, first + times("number-columns-repeated"))
            if self.columns[-1] > SHEET_WIDTH:
                raise too_large("a row wider than a sheet")
            self._cell(attributes, times("number-rows-spanned"), times("number-columns-spanned"))
        elif path[-1] == "s":
            self._count(times("c"))
        elif path[-1] == "p" and path[-2] in _CELLS and self.open:
            self.open.shown = self.open.shown or ""

    def _cell(self, attributes: dict[str, str], down: int, across: int) -> None:
        has_value = any(name in attributes for name in _VALUES)
        if not has_value and "formula" not in attributes:
            return
        sheet, row, column = self.sheets[-1], self.rows[0], self.columns[0]
        # calamine holds a sheet as one rectangle, empty cells and all.
        self.area -= sheet.height * sheet.width
        sheet.height, sheet.width = self.rows[-1], max(sheet.width, self.columns[-1])
        self.area += sheet.height * sheet.width
        self.cells += len(self.rows) * len(self.columns)
        check_shape(len(self.rows), sheet.width, self.cells)
        if self.area > 2 * MAX_CELLS:
            raise too_large(f"a cell as far down as row {sheet.height:,}")
        self._count(len(attributes.get("string-value", "")) + len(attributes.get("formula", "")))
        if self.is_hidden:
            sheet.hidden.update(self.rows)
        if down * across > 1:
            sheet.merged.append(Area(column, row, column + across - 1, row + down - 1))
        is_error = attributes.get("value-type") == "error"
        may_be_truth = attributes.get("value") in ("0", "1")
        if is_error or may_be_truth or "formula" in attributes or "time-value" in attributes:
            self.open = _Special(self.rows, self.columns, attributes)

    def _close(self) -> None:
        """Note the last cell's value, now that its text is known, if calamine would misread it."""
        if self.open and (value := self.open.value()) is not None:
            self.sheets[-1].special.append((self.open.rows, self.open.columns, value))
        self.open = None

    def _text(self, path: list[str], text: str) -> None:
        if "p" in path:
            self._count(len(text))
            if self.open and "annotation" not in path:
                self.open.shown = ((self.open.shown or "") + text)[:_LONGEST_SHOWN]

    def _count(self, characters: int) -> None:
        self.characters += characters * max(len(self.rows) * len(self.columns), 1)
        if self.characters > MAX_BYTES:
            raise too_large(f"more than {MAX_BYTES // 10**6} MB once unpacked")
