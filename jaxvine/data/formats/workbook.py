"""Excel workbooks (xlsx and xlsm)."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from typing import Any

import openpyxl
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from jaxvine.data.formats.archive import parts
from jaxvine.data.formats.markup import scan
from jaxvine.data.formats.sheets import Area, fill_sheet
from jaxvine.data.limits import MAX_CELLS, MAX_LINES, SHEET_WIDTH, too_large
from jaxvine.data.options import Options
from jaxvine.data.table import NOT_CALCULATED, Table, check_rows_early, check_shape
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.runtime.library_warnings import quietly

# openpyxl keeps an object for each element outside the cells, such as a style or a string.
_MAX_OTHER_ELEMENTS = 300_000


@dataclass
class _Survey:
    """What a streaming pass finds in a sheet, and openpyxl's read-only mode does not tell."""

    width: int = 0  # of the cells with content: a sheet's declared size can be anything
    last_row: int = 0
    hidden: set[int] = field(default_factory=set)
    merged: list[Area] = field(default_factory=list)
    unsaved: set[tuple[int, int]] = field(default_factory=set)  # formulas with no stored result
    zeros: set[tuple[int, int]] = field(default_factory=set)  # formulas whose stored result is 0
    results: int = 0  # how many formulas have another result


def read_workbook(content: bytes, archive: zipfile.ZipFile, options: Options) -> list[Table]:
    """A table for each sheet."""
    surveys = _survey_archive(archive, options)
    all_zero = not any(survey.results for survey in surveys.values())
    with quietly("openpyxl"):
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        # Taking each survey out refuses sheets that share one part to multiply the work.
        return [_table(s, surveys.pop(s._worksheet_path), all_zero) for s in book.worksheets]


def _table(sheet: Any, survey: _Survey, all_zero: bool) -> Table:
    table = Table(sheet.title, hidden=sheet.sheet_state != "visible")
    if not survey.width:
        return table
    rows = sheet.iter_rows(1, survey.last_row, 1, survey.width, values_only=True)
    if survey.unsaved:
        rows = (
            [NOT_CALCULATED if (i, j) in survey.unsaved else x for j, x in enumerate(values, 1)]
            for i, values in enumerate(rows, 1)
        )
    if all_zero and len(survey.zeros) > 1:
        text = (
            "Every formula in the workbook has the saved result 0, as if none had been calculated. "
            "Open it in a spreadsheet program, recalculate it and save it."
        )
        table.notices.append(Finding("formulas-all-zero", text))
    return fill_sheet(table, rows, survey.hidden, survey.merged)


def _survey_archive(archive: zipfile.ZipFile, options: Options) -> dict[str, _Survey]:
    """Check every part against the limits before openpyxl builds anything from it."""
    names = archive.namelist()
    if not any(re.search(r"workbook\d*\.xml$", name) for name in names):
        raise InputError(
            "The file is a zip archive, such as xlsb or docx, but not an xlsx or ods workbook "
            "or RevMan's data package. Unpack it, or save the table as xlsx or CSV."
        )
    surveyor = _Surveyor()
    surveys = {}
    one_sheet = sum(bool(re.search(r"worksheets/[^/]+\.xml$", name)) for name in names) == 1
    for name, data in parts(archive):
        filled_rows = data.count(b"</v></c></row>") + data.count(b"</is></c></row>")
        check_shape(filled_rows, 0)
        if one_sheet:
            check_rows_early(filled_rows, options)
        # Old drawings (vml) are often not well formed, and openpyxl does not open them.
        if re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*<", data) and not name.endswith("vml"):
            surveys[name] = surveyor.survey(data)
    # A program that cannot calculate stores 0, and asks whatever opens the file to do better.
    for survey in surveys.values() if surveyor.awaits_calculation else ():
        survey.unsaved, survey.zeros = survey.unsaved | survey.zeros, set()
    return surveys


class _Surveyor:
    """Surveys the parts of one workbook, which share the limits."""

    def __init__(self) -> None:
        self.tags = self.others = self.cells = self.lines = 0
        self.awaits_calculation = False

    def survey(self, data: bytes) -> _Survey:
        self.tags += data.count(b"<")
        if self.tags > 4 * MAX_CELLS:
            raise too_large(f"more than {MAX_CELLS:,} cells")
        self.found = _Survey()
        self.row = self.column = self.in_row = self.filled_rows = 0
        self.reference: str | None = None
        scan(data, self._start, self._text)
        self.cells += self.filled_rows * self.found.width
        self.lines += self.found.last_row
        check_shape(self.filled_rows, self.found.width, self.cells)
        if self.lines > 2 * MAX_LINES or self.found.last_row * self.found.width > 100 * MAX_CELLS:
            raise too_large(f"a cell as far down as row {self.found.last_row:,}")
        return self.found

    def _start(self, path: list[str], attributes: dict[str, str]) -> None:
        name = path[-1]
        if len(path) > 3 and path[1] == "sheetData" and path[2] == "row":
            self.in_row += 1
            if self.in_row > 4 * SHEET_WIDTH:
                raise too_large("a row wider than a sheet")
            if name == "c":
                self.reference, self.column = attributes.get("r"), self.column + 1
                self.is_text = attributes.get("t") == "str"
            elif name == "f" and not self.is_text:  # a text formula may well give ""
                self.found.unsaved.add(self._mark_filled())
        elif name == "row" and path[1:2] == ["sheetData"]:
            previous, self.row = self.row, int(float(attributes.get("r", self.row + 1)))
            if self.row <= previous:  # openpyxl would pass over such a row
                raise ValueError(f"row {self.row} is out of order")
            self.column = self.in_row = 0
            if attributes.get("hidden") in ("1", "true"):
                self.found.hidden.add(self.row)
        elif path[0] != "calcChain" and path != ["sst", "si", "t"]:
            self.others += 1
            if self.others > _MAX_OTHER_ELEMENTS:
                raise too_large(f"more than {_MAX_OTHER_ELEMENTS:,} strings, styles and the like")
            if name == "mergeCell":
                self.found.merged.append(Area(*map(int, range_boundaries(attributes["ref"]))))
            elif name == "calcPr":
                self.awaits_calculation = (
                    attributes.get("fullCalcOnLoad") in ("1", "true")
                    or attributes.get("calcCompleted") in ("0", "false")
                    or (attributes.get("calcMode"), attributes.get("calcOnSave")) == ("manual", "0")
                )

    def _text(self, path: list[str], text: str) -> None:
        is_value = path[-1] in ("v", "t") and path[1:4] == ["sheetData", "row", "c"]
        if is_value and (place := self._mark_filled()) in self.found.unsaved:
            self.found.unsaved.remove(place)
            if text.strip("0. "):
                self.found.results += 1
            else:
                self.found.zeros.add(place)

    def _mark_filled(self) -> tuple[int, int]:
        if self.reference:
            self.column = coordinate_to_tuple(self.reference)[1]
        self.filled_rows += self.row != self.found.last_row
        self.found.last_row = self.row
        self.found.width = max(self.found.width, self.column)
        return self.row, self.column
